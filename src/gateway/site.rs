//! The units that are served now, and how the Modbus server reaches them.

use std::sync::Arc;

use arc_swap::ArcSwap;
use can_poller::{BusStatus, Clock, Controller, Mode};
use modbus_server::{ExceptionCode, Identity, Refusal, Units, Write, Writing};
use register_map::Table;

use super::bank::Bank;
use super::buses::RunningBus;
use super::unit::{Battery, Origin, Unit};
use super::write::{self, CommandLog};
use crate::config::{Config, UnitConfig};

pub(crate) struct BusView {
    pub(crate) name: String,
    pub(crate) interface: String,
    pub(crate) protocol: String,
    pub(crate) mode: Mode,
    pub(crate) bitrate: u32,
    pub(crate) status: Arc<BusStatus>,
}

/// One config's units. A reload replaces it whole.
#[derive(Default)]
pub(crate) struct Site {
    /// In the order of the file: batteries, then banks.
    pub(crate) units: Vec<Arc<Unit>>,
    pub(crate) buses: Vec<BusView>,
    by_id: Vec<Option<Arc<Unit>>>,
}

impl Site {
    pub(super) fn new(config: &Config, running: &[RunningBus], previous: &Self) -> Self {
        let unit = |config: &UnitConfig, origin| {
            let commands =
                previous.unit(config.id).map(|unit| unit.commands.clone()).unwrap_or_default();
            Arc::new(Unit::new(config.clone(), origin, commands))
        };
        let mut site = Self { by_id: vec![None; 256], ..Self::default() };
        let mut batteries = Vec::new();
        for (bus, running) in config.buses.iter().zip(running) {
            site.buses.push(BusView {
                name: bus.settings.name.clone(),
                interface: bus.source.to_string(),
                protocol: bus.settings.protocol.name().to_owned(),
                mode: bus.mode,
                bitrate: bus.wire.bitrate,
                status: running.handle.status().clone(),
            });
            batteries.extend(bus.batteries.iter().zip(&running.batteries).map(
                |(battery, (_, published))| {
                    Arc::new(Battery {
                        config: battery.clone(),
                        bus: bus.settings.name.clone(),
                        protocol: bus.settings.protocol.clone(),
                        mode: bus.mode,
                        published: published.clone(),
                        commander: running.handle.commander().clone(),
                    })
                },
            ));
        }
        site.units.extend(
            batteries
                .iter()
                .map(|battery| unit(&battery.config.unit, Origin::Battery(battery.clone()))),
        );
        for bank in &config.banks {
            let member =
                |id: &u8| batteries.iter().find(|battery| battery.config.unit.id == *id).cloned();
            site.units.push(unit(
                &bank.unit,
                Origin::Bank(Bank::new(
                    bank.members.iter().filter_map(member).collect(),
                    bank.rules,
                )),
            ));
        }
        for unit in &site.units {
            site.by_id[usize::from(unit.config.id)] = Some(unit.clone());
        }
        // Many clients send 0 or 255 unless told otherwise.
        site.by_id[0] = site.units.first().cloned();
        site.by_id[255] = site.units.first().cloned();
        site
    }

    pub(crate) fn unit(&self, id: u8) -> Option<&Arc<Unit>> {
        self.by_id.get(usize::from(id))?.as_ref()
    }
}

/// What outlives a reload.
pub(crate) struct Shared {
    pub(crate) clock: Clock,
    pub(crate) command_log: Arc<CommandLog>,
    pub(super) controller: Arc<Controller>,
    site: ArcSwap<Site>,
}

impl Shared {
    pub(super) fn new(clock: Clock) -> Self {
        Self {
            clock,
            command_log: Arc::default(),
            controller: Arc::default(),
            site: ArcSwap::default(),
        }
    }

    pub(crate) fn site(&self) -> Arc<Site> {
        self.site.load_full()
    }

    pub(super) fn set_site(&self, site: Site) {
        self.site.store(site.into());
    }
}

impl Units for Shared {
    fn read(
        &self,
        unit: u8,
        table: modbus_server::Table,
        address: u16,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        let site = self.site.load();
        let unit = site.unit(unit).ok_or(Refusal::NO_SUCH_UNIT)?;
        unit.read_registers(map_table(table), address, self.clock.now(), out).map_err(refusal)
    }

    fn write(&self, write: Write) -> Writing {
        write::start(write, &self.site.load(), self.clock, self.command_log.clone())
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        self.site.load().unit(unit).map(|unit| Identity {
            product: env!("CARGO_PKG_NAME"),
            version: env!("CARGO_PKG_VERSION"),
            model: unit.protocol_name().to_owned(),
            name: unit.config.name.clone(),
        })
    }

    fn writer_is_alive(&self) {
        self.controller.made_request(self.clock.now());
    }
}

pub(super) fn map_table(table: modbus_server::Table) -> Table {
    match table {
        modbus_server::Table::Coils => Table::Coil,
        modbus_server::Table::DiscreteInputs => Table::Discrete,
        modbus_server::Table::HoldingRegisters => Table::Holding,
        modbus_server::Table::InputRegisters => Table::Input,
    }
}

pub(super) fn refusal(refusal: register_map::Refusal) -> Refusal {
    use ExceptionCode::*;
    use register_map::Refusal::*;
    match refusal {
        Unmapped(address @ 30_000..50_000) => Refusal::new(
            IllegalDataAddress,
            format!(
                "address {address} is not in the map; addresses count from 0, without the 3 or 4 in front"
            ),
        ),
        Unmapped(address) => {
            Refusal::new(IllegalDataAddress, format!("address {address} is not in the map"))
        }
        ReadOnly(address) => {
            Refusal::new(IllegalDataAddress, format!("register {address} is read-only"))
        }
        BadValue(value) => {
            Refusal::new(IllegalDataValue, format!("the value {value} stands for no command"))
        }
        Stale => Refusal::new(GatewayTargetDevice, "the battery is stale"),
    }
}
