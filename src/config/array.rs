//! `arrays`, and `default_unit`, which may name one.

use register_map::Table;
use user_files::{Node, Report};

use super::units::{Units, claim};
use super::{Config, UnitConfig};

const ADDRESSES: usize = 1 << 16;

/// Several units side by side, behind one id.
#[derive(Clone, Debug)]
pub(crate) struct ArrayConfig {
    pub(crate) id: u8,
    pub(crate) name: String,
    pub(crate) members: Vec<UnitConfig>,
    /// Addresses for each member. All of them together fit into a table.
    pub(crate) stride: u16,
}

impl ArrayConfig {
    /// Each member, with its first address.
    pub(crate) fn places(&self) -> impl Iterator<Item = (u16, &UnitConfig)> {
        (0..=u16::MAX).step_by(self.stride.into()).zip(&self.members)
    }
}

pub(super) fn read_all(
    nodes: &[Node<'_>],
    config: &Config,
    units: &mut Units<'_>,
) -> Vec<ArrayConfig> {
    nodes.iter().filter_map(|node| read(*node, config, units)).collect()
}

fn read(node: Node<'_>, config: &Config, units: &mut Units<'_>) -> Option<ArrayConfig> {
    let keys = node.mapping(&["unit", "name", "members", "stride"])?;
    let identity = units.identity(&keys, "array");
    let stride = keys.require("stride").and_then(|node| node.integer(1..=u16::MAX));
    let listed = keys.require("members")?;
    if listed.items().is_empty() {
        return listed.error("the array has no member", "list the names of batteries and banks");
    }
    let mut taken = Vec::new();
    let members: Vec<_> = (listed.items().into_iter())
        .map(|node| {
            let name = claim(&mut taken, node.text()?, node, "the member")?;
            member(node, name, stride?, config, units)
        })
        .collect();
    let (stride, count) = (stride?, members.len());
    if count * usize::from(stride) > ADDRESSES {
        return keys.get("stride")?.error(
            format!("{count} members of {stride} addresses do not fit into Modbus's {ADDRESSES}"),
            format!("lower it to {} or less", ADDRESSES / count),
        );
    }
    let (id, name) = identity?;
    Some(ArrayConfig { id, name, members: members.into_iter().collect::<Option<_>>()?, stride })
}

fn member(
    node: Node<'_>,
    name: &str,
    stride: u16,
    config: &Config,
    units: &Units<'_>,
) -> Option<UnitConfig> {
    let Some(unit) = config.units().find(|unit| unit.name == name) else {
        // A unit whose own entry is wrong has been reported there.
        if units.has_name(name) && node.report().error_count() > 0 {
            return None;
        }
        return node.unknown("battery or bank", config.units().map(|unit| &unit.name));
    };
    // Its place would read as zeros, which a client would take for values.
    let has = |address| Table::ALL.into_iter().any(|table| unit.map.can_read(table, address, 1));
    if !(0..stride).any(has) {
        return node.error(
            format!("the map {} of {name} has nothing below address {stride}", unit.map_name),
            "give the member a map that starts at 0, such as `standard`",
        );
    }
    Some(unit.clone())
}

impl Config {
    /// The unit that answers a request for `id`. Many clients send 0 or 255 unless told otherwise.
    pub(crate) fn answering_as(&self, id: u8) -> u8 {
        let chosen = self.modbus.default_unit.as_ref().map(|(id, _)| *id);
        let default = chosen.or(self.units().next().map(|unit| unit.id));
        default.filter(|_| matches!(id, 0 | 255)).unwrap_or(id)
    }

    pub(crate) fn array_answering_as(&self, id: u8) -> Option<&ArrayConfig> {
        let id = self.answering_as(id);
        self.arrays.iter().find(|array| array.id == id)
    }
}

pub(super) fn check_default_unit(config: &Config, report: &Report) {
    let mut ids =
        config.units().map(|unit| unit.id).chain(config.arrays.iter().map(|array| array.id));
    if let Some((id, place)) = &config.modbus.default_unit
        && !ids.any(|known| known == *id)
    {
        let message = format!("no battery, bank or array has unit {id}");
        report.error::<()>(place, message, "give the `unit` of one of them");
    }
}
