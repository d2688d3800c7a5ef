//! From entries to a map: inheritance, overlaps and scale factors.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use codec::{Field, Rating, Scalar, Unit, Vocabulary, tidy};
use user_files::{Report, suggestion};

use crate::encoding::{Type, WordOrder};
use crate::entry::{Content, Entry, Number, Rule};
use crate::map::{Map, Table, WhenStale};
use crate::write::reading_back;
use crate::{needs, stand_in};

/// From hundredths, which no battery resolves more finely, to SunSpec's largest.
const EXPONENTS: std::ops::RangeInclusive<i32> = -2..=10;

pub(crate) struct Draft {
    tables: [Vec<Entry>; 4],
    pub(crate) word_order: WordOrder,
    pub(crate) swaps_bytes: bool,
    pub(crate) when_stale: WhenStale,
    pub(crate) gaps_read_zero: bool,
    pub(crate) refused_gaps: Vec<Range<u32>>,
    pub(crate) needs: Vec<Field>,
    pub(crate) checks_rating: bool,
}

impl Default for Draft {
    fn default() -> Self {
        Self {
            tables: Default::default(),
            word_order: WordOrder::Big,
            swaps_bytes: false,
            when_stale: WhenStale::Exception,
            gaps_read_zero: true,
            refused_gaps: Vec::new(),
            needs: Vec::new(),
            checks_rating: false,
        }
    }
}

impl Draft {
    pub(crate) fn is_empty(&self) -> bool {
        self.tables.iter().all(Vec::is_empty)
    }

    /// Adds one file's entries. Each replaces an inherited entry at its address.
    pub(crate) fn add(&mut self, own: [Vec<Entry>; 4], report: &Report) {
        for (table, (entries, own)) in Table::ALL.into_iter().zip(self.tables.iter_mut().zip(own)) {
            warn_of_plc_numbering(table, &own, report);
            let replaced: HashSet<_> = own.iter().map(|entry| entry.address).collect();
            let gives_way = |entry: &Entry| {
                let overlaps = |other: &Entry| {
                    other.end() > entry.address.into() && entry.end() > other.address.into()
                };
                replaced.contains(&entry.address) || entry.yields && own.iter().any(overlaps)
            };
            let inherited = entries.drain(..).filter(|entry| !gives_way(entry));
            let mut placed: BTreeMap<_, _> =
                inherited.map(|entry| (u32::from(entry.address), entry)).collect();
            for entry in own {
                match placed
                    .range(..entry.end())
                    .next_back()
                    .filter(|(_, other)| other.end() > entry.address.into())
                {
                    Some((_, other)) => {
                        let message = format!(
                            "the entry at {} overlaps the one at {} ({})",
                            span(&entry),
                            span(other),
                            other.place
                        );
                        report.error::<()>(&entry.place, message, "move one of them; only an entry at the same address replaces an inherited one");
                    }
                    None => drop(placed.insert(entry.address.into(), entry)),
                }
            }
            *entries = placed.into_values().collect();
        }
    }

    pub(crate) fn compile(mut self, rating: Rating, report: &Report) -> Map {
        let exponents = self.exponents(rating);
        for entry in self.tables.iter_mut().flatten() {
            entry.word_order.get_or_insert(self.word_order);
            entry.swaps_bytes.get_or_insert(self.swaps_bytes && entry.kind != Type::Bit);
            if let Content::Exponent(name) = &entry.content {
                let exponent = exponents.get(name).copied().unwrap_or_default();
                entry.name.get_or_insert_with(|| name.clone());
                entry.scale_factor = Some(name.clone());
                entry.content = Content::Constant(Type::I16.encode_whole(exponent.into()));
            } else if let Some(name) = entry.scale_factor.clone()
                && let Some(scale) = entry.scale_mut()
            {
                match exponents.get(&name) {
                    Some(exponent @ 0..) => *scale *= 10f64.powi(*exponent),
                    Some(exponent) => *scale /= 10f64.powi(-exponent),
                    None => {
                        let message = format!("no entry has `exponent: {name}`");
                        report.error::<()>(
                            &entry.place,
                            message,
                            suggestion(&name, exponents.keys()),
                        );
                    }
                }
            }
        }
        for entries in &mut self.tables {
            stand_in::replace_markers(entries);
        }
        // A map that extends this one may have put registers of its own there.
        let registers = || self.tables[..=Table::Holding as usize].iter().flatten();
        self.refused_gaps.retain(|gap| {
            registers().all(|entry| entry.end() <= gap.start || gap.end <= entry.address.into())
        });
        Map {
            needs: needs::locate(&self.needs, &self.tables),
            refused_gaps: self.refused_gaps,
            reading_back: Table::ALL.map(|table| reading_back(table, &self.tables[table as usize])),
            tables: self.tables,
            when_stale: self.when_stale,
            gaps_read_zero: self.gaps_read_zero,
            checks_rating: self.checks_rating,
            exponents,
        }
    }

