//! The one type for all racks, and the reads and statements that fill it from one unit's map.

use std::collections::BTreeSet;
use std::path::Path;

use codec::{Direction, Field, Group, Kind, Scalar, Word};
use register_map::{CONTROLLER_HEARTBEAT, Row, Table, Type};

use super::names::Names;
use super::program::{Variable, indented};
use super::registers::{Words, unknown_number};
use crate::console::{note, with_help};
use crate::export::{Listing, Read};

/// The members of the types `Rack` and `Commands`, gathered from every unit.
pub(super) struct Members {
    /// Each under the name of its field, or of its map and row.
    values: Vec<(String, Variable)>,
    value_names: Names,
    /// Each command's name in the map, and in the program.
    commands: Vec<(String, String)>,
    command_names: Names,
}

/// One Modbus request.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Request {
    pub(super) function: u8,
    pub(super) address: u16,
    pub(super) quantity: u16,
}

/// How one unit is read and commanded.
pub(super) struct Layout {
    /// Each with the statements that take its answer from `data` into `fresh`.
    pub(super) reads: Vec<(Request, String)>,
    /// By the command's number, from 1: its write, and the word to write.
    pub(super) commands: Vec<(usize, Request, u16)>,
    pub(super) has_heartbeat: bool,
    /// Where the unit wants the controller's own heartbeat.
    pub(super) heartbeat_write: Option<Request>,
}

impl Default for Members {
    /// Those that a program relies on, whatever the maps have.
    fn default() -> Self {
        let mut members = Self {
            values: Vec::new(),
            value_names: Names::default(),
            commands: Vec::new(),
            command_names: Names::default(),
        };
        let meaning = "The reads succeed, the battery is online, and its heartbeat moves";
        members.add("", Variable::new("is_live", "BOOL", meaning));
        for Direction { allowed, current_limit, .. } in Direction::BOTH {
            members.field(allowed.into(), allowed.name(), "");
            members.field(current_limit.into(), current_limit.name(), "A");
        }
        members.field(Scalar::Heartbeat.into(), "heartbeat", "");
        members.field(Scalar::Online.into(), "online", "");
        for word in Word::ALL {
            members.field(word.scalar().into(), word.scalar().name(), "");
            for (_, bit) in word.bits() {
                let name = format!("{}.{bit}", word.prefix());
                members.add(&name, Variable::new(&name, "BOOL", "").starting_at("TRUE"));
            }
        }
        for own in ["busy", "failed"] {
            members.command_names.claim(own);
        }
        members
    }
}

impl Members {
    /// Adds the member unless it is there, and gives it with its final name.
    fn add(&mut self, key: &str, wanted: Variable) -> Variable {
        if let Some((_, known)) = self.values.iter_mut().find(|(known, _)| known == key) {
            known.bounds = known.bounds.max(wanted.bounds);
            return known.clone();
        }
        let member = Variable { name: self.value_names.claim(&wanted.name), ..wanted };
        self.values.push((key.to_owned(), member.clone()));
        member
    }

    fn field(&mut self, field: Field, name: &str, unit: &str) -> Variable {
        let info = field.info();
        let comment = if unit.is_empty() {
            info.meaning.to_owned()
        } else {
            format!("{}, in {unit}", info.meaning)
        };
        let of_type = |kind| Variable::new(name, kind, &comment);
        let member = match (info.kind, info.group) {
            (Kind::Flag, _) => of_type("BOOL"),
            (Kind::Word, _) => of_type("WORD").starting_at("16#FFFF"),
            (_, Group::Levels) => of_type("UDINT").starting_at(u16::MAX),
            (Kind::Count | Kind::State, _) => of_type("UDINT"),
            _ => of_type("LREAL"),
        };
        match field {
            Field::Series(_, number) => self.add(name, member.array(1, number)),
            _ => self.add(name, member),
        }
    }

    /// The command's number, from 1.
    fn command(&mut self, name: &str) -> usize {
        self.commands.iter().position(|(known, _)| known == name).map(|at| at + 1).unwrap_or_else(
            || {
                self.commands.push((name.to_owned(), self.command_names.claim(name)));
                self.commands.len()
            },
        )
    }

    pub(super) fn values(&self) -> Vec<Variable> {
        let with_flag = |(_, member): &(String, Variable)| {
            let name = format!("{}_valid", member.name);
            let flag = Variable { bounds: member.bounds, ..Variable::new(&name, "BOOL", "") };
            [member.clone()].into_iter().chain((member.kind != "BOOL").then_some(flag))
        };
        self.values.iter().flat_map(with_flag).collect()
    }

    pub(super) fn command_names(&self) -> Vec<&str> {
        self.commands.iter().map(|(_, name)| name.as_str()).collect()
    }

