//! The protocols that a config describes, wholly or in part, and their addressing.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, Mutex};

use codec::dbc::{Dbc, DbcError};
use codec::{Address, Protocol};
use user_files::{Mapping, Node, Place, Report, read_text_or_gbk, suggestion};

use super::dbc_values::{at, reported};
use super::{BusConfig, bindings, messages, outgoing, signals};
use crate::console::{Failure, Outcome, read_files, with_help};

/// The keys that a built-in protocol takes too.
pub(super) const SIGNAL_KEYS: [&str; 2] = ["signals", "fields"];
pub(super) const DBC_KEYS: [&str; 9] = [
    "messages",
    "requests",
    "commands",
    "setpoints",
    "id_step",
    "j1939",
    "source_address",
    "unused_bits",
    "data_bitrate",
];
pub(super) const CUSTOM: &str = "custom";
const MAX_DBC_BYTES: u64 = 16 << 20;
/// Over all buses. A signal takes about a kB in its table, and a tenth of that in each battery.
const MAX_SIGNALS: usize = 150_000;
const MAX_SIGNALS_OF_BATTERIES: usize = 1_000_000;
/// A reload that was replaced may still run, and two parsers would need twice the memory.
static PARSER: Mutex<()> = Mutex::new(());

pub(crate) fn file_in(protocol: &str) -> Option<&str> {
    protocol
        .split_once(':')
        .filter(|(kind, _)| kind.eq_ignore_ascii_case("dbc"))
        .map(|(_, file)| file.trim())
}

pub(super) fn protocol_names() -> impl Iterator<Item = &'static str> {
    codec::built_in_protocols().iter().map(|protocol| protocol.name()).chain(["dbc:FILE"])
}

/// The protocol that `--protocol` names. A DBC file has no bindings here.
pub(crate) fn protocol_from_argument(name: &str) -> Outcome<Arc<Protocol>> {
    if name.eq_ignore_ascii_case(CUSTOM) {
        let help =
            "to try its signals on a recording, run its config with `interface: replay:FILE`";
        return Err(Failure::Usage(with_help(
            "only a config has a custom protocol".to_owned(),
            help,
        )));
    }
    let Some(file) = file_in(name) else {
        let unknown =
            || with_help(format!("unknown protocol {name:?}"), &suggestion(name, protocol_names()));
        return codec::built_in(name).ok_or_else(|| Failure::Usage(unknown()));
    };
    unbound(file, |dbc| dbc.finish(None, &[])).map(Arc::new)
}

/// The DBC file that `--protocol` names, for a command or a flag that takes no other protocol.
pub(crate) fn dbc_from_argument<T>(
    name: &str,
    refusal: &str,
    finish: impl FnOnce(Dbc) -> Result<T, DbcError>,
) -> Outcome<T> {
    unbound(file_in(name).ok_or_else(|| Failure::Usage(refusal.to_owned()))?, finish)
}

fn unbound<T>(file: &str, finish: impl FnOnce(Dbc) -> Result<T, DbcError>) -> Outcome<T> {
    read_files(|report| {
        let place = Place::file(file);
        reported(finish(open(file, Path::new(""), &place, report)?), &place, report)
    })
}

fn open(file: &str, folder: &Path, named_at: &Place, report: &Report) -> Option<Dbc> {
    let path = folder.join(file);
    let text = read_text_or_gbk(&path, MAX_DBC_BYTES)
        .map_or_else(|cause| report.error(named_at, cause, ""), Some)?;
    let at = |error: &DbcError| Place {
        line: error.line.unwrap_or(0) as u64,
        ..Place::file(&path.display().to_string())
    };
    let name = format!("dbc:{}", path.file_name().unwrap_or_default().to_string_lossy());
    let _turn = PARSER.lock();
    let dbc = Dbc::parse(&name, &text)
        .map_or_else(|error| report.error(&at(&error), error.message, ""), Some)?;
    dbc.skipped().for_each(|problem| report.warn(&at(problem), &problem.message, "it is left out"));
    Some(dbc)
}

