//! What a site's config says, for a person who does not read YAML.

use can_poller::Mode;
use codec::{Command, Limits, Setpoint};
use register_map::Nameplate;

use super::escaped;
use crate::config::{BankConfig, BatteryConfig, BusConfig, Config, limits_in_words};
use crate::console::row;
use crate::export::Site;

/// Of the units in `site`, and what they depend on.
pub(super) fn sections(config: &Config, site: &Site<'_>) -> String {
    let banks = Vec::from_iter(
        config
            .banks
            .iter()
            .filter(|bank| site.units.iter().any(|listing| listing.unit == bank.unit.id)),
    );
    let is_listed =
        |id: u8| site.units.iter().any(|listing| config.batteries_of(listing.unit).contains(&id));
    let all =
        config.buses.iter().flat_map(|bus| bus.batteries.iter().map(move |entry| (bus, entry)));
    let batteries = Vec::from_iter(all.filter(|(_, battery)| is_listed(battery.unit.id)));
    let buses = config
        .buses
        .iter()
        .filter(|bus| bus.batteries.iter().any(|entry| is_listed(entry.unit.id)));

    let access = config.access_in_words().into_iter().map(|line| format!("- {}\n", escaped(&line)));
    let mut text = format!("\n## Access\n\n{}", String::from_iter(access));
    text += &table(
        "Buses",
        "Bus | Interface | Protocol | Bit rate | Mode | Stale after | Controller | Commands",
        buses.map(bus),
    );
    text += &table(
        "Batteries",
        "Unit | Name | Bus | Address | Map | Rating | Limits | Rules",
        batteries.iter().map(|(bus, entry)| battery(bus, entry)),
    );
    text += &table(
        "Derating",
        "Batteries | Direction | Field | Value: % of the limit",
        curves(&batteries),
    );
    text += &table(
        "Banks",
        "Unit | Name | Members | Map | Rating | Limits | Rules",
        banks.into_iter().map(|entry| bank(config, entry)),
    );
    let places = site.arrays.iter().flat_map(|array| {
        array.places().map(|(start, member)| {
            let addresses = format!("{start}–{}", start + (array.stride - 1));
            row![array.id, array.name, addresses, format!("{}, unit {}", member.name, member.id)]
        })
    });
    text + &table("Arrays", "Unit | Name | Addresses | Hold the first of", places)
}

/// Nothing if it has no rows.
fn table(title: &str, header: &str, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let line = |row: Vec<String>| {
        format!("| {} |\n", Vec::from_iter(row.iter().map(|cell| escaped(cell))).join(" | "))
    };
    match String::from_iter(rows.into_iter().map(line)).as_str() {
        "" => String::new(),
        lines => format!(
            "\n## {title}\n\n| {header} |\n|{}\n{lines}",
            "---|".repeat(header.split('|').count())
        ),
    }
}

fn bus(bus: &BusConfig) -> Vec<String> {
    let settings = &bus.settings;
    let mode = match bus.mode {
        Mode::Poll => format!("polls every {:?}", settings.poll_interval),
        Mode::Listen => "only listens".to_owned(),
    };
    let sign = if bus.needs_heartbeat { "change its heartbeat" } else { "make a request" };
    let controller = (settings.controller_timeout)
        .map_or("not watched".to_owned(), |timeout| format!("must {sign} every {timeout:?}"));
    let (rate, stale_after) =
        (format!("{} bit/s", bus.rates_in_words()), format!("{:?}", settings.stale_after));
    let protocol = &settings.protocol;
    let command = |command: &Command| {
        format!("{}{}", command.name(), if command.is_held() { " (held)" } else { "" })
    };
    let setpoint = |setpoint: &Setpoint| {
        format!("{} ({} to {})", setpoint.name(), setpoint.range().start(), setpoint.range().end())
    };
    let written =
        protocol.commands().iter().map(command).chain(protocol.setpoints().iter().map(setpoint));
    let commands = listed(written.filter(|_| bus.mode == Mode::Poll).collect(), "none");
    row![settings.name, bus.source, protocol.name(), rate, mode, stale_after, controller, commands]
}

