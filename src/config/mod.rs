//! The config, checked: a [`Config`] that is invalid cannot be built.

mod array;
mod bank;
mod battery;
mod bindings;
mod bus;
mod conditions;
mod dbc;
mod dbc_values;
mod derate;
mod frame_lists;
mod in_words;
mod messages;
mod modbus;
mod network;
mod outgoing;
mod reported;
mod signals;
mod stamps;
mod units;
mod written;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use battery_rules::{BankRules, BatteryRules};
use can_poller::transport::{CanFd, Interface, Wire};
use can_poller::{BusSettings, Mode};
use codec::{Address, Command, Rating};
use modbus_server::AccessList;
use register_map::{Map, Nameplate};
use user_files::{Document, MAX_YAML_BYTES, Place, Report, read_text};

pub(crate) use self::array::ArrayConfig;
pub(crate) use self::bus::{RequestFrames, bus_load};
pub(crate) use self::dbc::{dbc_from_argument, file_in as dbc_file_in, protocol_from_argument};
pub(crate) use self::in_words::limits_in_words;
use self::modbus::ModbusConfig;
pub(crate) use self::network::parse_socket_address;
pub(crate) use self::reported::battery_fields;
use self::units::Units;

#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// The file as it was read.
    pub(crate) text: Arc<str>,
    pub(crate) modbus: ModbusConfig,
    pub(crate) http: Option<HttpConfig>,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) buses: Vec<BusConfig>,
    pub(crate) banks: Vec<BankConfig>,
    pub(crate) arrays: Vec<ArrayConfig>,
}

