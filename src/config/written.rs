//! Checks that the maps can write what the buses need, and name only setpoints that exist.

use can_poller::Mode;
use codec::{Command, Hold, Protocol, Setpoint};
use register_map::CONTROLLER_HEARTBEAT;
use user_files::{Node, suggestion};

use super::{BusConfig, Config, UnitConfig};

/// `bus_nodes` are the entries of `buses`, each of which has become a bus.
pub(super) fn check(config: &Config, bus_nodes: &[Node<'_>]) {
    for (bus, node) in config.buses.iter().zip(bus_nodes) {
        check_registers(config, bus, *node);
        check_setpoint_names(config, bus, *node);
        check_timeout(bus, *node);
        check_ways_round_the_guard(&bus.settings.protocol, *node);
        check_setpoints_that_close(&bus.settings.protocol, *node);
    }
}

fn check_registers(config: &Config, bus: &BusConfig, node: Node<'_>) {
    let has_register = |name: &str| {
        units_of(config, bus).any(|unit| unit.map.setpoints().any(|(known, _)| known == name))
    };
    if bus.needs_heartbeat && !has_register(CONTROLLER_HEARTBEAT) {
        node.error::<()>(
            "controller_heartbeat needs a register, and no map of this bus has one",
            "add `{ address: 920, setpoint: controller_heartbeat }` to a map's holding_registers",
        );
    }
    let names = bus.settings.protocol.setpoints().iter().map(Setpoint::name);
    for name in names.filter(|name| !has_register(name)) {
        node.warn(
            format!("no map of this bus has a register for the setpoint {name}"),
            format!("add `{{ address: 2000, setpoint: {name} }}` to a map's holding_registers"),
        );
    }
}

fn check_setpoint_names(config: &Config, bus: &BusConfig, node: Node<'_>) {
    let known = || bus.settings.protocol.setpoints().iter().map(Setpoint::name);
    let mut named = units_of(config, bus).flat_map(|unit| unit.map.setpoints());
    let is_unknown =
        |name: &str| name != CONTROLLER_HEARTBEAT && known().all(|known| known != name);
    if let Some((name, place)) = named.find(|(name, _)| is_unknown(name)) {
        node.report().error::<()>(
            place,
            format!("the bus {} has no setpoint {name:?}", bus.settings.name),
            suggestion(name, known().chain([CONTROLLER_HEARTBEAT])),
        );
    }
}

fn check_timeout(bus: &BusConfig, node: Node<'_>) {
    let may_be_held =
        |command: &&Command| command.is_dangerous() && command.is_held() && bus.mode == Mode::Poll;
    let command = bus.settings.protocol.commands().iter().find(may_be_held);
    if let Some(command) = command.filter(|_| bus.settings.controller_timeout.is_none()) {
        node.warn(
            format!(
                "without controller_timeout, {} stays held when the controller dies",
                command.name()
            ),
            "add one, such as `controller_timeout: 10s`",
        );
    }
}

/// A request, or a command that is not dangerous, may say what a dangerous command says.
fn check_ways_round_the_guard(protocol: &Protocol, node: Node<'_>) {
    let carried = |dangerous: bool| {
        let commands =
            protocol.commands().iter().filter(move |command| command.is_dangerous() == dangerous);
        commands.flat_map(|command| protocol.holds(&[command.name()], &[])).flatten()
    };
    for guarded in carried(true).filter(|hold| hold.name() != "sleep") {
        let own_frame = protocol.query_frame(&protocol.queries()[guarded.query()], 0);
        let says_it = |frame| guarded.laid_over(frame) == frame;
        let mut others = carried(false).filter(|other| other.query() == guarded.query());
        let other =
            others.find(|other| own_frame.is_some_and(|frame| says_it(other.laid_over(frame))));
        if guarded.is_fallback() {
            node.warn(
                format!(
                    "the request itself says the dangerous {}, at every start and fallback",
                    guarded.name()
                ),
                "give the request the safe values",
            );
        } else if let Some(other) = other {
            node.warn(
                format!("{} says what the dangerous {} says", other.name(), guarded.name()),
                "set `dangerous: true` there too",
            );
        }
    }
}

/// The rules for contactors go by the commands, so they would not see such a setpoint.
fn check_setpoints_that_close(protocol: &Protocol, node: Node<'_>) {
    let wake = protocol.holds(&["wake"], &[]).unwrap_or_default();
    let Some(wake) = wake.first().filter(|hold| hold.needs_a_live_battery()) else { return };
    let Some(own) = protocol.query_frame(&protocol.queries()[wake.query()], 0) else { return };
    for setpoint in protocol.setpoints() {
        let lowest = protocol.holds(&[], &[(setpoint.name(), *setpoint.range().start())]);
        let covers_wake = |hold: &Hold| {
            hold.query() == wake.query()
                && hold.laid_over(wake.laid_over(own)) == hold.laid_over(own)
        };
        if lowest.is_ok_and(|holds| holds.iter().any(covers_wake)) {
            node.warn(
                format!("the setpoint {} can say what wake says, past its rules", setpoint.name()),
                "take that setpoint out, and close the contactor with wake",
            );
        }
    }
}

/// Its batteries, and the banks that one of those is in.
fn units_of<'a>(config: &'a Config, bus: &'a BusConfig) -> impl Iterator<Item = &'a UnitConfig> {
    let batteries = || bus.batteries.iter().map(|battery| &battery.unit);
    let banks = config.banks.iter();
    let banks = banks.filter(move |bank| batteries().any(|unit| bank.members.contains(&unit.id)));
    batteries().chain(banks.map(|bank| &bank.unit))
}
