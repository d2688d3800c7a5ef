//! The names of fields, and the signals of a DBC file among them.

use std::collections::{BTreeMap, BTreeSet};

use crate::vocabulary::{Field, Scalar, Series, Word};

/// A DBC signal as a field.
#[derive(Clone, Debug, PartialEq)]
pub struct SignalInfo {
    /// `Message.Signal`
    pub name: String,
    pub unit: String,
    pub bits: u32,
    pub signed: bool,
    pub float: bool,
    pub scale: f64,
    pub offset: f64,
}

/// Field names: those that every protocol shares, and the signals of one DBC file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vocabulary {
    pub(crate) signals: Vec<SignalInfo>,
    by_name: BTreeMap<String, Field>,
    pub(crate) shortened: BTreeSet<Field>,
}

impl Vocabulary {
    pub(crate) fn add(&mut self, signal: SignalInfo) -> Field {
        let field = Field::Signal(self.signals.len() as u32);
        self.by_name.entry(signal.name.clone()).or_insert(field);
        self.signals.push(signal);
        field
    }

    pub fn signals(&self) -> &[SignalInfo] {
        &self.signals
    }

    /// Whether the same signal is a field under its long name too.
    pub fn is_shortened(&self, field: Field) -> bool {
        self.shortened.contains(&field)
    }

    /// Every field, with the first of each series standing for the rest.
    pub fn fields(&self) -> impl Iterator<Item = Field> + use<> {
        (Scalar::ALL.iter().map(|scalar| Field::Scalar(*scalar)))
            .chain(Word::ALL.into_iter().flat_map(Word::flags))
            .chain(Series::ALL.map(|series| Field::Series(series, 1)))
            .chain((0..self.signals.len() as u32).map(Field::Signal))
    }

    /// Signal names match exactly, the shared names in any letter case.
    pub fn field(&self, name: &str) -> Option<Field> {
        if let Some(signal) = self.by_name.get(name) {
            return Some(*signal);
        }
        let is = |known: &str, typed: &str| known.eq_ignore_ascii_case(typed);
        if let Some(scalar) = Scalar::ALL.iter().find(|scalar| is(scalar.name(), name)) {
            return Some(Field::Scalar(*scalar));
        }
        let (prefix, rest) = name.split_once('.')?;
        if let Some(series) = Series::from_name(prefix) {
            let number = rest.parse().ok().filter(|number| (1..=Series::MAX).contains(number))?;
            return Some(Field::Series(series, number));
        }
        let word = Word::ALL.into_iter().find(|word| is(word.prefix(), prefix))?;
        let (bit, _) = word.bits().iter().find(|(_, known)| is(known, rest))?;
        Some(Field::Condition(word, *bit))
    }

    pub fn name(&self, field: Field) -> String {
        let mut name = String::new();
        self.push_name(field, &mut name);
        name
    }

    /// Names are letters, digits, `_` and `.`, and so need no escaping in any format.
    pub fn push_name(&self, field: Field, text: &mut String) {
        match field {
            Field::Scalar(scalar) => text.push_str(scalar.name()),
            Field::Condition(word, bit) => text.extend([word.prefix(), ".", word.bit_name(bit)]),
            Field::Series(series, number) => text.extend([series.name(), ".", &number.to_string()]),
            Field::Signal(_) => text.extend(self.signal(field).map(|signal| signal.name.as_str())),
        }
    }

    pub fn unit(&self, field: Field) -> &str {
        self.signal(field).map_or(field.symbol(), |signal| &signal.unit)
    }

    pub fn signal(&self, field: Field) -> Option<&SignalInfo> {
        let Field::Signal(index) = field else { return None };
        self.signals.get(index as usize)
    }
}