    pub(super) fn commands(&self) -> Vec<Variable> {
        let commands = self.command_names().into_iter().map(|name| Variable::new(name, "BOOL", ""));
        let outcome = [
            Variable::new("busy", "BOOL", "Set by the block: a command is waiting or under way"),
            Variable::new(
                "failed",
                "BOOL",
                "Set by the block: a command has failed since the last edge",
            ),
        ];
        commands.chain(outcome).collect()
    }
}

impl Layout {
    pub(super) fn of(listing: &Listing, members: &mut Members) -> Result<Self, String> {
        let (rows, fields) = rows_to_read(listing);
        let has = |scalar: Scalar| fields.contains(&scalar.into());
        if rows.is_empty() {
            return Err(format!(
                "the map {} has no register with a number for a PLC to read",
                listing.map_name
            ));
        }
        let has_heartbeat = has(Scalar::Heartbeat) || has(Scalar::Seconds);
        if !listing.map.refuses_stale_reads() && !has_heartbeat && !has(Scalar::Online) {
            return Err(with_help(
                format!(
                    "with the map {}, a PLC cannot tell that the battery is stale",
                    listing.map_name
                ),
                "add a register for `heartbeat` or `online`, or remove `when_stale`",
            ));
        }
        for limit in Direction::BOTH.map(|direction| direction.current_limit) {
            let computed = rows.iter().find(|row| row.sources.contains(&limit.into()));
            if let Some(row) = computed.filter(|_| !has(limit)) {
                note(format_args!(
                    "warning: the block's {} stays 0, since the map {} has it only as a part of {}; add an entry with `field: {0}`",
                    limit.name(),
                    listing.map_name,
                    row.name
                ));
            }
        }
        for row in &rows {
            if let Some((field, ..)) = held_field(listing, row)
                && condition_word(field).is_some()
                && row.unavailable.is_some_and(|raw| raw != 0xFFFF)
                && listing.traits(row).marker.is_none()
            {
                note(format_args!(
                    "warning: with the `unavailable` of {} in the map {}, a PLC takes unknown conditions for clear ones",
                    row.name, listing.map_name
                ));
            }
        }
        let decoded = |read: &Read<'_>| {
            let function = if read.table == Table::Input { 4 } else { 3 };
            let request = Request { function, address: read.address, quantity: read.count };
            let runs = read.rows.chunk_by(|one, next| continues_series(listing, one, next));
            (request, runs.map(|run| statements(listing, run, read.address, members)).collect())
        };
        let mut reads: Vec<(Request, String)> = listing.reads(rows).iter().map(decoded).collect();
        if let Some((_, first)) = reads.first_mut() {
            first.insert_str(0, "$fresh := $unknown;\n");
        }
        if let Some((_, last)) = reads.last_mut() {
            *last += &conclusions(&has, has_heartbeat);
        }
        let write = |row: &Row| Request {
            function: if row.table == Table::Coil { 5 } else { 6 },
            address: row.address,
            quantity: 1,
        };
        // Whichever bit of the word a vendor's call takes for a coil, it is set.
        let command = |(name, row, value): (String, &Row, u16)| {
            (
                members.command(&name),
                write(row),
                if row.table == Table::Coil { u16::MAX } else { value },
            )
        };
        let wants_heartbeat = listing.served.as_ref().is_some_and(|served| served.needs_heartbeat);
        let takes_heartbeat = |row: &&Row| {
            row.words == 1 && listing.traits(row).setpoint.as_deref() == Some(CONTROLLER_HEARTBEAT)
        };
        Ok(Self {
            reads,
            commands: listing.commands().into_iter().map(command).collect(),
            has_heartbeat,
            heartbeat_write: listing
                .table(Table::Holding)
                .find(takes_heartbeat)
                .filter(|_| wants_heartbeat)
                .map(write),
        })
    }
}

/// The first register of each field, and every register that is no plain field; and those fields.
fn rows_to_read(listing: &Listing) -> (Vec<&Row>, BTreeSet<Field>) {
    let mut fields = BTreeSet::new();
    let rows = listing.tags().into_iter().map(|(_, row)| row).filter(|row| {
        !matches!(row.kind, Type::Bit | Type::Text)
            && held_field(listing, row).is_none_or(|(field, ..)| fields.insert(field))
    });
    (rows.collect(), fields)
}

/// A word of conditions that is scaled, or a float, is no set of bits any more.
fn held_field(listing: &Listing, row: &Row) -> Option<(Field, f64, f64)> {
    listing.traits(row).holds.filter(|(field, scale, offset)| {
        field.info().kind != Kind::Word || !row.kind.is_float() && (*scale, *offset) == (1.0, 0.0)
    })
}

fn continues_series(listing: &Listing, one: &Row, next: &Row) -> bool {
    let Some((Field::Series(series, number), scale, offset)) = held_field(listing, one) else {
        return false;
    };
    held_field(listing, next) == Some((Field::Series(series, number + 1), scale, offset))
        && (one.address + one.words, one.kind, listing.byte_order(one), one.unavailable)
            == (next.address, next.kind, listing.byte_order(next), next.unavailable)
}

