//! The rows of one unit that a client can use.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use codec::{Field, Protocol, Vocabulary};
use register_map::{ACKNOWLEDGE, Map, Row, Table, Traits, Type, WordOrder};

use crate::config::{Config, UnitConfig, battery_fields};

/// The most registers or bits that are asked for at once.
const MAX_READ: u16 = 125;

pub(crate) struct Listing {
    pub(crate) unit: u8,
    pub(crate) map_name: String,
    pub(crate) map: Arc<Map>,
    pub(crate) rows: Vec<Row>,
    pub(crate) vocabulary: Vocabulary,
    /// `None` without a config.
    pub(super) served: Option<Served>,
    /// `None` where the unit may have any command.
    commands: Option<Vec<String>>,
}

/// What the config says of a unit.
pub(super) struct Served {
    pub(super) config: UnitConfig,
    /// Its protocol, or a bank's members.
    pub(super) source: String,
    pub(super) needs_heartbeat: bool,
}

/// Rows that one request fetches.
pub(crate) struct Read<'a> {
    pub(crate) table: Table,
    pub(crate) address: u16,
    pub(crate) count: u16,
    pub(crate) rows: Vec<&'a Row>,
}

impl Listing {
    pub(crate) fn of_map(unit: u8, name: &str, map: Map, protocol: Option<&Protocol>) -> Self {
        let vocabulary = protocol.map(|protocol| protocol.vocabulary().clone()).unwrap_or_default();
        let mut listing = Self::whole(unit, name, map.into(), vocabulary);
        // What a DBC battery reports is up to its config.
        if let Some(protocol) = protocol.filter(|protocol| !protocol.is_dbc()) {
            listing.narrow(&battery_fields(protocol, &Default::default()), &[protocol]);
        }
        listing
    }

    pub(crate) fn of_unit(config: &Config, unit: &UnitConfig) -> Self {
        let own_protocol = config.bus_of(unit.id).map(|bus| &bus.settings.protocol);
        let vocabulary =
            own_protocol.map(|protocol| protocol.vocabulary().clone()).unwrap_or_default();
        let batteries = config.batteries_of(unit.id);
        let buses: Vec<_> = batteries.iter().filter_map(|id| config.bus_of(*id)).collect();
        let protocols: Vec<_> = buses.iter().map(|bus| &*bus.settings.protocol).collect();
        let members = config.units().filter(|member| batteries.contains(&member.id));
        let members: Vec<_> = members.map(|member| member.name.as_str()).collect();
        let mut listing = Self::whole(unit.id, &unit.map_name, unit.map.clone(), vocabulary);
        listing.narrow(&config.fields_of(unit.id), &protocols);
        listing.served = Some(Served {
            config: unit.clone(),
            source: own_protocol.map_or_else(
                || format!("bank of {}", members.join(", ")),
                |protocol| protocol.name().to_owned(),
            ),
            needs_heartbeat: buses.iter().any(|bus| bus.needs_heartbeat),
        });
        listing
    }

    fn whole(unit: u8, name: &str, map: Arc<Map>, vocabulary: Vocabulary) -> Self {
        let rows = Table::ALL.into_iter().flat_map(|table| map.rows(table, &vocabulary)).collect();
        Self {
            unit,
            map_name: name.to_owned(),
            map,
            rows,
            vocabulary,
            served: None,
            commands: None,
        }
    }

    /// Leaves out what the unit never reports, and the commands that one of `protocols` lacks.
    fn narrow(&mut self, fields: &BTreeSet<Field>, protocols: &[&Protocol]) {
        let is_known = |name: &&String| {
            ACKNOWLEDGE.contains(&name.as_str())
                || protocols.iter().all(|protocol| protocol.command(name).is_some())
        };
        let commands: Vec<_> =
            self.rows.iter().flat_map(|row| &row.commands).filter(is_known).cloned().collect();
        let is_reported =
            |field: &Field| matches!(field, Field::Signal(_)) || fields.contains(field);
        self.rows.retain(|row| match row.sources.is_empty() {
            true => {
                row.commands.is_empty()
                    || row.commands.iter().any(|command| commands.contains(command))
            }
            false => {
                let traits = self.map.traits(row);
                // A condition that a protocol lacks reads as clear.
                let is_known = |field| is_reported(field) || matches!(field, Field::Condition(..));
                (row.sources.iter().any(is_reported) || traits.is_rated)
                    && traits.required_fields.iter().all(is_known)
            }
        });
        self.commands = Some(commands);
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.served.as_ref().map(|served| served.config.name.as_str())
    }

    /// Scale factors follow from a unit's rating, which only the config has.
    pub(crate) fn knows_scales(&self) -> bool {
        self.served.is_some() || !self.map.has_scale_factors()
    }

    pub(crate) fn traits(&self, row: &Row) -> Traits {
        self.map.traits(row)
    }

    /// What a row's registers hold before their scale, with the high byte first. `None` for the marker.
    pub(crate) fn unscaled(&self, row: &Row, words: &[u16]) -> Option<f64> {
        let append = |raw: u64, word: &u16| raw << 16 | u64::from(*word);
        let raw = match row.word_order {
            WordOrder::Big => words.iter().fold(0, append),
            WordOrder::Little => words.iter().rev().fold(0, append),
        };
        Some(row.kind.decode(raw))
            .filter(|number| number.is_finite() && self.traits(row).marker != Some(raw))
    }

