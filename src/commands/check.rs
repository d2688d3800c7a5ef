//! `bmsgate check`

use std::path::Path;

use can_poller::Mode;

use crate::config::{Config, UnitConfig, bus_load, limits_in_words};
use crate::console::{Outcome, print, read_files, row, table};

pub(super) fn run(path: &Path) -> Outcome {
    let config = read_files(|report| Config::load(path, report))?;
    let text = String::from_iter(config.access_in_words().into_iter().map(|line| line + "\n"));
    let (buses, units, curves) = (buses(&config), units(&config), curves(&config));
    let (conditions, frames) = (conditions(&config), super::sent_frames::tables(&config));
    print(format!("{text}\n{buses}\n{units}\n{frames}{curves}{conditions}The config is valid.\n"))
}

fn conditions(config: &Config) -> String {
    let mut text = String::new();
    for bus in &config.buses {
        for battery in &bus.batteries {
            for exception in battery.exceptions_in_words(&bus.settings.protocol) {
                text += &format!("{} {exception}\n", battery.unit.name);
            }
        }
    }
    if text.is_empty() { text } else { text + "\n" }
}

/// As a config would have them, so that a preset can be copied and changed.
fn curves(config: &Config) -> String {
    let batteries: Vec<_> = config.buses.iter().flat_map(|bus| &bus.batteries).collect();
    let mut text = String::new();
    for alike in batteries.chunk_by(|one, next| one.rules.derating == next.rules.derating) {
        let Some(derating) = &alike[0].rules.derating else { continue };
        let names: Vec<_> = alike.iter().map(|battery| battery.unit.name.as_str()).collect();
        text += &format!("Derating of {}, as [value, % of the limit]:\n", names.join(", "));
        for (key, curves) in ["charge", "discharge"].iter().zip(&derating.curves) {
            text += &format!("  {key}:{}\n", if curves.is_empty() { " {}" } else { "" });
            for curve in curves {
                let points: Vec<_> =
                    curve.points.iter().map(|(x, y)| format!("[{x}, {y}]")).collect();
                text += &format!("    {}: [{}]\n", curve.name, points.join(", "));
            }
        }
        text += &format!("  recover: {:?}\n\n", derating.recover);
    }
    text
}

fn buses(config: &Config) -> String {
    let mut rows =
        vec![row!["BUS", "INTERFACE", "PROTOCOL", "BIT RATE", "MODE", "STALE AFTER", "LOAD"]];
    for bus in &config.buses {
        let settings = &bus.settings;
        let (mode, load) = match bus.mode {
            Mode::Poll => (
                format!("poll every {:?}", settings.poll_interval),
                format!("{:.1} %", 100.0 * bus_load(bus)),
            ),
            Mode::Listen => ("listen".to_owned(), "-".to_owned()),
        };
        rows.push(row![
            settings.name,
            bus.source,
            settings.protocol.name(),
            bus.rates_in_words(),
            mode,
            format!("{:?}", settings.stale_after),
            load
        ]);
    }
    table(&rows)
}

pub(super) fn units(config: &Config) -> String {
    let mut rows = vec![row!["UNIT", "NAME", "MAP", "SERVES"]];
    let mut add = |unit: &UnitConfig, serves: String| {
        rows.push(row![unit.id, unit.name, unit.map_name, serves])
    };
    for bus in &config.buses {
        let (protocol, name) = (&bus.settings.protocol, &bus.settings.name);
        for battery in &bus.batteries {
            let address = if protocol.has_addresses() {
                format!(" at address {}", battery.address)
            } else {
                String::new()
            };
            add(&battery.unit, format!("{}{address} on {name}", protocol.name()));
        }
    }
    for bank in &config.banks {
        let name =
            |id: &u8| config.units().find(|unit| unit.id == *id).map(|unit| unit.name.as_str());
        let members: Vec<_> = bank.members.iter().filter_map(name).collect();
        let (members, needed) = (members.join(", "), bank.rules.min_online);
        let limits = String::from_iter(
            limits_in_words(&bank.limits).iter().map(|words| format!("; {words}")),
        );
        add(&bank.unit, format!("bank of {members}; needs {needed} in service{limits}"));
    }
    for array in &config.arrays {
        let members: Vec<_> =
            array.places().map(|(start, unit)| format!("{} at {start}", unit.name)).collect();
        rows.push(row![array.id, array.name, "-", format!("array of {}", members.join(", "))]);
    }
    table(&rows)
}
