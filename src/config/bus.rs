//! One entry of `buses`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::{CanFd, Interface, Wire};
use can_poller::{BusSettings, Mode};
use codec::{Address, Message, Pace, Polling, Protocol, Query};
use user_files::{Mapping, Node, Place};

use super::dbc::{self, CUSTOM, DBC_KEYS, SIGNAL_KEYS};
use super::units::{Units, claim};
use super::{BusConfig, Source, battery};

const KEYS: [&str; 12] = [
    "name",
    "interface",
    "protocol",
    "mode",
    "poll_interval",
    "stale_after",
    "bitrate",
    "listen_only",
    "request_frames",
    "controller_timeout",
    "controller_heartbeat",
    "batteries",
];
const HOUR: Duration = Duration::from_secs(3600);
/// A broadcasting battery keeps its own pace, which is about this.
const BROADCAST_CYCLE: Duration = Duration::from_secs(1);

/// How a protocol's remote frames go out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RequestFrames {
    Remote,
    /// As empty data frames.
    Data,
    Byte,
}

impl RequestFrames {
    pub(crate) const NAMES: [(&str, Self); 3] =
        [("remote", Self::Remote), ("data", Self::Data), ("byte", Self::Byte)];
}

/// The share of the bus that polling takes, at worst-case bit stuffing.
pub(crate) fn bus_load(bus: &BusConfig) -> f64 {
    let BusSettings { protocol, poll_interval, batteries, .. } = &bus.settings;
    let period =
        if protocol.polling() == Polling::Unsolicited { BROADCAST_CYCLE } else { *poll_interval };
    let polls = protocol.bits_per_poll(batteries.len()) as f64 / period.as_secs_f64();
    polls / f64::from(bus.wire.bitrate) + cyclic_load(bus)
}

fn cyclic_load(bus: &BusConfig) -> f64 {
    let BusSettings { protocol, poll_interval, .. } = &bus.settings;
    let bits_per_second = |query: &Query| {
        f64::from(bus.settings.frames_of(query).map(|(_, frame)| frame.wire_bits()).sum::<u32>())
            / query.period(*poll_interval).as_secs_f64()
    };
    let cyclic = protocol.queries().iter().filter(|query| query.is_cyclic());
    cyclic.map(bits_per_second).sum::<f64>() / f64::from(bus.wire.bitrate)
}

