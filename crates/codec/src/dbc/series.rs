//! Binds the signals that match a pattern to the members of a series.

use std::sync::Arc;

use super::{Binding, BindingOptions, Dbc, DbcError};
use crate::table::indexed::{IndexedFrame, IndexedMember};
use crate::table::signal::Signal;
use crate::vocabulary::{Field, Series, Value};

/// A signal whose name matches a pattern.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Numbered {
    number: u32,
    pub(super) name: String,
    /// The number as it is written.
    pub(super) digits: String,
}

impl Dbc {
    /// Binds the signals that match a pattern, or the first `count` of them. The lowest number
    /// becomes the series' first member, or follows the members of an earlier pattern.
    pub fn bind_series(
        &mut self,
        series: Series,
        binding: &Binding,
        count: Option<u16>,
    ) -> Result<(), DbcError> {
        self.bind_series_with(series, binding, &BindingOptions { count, ..Default::default() })
    }

    pub fn bind_series_with(
        &mut self,
        series: Series,
        binding: &Binding,
        options: &BindingOptions,
    ) -> Result<(), DbcError> {
        let columns = self.columns(series, binding, options)?;
        let members = match &options.index {
            Some(index) => self.indexed_members(columns, index, options)?,
            None => columns,
        };
        let before = self.series_ends[series as usize];
        for Column { distance, message, row } in members {
            let number = before.saturating_add(distance).saturating_add(1);
            if number > Series::MAX {
                let (pattern, most) = (&binding.signal, Series::MAX);
                return Err(DbcError::new(format!(
                    "{pattern} goes past the {most} members that a series holds"
                )));
            }
            self.add_row(message, row.to(Field::Series(series, number)))?;
            self.series_ends[series as usize] = number;
        }
        Ok(())
    }

    /// A message that the `*` before the dot of `pattern` matches, and of which no signal is bound
    /// to `series`. Its signals are probably spelt another way. `None` too if the pattern has
    /// found `count` signals.
    pub fn message_left_out(
        &self,
        series: Series,
        pattern: &str,
        count: Option<u16>,
    ) -> Option<&str> {
        if count.is_some_and(|count| usize::from(count) <= self.matching(pattern).len()) {
            return None;
        }
        let (before, after) = pattern.split_once('.')?.0.split_once('*')?;
        let is_member = |row: &Signal| matches!(row.field, Field::Series(own, _) if own == series);
        let mut messages = self.message_names.iter().zip(&self.protocol.messages);
        let left_out = messages.find(|(name, message)| {
            numbers_in(name, before, after).is_some() && !message.signals.iter().any(is_member)
        });
        left_out.map(|(name, _)| name.as_str())
    }

    /// By rising number. Signals that cannot be decoded are among them, so that they are missed.
    pub(super) fn matching(&self, pattern: &str) -> Vec<Numbered> {
        let Some((before, after)) = pattern.split_once('*') else { return Vec::new() };
        let names = self.places.keys().chain(self.skipped.iter().map(|(name, _)| name));
        let mut found: Vec<_> = names
            .filter_map(|name| {
                // With `Cells*.Cell*`, the message may have any number; the last one counts.
                let digits = numbers_in(name, before, after)?.to_owned();
                Some(Numbered { number: digits.parse().ok()?, name: name.clone(), digits })
            })
            .collect();
        found.sort();
        // A long name and its short one are one signal.
        let layout =
            |name: &str| self.places.get(name).map(|place| (place.0, self.signal(*place).bits));
        found.dedup_by(|one, earlier| {
            one.number == earlier.number && layout(&one.name) == layout(&earlier.name)
        });
        found
    }