#[derive(Clone, Debug)]
pub(crate) struct HttpConfig {
    pub(crate) listen: SocketAddr,
    /// `None` admits anyone.
    pub(crate) allow: Option<AccessList>,
    pub(crate) max_connections: usize,
    /// The names that a request's `Host` may have, in lower case. `None` takes any.
    pub(crate) hosts: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Can(Interface),
    Replay(PathBuf),
    Sim,
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Can(interface) => interface.fmt(f),
            Self::Replay(path) => write!(f, "replay:{}", path.display()),
            Self::Sim => f.write_str("sim"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct BusConfig {
    pub(crate) source: Source,
    pub(crate) wire: Wire,
    pub(crate) fd: Option<CanFd>,
    /// As the user gave it. The poller only listens to a recording, whatever this says.
    pub(crate) mode: Mode,
    pub(crate) settings: BusSettings,
    /// The config sets it. Otherwise it grows with a slow battery's cycle.
    pub(crate) has_stale_after: bool,
    /// With `controller_heartbeat`.
    pub(crate) needs_heartbeat: bool,
    /// In the order of the settings' batteries.
    pub(crate) batteries: Vec<BatteryConfig>,
}

/// What batteries and banks have in common.
#[derive(Clone, Debug)]
pub(crate) struct UnitConfig {
    pub(crate) id: u8,
    pub(crate) name: String,
    /// The config gives the name, which is otherwise made from the id.
    pub(crate) is_named: bool,
    pub(crate) map_name: String,
    pub(crate) map: Arc<Map>,
    pub(crate) rating: Rating,
    /// The parts of `rating` that the config states.
    pub(crate) stated: Nameplate,
    /// Those of them that may stand in for a field.
    pub(crate) nameplate: Nameplate,
    /// Where the config gives its map.
    pub(crate) place: Place,
}

impl UnitConfig {
    /// What the log calls it.
    pub(crate) fn label(&self) -> String {
        format!("{} (unit {})", self.name, self.id)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct BatteryConfig {
    pub(crate) unit: UnitConfig,
    pub(crate) address: Address,
    /// The one device to believe, of those that speak of its instance.
    pub(crate) source: Option<Address>,
    pub(crate) frame_lists: can_poller::FrameLists,
    pub(crate) dangerous_commands: Vec<String>,
    pub(crate) mask_minutes: u8,
    pub(crate) rules: Arc<BatteryRules>,
}

impl BatteryConfig {
    /// Whether `command` is dangerous, and not enabled for this battery.
    pub(crate) fn locks(&self, command: &Command) -> bool {
        command.is_dangerous() && !self.dangerous_commands.iter().any(|name| name == command.name())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct BankConfig {
    pub(crate) unit: UnitConfig,
    /// The members' unit ids.
    pub(crate) members: Vec<u8>,
    pub(crate) rules: BankRules,
    pub(crate) limits: codec::Limits,
    /// In V.
    pub(crate) join_within: Option<f64>,
}

impl Config {
    /// The result only counts if `report` has no error.
    pub(crate) fn load(path: &Path, report: &Report) -> Option<Self> {
        let file = path.display().to_string();
        let config = match read_text(path, MAX_YAML_BYTES) {
            Ok(text) => Self::parse(&file, &text, path.parent().unwrap_or(Path::new("")), report),
            Err(cause) => report.error(&Place::file(&file), cause, ""),
        }?;
        // systemd sets this from `StateDirectory`.
        let given =
            std::env::var_os("STATE_DIRECTORY").and_then(|all| std::env::split_paths(&all).next());
        Some(Self {
            state_dir: config.state_dir.or(given.filter(|path| path.is_absolute())),
            ..config
        })
    }

    /// Paths in the text are relative to `folder`.
    pub(crate) fn parse(file: &str, text: &str, folder: &Path, report: &Report) -> Option<Self> {
        let document = Document::parse(file, text, report)?;
        let top = document.root(report).versioned(&[
            "version",
            "state_dir",
            "modbus",
            "http",
            "buses",
            "banks",
            "arrays",
        ])?;
        let modbus = top.require("modbus").and_then(|node| modbus::read(node, folder));
        let has_writers = modbus.as_ref().is_none_or(ModbusConfig::has_writers);
        let taken = modbus.as_ref().map(ModbusConfig::addresses).unwrap_or_default();
        let http = top.read("http", |node| network::http(node, taken));

        let mut units = Units::new(folder);
        let mut buses = Vec::new();
        let listed = top.require("buses");
        if let Some(node) = listed.filter(|node| node.items().is_empty()) {
            node.error::<()>(
                "there is no bus",
                "add one, or let `bmsgate scan can0` write the config",
            );
        }
        for node in listed.iter().flat_map(|node| node.items()) {
            let bus = bus::read(node, &buses, has_writers, &mut units);
            buses.extend(bus.and_then(|bus| dbc::if_it_fits(bus, &buses, node)));
        }
        let banks = top
            .items("banks")
            .into_iter()
            .filter_map(|node| bank::read(node, &buses, &mut units))
            .collect();
        let modbus = modbus?;
        for bus in &buses {
            if let Source::Can(
                Interface::SlcanSerial { path, .. } | Interface::UsbCanA { path, .. },
            ) = &bus.source
                && modbus.serial.iter().any(|line| line.port == *path)
            {
                top.get("modbus")?.error::<()>(
                    format!("{} is the CAN adapter of a bus already", path.display()),
                    "RTU needs a port of its own",
                );
            }
        }
        let state_dir = top.read("state_dir", |node| Some(folder.join(node.text()?)));
        let mut config =
            Self { text: text.into(), modbus, http, state_dir, buses, banks, arrays: Vec::new() };
        config.arrays = array::read_all(&top.items("arrays"), &config, &mut units);
        if report.error_count() == 0 {
            written::check(&config, &top.items("buses"));
            reported::check_needs(&config, report);
            array::check_default_unit(&config, report);
        }
        Some(config)
    }

    pub(crate) fn units(&self) -> impl Iterator<Item = &UnitConfig> {
        let batteries =
            self.buses.iter().flat_map(|bus| &bus.batteries).map(|battery| &battery.unit);
        batteries.chain(self.banks.iter().map(|bank| &bank.unit))
    }
}