pub(super) fn read(
    node: Node<'_>,
    earlier: &[BusConfig],
    has_writers: bool,
    units: &mut Units<'_>,
) -> Option<BusConfig> {
    let keys = node.mapping(&[&KEYS[..], &SIGNAL_KEYS, &DBC_KEYS].concat())?;
    let source = keys.require("interface").and_then(|node| source(node, units.folder));
    let mode = mode(&keys);
    let (poll_interval, stale_after) = timing(&keys);
    let controller_timeout =
        keys.read("controller_timeout", |node| controller_timeout(node, mode, has_writers));
    let needs_heartbeat = keys.read("controller_heartbeat", |node| match node.flag()? {
        true if keys.get("controller_timeout").is_none() => node.error(
            "controller_heartbeat has no effect without controller_timeout",
            "add one, such as `controller_timeout: 10s`",
        ),
        flag => Some(flag),
    });
    let bitrate = keys.read("bitrate", |node| node.integer(10_000..=1_000_000));
    let listen_only = keys.read("listen_only", |node| match node.flag()? {
        true if mode == Mode::Poll => {
            node.error("a listen-only controller cannot poll", "set `mode: listen`")
        }
        flag => Some(flag),
    });
    let requests = keys.read("request_frames", |node| node.choice(&RequestFrames::NAMES));

    let listed = batteries(&keys);
    let (protocol, addresses) = protocol_and_addresses(&keys, &listed, units.folder);
    let read = listed
        .iter()
        .zip(addresses)
        .filter_map(|(keys, address)| battery::read(keys, address, protocol.as_deref(), units));
    let (settings, batteries) = read.unzip();
    let (source, protocol) = (source?, protocol?);
    let with_byte =
        (requests == Some(RequestFrames::Byte)).then(|| protocol.asking_with_one_byte());
    let has_effect = protocol.asks_remotely() && with_byte != Some(None);
    if let Some(node) = keys.get("request_frames").filter(|_| !has_effect) {
        node.warn(format!("`request_frames` has no effect with {}", protocol.name()), "remove it");
    }
    let protocol = with_byte.flatten().map_or(protocol, Arc::new);
    let bitrate = bitrate.unwrap_or(protocol.bitrate());
    let data_bitrate = keys.read("data_bitrate", |node| node.integer(bitrate..=12_000_000));
    let has_fd = data_bitrate.is_some() || protocol.fd_message(mode == Mode::Poll).is_some();
    if let Some((node, name)) =
        keys.get("protocol").zip(protocol.fd_message_by_length()).filter(|_| data_bitrate.is_none())
    {
        node.warn(
            format!("{name} has over eight bytes, so it is read only as a CAN FD frame"),
            "bytes count from 0; for a long message of J1939 set `j1939: true`, and for CAN FD `data_bitrate`",
        );
    }
    let bus = BusConfig {
        fd: has_fd.then(|| CanFd::new(data_bitrate)),
        has_stale_after: keys.get("stale_after").is_some(),
        needs_heartbeat: needs_heartbeat.unwrap_or_default(),
        wire: Wire { bitrate, listen_only: listen_only.unwrap_or_default() },
        settings: BusSettings {
            name: name(&keys, &source, earlier)?,
            protocol,
            mode: if matches!(source, Source::Replay(_)) { Mode::Listen } else { mode },
            poll_interval,
            stale_after,
            data_requests: requests == Some(RequestFrames::Data),
            controller_timeout,
            batteries: settings,
        },
        source,
        mode,
        batteries,
    };
    check_stale_after(&keys, &bus);
    check_wire(&keys, &bus, earlier);
    Some(bus)
}

fn source(node: Node<'_>, folder: &Path) -> Option<Source> {
    let text = node.text()?;
    match text.split_once(':') {
        None if text.eq_ignore_ascii_case("sim") => Some(Source::Sim),
        Some((kind, file)) if kind.eq_ignore_ascii_case("replay") => {
            let path = folder.join(file.trim());
            match path.is_file() {
                true => Some(Source::Replay(path)),
                false => node.error(
                    format!("there is no recording at {}", path.display()),
                    "a path is relative to the config file",
                ),
            }
        }
        _ => Interface::parse(text).map_or_else(
            |help| node.error(format!("{text:?} is not an interface"), help),
            |can| Some(Source::Can(can)),
        ),
    }
}

/// A poll that can close a contactor is sent only where the config says so.
fn mode(keys: &Mapping<'_>) -> Mode {
    let chosen =
        keys.read("mode", |node| node.choice(&[("poll", Mode::Poll), ("listen", Mode::Listen)]));
    let Some(protocol) = built_in(keys).filter(|protocol| protocol.poll_may_close()) else {
        return chosen.unwrap_or(Mode::Poll);
    };
    let name = protocol.name();
    match keys.get("mode") {
        Some(node) if chosen == Some(Mode::Poll) => node.warn(
            format!("the poll of {name} can close the battery's contactor, whatever the guards of commands say"),
            "poll only a battery that may close whenever the gateway runs; beside an inverter, set `mode: listen`",
        ),
        Some(_) => {}
        None => keys.get("protocol").unwrap_or(keys.node).warn(
            format!("the gateway only listens, since the poll of {name} can close the battery's contactor"),
            "beside an inverter, set `mode: listen`; without one, the battery needs `mode: poll`",
        ),
    }
    chosen.unwrap_or(Mode::Listen)
}

fn built_in(keys: &Mapping<'_>) -> Option<Arc<Protocol>> {
    keys.get("protocol").and_then(Node::text).and_then(codec::built_in)
}

