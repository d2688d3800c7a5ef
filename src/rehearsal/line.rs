//! The lines of a rehearsal, and how they are read.

use std::time::Duration;

use codec::{Field, Group, Kind, Scalar, State};
use register_map::{Row, Type};

use super::registers::{Target, rows_showing};
use super::subjects::Subject;
use super::wanted::{COMPARISONS, Wanted};
use super::words::{Mistake, Words, mistake, unknown};

/// In A: more than any converter has.
const HIGHEST_LOAD: f64 = 100_000.0;

/// Each line's form, and what it does.
pub(super) const USAGE: [(&str, &str); 10] = [
    ("set NAME FIELD VALUE", "makes the battery report that, such as soc 5 or alarm.other true"),
    ("silence NAME [DURATION]", "pulls its cable, for good or for that long"),
    ("clear NAME", "undoes set and silence, and resets a trip"),
    ("load NAME AMPERES", "drives that current, positive to charge, whatever the limits say"),
    ("send NAME COMMAND [refused]", "writes a command, and fails unless it is taken, or refused"),
    ("wait DURATION", "waits, such as 10s"),
    ("expect NAME FIELD [< <= >= >] VALUE", "passes if a Modbus read gives that within 15 s"),
    ("walk NAME [DURATION]", "raises and clears each condition, then pulls the cable"),
    ("help", "prints this"),
    ("quit", "ends the rehearsal"),
];

/// A `usize` is the place of a subject.
#[derive(Debug, PartialEq)]
pub(super) enum Line {
    /// With the field in each of its racks' vocabularies.
    Set(usize, Vec<(usize, Field)>, f64),
    /// With the time after which the cable is back.
    Silence(usize, Option<Duration>),
    Clear(usize),
    Load(usize, f64),
    /// With whether it should be refused.
    Send(usize, String, bool),
    Wait(Duration),
    Expect(usize, Target, Wanted),
    /// With the time for which each step stands.
    Walk(usize, Option<Duration>),
    Help,
    Quit,
}

fn verb_of(usage: &str) -> &str {
    usage.split(' ').next().unwrap_or_default()
}

