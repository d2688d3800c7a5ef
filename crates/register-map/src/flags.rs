//! The flags of `bits` and `levels`, and the word that they give.

use codec::{Field, Group, Kind, Reading, Scalar, State, Vocabulary};
use user_files::Node;

use crate::device::Device;
use crate::entry::is_reassuring;
use crate::formula::Formula;
use crate::parse::{check_flag, named_field};

#[derive(Clone, Debug)]
pub(crate) enum Flag {
    /// Set while the field is not 0.
    Field(Field),
    State(State),
    Formula(Box<Formula>),
}

impl Flag {
    /// A name, a formula, or `{ formula: … }`.
    pub(crate) fn read(node: Node<'_>, device: &Device) -> Option<Self> {
        let vocabulary = &device.vocabulary;
        let formula =
            |node| Formula::read(node, vocabulary).map(|formula| Self::Formula(formula.into()));
        if node.is_mapping() {
            return formula(node.mapping(&["formula"])?.require("formula")?);
        }
        let typed = node.text()?;
        if !typed.chars().all(|c| c.is_alphanumeric() || "_.".contains(c)) {
            return formula(node);
        }
        if let Some(state) = state_flag(typed, vocabulary) {
            return Some(Self::State(state));
        }
        match named_field(node, typed, device)? {
            word if word.info().kind == Kind::Word => Some(Self::Field(word)),
            field => check_flag(node, field, device).map(Self::Field),
        }
    }

    pub(crate) fn fields(&self) -> Vec<Field> {
        match self {
            Self::Field(field) => vec![*field],
            Self::State(_) => vec![Scalar::State.into()],
            Self::Formula(formula) => formula.fields().to_vec(),
        }
    }

    pub(crate) fn name(&self, vocabulary: &Vocabulary) -> String {
        match self {
            Self::Field(field) => vocabulary.name(*field),
            Self::State(state) => format!("state.{}", state.name()),
            Self::Formula(formula) => formula.text().to_owned(),
        }
    }

    fn is_set(&self, reading: &Reading<'_>) -> Option<bool> {
        match self {
            Self::Field(field) => reading.number(*field).map(|number| number != 0.0),
            Self::State(state) => {
                reading.number(Scalar::State).map(|number| number == state.number())
            }
            Self::Formula(formula) => formula.holds(reading),
        }
    }

    /// Whether it lets a controller go ahead, and so must never read as set by accident.
    fn is_reassuring(&self) -> bool {
        match self {
            Self::Field(field) => is_reassuring(*field),
            Self::State(_) => false,
            Self::Formula(formula) => formula.safe_value() == Some(0.0),
        }
    }
}

/// The state of a name such as `state.idle`, unless a DBC signal has that name.
pub(crate) fn state_flag(name: &str, vocabulary: &Vocabulary) -> Option<State> {
    let is_named = |state: &State| name.to_lowercase().strip_prefix("state.") == Some(state.name());
    State::ALL.into_iter().find(is_named).filter(|_| vocabulary.field(name).is_none())
}

/// An unknown condition must not read as "clear", so it makes the whole word unavailable.
pub(crate) fn word_of(
    flags: &[(u8, Flag)],
    reading: &Reading<'_>,
    add: impl Fn(u64, u8) -> u64,
) -> Option<u64> {
    let mut word = None;
    for (place, flag) in flags {
        match (flag.is_set(reading), flag) {
            (Some(true), _) => word = Some(add(word.unwrap_or(0), *place)),
            (Some(false), _) => word = word.or(Some(0)),
            (None, Flag::Field(field)) if field.info().group != Group::Conditions => {}
            (None, _) => return None,
        }
    }
    word
}

/// What stands for an unavailable word of `bits`, in place of the type's `marker`.
pub(crate) fn unknown_bits(flags: &[(u8, Flag)], marker: u64, all_ones: u64) -> u64 {
    if !flags.iter().any(|(_, flag)| matches!(flag, Flag::Formula(_))) {
        return unknown_level(flags, marker);
    }
    // A formula can invert a bit, so that neither all ones nor 0 is safe for the whole word.
    let is_clear = |flag: &Flag| {
        flag.is_reassuring() || matches!(flag, Flag::State(state) if *state != State::Fault)
    };
    flags
        .iter()
        .filter(|(_, flag)| is_clear(flag))
        .fold(all_ones, |word, (bit, _)| word & !(1 << bit))
}

/// As [`unknown_bits`], for `levels`.
pub(crate) fn unknown_level(flags: &[(u8, Flag)], marker: u64) -> u64 {
    if flags.iter().any(|(_, flag)| flag.is_reassuring()) { 0 } else { marker }
}
