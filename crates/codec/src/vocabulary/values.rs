//! One battery's fields at one moment.

use std::fmt;
use std::time::Duration;

use crate::decoding::expectation::AbsentFrame;
use crate::outgoing::hold::Order;
use crate::vocabulary::{Direction, Field, Kind, Scalar, ScalarSet, Series, State, Word};
use crate::wire::frame::CanId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Number(f64),
    /// A DBC integer, which may be too wide for an `f64`.
    Whole(i128),
    Flag(bool),
    State(State),
    Text(&'a str),
}

impl Value<'_> {
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Whole(whole) => Some(whole as f64),
            Self::Flag(flag) => Some(flag.into()),
            Self::State(state) => Some(state.number()),
            Self::Text(_) => None,
        }
    }

    fn of_kind(kind: Kind, number: f64) -> Option<Self> {
        match kind {
            Kind::Flag => Some(Self::Flag(number != 0.0)),
            Kind::State => State::ALL.get(number as usize).copied().map(Self::State),
            _ => Some(Self::Number(number)),
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Whole(whole) => whole.fmt(f),
            Self::Flag(flag) => flag.fmt(f),
            Self::State(state) => state.name().fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// A word of flags, each of which may be unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Conditions {
    pub set: u16,
    pub known: u16,
}

/// What the protocol knows of the conditions that have set `protection.other`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OtherProtection {
    /// One of them concerns charging alone; one of them concerns discharging alone.
    pub directions: [bool; 2],
    /// Each of them has a direction, or only sums up a protection that is set.
    pub is_explained: bool,
}

/// What the battery should have sent, and has not.
#[derive(Clone, Debug, Default)]
pub(crate) struct Missing {
    pub(crate) scalars: ScalarSet,
    pub(crate) conditions: [u16; 3],
    pub(crate) frames: Vec<CanId>,
    pub(crate) absent: Vec<AbsentFrame>,
    pub(crate) without: Vec<String>,
    pub(crate) is_bound: bool,
    all_due_within: Option<Duration>,
}

/// A field that was never set is unavailable. Inside, NaN stands for that.
#[derive(Clone, Debug)]
pub struct Values {
    scalars: [f64; Scalar::ALL.len()],
    conditions: [Conditions; 3],
    series: [Vec<f64>; 3],
    texts: Vec<(Scalar, String)>,
    signals: Vec<Option<Value<'static>>>,
    pub(crate) missing: Missing,
    pub(crate) adjusted: ScalarSet,
    pub(crate) other_protection: OtherProtection,
    pub(crate) undirected: u16,
    pub(crate) only_asks: [bool; 2],
    /// A bank's own answer, since its switches read open as soon as one member's do.
    switches_are_open: Option<bool>,
    order: Option<Order>,
    state_heard: Option<Duration>,
}

impl Default for Values {
    fn default() -> Self {
        Self {
            scalars: [f64::NAN; Scalar::ALL.len()],
            conditions: Default::default(),
            series: Default::default(),
            texts: Vec::new(),
            signals: Vec::new(),
            missing: Missing::default(),
            only_asks: [false; 2],
            adjusted: ScalarSet::default(),
            other_protection: OtherProtection::default(),
            undirected: 0,
            switches_are_open: None,
            order: None,
            state_heard: None,
        }
    }
}