    /// The marker as the number that its type reads; NaN for the floats' own.
    pub(super) fn marker_number(&self, row: &Row) -> Option<f64> {
        self.traits(row).marker.map(|raw| row.kind.decode(raw))
    }

    /// The order on the wire of a value's bytes, of which A is the highest. Texts have no word order.
    pub(super) fn byte_order(&self, row: &Row) -> &'static str {
        let swaps_words = row.word_order == WordOrder::Little && row.kind != Type::Text;
        match (swaps_words, self.traits(row).swaps_bytes) {
            (false, false) => "ABCD",
            (true, false) => "CDAB",
            (false, true) => "BADC",
            (true, true) => "DCBA",
        }
    }

    pub(super) fn table(&self, table: Table) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(move |row| row.table == table)
    }

    /// Whether a holding register is the same as the input register at its address.
    pub(crate) fn is_mirror(&self, row: &Row) -> bool {
        let at = self
            .rows
            .partition_point(|other| other.table == Table::Input && other.address < row.address);
        row.table == Table::Holding
            && self.rows.get(at) == Some(&Row { table: Table::Input, ..row.clone() })
    }

    /// What a client would read, each value once, under a unique name of `[a-z0-9_]`.
    pub(super) fn tags(&self) -> Vec<(String, &Row)> {
        self.tags_where(|_, _| true)
    }

    /// As [`Self::tags`], with only such names as `is_free` allows a row.
    pub(super) fn tags_where(&self, is_free: impl Fn(&str, &Row) -> bool) -> Vec<(String, &Row)> {
        let mut taken = HashSet::new();
        let readable =
            |row: &&Row| !row.sources.is_empty() && row.commands.is_empty() && !self.is_mirror(row);
        let mut tag = |row: &Row| {
            let name = identifier(&row.name);
            let numbered = (row.address.into()..).map(|number: u32| format!("{name}_{number}"));
            let suffix = if self.traits(row).always_answers { "always" } else { row.kind.name() };
            let mut candidates =
                [name.clone(), format!("{name}_{suffix}")].into_iter().chain(numbered);
            candidates
                .find(|name| is_free(name, row) && taken.insert(name.clone()))
                .unwrap_or_default()
        };
        self.rows.iter().filter(readable).map(|row| (tag(row), row)).collect()
    }

    /// Each of the unit's commands, with the row and the value that send it. A coil comes first.
    pub(crate) fn commands(&self) -> Vec<(String, &Row, u16)> {
        let mut found: Vec<(String, &Row, u16)> = Vec::new();
        for row in self.table(Table::Coil).chain(self.table(Table::Holding)) {
            for (value, name) in self.traits(row).writes {
                let is_known = self.commands.as_ref().is_none_or(|known| known.contains(&name));
                if is_known && found.iter().all(|(known, ..)| *known != name) {
                    found.push((name, row, value));
                }
            }
        }
        // The long name is only for a battery that has taken the short one.
        if found.iter().all(|(name, ..)| name != ACKNOWLEDGE[0]) {
            for (name, ..) in found.iter_mut().filter(|(name, ..)| name == ACKNOWLEDGE[1]) {
                ACKNOWLEDGE[0].clone_into(name);
            }
        }
        found
    }

    /// The fewest requests that fetch `rows`, which are in the order of the map.
    pub(crate) fn reads<'a>(&self, rows: impl IntoIterator<Item = &'a Row>) -> Vec<Read<'a>> {
        let mut reads: Vec<Read<'a>> = Vec::new();
        for row in rows {
            let count_with = |read: &Read<'_>| {
                let count = row.address.checked_sub(read.address)?.checked_add(row.words)?;
                let fits = read.table == row.table && count <= MAX_READ;
                (fits && self.map.can_read(read.table, read.address, count)).then_some(count)
            };
            match reads.last_mut().and_then(|read| Some((count_with(read)?, read))) {
                Some((count, read)) => {
                    read.count = count;
                    read.rows.push(row);
                }
                None => reads.push(Read {
                    table: row.table,
                    address: row.address,
                    count: row.words,
                    rows: vec![row],
                }),
            }
        }
        reads
    }
}

/// What a person calls one address of the table.
pub(crate) fn table_word(table: Table) -> &'static str {
    ["input", "holding", "discrete", "coil"][table as usize]
}

/// `name` in `[a-z0-9_]`, starting with a letter.
pub(super) fn identifier(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let name = words.collect::<Vec<_>>().join("_").to_lowercase();
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("r{name}") }
}

/// How a person would write what an unavailable value reads as.
pub(super) fn unavailable_text(row: &Row) -> String {
    match row.unavailable {
        None => String::new(),
        Some(_) if row.kind == Type::Text => "empty".to_owned(),
        Some(raw) if row.kind.is_float() || raw < 10 => row.kind.decode(raw).to_string(),
        Some(raw) => format!("0x{raw:04X}"),
    }
}