fn battery(bus: &BusConfig, battery: &BatteryConfig) -> Vec<String> {
    let (unit, protocol) = (&battery.unit, &bus.settings.protocol);
    let mut rules = battery.exceptions_in_words(protocol);
    let own = bus.settings.batteries.iter().find(|entry| entry.address == battery.address);
    let commands = &battery.dangerous_commands;
    let others = [
        battery.rules.derating.as_ref().map(|derating| {
            format!("derates, and recovers in {} s", derating.recover.as_secs_f64())
        }),
        own.filter(|entry| entry.adjustments.invert_current)
            .map(|_| "has its current inverted".to_owned()),
        battery.source.map(|source| format!("is believed from source {source:#04X} only")),
        commands.first().map(|_| format!("may get the dangerous {}", commands.join(", "))),
    ];
    rules.extend(others.into_iter().flatten());
    let address =
        if protocol.has_addresses() { battery.address.to_string() } else { "none".to_owned() };
    let (rating, limits) = (rating(unit.stated), limits(&battery.rules.limits));
    row![
        unit.id,
        unit.name,
        bus.settings.name,
        address,
        unit.map_name,
        rating,
        limits,
        listed(rules, "no exceptions")
    ]
}

fn curves(batteries: &[(&BusConfig, &BatteryConfig)]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for alike in batteries.chunk_by(|(_, one), (_, next)| one.rules.derating == next.rules.derating)
    {
        let Some(derating) = &alike[0].1.rules.derating else { continue };
        let names =
            Vec::from_iter(alike.iter().map(|(_, battery)| battery.unit.name.as_str())).join(", ");
        for (direction, curves) in ["charge", "discharge"].into_iter().zip(&derating.curves) {
            rows.extend(curves.iter().map(|curve| {
                let points =
                    Vec::from_iter(curve.points.iter().map(|(x, y)| format!("{x}: {y} %")));
                row![names, direction, curve.name, points.join(", ")]
            }));
        }
    }
    rows
}

fn bank(config: &Config, bank: &BankConfig) -> Vec<String> {
    let (unit, own) = (&bank.unit, bank.rules);
    let name = |id: &u8| config.units().find(|unit| unit.id == *id).map(|unit| unit.name.as_str());
    let spread =
        own.max_voltage_spread.map(|percent| format!("stops at a voltage spread of {percent} %"));
    let rules = [
        Some(format!("needs {} in service", own.min_online)),
        Some(
            if own.sum_limits {
                "sums its members' limits"
            } else {
                "keeps each member within its limit"
            }
            .into(),
        ),
        Some(
            if own.exclude_forbidding {
                "leaves out a member that forbids"
            } else {
                "stops when a member forbids"
            }
            .into(),
        ),
        spread.or(Some("takes any voltage spread".to_owned())),
        bank.join_within.map(|volts| format!("lets a member close within {volts} V")),
    ];
    let members = Vec::from_iter(bank.members.iter().filter_map(name)).join(", ");
    let rules = listed(rules.into_iter().flatten().collect(), "");
    row![
        unit.id,
        unit.name,
        members,
        unit.map_name,
        rating(unit.stated),
        limits(&bank.limits),
        rules
    ]
}

/// Only what the config states: a protocol's default is a bound, and no rack's rating.
fn rating(nameplate: Nameplate) -> String {
    let parts = [(nameplate.voltage, "V"), (nameplate.current, "A"), (nameplate.capacity, "Ah")];
    let stated = parts
        .into_iter()
        .filter_map(|(number, unit)| Some(format!("{} {unit}", codec::tidy(number?))));
    listed(stated.collect(), "not stated")
}

fn limits(limits: &Limits) -> String {
    listed(limits_in_words(limits), "none added")
}

fn listed(parts: Vec<String>, if_none: &str) -> String {
    if parts.is_empty() { if_none.to_owned() } else { parts.join("; ") }
}
