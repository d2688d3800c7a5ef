//! Reads a unit as a Modbus client would, and says where its map shows a field.

use codec::{Field, Kind, Scalar, State, Value, Word, tidy};
use modbus_server::Units;
use register_map::{Row, Table, Type};

use super::subjects::Subject;
use crate::export::{Listing, table_word};
use crate::gateway::{Shared, server_table};

/// A register in which more bits change is shown whole.
const MOST_BITS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Target {
    Field(Field),
    /// By its place in the listing.
    Row(usize),
}

#[derive(Debug, PartialEq)]
pub(super) enum Shown {
    Number(f64),
    Text(String),
    Unavailable,
    Exception(u8),
}

/// What one register says of a target.
pub(super) struct Answer {
    /// The address, and the words that were read.
    pub(super) place: String,
    pub(super) shown: Shown,
}

/// A row's registers, or the exception's code.
pub(super) type Words = Result<Vec<u16>, u8>;

/// Each once, though a holding register may repeat it.
pub(super) fn rows_showing(listing: &Listing, field: Field) -> impl Iterator<Item = &Row> {
    let word = match field {
        Field::Condition(word, _) => Word::scalar(word).into(),
        field => field,
    };
    let shows = move |row: &&Row| row.sources.contains(&field) || row.sources.contains(&word);
    listing.rows.iter().filter(shows).filter(|row| !listing.is_mirror(row))
}

/// A value as a line has it.
pub(super) fn in_words(kind: Kind, number: f64, unit: &str) -> String {
    match (kind, State::NAMES.get(number as usize)) {
        (Kind::Flag, _) => (number != 0.0).to_string(),
        (Kind::State, Some(state)) => (*state).to_owned(),
        _ => format!("{} {unit}", tidy(number)).trim_end().to_owned(),
    }
}

pub(super) struct Reader<'a> {
    pub(super) shared: &'a Shared,
    pub(super) subject: &'a Subject<'a>,
}