    fn columns(
        &self,
        series: Series,
        binding: &Binding,
        options: &BindingOptions,
    ) -> Result<Vec<Column>, DbcError> {
        let (pattern, name) = (&binding.signal, series.name());
        let found = match pattern.contains('*') {
            true => self.matching(pattern),
            false if options.index.is_some() => {
                vec![Numbered { number: 0, name: pattern.clone(), digits: "*".to_owned() }]
            }
            false => {
                return Err(DbcError::new(format!(
                    "{name} needs a pattern with * for the number; for one signal, bind {name}.1"
                )));
            }
        };
        let Some(lowest) = found.first().map(|first| first.number) else {
            let patterns =
                self.protocol.vocabulary.signals.iter().map(|signal| starred(&signal.name));
            return Err(DbcError::unknown("signal pattern", pattern, patterns));
        };
        let mut columns = Vec::new();
        for Numbered { number, name, digits } in found {
            let distance = u16::try_from(number - lowest).unwrap_or(u16::MAX);
            if options.count.is_some_and(|count| distance >= count) {
                break;
            }
            let one = Binding { signal: name, ..binding.clone() };
            let (message, row) =
                self.bound_row(Field::Series(series, 1), &one, options, &digits)?;
            columns.push(Column { distance, message, row });
        }
        Ok(columns)
    }

    /// A row for each of `count` members, which any of `columns` can fill.
    fn indexed_members(
        &mut self,
        columns: Vec<Column>,
        name: &str,
        options: &BindingOptions,
    ) -> Result<Vec<Column>, DbcError> {
        let refuse = |message: String| Err(DbcError::new(message));
        let place = self.place(name)?;
        let (message, index) = (place.0, self.signal(place).clone());
        let Some(first_index) = options.first_index else {
            return refuse(format!(
                "`index` needs `first_index`: the value of {name} for member 1"
            ));
        };
        let Some((count, first)) = options.count.zip(columns.first()) else {
            return refuse("`index` needs `count`, or nothing says when all have come".to_owned());
        };
        let model = Signal { selectors: Vec::new(), valid_if: Vec::new(), ..first.row.clone() };
        let is_alike = |row: &Signal| {
            (row.bits.len(), row.format, row.linear, &row.meaning, &row.guards)
                == (model.bits.len(), model.format, model.linear, &model.meaning, &model.guards)
        };
        let reaches = |place: u16| index.nearest_raw(first_index as f64 + f64::from(place)).1;
        let widest = columns.last().map_or(0, |last| last.distance);
        if !matches!(index.exact(0), Some(Value::Whole(_))) {
            return refuse(format!("{name} does not count in whole numbers, so it is no index"));
        } else if columns.iter().any(|column| column.message != message) {
            return refuse(format!("{name} must be in one message with the series' signals"));
        } else if self.protocol.messages[message].is_paged() {
            return refuse(format!(
                "the message of {name} has over 64 bytes, and so takes no `index`"
            ));
        } else if !columns.iter().all(|column| is_alike(&column.row)) {
            return refuse("with `index`, the signals must have one length and scale".to_owned());
        } else if columns.windows(2).any(|pair| pair[0].distance == pair[1].distance) {
            return refuse("two signals of the pattern have the same number".to_owned());
        } else if !reaches(0) || !reaches(count.saturating_sub(widest.saturating_add(1))) {
            return refuse(format!("{name} cannot number {count} members from {first_index} on"));
        }
        self.protocol.messages[message].page_bits.push(index.bits);
        let columns = columns.into_iter().map(|column| (column.distance, column.row)).collect();
        let frame = Arc::new(IndexedFrame { index, first_index, columns });
        let member = |place| {
            let member = Some(IndexedMember { frame: frame.clone(), place });
            Column { distance: place, message, row: Signal { member, ..model.clone() } }
        };
        Ok((0..count).map(member).collect())
    }
}

/// A bound row, and how far its member is from the pattern's first.
struct Column {
    distance: u16,
    message: usize,
    row: Signal,
}

/// The digits at the pattern's last `*`, if `name` matches. Each `*` stands for digits.
fn numbers_in<'a>(name: &'a str, before: &str, after: &str) -> Option<&'a str> {
    let rest = name.strip_prefix(before)?;
    let (digits, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    match after.split_once('*') {
        _ if digits.is_empty() => None,
        Some((before, after)) => numbers_in(rest, before, after),
        None => (rest == after).then_some(digits),
    }
}

/// The name with `*` for each number in it.
fn starred(name: &str) -> String {
    let mut pattern: Vec<char> =
        name.chars().map(|c| if c.is_ascii_digit() { '*' } else { c }).collect();
    pattern.dedup_by(|a, b| *a == '*' && *b == '*');
    pattern.into_iter().collect()
}
