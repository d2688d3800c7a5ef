//! One entry of a map, from its YAML.

use std::ops::Range;

use codec::{COMMAND_NAMES, Field, Group, Kind, Scalar, Series, State, Unit};
use user_files::{Mapping, Node, suggestion};

use crate::device::Device;
use crate::encoding::{Type, WordOrder};
use crate::entry::{Computed, Content, Entry, Keeps, Number, Piece, Rule, Setpoint};
use crate::flags::{Flag, unknown_bits, unknown_level};
use crate::formula::Formula;
use crate::map::{ACKNOWLEDGE, Table};
use crate::nameplate::Nameplate;

const SOURCES: [&str; 8] =
    ["field", "formula", "bits", "levels", "value", "format", "exponent", "setpoint"];
const ARITHMETIC: [&str; 13] = [
    "subtract_from",
    "or_rating",
    "values_while_open",
    "wraps",
    "scale",
    "offset",
    "scale_factor",
    "times",
    "per",
    "values",
    "only_while",
    "zero_unless",
    "count",
];

pub(crate) fn word_order(node: Node<'_>) -> Option<WordOrder> {
    node.choice(&[("big", WordOrder::Big), ("little", WordOrder::Little)])
}

/// `byte_order`
pub(crate) fn swaps_bytes(node: Node<'_>) -> Option<bool> {
    node.choice(&[("big", false), ("little", true)])
}

pub(crate) fn entry(node: Node<'_>, table: Table, device: &Device) -> Option<Entry> {
    let general = [
        "address",
        "name",
        "type",
        "length",
        "word_order",
        "byte_order",
        "unavailable",
        "when_stale",
        "commands",
        "command_bits",
        "reads_back",
        "yields",
        "ignore_writes",
    ];
    let keys = match table {
        Table::Input | Table::Holding => [&general[..], &SOURCES, &ARITHMETIC].concat(),
        Table::Discrete => {
            vec![
                "address",
                "name",
                "field",
                "formula",
                "count",
                "unavailable",
                "when_stale",
                "yields",
            ]
        }
        Table::Coil => vec!["address", "name", "command", "yields"],
    };
    let errors = node.report().error_count();
    let parser = Parser { keys: node.mapping(&keys)?, device };
    let misspelt = node.report().error_count() > errors;
    let keys = &parser.keys;
    let address = keys.require("address").and_then(|address| address.integer(0..=u16::MAX));
    let mut entry = Entry {
        address: address.unwrap_or_default(),
        words: 1,
        count: 1,
        kind: Type::Bit,
        word_order: keys.read("word_order", word_order),
        swaps_bytes: keys.read("byte_order", swaps_bytes),
        content: Content::Constant(0),
        unavailable: 0,
        states_unavailable: keys.get("unavailable").is_some(),
        commands: Vec::new(),
        keeps: Keeps::Nothing,
        shows_link: false,
        shows_may_join: false,
        is_constant: false,
        needs_battery: false,
        always_answers: keys
            .read("when_stale", |node| node.choice(&[("unavailable", ())]))
            .is_some(),
        yields: keys.read("yields", Node::flag).unwrap_or_default(),
        ignores_writes: keys.read("ignore_writes", Node::flag).unwrap_or_default(),
        scale_factor: None,
        name: keys.read("name", Node::name).map(str::to_owned),
        place: node.place(),
    };
    match table {
        Table::Coil => entry.commands.push((1, parser.command(keys.require("command")?)?)),
        Table::Discrete => parser.discrete_input(&mut entry)?,
        // What is missing is most likely the misspelt key.
        _ if misspelt && SOURCES.iter().all(|source| keys.get(source).is_none()) => return None,
        _ => parser.register(&mut entry, table)?,
    }
    if !entry.commands.is_empty() || matches!(entry.content, Content::Setpoint(_)) {
        keys.refuse(&["ignore_writes"], "beside `commands` or `setpoint`");
    }
    let (fields, is_link) = (entry.fields(), |field: &Field| field.info().group == Group::Link);
    let names_the_unit = |field: &Field| {
        matches!(field, Field::Scalar(Scalar::UnitId | Scalar::UnitName | Scalar::ProtocolName))
    };
    entry.shows_may_join = fields.contains(&Scalar::MayJoin.into());
    // `may_join` changes with the other members' snapshots.
    entry.shows_link = fields.iter().any(is_link) || entry.shows_may_join;
    entry.is_constant = fields.iter().all(names_the_unit);
    entry.needs_battery = !entry.always_answers && !fields.iter().all(is_link);
    if entry.end() > 1 << 16 {
        return node.error(
            format!("the entry ends at address {}, past 65535", entry.end() - 1),
            "lower its address or its count",
        );
    }
    (node.report().error_count() == errors).then_some(entry)
}