impl Values {
    #[inline]
    pub fn get(&self, field: impl Into<Field>) -> Option<Value<'_>> {
        match field.into() {
            field @ Field::Condition(..) => self.flag(field).map(Value::Flag),
            Field::Signal(index) => *self.signals.get(index as usize)?,
            Field::Scalar(scalar) if scalar.info().kind == Kind::Text => {
                self.text(scalar).map(Value::Text)
            }
            field => Value::of_kind(field.info().kind, self.number(field)?),
        }
    }

    /// A flag is 0 or 1, and a state is its number.
    #[inline]
    pub fn number(&self, field: impl Into<Field>) -> Option<f64> {
        let number = match field.into() {
            Field::Scalar(scalar) => self.scalars[scalar as usize],
            Field::Condition(word, bit) => {
                let Conditions { set, known } = self.conditions(word);
                return (known >> bit & 1 == 1).then(|| (set >> bit & 1).into());
            }
            Field::Series(series, number) => {
                *self.series[series as usize].get(usize::from(number).checked_sub(1)?)?
            }
            Field::Signal(index) => (*self.signals.get(index as usize)?)?.number()?,
        };
        (!number.is_nan()).then_some(number)
    }

    pub fn flag(&self, field: impl Into<Field>) -> Option<bool> {
        self.number(field).map(|number| number != 0.0)
    }

    pub fn state(&self) -> Option<State> {
        State::ALL.get(self.number(Scalar::State)? as usize).copied()
    }

    pub fn text(&self, scalar: Scalar) -> Option<&str> {
        self.texts.iter().find(|(known, _)| *known == scalar).map(|(_, text)| text.as_str())
    }

    pub fn conditions(&self, word: Word) -> Conditions {
        self.conditions[word as usize]
    }

    /// Whether the battery should have given the field, as against not having it at all. A
    /// permission that is missing reads false, although the battery has not forbidden anything.
    pub fn is_missing(&self, scalar: Scalar) -> bool {
        self.missing.scalars.contains(scalar)
    }

    /// The flags of `word` that used to come, and are unknown now.
    pub fn missing_conditions(&self, word: Word) -> u16 {
        self.missing.conditions[word as usize]
    }

    /// The frames that used to come and no longer do, and the expected ones that have not come.
    pub fn missing_frames(&self) -> &[CanId] {
        &self.missing.frames
    }

    /// The frames that are expected, or whose bad news stands, and that are not there.
    pub fn absent_frames(&self) -> &[AbsentFrame] {
        &self.missing.absent
    }

    /// Whether a config has chosen each field, so that the battery is known to have it.
    pub fn is_bound(&self) -> bool {
        self.missing.is_bound
    }

    /// The config's line that would do without the frames of these keys too.
    pub fn without_line<'a>(&'a self, keys: impl IntoIterator<Item = &'a str>) -> String {
        let all = self.missing.without.iter().map(String::as_str).chain(keys);
        format!("without: [{}]", Vec::from_iter(all).join(", "))
    }

    /// How long the battery may take to send each of its frames, where a poller has measured that.
    pub fn all_due_within(&self) -> Option<Duration> {
        self.missing.all_due_within
    }

    pub fn set_all_due_within(&mut self, time: Duration) {
        self.missing.all_due_within = Some(time);
    }

    /// What the gateway's own cyclic frames tell the battery's contactor, if anything.
    pub fn order(&self) -> Option<Order> {
        self.order
    }

    pub fn set_order(&mut self, order: Option<Order>) {
        self.order = order;
    }

    /// When the frame with its state last came, where a poller has noted that.
    pub fn state_heard(&self) -> Option<Duration> {
        self.state_heard
    }

    pub fn set_state_heard(&mut self, time: Option<Duration>) {
        self.state_heard = time;
    }

    /// Whether [`crate::Adjustments`] has limited a direction that the battery does not forbid.
    pub fn is_adjusted(&self, direction: Direction) -> bool {
        self.adjusted.contains(direction.allowed)
    }

    /// Whether only an alarm that asks the others to stop has withdrawn this permission. The battery
    /// is then still connected.
    pub fn only_asks(&self, direction: Direction) -> bool {
        self.only_asks[direction]
    }

    pub fn other_protection(&self) -> OtherProtection {
        self.other_protection
    }

    /// The protections that are set for both directions only because the protocol names none.
    pub fn undirected_protections(&self) -> u16 {
        self.undirected
    }

    /// Whether no current can flow, because both switches are known to be open.
    pub fn switches_are_open(&self) -> bool {
        let switches = [Scalar::ChargeSwitch, Scalar::DischargeSwitch];
        (self.switches_are_open)
            .unwrap_or_else(|| switches.into_iter().all(|switch| self.flag(switch) == Some(false)))
    }

    pub fn set_switches_are_open(&mut self, are_open: bool) {
        self.switches_are_open = Some(are_open);
    }

    /// The series from its first member on, with `None` for each that is unavailable.
    pub fn series(&self, series: Series) -> impl ExactSizeIterator<Item = Option<f64>> + Clone {
        self.series[series as usize].iter().map(|number| (!number.is_nan()).then_some(*number))
    }

    /// The available fields, in the vocabulary's order.
    pub fn iter(&self) -> impl Iterator<Item = (Field, Value<'_>)> {
        let series = Series::ALL.into_iter().flat_map(|series| {
            (1..=self.series(series).len() as u16).map(move |number| Field::Series(series, number))
        });
        (Scalar::ALL.iter().map(|scalar| Field::Scalar(*scalar)))
            .chain(Word::ALL.into_iter().flat_map(Word::flags))
            .chain(series)
            .chain((0..self.signals.len() as u32).map(Field::Signal))
            .filter_map(|field| Some((field, self.get(field)?)))
    }

    /// `None` makes the field unavailable.
    #[inline]
    pub fn set(&mut self, field: impl Into<Field>, number: impl Into<Option<f64>>) {
        let number = number.into();
        match field.into() {
            Field::Scalar(scalar) => self.scalars[scalar as usize] = number.unwrap_or(f64::NAN),
            Field::Condition(word, bit) => {
                let Conditions { set, known } = self.conditions(word);
                let with = |bits: u16, on: bool| bits & !(1 << bit) | u16::from(on) << bit;
                let set = with(set, number.is_some_and(|number| number != 0.0));
                self.set_conditions(word, Conditions { set, known: with(known, number.is_some()) });
            }
            Field::Series(series, position) => {
                let Some(index) = usize::from(position).checked_sub(1) else { return };
                let series = &mut self.series[series as usize];
                series.resize(series.len().max(index + 1), f64::NAN);
                series[index] = number.unwrap_or(f64::NAN);
            }
            Field::Signal(index) => self.set_signal(index, number.map(Value::Number)),
        }
    }

    pub fn set_flag(&mut self, field: impl Into<Field>, flag: bool) {
        self.set(field, f64::from(flag));
    }

    /// An empty text is unavailable.
    pub fn set_text(&mut self, scalar: Scalar, text: String) {
        self.texts.retain(|(known, _)| *known != scalar);
        if !text.is_empty() {
            self.texts.push((scalar, text));
        }
    }

    /// The word itself is available only while all of its flags are.
    pub fn set_conditions(&mut self, word: Word, conditions: Conditions) {
        self.conditions[word as usize] = conditions;
        let whole = conditions.known == u16::MAX;
        self.scalars[word.scalar() as usize] = if whole { conditions.set.into() } else { f64::NAN };
    }

    pub(crate) fn set_signal(&mut self, index: u32, value: Option<Value<'static>>) {
        let index = index as usize;
        self.signals.resize(self.signals.len().max(index + 1), None);
        self.signals[index] = value;
    }

    pub(crate) fn truncate(&mut self, series: Series, len: usize) {
        self.series[series as usize].truncate(len);
    }
}
