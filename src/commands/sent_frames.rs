//! The part of `bmsgate check` that lists each frame of a DBC bus that the gateway can send.

use can_poller::Mode;
use codec::{Address, CommandContext, Frame, Hold, Protocol};

use crate::config::{BatteryConfig, BusConfig, Config};
use crate::console::{row, table};

pub(super) fn tables(config: &Config) -> String {
    let mut text = String::new();
    let sends = |bus: &&BusConfig| bus.mode == Mode::Poll && bus.settings.protocol.is_dbc();
    for bus in config.buses.iter().filter(sends) {
        let mut rows = requests(bus);
        for battery in &bus.batteries {
            rows.extend(commands(&bus.settings.protocol, battery));
            rows.extend(setpoints(&bus.settings.protocol, battery));
        }
        if !rows.is_empty() {
            rows.insert(0, row![format!("SENT ON {}", bus.settings.name), "TO", "WHEN"]);
            text += &(table(&rows) + "\n");
        }
    }
    text
}

fn requests(bus: &BusConfig) -> Vec<Vec<String>> {
    let (protocol, mut rows) = (&bus.settings.protocol, Vec::new());
    for query in protocol.queries() {
        let when = format!("every {:?}", query.period(bus.settings.poll_interval));
        for (address, frame) in bus.settings.frames_of(query) {
            let battery = bus.batteries.iter().find(|battery| battery.address == address);
            let to = battery
                .filter(|_| query.is_addressed())
                .map_or("all", |battery| &battery.unit.name);
            rows.push(row![query.stamped(frame, 0), to, when]);
        }
    }
    rows
}

fn commands(protocol: &Protocol, battery: &BatteryConfig) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for command in protocol.commands() {
        let name = command.name();
        let when = match command.is_held() {
            _ if battery.locks(command) => format!("never: {name} is not in dangerous_commands"),
            true => format!("while {name} is held"),
            false => format!("once for {name}"),
        };
        let own = protocol.encode_commands(&[name], battery.address, CommandContext::default());
        let own = own.into_iter().flatten().map(|outgoing| outgoing.frame);
        let holds = protocol.holds(&[name], &[]).into_iter().flatten();
        let carried = holds.filter_map(|hold| carrying(protocol, &hold, battery.address));
        rows.extend(own.chain(carried).map(|frame| row![frame, battery.unit.name, when]));
    }
    rows
}

/// Each at both ends of its range.
fn setpoints(protocol: &Protocol, battery: &BatteryConfig) -> Vec<Vec<String>> {
    let ends = protocol.setpoints().iter().flat_map(|setpoint| {
        [setpoint.range().start(), setpoint.range().end()].map(|end| (setpoint.name(), *end))
    });
    let holds = ends.flat_map(|end| protocol.holds(&[], &[end])).flatten();
    let line = |hold: Hold| {
        let when = format!("while {} is {}", hold.name(), hold.value());
        Some(row![carrying(protocol, &hold, battery.address)?, battery.unit.name, when])
    };
    holds.filter_map(line).collect()
}

/// With its counter at 0.
fn carrying(protocol: &Protocol, hold: &Hold, address: Address) -> Option<Frame> {
    let query = protocol.queries().get(hold.query())?;
    Some(query.stamped(hold.laid_over(protocol.query_frame(query, address)?), 0))
}