struct Parser<'a> {
    keys: Mapping<'a>,
    device: &'a Device,
}

impl Parser<'_> {
    fn discrete_input(&self, entry: &mut Entry) -> Option<()> {
        let unavailable = self.keys.read("unavailable", Node::flag);
        if let Some(node) = self.keys.get("formula") {
            self.keys.refuse(&["field", "count"], "beside `formula`");
            entry.content = self.formula(node, entry)?;
            entry.unavailable = unavailable.map_or(entry.unavailable, u64::from);
            return Some(());
        }
        let node = self.keys.require("field")?;
        let field = self.series_or_field(node, entry)?;
        check_flag(node, field, self.device)?;
        entry.unavailable = unavailable.unwrap_or_default().into();
        entry.content = Content::Number(Number { field, scale: 1.0, offset: 0.0, rule: None });
        Some(())
    }

    fn register(&self, entry: &mut Entry, table: Table) -> Option<()> {
        let keys = &self.keys;
        let kind = keys.get("type").map(|node| node.choice(&Type::CHOICES));
        let mut sources = SOURCES.iter().filter_map(|source| Some((*source, keys.get(source)?)));
        let source = sources.next();
        if let (Some((first, _)), Some((second, node))) = (source, sources.next()) {
            return node
                .error(format!("an entry cannot have both `{first}` and `{second}`"), "keep one");
        }
        let first_field = match source {
            Some(("field", node)) => {
                Some(self.series_or_field(node.items().first().copied().unwrap_or(node), entry)?)
            }
            _ => None,
        };
        entry.kind = match (kind, source, first_field.map(|field| field.info().kind)) {
            (Some(kind), ..) => kind?,
            (None, Some(("format", _)), _) | (None, _, Some(Kind::Text)) => Type::Text,
            (None, Some(("exponent", _)), _) => Type::I16,
            (None, _, Some(Kind::Measure)) => return keys.require("type").map(drop),
            _ => Type::U16,
        };
        (entry.words, entry.unavailable) = (entry.kind.words(), entry.kind.marker());
        if entry.kind == Type::Text {
            return self.text(entry, source);
        }
        keys.refuse(&["length", "format"], "without `type: text`");
        entry.content = match (source, first_field) {
            (Some((_, node)), Some(field)) => {
                entry.scale_factor = keys.read("scale_factor", Node::name).map(str::to_owned);
                Content::Number(self.number(node, field, entry.kind)?)
            }
            (Some(("formula", node)), _) => self.formula(node, entry)?,
            (Some(("bits", node)), _) => {
                let flags = self.flags(node, 16 * entry.words as u8 - 1, entry.kind)?;
                entry.unavailable = unknown_bits(&flags, entry.unavailable, entry.kind.all_ones());
                Content::Bits(flags)
            }
            (Some(("levels", node)), _) => {
                let flags = self.flags(node, u8::MAX, entry.kind)?;
                entry.unavailable = unknown_level(&flags, entry.unavailable);
                Content::Levels(flags)
            }
            (Some(("setpoint", node)), _) => Content::Setpoint(self.setpoint(node, table)?),
            (Some(("value", node)), _) => Content::Constant(raw(node, entry.kind)?),
            (Some(("exponent", node)), _) if entry.kind == Type::I16 => {
                Content::Exponent(node.name()?.to_owned())
            }
            (Some(("exponent", node)), _) => {
                return node.error("an exponent is an i16", "remove `type`");
            }
            _ if keys.get("commands").or(keys.get("command_bits")).is_some()
                || source.is_some() =>
            {
                Content::Constant(0)
            }
            _ => {
                return keys.node.error(
                    "the entry serves nothing",
                    "add `field`, `formula`, `bits`, `value` or `commands`",
                );
            }
        };
        if !matches!(source, Some(("field" | "formula" | "setpoint", _))) {
            keys.refuse(&ARITHMETIC, "without `field`");
        }
        entry.unavailable = keys
            .read("unavailable", |node| unavailable(node, entry.kind))
            .unwrap_or(entry.unavailable);
        self.commands(entry, table)
    }

    /// `commands` or `command_bits`, where the entry has one of them.
    fn commands(&self, entry: &mut Entry, table: Table) -> Option<()> {
        let keys = &self.keys;
        let (key, node) = match (keys.get("command_bits"), keys.get("commands")) {
            (Some(node), _) => {
                let others = [&SOURCES[..], &["commands", "reads_back", "unavailable"]].concat();
                keys.refuse(&others, "beside `command_bits`, which reads back what was written");
                entry.keeps = Keeps::Bits;
                ("command_bits", node)
            }
            (None, Some(node)) => ("commands", node),
            (None, None) => {
                keys.refuse(&["reads_back"], "without `commands`");
                return Some(());
            }
        };
        if key == "commands" && keys.read("reads_back", Node::flag) == Some(true) {
            keys.refuse(&SOURCES, "beside `reads_back`");
            entry.keeps = Keeps::Value;
        }
        if table == Table::Input || entry.end() - u32::from(entry.address) != 1 {
            return node.error(
                format!("`{key}` needs a single holding register"),
                "put it under `holding_registers`, as a u16",
            );
        }
        let value = |node: Node<'_>| match entry.keeps {
            Keeps::Bits => node.integer(0..=15_u8).map(|bit| 1 << bit),
            _ => node.integer(0..=u16::MAX),
        };
        let command = |(key, name)| value(key).zip(self.command(name));
        entry.commands = node.pairs()?.into_iter().filter_map(command).collect();
        Some(())
    }

    /// It also sets what the entry serves while the formula is unavailable.
    fn formula(&self, node: Node<'_>, entry: &mut Entry) -> Option<Content> {
        let (keys, own_keys) = (&self.keys, ["scale", "offset", "scale_factor", "wraps"]);
        let others = ARITHMETIC.into_iter().filter(|key| !own_keys.contains(key));
        keys.refuse(&Vec::from_iter(others), "beside `formula`");
        let formula = Formula::read(node, &self.device.vocabulary)?;
        if formula.fields().is_empty() {
            return node.error("the formula names no field", "serve a constant with `value`");
        }
        let is_measure = |field: &Field| field.info().kind == Kind::Measure;
        if entry.kind != Type::Bit && !formula.is_flag() && formula.fields().iter().any(is_measure)
        {
            keys.require("type")?;
        }
        if formula.sole_field().is_none() {
            keys.refuse(&["scale_factor"], "for a formula whose range the `rating` does not give");
        }
        entry.scale_factor = keys.read("scale_factor", Node::name).map(str::to_owned);
        let computed = Computed {
            formula,
            scale: self.scale().unwrap_or(1.0),
            offset: keys.read("offset", Node::number).unwrap_or(0.0),
            wraps: self.wraps(entry.kind),
        };
        // A bit has no marker.
        let stand_in =
            if entry.kind == Type::Bit { Formula::worst_value } else { Formula::safe_value };
        match stand_in(&computed.formula) {
            Some(value) => entry.unavailable = computed.raw(entry.kind, value),
            None if computed.formula.grants() && !entry.states_unavailable => node.warn(
                "this formula names a limit or a permission, and has no value that is known to be safe",
                "state `unavailable`: what a controller must read while an input is unknown",
            ),
            None => {}
        }
        Some(Content::Formula(computed.into()))
    }

    fn wraps(&self, kind: Type) -> bool {
        let wraps = self.keys.read("wraps", |node| match node.flag()? {
            true if kind.is_signed() || kind.is_float() => {
                node.error("only an unsigned type wraps", "")
            }
            wraps => Some(wraps),
        });
        wraps.unwrap_or_default()
    }

    fn setpoint(&self, node: Node<'_>, table: Table) -> Option<Setpoint> {
        if table == Table::Input {
            return node
                .error("an input register cannot be written", "put it under `holding_registers`");
        }
        let others = ARITHMETIC.into_iter().filter(|key| !["scale", "offset"].contains(key));
        self.keys.refuse(&Vec::from_iter(others.chain(["commands"])), "for a setpoint");
        Some(Setpoint {
            name: node.name()?.to_lowercase(),
            scale: self.scale().unwrap_or(1.0),
            offset: self.keys.read("offset", Node::number).unwrap_or(0.0),
        })
    }

    fn scale(&self) -> Option<f64> {
        self.keys.read("scale", |node| match node.number()? {
            0.0 => node.error("scale cannot be 0", "field = register × scale + offset"),
            scale => Some(scale),
        })
    }

    fn number(&self, node: Node<'_>, field: Field, kind: Type) -> Option<Number> {
        let keys = &self.keys;
        self.check_number(node, field)?;
        let numeric = |node| self.field(node).and_then(|field| self.check_number(node, field));
        let rule = Rule {
            fallbacks: node.items().into_iter().skip(1).filter_map(numeric).collect(),
            times: keys.items("times").into_iter().filter_map(numeric).collect(),
            per: keys.read("per", numeric),
            only_while: keys.read("only_while", numeric),
            zero_unless: keys.read("zero_unless", numeric),
            wraps: self.wraps(kind),
            values: keys
                .read("values", |values| self.values(values, field, kind))
                .unwrap_or_default(),
            values_while_open: keys
                .read("values_while_open", |values| self.values(values, field, kind))
                .unwrap_or_default(),
            subtract_from: keys.read("subtract_from", Node::number),
            or_rating: keys
                .read("or_rating", Node::flag)
                .filter(|on| *on)
                .map(|_| Nameplate::default()),
        };
        match keys.get("values") {
            Some(_) => keys.refuse(&["subtract_from"], "beside `values`"),
            None => keys.refuse(&["values_while_open"], "without `values`"),
        }
        let scale = self.scale();
        let offset = keys.read("offset", Node::number);
        let goes_negative = matches!(field, Field::Scalar(Scalar::Current | Scalar::Power))
            || field.info().unit == Unit::Celsius;
        if goes_negative && !kind.is_signed() && !kind.is_float() && offset.is_none() {
            let name = self.device.vocabulary.name(field);
            node.warn(
                format!(
                    "{name} has a sign, but a {} reads 0 for all values on one side",
                    kind.name()
                ),
                "use a signed type, or an offset",
            );
        }
        let rule = (rule != Rule::default()).then(|| Box::new(rule));
        Some(Number { field, scale: scale.unwrap_or(1.0), offset: offset.unwrap_or(0.0), rule })
    }

    fn values(&self, node: Node<'_>, field: Field, kind: Type) -> Option<Vec<(f64, u64)>> {
        self.keys.refuse(&["scale", "offset", "scale_factor"], "beside `values`");
        let key = |key: Node<'_>| match field.info().kind {
            Kind::State => {
                let typed = key.text()?;
                let named = |state: &State| {
                    state.name().eq_ignore_ascii_case(typed) || typed.parse() == Ok(*state as u8)
                };
                State::ALL
                    .into_iter()
                    .find(named)
                    .map(State::number)
                    .or_else(|| key.unknown("state", State::NAMES))
            }
            Kind::Flag => key.flag().map(f64::from),
            _ => key.number(),
        };
        Some(
            node.pairs()?
                .into_iter()
                .filter_map(|(from, to)| key(from).zip(raw(to, kind)))
                .collect(),
        )
    }

    /// Flags, by a number from 0 to `highest`.
    fn flags(&self, node: Node<'_>, highest: u8, kind: Type) -> Option<Vec<(u8, Flag)>> {
        if kind.is_float() {
            return node.error("`bits` and `levels` need an integer type", "use u16 or u32");
        }
        let mut all = Vec::new();
        for (place, flags) in node.pairs()? {
            let place = place.integer(0..=highest);
            let flags = if flags.items().is_empty() { vec![flags] } else { flags.items() };
            all.extend(
                flags.into_iter().filter_map(|node| place.zip(Flag::read(node, self.device))),
            );
        }
        Some(all)
    }

    fn text(&self, entry: &mut Entry, source: Option<(&str, Node<'_>)>) -> Option<()> {
        self.keys.refuse(
            &[&ARITHMETIC[..], &["word_order", "commands", "command_bits", "reads_back"]].concat(),
            "for text",
        );
        entry.words = self.keys.require("length")?.integer(1..=125)?;
        let literal = |node: Node<'_>| Some(vec![Piece::Literal(node.text()?.to_owned())]);
        let field = |node: Node<'_>| match self.field(node)? {
            field if matches!(field.info().kind, Kind::Text | Kind::State) => {
                Some(vec![Piece::Field(field)])
            }
            _ => node.error("this field is a number, not text", "use a number type, or `format`"),
        };
        let mut templates: Vec<_> = match source {
            Some(("field", node)) => node.items().into_iter().filter_map(field).collect(),
            Some(("format", node)) => {
                node.items().into_iter().filter_map(|node| self.template(node)).collect()
            }
            Some(("value", node)) => vec![literal(node)?],
            _ => return self.keys.node.error("text needs `field`, `format` or `value`", ""),
        };
        templates.extend(self.keys.read("unavailable", literal));
        entry.content = Content::Text(templates);
        Some(())
    }

    /// Text with field names in braces.
    fn template(&self, node: Node<'_>) -> Option<Vec<Piece>> {
        let mut parts = node.text()?.split('{');
        let mut pieces = vec![Piece::Literal(parts.next().unwrap_or_default().to_owned())];
        for part in parts {
            let Some((name, rest)) = part.split_once('}') else {
                return node.error("a `{` without its `}`", "");
            };
            pieces.extend([
                Piece::Field(named_field(node, name, self.device)?),
                Piece::Literal(rest.to_owned()),
            ]);
        }
        Some(pieces)
    }

    /// A field, or with `count` the first of a series.
    fn series_or_field(&self, node: Node<'_>, entry: &mut Entry) -> Option<Field> {
        let name = node.text()?;
        let field = match Series::from_name(name) {
            Some(_) if self.keys.get("count").is_none() => {
                return node.error(
                    format!("{name} is a series"),
                    format!("add `count`, or name one of it: {name}.1"),
                );
            }
            Some(series) => Field::Series(series, 1),
            None => self.field(node)?,
        };
        match (field, self.keys.get("count")) {
            (Field::Series(_, first), Some(count)) => {
                entry.count = count.integer(1..=Series::MAX - first + 1)?
            }
            _ => self.keys.refuse(&["count"], "for a field that is not a series"),
        }
        Some(field)
    }

    fn field(&self, node: Node<'_>) -> Option<Field> {
        named_field(node, node.text()?, self.device)
    }

    fn check_number(&self, node: Node<'_>, field: Field) -> Option<Field> {
        match field.info().kind {
            Kind::Text => {
                node.error("this field is text, not a number", "use `type: text` and a `length`")
            }
            _ => Some(field),
        }
    }

    fn command(&self, node: Node<'_>) -> Option<String> {
        let typed = node.name()?;
        let [short, long] = ACKNOWLEDGE;
        // The standard map's coil must not come to send the frame of a DBC command of that name.
        if typed == short && self.keys.get("yields").is_some() && self.device.has_own_acknowledge()
        {
            return Some(long.to_owned());
        }
        let own = || self.device.commands.iter().map(String::as_str);
        let known = || COMMAND_NAMES.into_iter().chain(own()).chain(ACKNOWLEDGE);
        let found = known()
            .find(|name| name.eq_ignore_ascii_case(typed))
            .or(self.device.any_command.then_some(typed));
        found.map(str::to_owned).or_else(|| node.unknown("command", known()))
    }
}

