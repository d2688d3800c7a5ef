//! The bindings that a sender's signals suggest, each with what it would read now.

use std::fmt;

use codec::dbc::{Binding, BindingOptions};
use codec::{Field, Scalar, Series, Vocabulary, tidy};

use super::family::Family;
use super::sender::{HeardSignal, Sender};
use super::words::Word::{self, *};

/// Each field, and the sets of words that name it.
const FIELDS: [(Scalar, &[&[Word]]); 16] = [
    (Scalar::Voltage, &[&[Voltage]]),
    (Scalar::Current, &[&[Current]]),
    (Scalar::Soc, &[&[Soc]]),
    (Scalar::Soh, &[&[Soh]]),
    (Scalar::Cycles, &[&[Cycles]]),
    (Scalar::PackTemperature, &[&[Temperature]]),
    (Scalar::ChargeVoltageLimit, &[&[Charge, Voltage, Limit], &[Max, Voltage]]),
    (Scalar::DischargeVoltageLimit, &[&[Discharge, Voltage, Limit], &[Min, Voltage]]),
    (Scalar::ChargeCurrentLimit, &[&[Charge, Current, Limit]]),
    (Scalar::DischargeCurrentLimit, &[&[Discharge, Current, Limit]]),
    (Scalar::ChargePowerLimit, &[&[Charge, Power, Limit]]),
    (Scalar::DischargePowerLimit, &[&[Discharge, Power, Limit]]),
    (Scalar::CellVoltageMax, &[&[Cell, Max, Voltage]]),
    (Scalar::CellVoltageMin, &[&[Cell, Min, Voltage]]),
    (Scalar::CellTemperatureMax, &[&[Cell, Max, Temperature], &[Max, Temperature]]),
    (Scalar::CellTemperatureMin, &[&[Cell, Min, Temperature], &[Min, Temperature]]),
];
const SERIES: [(Series, &[&[Word]]); 2] = [
    (Series::CellVoltage, &[&[Cell, Voltage]]),
    (Series::Temperature, &[&[Cell, Temperature], &[Temperature]]),
];
const ALTERNATIVES_SHOWN: usize = 2;

pub(super) struct Guess {
    pub(super) field: Field,
    /// Only a series has several.
    sources: Vec<Source>,
    /// What it reads now, and what to check.
    remark: String,
}

struct Source {
    binding: Binding,
    options: BindingOptions,
}

/// A line of `fields`.
impl fmt::Display for Guess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { field, sources, remark } = self;
        let name = match field {
            Field::Series(series, _) => series.name().to_owned(),
            _ => Vocabulary::default().name(*field),
        };
        match &Vec::from_iter(sources.iter().map(Source::to_string))[..] {
            [source] => write!(f, "{name}: {source}  # {remark}"),
            list => write!(f, "{name}: [{}]  # {remark}", list.join(", ")),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { binding: Binding { signal, .. }, options } = self;
        let keys = [
            options.signed.map(|signed| format!(", signed: {signed}")),
            options.index.as_ref().map(|index| format!(", index: {index}")),
            options.first_index.map(|first| format!(", first_index: {first}")),
            options.count.map(|count| format!(", count: {count}")),
        ];
        match String::from_iter(keys.into_iter().flatten()).as_str() {
            "" => f.write_str(signal),
            keys => write!(f, "{{ signal: {signal}{keys} }}"),
        }
    }
}

impl Source {
    fn of(sender: &Sender<'_>, field: Field, signal: String) -> Self {
        let mut options = BindingOptions::default();
        options.signed = sender.dbc.lacks_sign(field, &signal).then_some(true);
        Self { binding: Binding { signal, ..Binding::default() }, options }
    }
}