fn timing(keys: &Mapping<'_>) -> (Duration, Duration) {
    let fastest = Duration::from_millis(1);
    let poll_interval = keys
        .read("poll_interval", |node| node.duration(fastest..=HOUR))
        .unwrap_or(Duration::from_secs(1));
    let stale_after = keys.read("stale_after", |node| {
        let stale_after = node.duration(10 * fastest..=24 * HOUR)?;
        if stale_after <= poll_interval {
            return node.error(
                "stale_after must be longer than poll_interval, or values go stale between polls",
                format!("make it at least {:?}", 3 * poll_interval),
            );
        }
        Some(stale_after)
    });
    (poll_interval, stale_after.unwrap_or(Duration::from_secs(5).max(3 * poll_interval)))
}

/// After a lost frame, the next one comes two cycles after the last, and a little late at times.
fn check_stale_after(keys: &Mapping<'_>, bus: &BusConfig) {
    let BusSettings { protocol, poll_interval, stale_after, .. } = &bus.settings;
    let keeps_own_pace = protocol.polling() == Polling::Unsolicited
        && !protocol.is_dbc()
        && bus.source != Source::Sim;
    let pulse = protocol.messages().iter().find(|message| message.is_pulse());
    let (cycle, pace) = match pulse.map(Message::pace) {
        _ if !keeps_own_pace => (*poll_interval, String::new()),
        Some(Pace::AtLeast(cycle)) => (cycle, format!(", which sends its voltage every {cycle:?}")),
        _ => (BROADCAST_CYCLE, ", which sends about once a second".to_owned()),
    };
    if let Some(node) = keys.get("stale_after").filter(|_| *stale_after < cycle * 5 / 2) {
        node.warn(
            format!("with this stale_after, one lost frame stops a battery{pace}"),
            format!("make it at least {:?}", 3 * cycle),
        );
    }
}

fn controller_timeout(node: Node<'_>, mode: Mode, has_writers: bool) -> Option<Duration> {
    let timeout = node.duration(Duration::from_millis(200)..=24 * HOUR)?;
    match mode {
        Mode::Listen => {
            node.error("controller_timeout pauses polling, and this bus only listens", "remove it")
        }
        Mode::Poll if !has_writers => node.error(
            "controller_timeout waits for a client in allow_writes, and there is none",
            "list the controller in modbus.allow_writes, or let it write on TLS or a serial port",
        ),
        Mode::Poll => Some(timeout),
    }
}

fn batteries<'a>(keys: &Mapping<'a>) -> Vec<Mapping<'a>> {
    let Some(node) = keys.require("batteries") else { return Vec::new() };
    if node.items().is_empty() {
        node.error::<()>("the bus has no battery", "add one: `- { address: 1, unit: 1 }`");
    }
    node.items().into_iter().filter_map(battery::keys).collect()
}

fn protocol_and_addresses(
    keys: &Mapping<'_>,
    batteries: &[Mapping<'_>],
    folder: &Path,
) -> (Option<Arc<Protocol>>, Vec<Option<Address>>) {
    // On a J1939 bus, address 1 may well be another device.
    let has_instances = built_in(keys).is_some_and(|protocol| protocol.has_instances());
    let may_assume_address = batteries.len() == 1 && !dbc::is_j1939(keys) && !has_instances;
    let addresses = |range: Option<std::ops::RangeInclusive<Address>>| -> Vec<_> {
        let mut taken: Vec<(Address, Place)> = Vec::new();
        let address = |keys: &Mapping<'_>| {
            if range.is_none() && !taken.is_empty() {
                return keys.node.error(
                    "this protocol has no addresses, so a bus holds one battery",
                    "give each battery its own bus",
                );
            }
            let address = battery::address(keys, range.clone(), may_assume_address)?;
            claim(&mut taken, address, keys.get("address").unwrap_or(keys.node), "address")
        };
        batteries.iter().map(address).collect()
    };
    let named = keys.require("protocol").and_then(|node| Some((node, node.text()?)));
    let unknown = (None, vec![None; batteries.len()]);
    let Some((node, name)) = named else { return unknown };
    let file = dbc::file_in(name);
    if file.is_some() || name.eq_ignore_ascii_case(CUSTOM) {
        let addresses = addresses(dbc::address_range(keys));
        let known: Vec<_> = addresses.iter().flatten().copied().collect();
        return (dbc::read(keys, node, file, folder, &known), addresses);
    }
    let Some(protocol) = codec::built_in(name) else {
        node.unknown::<(), _>("protocol", dbc::protocol_names().chain([CUSTOM]));
        return unknown;
    };
    let addresses = addresses(protocol.has_addresses().then(|| protocol.addresses()));
    (dbc::beside(keys, protocol), addresses)
}