fn unavailable(node: Node<'_>, kind: Type) -> Option<u64> {
    if node.text()?.eq_ignore_ascii_case("marker") { Some(kind.marker()) } else { raw(node, kind) }
}

/// A register's own value. A signed type also takes its bit pattern, such as 0x8000.
fn raw(node: Node<'_>, kind: Type) -> Option<u64> {
    if kind.is_float() {
        return node.number().map(|number| kind.encode(number));
    }
    let lowest = if kind.is_signed() { -i128::from(kind.marker()) } else { 0 };
    node.integer(lowest..=kind.all_ones().into()).map(|whole| whole as u64 & kind.all_ones())
}

pub(crate) fn named_field(node: Node<'_>, name: &str, device: &Device) -> Option<Field> {
    let vocabulary = &device.vocabulary;
    vocabulary.field(name).or_else(|| {
        let known = vocabulary.fields().map(|field| vocabulary.name(field));
        let help = if node.report().is_full() { String::new() } else { suggestion(name, known) };
        node.error(format!("unknown field {name:?}"), help)
    })
}

pub(crate) fn check_flag(node: Node<'_>, field: Field, device: &Device) -> Option<Field> {
    if field.info().kind != Kind::Flag && !matches!(field, Field::Signal(_)) {
        let name = device.vocabulary.name(field);
        return node.error(
            format!("{name} is not a flag"),
            format!("a bit takes a true-or-false field such as alarm.other, or a formula such as `{name} > 0`"),
        );
    }
    Some(field)
}

/// One entry of `refused_gaps`.
pub(crate) fn gap(node: Node<'_>) -> Option<Range<u32>> {
    let keys = node.mapping(&["from", "to"])?;
    let first = keys.require("from")?.integer(0..=u16::MAX)?;
    let last = keys.require("to")?.integer(first..=u16::MAX)?;
    Some(first.into()..u32::from(last) + 1)
}