impl Reader<'_> {
    fn words(&self, row: &Row) -> Words {
        let (unit, mut bytes) = (self.subject.unit.id, vec![0; 2 * usize::from(row.words)]);
        let outcome = self.shared.read(unit, server_table(row.table), row.address, &mut bytes);
        outcome.map_err(|refusal| u8::from(refusal.exception))?;
        Ok(bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect())
    }

    /// The registers that hold the target itself, or else those that are made from it.
    pub(super) fn answers(&self, target: Target) -> Vec<Answer> {
        let listing = self.subject.listing();
        let field = match target {
            Target::Field(field) => field,
            Target::Row(at) => {
                let row = &listing.rows[at];
                return vec![
                    self.answer(row, |words| self.decoded(row, words, row.scale, row.offset)),
                ];
            }
        };
        let holding = rows_showing(listing, field).filter_map(|row| {
            let (_, scale, offset) =
                listing.traits(row).holds.filter(|(held, ..)| *held == field)?;
            Some(self.answer(row, |words| self.decoded(row, words, scale, offset)))
        });
        let mut answers = Vec::from_iter(holding);
        if answers.is_empty() {
            // A code or a shared bit cannot be turned back into its field, so that stands for it.
            let made = rows_showing(listing, field);
            answers.extend(made.map(|row| self.answer(row, |_| self.field(field))));
        }
        if answers.is_empty() && field == Scalar::Online.into() {
            answers.push(Answer { place: "no register".to_owned(), shown: self.field(field) });
        }
        answers
    }

    fn answer(&self, row: &Row, shown: impl FnOnce(&[u16]) -> Shown) -> Answer {
        let words = self.words(row);
        Answer {
            place: place_and_words(row, &words),
            shown: words.map_or_else(Shown::Exception, |words| shown(&words)),
        }
    }

    fn decoded(&self, row: &Row, words: &[u16], scale: f64, offset: f64) -> Shown {
        let listing = self.subject.listing();
        let words = listing.traits(row).unswapped(words);
        if row.kind == Type::Text {
            let bytes = Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
            return match String::from_utf8_lossy(&bytes).trim_end_matches('\0') {
                "" => Shown::Unavailable,
                text => Shown::Text(text.to_owned()),
            };
        }
        let number = |raw: f64| Shown::Number(tidy(raw * scale + offset));
        listing.unscaled(row, &words).map_or(Shown::Unavailable, number)
    }

    fn field(&self, field: Field) -> Shown {
        let site = self.shared.site();
        let Some(unit) = site.unit(self.subject.unit.id) else { return Shown::Unavailable };
        unit.read(self.shared.clock.now(), |reading| match reading.live().get(field) {
            Some(Value::Text(text)) => Shown::Text(text.to_owned()),
            value => value.and_then(Value::number).map_or(Shown::Unavailable, Shown::Number),
        })
    }

    /// The registers that show a field, with what they read.
    pub(super) fn places_of(&self, field: Field) -> String {
        let rows = rows_showing(self.subject.listing(), field);
        let places = Vec::from_iter(rows.map(|row| place_and_words(row, &self.words(row))));
        if places.is_empty() { "not in its map".to_owned() } else { places.join(", ") }
    }

    /// Each of `rows`, with what it reads now.
    pub(super) fn sample<'r>(&self, rows: impl Iterator<Item = &'r Row>) -> Vec<(&'r Row, Words)> {
        rows.map(|row| (row, self.words(row))).collect()
    }

    /// The registers and bits that differ from a [sample](Self::sample). One exception stands for all.
    pub(super) fn changes_since(&self, sample: &[(&Row, Words)]) -> Vec<String> {
        let (mut places, mut has_exception) = (Vec::new(), false);
        for (row, before) in sample {
            match (before, &self.words(row)) {
                (before, now) if before == now => {}
                (_, Err(_)) if std::mem::replace(&mut has_exception, true) => {}
                (Ok(before), Ok(now)) if self.subject.listing().traits(row).has_bits => {
                    places.extend(changed_bits(row, before, now))
                }
                (_, now) => places.push(place_and_words(row, now)),
            }
        }
        places
    }

    /// For charge and for discharge, each with the reason of a stop.
    pub(super) fn limits(&self) -> String {
        let limit = |(limit, reason): (Scalar, Scalar)| {
            let shown = self.answers(Target::Field(limit.into())).into_iter().next();
            match (shown.map(|answer| answer.shown), self.field(reason.into())) {
                (Some(Shown::Number(0.0)), Shown::Text(why)) => format!("0 A ({why})"),
                (Some(shown), _) => shown.in_words(Kind::Measure, "A"),
                (None, _) => "not in its map".to_owned(),
            }
        };
        let both = [
            (Scalar::ChargeCurrentLimit, Scalar::ChargeLimitedBy),
            (Scalar::DischargeCurrentLimit, Scalar::DischargeLimitedBy),
        ];
        match (self.subject.name(), both.map(limit)) {
            (name, [one, other]) if one == other && !one.contains(" A") => format!("{name} {one}"),
            (name, [charge, discharge]) => format!("{name} {charge} / {discharge}"),
        }
    }
}

impl Shown {
    pub(super) fn in_words(&self, kind: Kind, unit: &str) -> String {
        match self {
            Self::Number(number) => in_words(kind, (number * 1e6).round() / 1e6, unit),
            Self::Text(text) => text.clone(),
            Self::Unavailable => "unavailable".to_owned(),
            Self::Exception(code) => format!("exception {code:02X}"),
        }
    }
}

fn place(table: Table, address: u16) -> String {
    format!("{} {address}", table_word(table))
}

fn place_and_words(row: &Row, words: &Words) -> String {
    let place = place(row.table, row.address);
    match words.as_deref() {
        Err(code) => format!("{place}: exception {code:02X}"),
        Ok(_) if row.kind == Type::Text => place,
        Ok([word]) if row.kind.is_signed() => format!("{place} = {}", *word as i16),
        Ok([word]) => format!("{place} = {word}"),
        Ok(words) => {
            let words = Vec::from_iter(words.iter().map(|word| format!("0x{word:04X}")));
            format!("{place} = {}", words.join(" "))
        }
    }
}

/// As they are on the wire: each register by its own address.
fn changed_bits(row: &Row, before: &[u16], now: &[u16]) -> Vec<String> {
    let registers = (row.address..=u16::MAX).zip(before.iter().zip(now));
    let changes =
        registers.filter(|(_, (before, now))| before != now).map(|(address, (before, now))| {
            let changed = (0..16).filter(|bit| (before ^ now) >> bit & 1 == 1);
            let bits = Vec::from_iter(changed.map(|bit| format!("bit {bit} = {}", now >> bit & 1)));
            match bits.len() {
                ..=MOST_BITS => format!("{} {}", place(row.table, address), bits.join(" and ")),
                _ => format!("{} = 0x{now:04X}", place(row.table, address)),
            }
        });
    changes.collect()
}