pub(super) fn is_j1939(bus: &Mapping<'_>) -> bool {
    bus.read("j1939", Node::flag).unwrap_or_default()
}

/// `None` where the bus holds one battery, without an address.
pub(super) fn address_range(bus: &Mapping<'_>) -> Option<RangeInclusive<Address>> {
    if is_j1939(bus) { Some(0..=0xFE) } else { bus.get("id_step").map(|_| 0..=Address::MAX) }
}

/// `protocol: custom` without a `file`.
pub(super) fn read(
    bus: &Mapping<'_>,
    node: Node<'_>,
    file: Option<&str>,
    folder: &Path,
    addresses: &[Address],
) -> Option<Arc<Protocol>> {
    let (mut dbc, own_signals) = match file {
        Some(file) => (open(file, folder, &node.place(), node.report())?, bus.get("signals")),
        None => (Dbc::custom(), Some(bus.require("signals")?)),
    };
    own_signals.map_or(Some(()), |node| signals::read(node, &mut dbc))?;
    bindings::read(bus, &mut dbc);
    messages::read(bus, &mut dbc);
    outgoing::read(bus, &mut dbc);
    if is_j1939(bus) {
        bus.refuse(&["id_step"], "beside `j1939`, where `address` is the source address");
        let ours = bus.read("source_address", |node| node.integer(0..=0xFD));
        let node = bus.get("j1939")?;
        if dbc.has_unused_bits() && bus.get("unused_bits").is_none() {
            node.warn(
                "the gateway's frames have zeros in their unused bits, which a J1939 node may take for commands",
                "set `unused_bits: ones`, or `unused_bits: zeros` if the battery wants them so",
            );
        }
        let protocol = at(node, dbc.finish_as_j1939(ours, addresses))?;
        protocol.unread_messages().into_iter().for_each(|(doubt, help)| node.warn(doubt, help));
        return Some(Arc::new(protocol));
    }
    bus.refuse(&["source_address"], "without `j1939: true`");
    let id_step = bus.read("id_step", |node| node.integer(1..=(1 << 29) - 1));
    at(bus.get("id_step").unwrap_or(node), dbc.finish(id_step, addresses)).map(Arc::new)
}

/// A built-in protocol, with the bus's `signals` and `fields`.
pub(super) fn beside(bus: &Mapping<'_>, protocol: Arc<Protocol>) -> Option<Arc<Protocol>> {
    bus.refuse(&DBC_KEYS, "without `protocol: dbc:FILE` or `protocol: custom`");
    let Some(node) = bus.get("signals").or(bus.get("fields")) else { return Some(protocol) };
    let mut dbc = Dbc::beside(protocol.name())?;
    bus.get("signals").map_or(Some(()), |node| signals::read(node, &mut dbc))?;
    bindings::read(bus, &mut dbc);
    at(node, dbc.finish_beside()).map(Arc::new)
}

/// `bus`, unless its signals and those of the `earlier` buses could exhaust the memory.
pub(super) fn if_it_fits(
    bus: BusConfig,
    earlier: &[BusConfig],
    node: Node<'_>,
) -> Option<BusConfig> {
    let signals = |bus: &BusConfig| bus.settings.protocol.vocabulary().signals().len();
    let buses = earlier.iter().chain([&bus]);
    let in_tables: usize = buses.clone().map(signals).sum();
    let in_batteries: usize = buses.map(|bus| signals(bus) * bus.batteries.len()).sum();
    if in_tables <= MAX_SIGNALS && in_batteries <= MAX_SIGNALS_OF_BATTERIES {
        return Some(bus);
    }
    let cause = format!(
        "the buses have {in_tables} signals, and {in_batteries} in all their batteries; the most is {MAX_SIGNALS} and {MAX_SIGNALS_OF_BATTERIES}"
    );
    node.report().error(&node.place(), cause, "keep only the battery's messages in the DBC file")
}
