//! `bmsgate check`

use std::path::Path;

use can_poller::Mode;
use modbus_server::AccessList;

use crate::config::{Config, ModbusConfig, UnitConfig, bus_load};
use crate::console::{Outcome, print, read_files, row, table};

pub(super) fn run(path: &Path) -> Outcome {
    let config = read_files(|report| Config::load(path, report))?;
    let who = |allow: &Option<AccessList>| {
        allow.as_ref().map_or("anyone".to_owned(), AccessList::to_string)
    };
    let ModbusConfig { listen, tls, serial, policy, default_unit } = &config.modbus;
    let (mut text, readers) = (String::new(), who(&policy.allow));
    if let Some(address) = listen {
        text += &format!(
            "Modbus TCP on {address}: reads by {readers}; writes by {}\n",
            policy.allow_writes
        );
    }
    if let Some((address, tls)) = tls {
        let roles = tls.write_roles();
        let writers = if roles.is_empty() {
            "nobody".to_owned()
        } else {
            format!("the roles {}", roles.join(", "))
        };
        text += &format!(
            "Modbus over TLS on {address}: reads by {readers} with a certificate; writes by {writers}\n"
        );
    }
    for line in serial {
        let frame = format!(
            "8{}{}",
            ["N", "E", "O"][line.parity as usize],
            1 + u8::from(line.two_stop_bits)
        );
        let access = if line.allow_writes { "reads and writes" } else { "reads only" };
        text += &format!(
            "Modbus RTU on {} at {} baud, {frame}: {access}\n",
            line.port.display(),
            line.baud
        );
    }
    if let Some((id, _)) = default_unit {
        text += &format!("Units 0 and 255 answer as unit {id}\n");
    }
    if let Some(http) = &config.http {
        text += &format!("Status page on {}: for {}\n", http.listen, who(&http.allow));
    }
    if let Some(folder) = &config.state_dir {
        text += &format!("State in {}\n", folder.display());
    }
    let (buses, units, curves) = (buses(&config), units(&config), curves(&config));
    let (conditions, frames) = (conditions(&config), super::sent_frames::tables(&config));
    print(format!("{text}\n{buses}\n{units}\n{frames}{curves}{conditions}The config is valid.\n"))
}

fn conditions(config: &Config) -> String {
    let mut text = String::new();
    for bus in &config.buses {
        let keys = |list: &[usize]| {
            Vec::from_iter(list.iter().map(|index| bus.settings.protocol.message_key(*index)))
        };
        for battery in &bus.batteries {
            let lists = [
                ("also stops on", battery.rules.stop_on.names()),
                ("does not stop on", battery.rules.ignore.names()),
                ("also expects", keys(&battery.frame_lists.expect)),
                ("does without", keys(&battery.frame_lists.without)),
            ];
            for (does, names) in lists.iter().filter(|(_, names)| !names.is_empty()) {
                text += &format!("{} {does} {}\n", battery.unit.name, names.join(", "));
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
            bus.wire.bitrate,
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
        add(
            &bank.unit,
            format!("bank of {}; needs {} in service", members.join(", "), bank.rules.min_online),
        );
    }
    for array in &config.arrays {
        let members: Vec<_> =
            array.places().map(|(start, unit)| format!("{} at {start}", unit.name)).collect();
        rows.push(row![array.id, array.name, "-", format!("array of {}", members.join(", "))]);
    }
    table(&rows)
}
