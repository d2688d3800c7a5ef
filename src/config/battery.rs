//! One entry of a bus's `batteries`.

use std::sync::Arc;

use battery_rules::{BatteryRules, ConditionSet};
use can_poller::BatterySettings;
use codec::{Address, Adjustments, COMMAND_NAMES, Command, Limits, Protocol};
use register_map::Device;
use user_files::{Mapping, Node};

use super::units::{UNIT_KEYS, Units};
use super::{BatteryConfig, conditions, derate, frame_lists};

const DEFAULT_MASK_MINUTES: u8 = 5;

pub(super) fn keys(node: Node<'_>) -> Option<Mapping<'_>> {
    node.mapping(
        &[
            &UNIT_KEYS[..],
            &[
                "address",
                "source",
                "invert_current",
                "dangerous_commands",
                "limits",
                "derate",
                "stop_on",
                "ignore",
                "expect",
                "without",
                "mask_minutes",
            ],
        ]
        .concat(),
    )
}

/// `range` is `None` where the protocol has no addresses.
pub(super) fn address(
    keys: &Mapping<'_>,
    range: Option<std::ops::RangeInclusive<Address>>,
    may_assume: bool,
) -> Option<Address> {
    match (keys.get("address"), range) {
        (Some(node), Some(range)) => node.integer(range),
        (None, Some(_)) if may_assume => {
            keys.node.warn(
                "the battery has no `address`, so 1 is assumed",
                "add `address`; `bmsgate scan` finds it",
            );
            Some(1)
        }
        (None, Some(_)) => keys.require("address").and(None),
        (Some(node), None) if node.text()? != "0" => node.error(
            "this protocol has no addresses",
            "remove `address`; with a DBC file, set `id_step` or `j1939`",
        ),
        (_, None) => Some(0),
    }
}

/// Without `protocol` or `address`, whose errors are reported, the rest is still checked.
pub(super) fn read(
    keys: &Mapping<'_>,
    address: Option<Address>,
    protocol: Option<&Protocol>,
    units: &mut Units<'_>,
) -> Option<(BatterySettings, BatteryConfig)> {
    let unit = units.read(keys, "battery", protocol.map(Device::of), Default::default());
    let invert_current = keys.read("invert_current", Node::flag).unwrap_or_default();
    let adjustments = Adjustments { invert_current, ..Adjustments::default() };
    let mask_minutes =
        keys.read("mask_minutes", |node| node.integer(0..=60)).unwrap_or(DEFAULT_MASK_MINUTES);
    let mut rules = BatteryRules::default();
    rules.limits = keys.read("limits", limits).unwrap_or_default();
    rules.stop_on = conditions::read(keys, "stop_on", &ConditionSet::default());
    rules.ignore = conditions::read(keys, "ignore", &rules.stop_on);
    let protocol = protocol?;
    if let Some(node) =
        keys.get("mask_minutes").filter(|_| !protocol.commands().iter().any(Command::takes_minutes))
    {
        node.warn(format!("`mask_minutes` has no effect with {}", protocol.name()), "remove it");
    }
    let dangerous_commands = keys
        .items("dangerous_commands")
        .into_iter()
        .filter_map(|node| command(node, protocol))
        .collect();
    rules.derating = keys.read("derate", |node| derate::read(node, protocol, &rules.limits));
    let source = keys.read("source", |node| source(node, protocol));
    let frame_lists = frame_lists::read(keys, protocol);
    let (address, unit) = (address?, unit?);
    (rules.rated_voltage, rules.rated_capacity) = (unit.nameplate.voltage, unit.nameplate.capacity);
    Some((
        BatterySettings { address, adjustments },
        BatteryConfig {
            unit,
            address,
            source,
            frame_lists,
            dangerous_commands,
            mask_minutes,
            rules: Arc::new(rules),
        },
    ))
}

fn source(node: Node<'_>, protocol: &Protocol) -> Option<Address> {
    if !protocol.has_instances() {
        return node.error(
            format!("{} has no instances, so `source` has nothing to pick", protocol.name()),
            "remove it; it is for rv-c and nmea2000",
        );
    }
    node.integer(0..=253)
}

fn command(node: Node<'_>, protocol: &Protocol) -> Option<String> {
    let name = node.text()?.to_lowercase();
    if protocol.command(&name).is_none() {
        if !COMMAND_NAMES.contains(&name.as_str()) {
            return node.unknown(
                "command",
                protocol.commands().iter().map(Command::name).chain(COMMAND_NAMES),
            );
        }
        node.warn(format!("{} has no command {name}", protocol.name()), "remove it");
    }
    Some(name)
}

pub(super) fn limits(node: Node<'_>) -> Option<Limits> {
    let keys = node.mapping(&[
        "charge_current",
        "discharge_current",
        "charge_voltage",
        "discharge_voltage",
    ])?;
    let magnitude = |node: Node<'_>| match node.number()? {
        number if number < 0.0 => {
            node.error("a limit cannot be negative", "limits are magnitudes: remove the sign")
        }
        number => Some(number),
    };
    let limits = Limits {
        charge_current: keys.read("charge_current", magnitude),
        discharge_current: keys.read("discharge_current", magnitude),
        charge_voltage: keys.read("charge_voltage", magnitude),
        discharge_voltage: keys.read("discharge_voltage", magnitude),
    };
    if limits.charge_voltage.zip(limits.discharge_voltage).is_some_and(|(top, bottom)| top < bottom)
    {
        return node
            .error("charge_voltage is below discharge_voltage", "they are probably swapped");
    }
    Some(limits)
}