fn name(keys: &Mapping<'_>, source: &Source, earlier: &[BusConfig]) -> Option<String> {
    let is_free = |name: &str| earlier.iter().all(|bus| bus.settings.name != name);
    let Some(node) = keys.get("name") else {
        return [source.to_string()]
            .into_iter()
            .chain((2..).map(|number| format!("{source}-{number}")))
            .find(|name| is_free(name));
    };
    let name = node.name()?;
    if is_free(name) {
        Some(name.to_owned())
    } else {
        node.error(format!("two buses are named {name:?}"), "give each its own name")
    }
}

fn check_wire(keys: &Mapping<'_>, bus: &BusConfig, earlier: &[BusConfig]) {
    let place = |key| keys.get(key).unwrap_or(keys.node);
    let load = bus_load(bus);
    if load > 0.5 && bus.settings.mode == Mode::Poll {
        let advised = (bus.settings.poll_interval.as_secs_f64() * load * 2000.0).ceil();
        let message = format!(
            "polling takes up to {:.0} % of the bus, and more than half leaves little room",
            100.0 * load
        );
        match cyclic_load(bus) > load / 2.0 {
            true => place("requests").warn(message, "give the requests a longer `every`"),
            false => place("poll_interval")
                .warn(message, format!("set poll_interval to {advised}ms or more")),
        }
    }
    let Source::Can(interface) = &bus.source else { return };
    if !interface.supports_bitrate(bus.wire.bitrate) {
        place("bitrate").error::<()>(
            format!("this kind of adapter has no bit rate {}", bus.wire.bitrate),
            "use a standard rate, such as 250000 or 500000",
        );
    }
    if bus.wire.listen_only && !interface.is_tunable() {
        place("listen_only").error::<()>(
            "the gateway cannot make a converter listen-only",
            "remove it, and set that mode on the converter",
        );
    }
    if bus.fd.is_some() && !interface.may_have_fd() {
        let (key, need, help) = match bus.settings.protocol.fd_message(bus.mode == Mode::Poll) {
            Some(name) => (
                "interface",
                format!("{name} is a CAN FD frame"),
                "use a SocketCAN adapter with CAN FD; if the battery sends classic frames, correct the message's length or VFrameFormat, or for J1939's long messages set `j1939: true`",
            ),
            None => (
                "data_bitrate",
                "data_bitrate is for CAN FD".to_owned(),
                "remove it, or use a SocketCAN adapter with CAN FD",
            ),
        };
        place(key).error::<()>(format!("{need}, and this kind of adapter has no CAN FD"), help);
    }
    for other in earlier.iter().filter(|other| other.source == bus.source) {
        let rates_differ = other.fd.zip(bus.fd).is_some_and(|(other, fd)| other != fd);
        let shareable =
            matches!(interface, Interface::SocketCan(_)) && other.wire == bus.wire && !rates_differ;
        if !shareable || other.settings.protocol.clashes_with(&bus.settings.protocol) {
            let help = "list its batteries under one bus; only SocketCAN can be shared, at one bit rate, by protocols with different ids";
            place("interface").error::<()>(
                format!("the bus {:?} uses {interface} already", other.settings.name),
                help,
            );
        }
    }
}