pub(super) fn of(sender: &Sender<'_>) -> Vec<Guess> {
    let (numbered, single) = Family::all_among(&sender.signals);
    let mut single: Vec<_> = single.into_iter().map(|guess| (guess.meaning(), guess)).collect();
    single.sort_by_key(|(meaning, _)| meaning.doubt);

    let scalars = FIELDS.into_iter().filter_map(|(field, names)| {
        let named =
            single.iter().filter(|(meaning, _)| names.iter().any(|words| meaning.is(words)));
        best(named.filter_map(|(_, signal)| scalar(sender, field, signal)))
    });
    let series = SERIES.into_iter().filter_map(|(kind, names)| {
        let is_named = |family: &&Family<'_>| names.iter().any(|words| family.means(words));
        let named: Vec<_> = numbered.iter().filter(is_named).collect();
        // A family that starts at a higher number can only continue another.
        let firsts = named.iter().filter(|family| *family.numbers.start() <= 1);
        best(firsts.filter_map(|first| {
            let chain = std::iter::successors(Some(*first), |last| {
                named.iter().copied().find(|next| next.continues(last))
            });
            series(sender, kind, chain)
        }))
    });
    let mut guesses: Vec<_> = scalars.chain(series).collect();
    if !guesses.iter().any(|guess| guess.field == Scalar::Voltage.into()) {
        let power_limits = [Scalar::ChargePowerLimit, Scalar::DischargePowerLimit].map(Field::from);
        let needy = guesses.iter_mut().filter(|guess| power_limits.contains(&guess.field));
        needy.for_each(|guess| guess.remark += "; it needs `voltage`");
    }
    guesses
}

/// The first guess, with the next ones named in its remark.
fn best(mut guesses: impl Iterator<Item = Guess>) -> Option<Guess> {
    let mut first = guesses.next()?;
    let others: Vec<_> = guesses
        .take(ALTERNATIVES_SHOWN)
        .flat_map(|other| other.sources.into_iter().next())
        .map(|source| source.binding.signal)
        .collect();
    if !others.is_empty() {
        first.remark += &format!("; there is also {}", others.join(", "));
    }
    Some(first)
}

fn scalar(sender: &Sender<'_>, field: Scalar, signal: &HeardSignal) -> Option<Guess> {
    let field = Field::from(field);
    let source = Source::of(sender, field, signal.info.name.clone());
    let values = sender.read_with(|dbc| dbc.bind_with(field, &source.binding, &source.options))?;
    let mut remark = match values.number(field) {
        Some(number) => format!("{} {}", tidy(number), Vocabulary::default().unit(field)),
        None => "no usable value now".to_owned(),
    };
    remark.truncate(remark.trim_end().len());
    if field == Scalar::Current.into() {
        remark += "; add `scale: -1` unless it is positive while charging";
    }
    Some(Guess { field, sources: vec![source], remark })
}

fn series<'a>(
    sender: &Sender<'_>,
    series: Series,
    families: impl Iterator<Item = &'a Family<'a>>,
) -> Option<Guess> {
    let (field, mut sources, mut before_last) = (Field::Series(series, 1), Vec::new(), 0);
    let mut members_so_far = 0;
    for family in families {
        let mut source = Source::of(sender, field, family.pattern());
        family.add_index(&sender.signals, &mut source.options)?;
        sources.push(source);
        before_last = members_so_far;
        members_so_far += family.width();
    }
    let values = sender.read_with(|dbc| {
        sources
            .iter()
            .try_for_each(|source| dbc.bind_series_with(series, &source.binding, &source.options))
    })?;
    let members: Vec<_> = values.series(series).collect();
    let is_padding = |member: &Option<f64>| {
        member.is_none_or(|value| series == Series::CellVoltage && value == 0.0)
    };
    let fitted = &members[..=members.iter().rposition(|member| !is_padding(member))?];
    if (before_last + 1..members.len()).contains(&fitted.len()) {
        sources.last_mut()?.options.count = Some((fitted.len() - before_last) as u16);
    }
    let known = fitted.iter().flatten().map(|value| tidy(*value));
    let (lowest, highest) = (known.clone().reduce(f64::min)?, known.reduce(f64::max)?);
    let vocabulary = Vocabulary::default();
    let (count, unit) = (fitted.len(), vocabulary.unit(field));
    let mut remark = format!("{count} values from {lowest} to {highest} {unit}");
    match fitted.iter().filter(|member| member.is_none()).count() {
        0 => remark += "; check that these are all",
        unusable => remark += &format!(", but {unusable} are not usable; check the scale"),
    }
    Some(Guess { field, sources, remark })
}