/// `None` for an empty line or a comment.
pub(super) fn parse(text: &str, subjects: &[Subject<'_>]) -> Result<Option<Line>, Mistake> {
    let mut words = Words::of(text);
    let Some(typed) = words.word() else { return Ok(None) };
    let mut usages = USAGE.iter().map(|(usage, _)| *usage);
    let Some(usage) = usages.clone().find(|usage| verb_of(usage).eq_ignore_ascii_case(typed))
    else {
        return unknown("line", typed, usages.by_ref().map(verb_of));
    };
    words.usage = usage;
    let line = match verb_of(usage) {
        "wait" => Line::Wait(words.duration()?),
        "help" => Line::Help,
        "quit" => Line::Quit,
        verb => {
            let place = words.name(&Vec::from_iter(subjects.iter().map(Subject::name)))?;
            about_subject(verb, place, subjects, &mut words)?
        }
    };
    words.end().map(|()| Some(line))
}

fn about_subject(
    verb: &str,
    place: usize,
    subjects: &[Subject<'_>],
    words: &mut Words<'_>,
) -> Result<Line, Mistake> {
    Ok(match verb {
        "set" => set(place, subjects, words)?,
        "silence" => Line::Silence(place, words.optional_duration()?),
        "clear" => Line::Clear(place),
        "load" => match words.number("A")? {
            amperes if amperes.abs() <= HIGHEST_LOAD => Line::Load(place, amperes),
            _ => return mistake("that load is too high", format!("use up to {HIGHEST_LOAD} A")),
        },
        "send" => {
            let command = command(&subjects[place], words.required("a command")?)?;
            Line::Send(place, command, words.has("refused"))
        }
        "expect" => expect(place, &subjects[place], words)?,
        _ => Line::Walk(place, words.optional_duration()?),
    })
}

fn command(subject: &Subject<'_>, typed: &str) -> Result<String, Mistake> {
    let known = Vec::from_iter(subject.listing().commands().into_iter().map(|(name, ..)| name));
    match known.iter().find(|name| name.eq_ignore_ascii_case(typed)) {
        Some(name) => Ok(name.clone()),
        None => mistake(
            format!(
                "{} has no command {typed:?} in the map {}",
                subject.name(),
                subject.unit.map_name
            ),
            user_files::suggestion(typed, known),
        ),
    }
}

fn set(place: usize, subjects: &[Subject<'_>], words: &mut Words<'_>) -> Result<Line, Mistake> {
    let typed = words.required("a field")?;
    let (mut fields, mut unit) = (Vec::new(), "");
    for rack in &subjects[place].racks {
        let vocabulary = &subjects[*rack].listing().vocabulary;
        let Some(field) = vocabulary.field(typed) else {
            let own = vocabulary.fields().filter(|field| field.info().group != Group::Link);
            return unknown("field", typed, own.map(|field| vocabulary.name(field)));
        };
        unit = vocabulary.unit(field);
        fields.push((*rack, field));
    }
    let kind = fields.first().map_or(Kind::Measure, |(_, field)| field.info().kind);
    let instead = match kind {
        _ if typed.eq_ignore_ascii_case(Scalar::Online.name()) => "use silence and clear",
        Kind::Word => "set one of its flags, such as alarm.other",
        Kind::Text => "numbers, flags and the state can be set",
        _ => return Ok(Line::Set(place, fields, value(kind, unit, words)?)),
    };
    mistake(format!("{typed} cannot be set"), instead)
}

/// A flag is 0 or 1, and a state is its number.
fn value(kind: Kind, unit: &str, words: &mut Words<'_>) -> Result<f64, Mistake> {
    match kind {
        Kind::Flag => words.flag().map(f64::from),
        Kind::State => {
            let typed = words.required("a state")?;
            let is_it = |state: &State| {
                state.name().eq_ignore_ascii_case(typed) || typed.parse() == Ok(state.number())
            };
            let state = State::ALL.into_iter().find(is_it);
            state.map_or_else(|| unknown("state", typed, State::NAMES), |state| Ok(state.number()))
        }
        _ => words.number(unit),
    }
}

fn expect(place: usize, subject: &Subject<'_>, words: &mut Words<'_>) -> Result<Line, Mistake> {
    let (listing, typed) = (subject.listing(), words.required("a field")?);
    let field = listing.vocabulary.field(typed);
    let is_shown = |field: &Field| {
        *field == Scalar::Online.into() || rows_showing(listing, *field).next().is_some()
    };
    let is_named = |row: &Row| row.name.eq_ignore_ascii_case(typed);
    let (target, kind, unit) = match (
        field.filter(is_shown),
        listing.rows.iter().position(is_named),
    ) {
        (Some(field), _) => {
            (Target::Field(field), field.info().kind, listing.vocabulary.unit(field))
        }
        (None, Some(at)) => {
            let row = &listing.rows[at];
            let kind = match row.kind {
                Type::Text => Kind::Text,
                Type::Bit => Kind::Flag,
                _ => Kind::Measure,
            };
            (Target::Row(at), kind, row.unit.as_str())
        }
        (None, None) if field.is_some() => {
            return mistake(
                format!("no register of {} shows {typed}", subject.name()),
                "`bmsgate map export --config FILE --format markdown` lists what each unit serves",
            );
        }
        (None, None) => {
            let rows = listing.rows.iter().map(|row| row.name.clone());
            let fields = listing.vocabulary.fields().map(|field| listing.vocabulary.name(field));
            return unknown("field", typed, fields.chain(rows));
        }
    };
    let wanted = match kind {
        _ if words.has("unavailable") => Wanted::Unavailable,
        Kind::Text => {
            words.clone().required("a text")?;
            Wanted::Text(words.text().to_owned())
        }
        Kind::Flag | Kind::State => Wanted::Number(value(kind, unit, words)?),
        _ => match words.optional(|word| COMPARISONS.into_iter().find(|(sign, _)| *sign == word)) {
            Some((_, orders)) => Wanted::Compared(orders, words.number(unit)?),
            None => Wanted::Number(words.number(unit)?),
        },
    };
    Ok(Line::Expect(place, target, wanted))
}
