//! A bus's `signals`: the rows of a maker's table.

use codec::CanId;
use codec::dbc::{Dbc, SignalSpec};
use user_files::{Mapping, Node};

use super::dbc_values::at;

const KEYS: [&str; 10] =
    ["id", "extended", "byte", "type", "order", "bit", "length", "scale", "offset", "unit"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    /// With its bytes.
    Unsigned(u8),
    Signed(u8),
    Float,
    Text,
}

const TYPES: [(&str, Type); 10] = [
    ("u8", Type::Unsigned(1)),
    ("i8", Type::Signed(1)),
    ("u16", Type::Unsigned(2)),
    ("i16", Type::Signed(2)),
    ("u24", Type::Unsigned(3)),
    ("i24", Type::Signed(3)),
    ("u32", Type::Unsigned(4)),
    ("i32", Type::Signed(4)),
    ("f32", Type::Float),
    ("text", Type::Text),
];

/// `None` if any is wrong, since what is bound to it would only repeat that.
pub(super) fn read(node: Node<'_>, dbc: &mut Dbc) -> Option<()> {
    let (pairs, errors) = (node.pairs()?, node.report().error_count());
    if pairs.is_empty() {
        return node.error(
            "signals is empty",
            "add one: `volts: { id: 0x100, byte: 0, type: u16, order: big, scale: 0.1 }`",
        );
    }
    let read =
        pairs.into_iter().filter_map(|(name, keys)| Some((name, signal(name.text()?, keys)?)));
    let (names, specs): (Vec<_>, Vec<_>) = read.unzip();
    for (place, problem) in dbc.add_signals(&specs) {
        at::<()>(names[place], Err(problem));
    }
    (node.report().error_count() == errors).then_some(())
}

/// `id`, with `extended` for one of 29 bits that would fit 11.
pub(super) fn id(keys: &Mapping<'_>) -> Option<CanId> {
    let node = keys.require("id")?;
    let number = node.integer(0..=0x1FFF_FFFF)?;
    match keys.read("extended", Node::flag) {
        Some(false) if number > 0x7FF => {
            node.error("an id above 0x7FF has 29 bits", "remove `extended`")
        }
        extended => CanId::new(number, extended.unwrap_or(number > 0x7FF)),
    }
}

fn signal(name: &str, node: Node<'_>) -> Option<SignalSpec> {
    let keys = node.mapping(&KEYS)?;
    let (id, byte) = (id(&keys), keys.require("byte").and_then(|node| node.integer(0..=1784)));
    let mut spec = SignalSpec::new(name, id?, byte?);
    let kind = keys.get("type").map_or(Some(Type::Unsigned(1)), |node| node.choice(&TYPES))?;
    spec.bytes = match kind {
        Type::Unsigned(bytes) | Type::Signed(bytes) => bytes,
        Type::Float => 4,
        Type::Text => {
            keys.refuse(&["order", "bit", "scale", "offset", "unit"], "for a text");
            spec.bytes = keys.require("length")?.integer(1..=8)?;
            return Some(spec);
        }
    };
    (spec.signed, spec.float) = (matches!(kind, Type::Signed(_)), kind == Type::Float);
    spec.big_endian = match keys.get("order") {
        Some(order) => order.choice(&[("big", true), ("little", false)])?,
        None if spec.bytes == 1 => false,
        None => node.error(
            format!("{name} has several bytes, and no `order`"),
            "add `order: big` if its first byte is the high one (Motorola), or `order: little` (Intel)",
        )?,
    };
    match keys.get("bit") {
        Some(bit) => {
            let length = keys.read("length", |node| node.integer(1..=32)).unwrap_or(1);
            spec.part = Some((bit.integer(0..=8 * spec.bytes - 1)?, length));
        }
        None => keys.refuse(&["length"], "without `bit`; `type` says how many bytes a number has"),
    }
    spec.scale = keys.read("scale", Node::number).unwrap_or(1.0);
    spec.offset = keys.read("offset", Node::number).unwrap_or_default();
    spec.unit = keys.read("unit", Node::name).unwrap_or_default().to_owned();
    Some(spec)
}