/// For one row, or for a run of a series. `data[0]` holds the register `start`.
fn statements(listing: &Listing, run: &[&Row], start: u16, members: &mut Members) -> String {
    let (row, traits) = (run[0], listing.traits(run[0]));
    let at = row.address - start;
    let words = Words::new(row, &traits, |word| format!("$data[{}]", at + word));
    let take = |member: &Variable, index: &str, words: &Words<'_>, scale, offset| {
        let (name, is_known) = (format!("$fresh.{}", member.name), words.is_not(traits.marker));
        let number = words.scaled(scale, offset);
        let value = match member.kind {
            "BOOL" if row.kind == Type::U16 && offset == 0.0 => {
                format!("{} <> 16#0000", words.lowest())
            }
            "BOOL" => format!("{number} <> 0.0"),
            "WORD" => words.lowest().to_owned(),
            "UDINT" => format!("LREAL_TO_UDINT({number})"),
            _ => number,
        };
        let flag = if member.kind == "BOOL" {
            String::new()
        } else {
            format!(" {name}_valid{index} := TRUE;")
        };
        match traits.marker {
            Some(_) => format!("IF {is_known} THEN {name}{index} := {value};{flag} END_IF;\n"),
            None => format!("{name}{index} := {value};{flag}\n"),
        }
    };
    match held_field(listing, row) {
        Some((Field::Series(series, first), scale, offset)) => {
            let last = first + (run.len() as u16 - 1);
            let member = members.field(Field::Series(series, last), series.name(), &row.unit);
            let step = if row.words == 1 { String::new() } else { format!("{} * ", row.words) };
            let words = Words::new(row, &traits, |word| format!("$data[{step}$i + {}]", at + word));
            let body =
                indented(&take(&member, &format!("[$i + {first}]"), &words, scale, offset), 1);
            format!("FOR $i := 0 TO {} DO\n{body}END_FOR;\n", last - first)
        }
        Some((field, scale, offset)) => {
            let member = members.field(field, &listing.vocabulary.name(field), &row.unit);
            take(&member, "", &words, scale, offset) + &flags(field, words.lowest(), &member)
        }
        None => take(&own_member(listing, row, members), "", &words, row.scale, row.offset),
    }
}

fn condition_word(field: Field) -> Option<Word> {
    Word::ALL.into_iter().find(|word| field == word.scalar().into())
}

/// The named flags of a word of conditions, once `member` holds that word.
fn flags(field: Field, word_in_data: &str, member: &Variable) -> String {
    let Some(word) = condition_word(field) else {
        return String::new();
    };
    let flag = |(bit, name): &(u8, &str)| {
        format!(
            "    $fresh.{}_{name} := ({word_in_data} AND 16#{:04X}) <> 16#0000;\n",
            word.prefix(),
            1_u16 << bit
        )
    };
    let flags: String = word.bits().iter().map(flag).collect();
    format!("IF $fresh.{}_valid THEN\n{flags}END_IF;\n", member.name)
}

/// For a register that means something in its map alone, such as `sunspec_evt1`.
fn own_member(listing: &Listing, row: &Row, members: &mut Members) -> Variable {
    let map = Path::new(&listing.map_name).file_stem().unwrap_or_default().to_string_lossy();
    let (name, traits) = (format!("{map}_{}", row.name), listing.traits(row));
    let unknown = unknown_number(row, &traits);
    let member = match traits.is_coded && matches!(row.kind, Type::U16 | Type::U32) {
        true => Variable::new(&name, "UDINT", "").starting_at(unknown),
        false => {
            Variable::new(&name, "LREAL", &row.unit).starting_at(super::registers::literal(unknown))
        }
    };
    members.add(&format!("{} {} {}", listing.map_name, row.table.name(), row.address), member)
}

/// What follows from all reads together, where the map has no register for it.
fn conclusions(has: &impl Fn(Scalar) -> bool, has_heartbeat: bool) -> String {
    let mut text = String::new();
    if !has(Scalar::Heartbeat) && has(Scalar::Seconds) {
        text +=
            "$fresh.heartbeat := $fresh.seconds; $fresh.heartbeat_valid := $fresh.seconds_valid;\n";
    }
    for Direction { allowed, current_limit, .. } in Direction::BOTH {
        if !has(allowed) {
            text +=
                &format!("$fresh.{} := $fresh.{} > 0.0;\n", allowed.name(), current_limit.name());
        }
    }
    let is_live = match (has(Scalar::Online), has_heartbeat) {
        (true, _) => "$fresh.online",
        (false, true) => "$fresh.heartbeat_valid",
        (false, false) => "TRUE",
    };
    text + &format!("$fresh.is_live := {is_live};\n$fresh.online := $fresh.is_live;\n")
}