    /// For each scale factor, the finest power of ten at which none of its users can saturate.
    fn exponents(&self, rating: Rating) -> BTreeMap<String, i32> {
        let entries = || self.tables.iter().flatten();
        let mut exponents: BTreeMap<_, _> = entries()
            .filter_map(|entry| match &entry.content {
                Content::Exponent(name) => Some((name.clone(), *EXPONENTS.start())),
                _ => None,
            })
            .collect();
        for entry in entries() {
            if let Some(name) = &entry.scale_factor
                && let Some(number) = &as_number(entry)
                && let Some(exponent) = exponents.get_mut(name)
            {
                let fits = |exponent: &i32| {
                    largest(number, rating) <= entry.kind.highest() as f64 * 10f64.powi(*exponent)
                };
                *exponent = (*exponent..=*EXPONENTS.end()).find(fits).unwrap_or(*EXPONENTS.end());
            }
        }
        exponents
    }
}

impl Map {
    /// With `check_rating`, the registers that a battery of this rating can outgrow, in words.
    pub fn too_narrow_for(&self, rating: Rating) -> Vec<String> {
        use Scalar::*;
        let mut found = Vec::new();
        for entry in self.tables.iter().flatten().filter(|_| self.checks_rating) {
            let Some(number @ Number { field: Field::Scalar(scalar), .. }) = &as_number(entry)
            else {
                continue;
            };
            let is_rated =
                matches!(scalar.info().unit, Unit::Ampere | Unit::Watt | Unit::AmpereHour)
                    || matches!(
                        scalar,
                        Voltage | VoltageRated | ChargeVoltageLimit | DischargeVoltageLimit
                    );
            let highest = entry.kind.highest() as f64;
            if is_rated && !entry.kind.is_float() && largest(number, rating) > highest {
                let (most, unit) = (
                    tidy(highest * number.scale.abs()),
                    Vocabulary::default().unit(number.field).to_owned(),
                );
                let words = format!("{} ({}, up to {most} {unit})", entry.address, scalar.name());
                found.extend((!found.contains(&words)).then_some(words));
            }
        }
        found
    }
}

/// An entry whose range follows from that of one field.
fn as_number(entry: &Entry) -> Option<Number> {
    match &entry.content {
        Content::Number(number) => Some(number.clone()),
        Content::Formula(computed) => {
            let (field, subtract_from) = computed.formula.sole_field()?;
            let rule = Some(Box::new(Rule { subtract_from, ..Rule::default() }));
            Some(Number { field, scale: computed.scale, offset: computed.offset, rule })
        }
        _ => None,
    }
}

/// The largest magnitude that an entry must hold, before its scale factor.
fn largest(number: &Number, rating: Rating) -> f64 {
    let bound = |field: Field| match field.info().unit {
        // Ten thousand full cycles.
        _ if field.is_energy() => 10.0 * rating.voltage * rating.capacity,
        _ if field.is_kwh() => rating.voltage * rating.capacity / 1000.0,
        _ if field == Scalar::InsulationResistance.into() => 1e6,
        Unit::Volt => rating.voltage,
        Unit::Ampere => rating.current,
        Unit::Watt => rating.voltage * rating.current,
        Unit::AmpereHour => rating.capacity,
        Unit::Percent => 100.0,
        Unit::Celsius => 300.0,
        Unit::Second | Unit::None => 30_000.0,
    };
    let factor =
        number.rule.as_ref().and_then(|rule| rule.times.first()).map_or(1.0, |field| bound(*field));
    let whole = number.rule.as_ref().and_then(|rule| rule.subtract_from).unwrap_or_default();
    (bound(number.field) * factor + (whole - number.offset).abs()) / number.scale.abs()
}

fn span(entry: &Entry) -> String {
    match entry.end() - 1 {
        last if last == u32::from(entry.address) => format!("address {last}"),
        last => format!("addresses {} to {last}", entry.address),
    }
}

/// SunSpec does start at 40000 on the wire, so a table with that address is left alone.
fn warn_of_plc_numbering(table: Table, entries: &[Entry], report: &Report) {
    let prefixes: &[u16] = match table {
        Table::Input | Table::Holding => &[3, 4],
        Table::Discrete => &[1],
        Table::Coil => &[],
    };
    let is_suspect =
        |address: u16| prefixes.contains(&(address / 10_000)) && !address.is_multiple_of(10_000);
    let suspect = entries.iter().find(|entry| is_suspect(entry.address));
    if let Some(entry) = suspect.filter(|_| entries.iter().all(|entry| entry.address != 40_000)) {
        let (typed, meant) = (entry.address, entry.address % 10_000 - 1);
        let message = format!("address {typed} looks like 30001/40001 notation");
        report.warn(
            &entry.place,
            message,
            format!("addresses are those on the wire, from 0: for register {typed}, write {meant}"),
        );
    }
}
