//! One entry of `banks`.

use codec::{Direction, Rating};
use register_map::{Device, Nameplate};
use user_files::Node;

use super::units::{UNIT_KEYS, Units, claim};
use super::{BankConfig, BankRules, BatteryConfig, BusConfig};

/// In per cent.
const DEFAULT_SPREAD: f64 = 10.0;

pub(super) fn read(
    node: Node<'_>,
    buses: &[BusConfig],
    units: &mut Units<'_>,
) -> Option<BankConfig> {
    let keys = node.mapping(
        &[
            &UNIT_KEYS[..],
            &[
                "members",
                "min_online",
                "current_limit",
                "on_forbidden",
                "max_voltage_spread",
                "join_within",
                "limits",
            ],
        ]
        .concat(),
    )?;
    let listed = keys.require("members").map(Node::items).unwrap_or_default();
    if let Some(node) = keys.get("members").filter(|_| listed.is_empty()) {
        node.error::<()>("the bank has no member", "list the names of its batteries");
    }
    let mut taken = Vec::new();
    let members: Vec<_> = (listed.iter())
        .filter_map(|node| {
            member(*node, claim(&mut taken, node.text()?, *node, "the member")?, buses, units)
        })
        .collect();

    let ratings = members.iter().map(|(_, battery)| battery.unit.rating);
    let rating = ratings.reduce(|sum, one| Rating {
        voltage: sum.voltage.max(one.voltage),
        current: sum.current + one.current,
        capacity: sum.capacity + one.capacity,
    });
    let commands =
        members.iter().flat_map(|(bus, _)| Device::of(&bus.settings.protocol).commands).collect();
    let unit = units.read(
        &keys,
        "bank",
        Some(Device { commands, rating: rating.unwrap_or_default(), ..Device::default() }),
        nameplate(members.iter().map(|(_, battery)| battery.unit.nameplate)),
    );
    let rules = BankRules {
        min_online: keys
            .read("min_online", |node| node.integer(1..=listed.len().max(1)))
            .unwrap_or(listed.len()),
        sum_limits: keys
            .read("current_limit", |node| node.choice(&[("lowest", false), ("sum", true)]))
            .unwrap_or_default(),
        exclude_forbidding: keys
            .read("on_forbidden", |node| node.choice(&[("stop", false), ("exclude", true)]))
            .unwrap_or_default(),
        max_voltage_spread: keys.read("max_voltage_spread", spread).unwrap_or(Some(DEFAULT_SPREAD)),
    };
    let join_within = keys.read("join_within", volts);
    Some(BankConfig {
        join_within,
        limits: keys.read("limits", super::battery::limits).unwrap_or_default(),
        unit: unit?,
        members: members.iter().map(|(_, battery)| battery.unit.id).collect(),
        rules,
    })
}

/// Each part is known only if every member states it.
fn nameplate(members: impl Iterator<Item = Nameplate>) -> Nameplate {
    let combined = members.reduce(|mut all, one| {
        all.voltage = all.voltage.zip(one.voltage).map(|(all, one)| all.max(one));
        all.current = all.current.zip(one.current).map(|(all, one)| all + one);
        all.capacity = all.capacity.zip(one.capacity).map(|(all, one)| all + one);
        all
    });
    combined.unwrap_or_default()
}

/// The inner `None` is `off`.
fn spread(node: Node<'_>) -> Option<Option<f64>> {
    let text = node.text()?;
    if ["off", "false"].iter().any(|off| text.eq_ignore_ascii_case(off)) {
        return Some(None);
    }
    match text.trim_end_matches(['%', ' ']).parse() {
        Ok(percent) if percent > 0.0 && percent <= 100.0 => Some(Some(percent)),
        _ => node.error(
            format!("{text:?} is not a voltage spread"),
            "write a per cent above 0 and up to 100, such as 10 or 2.5; or `off`",
        ),
    }
}

fn volts(node: Node<'_>) -> Option<f64> {
    let text = node.text()?;
    match text.trim_end_matches(['V', ' ']).parse::<f64>() {
        Ok(volts) if volts > 0.0 && volts.is_finite() => Some(volts),
        _ => node.error(
            format!("{text:?} is not a difference in volts"),
            "write a number above 0, such as 3 or 0.5",
        ),
    }
}

fn member<'a>(
    node: Node<'_>,
    name: &str,
    buses: &'a [BusConfig],
    units: &Units<'_>,
) -> Option<(&'a BusConfig, &'a BatteryConfig)> {
    let all =
        || buses.iter().flat_map(|bus| bus.batteries.iter().map(move |battery| (bus, battery)));
    let Some((bus, battery)) = all().find(|(_, battery)| battery.unit.name == name) else {
        // A battery whose own entry is wrong has been reported there.
        let reported = units.has_name(name) && node.report().error_count() > 0;
        return if reported {
            None
        } else {
            node.unknown("battery", all().map(|(_, battery)| &battery.unit.name))
        };
    };
    for direction in Direction::BOTH {
        let limit = direction.current_limit;
        if !bus.settings.protocol.usually_limits(direction)
            && battery.rules.limits.get(limit).is_none()
        {
            node.warn(
                format!("{name} has no {}, so the bank's is always 0", limit.name()),
                "give that battery `limits`",
            );
        }
    }
    Some((bus, battery))
}
