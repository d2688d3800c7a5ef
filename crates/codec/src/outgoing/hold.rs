//! Commands and setpoints that change what a cyclic request says.

use std::fmt;
use std::ops::RangeInclusive;

use crate::outgoing::command::WAKEFUL;
use crate::table::bits::Bits;
use crate::table::protocol::{Address, Protocol};
use crate::table::signal::Signal;
use crate::wire::frame::Frame;

/// Values for some bits of a request.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Patch {
    pub(crate) query: usize,
    mask: Vec<u8>,
    values: Vec<u8>,
}

impl Patch {
    pub(crate) fn new(query: usize, raws: impl IntoIterator<Item = (Bits, u64)>) -> Self {
        let mut patch = Self { query, mask: Vec::new(), values: Vec::new() };
        for (bits, raw) in raws {
            for (bytes, raw) in [(&mut patch.mask, u64::MAX), (&mut patch.values, raw)] {
                bytes.resize(bytes.len().max(bits.end()), 0);
                bits.put(bytes, raw);
            }
        }
        patch
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.query == other.query && self.mask.iter().zip(&other.mask).any(|(a, b)| a & b != 0)
    }

    /// Whether they want different values in a bit that they share.
    fn contradicts(&self, other: &Self) -> bool {
        let shared = self.mask.iter().zip(&other.mask).map(|(a, b)| a & b);
        let differing = self.values.iter().zip(&other.values).map(|(a, b)| a ^ b);
        self.query == other.query && shared.zip(differing).any(|(a, b)| a & b != 0)
    }

    fn laid_over(&self, mut frame: Frame) -> Frame {
        for ((byte, mask), value) in frame.data_mut().iter_mut().zip(&self.mask).zip(&self.values) {
            *byte = *byte & !mask | value;
        }
        frame
    }

    pub(crate) fn changes(&self, frame: &Frame) -> bool {
        self.laid_over(*frame) != *frame
    }
}

/// A number that a controller writes, for a signal of a cyclic request.
#[derive(Clone, Debug, PartialEq)]
pub struct Setpoint {
    pub(crate) name: String,
    pub(crate) query: usize,
    pub(crate) signal: Signal,
    pub(crate) range: RangeInclusive<f64>,
    pub(crate) own_value: f64,
}

impl Setpoint {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn range(&self) -> &RangeInclusive<f64> {
        &self.range
    }

    /// What the request says while nothing is held.
    pub fn own_value(&self) -> f64 {
        self.own_value
    }

    /// The nearest step of the signal that is within the range, and what that stands for.
    pub(crate) fn step_for(&self, wanted: f64) -> Option<(u64, f64)> {
        let step = self.signal.linear.apply(1.0) - self.signal.linear.apply(0.0);
        [wanted, wanted - step, wanted + step].into_iter().find_map(|number| {
            let (raw, _) = self.signal.nearest_raw(number);
            Some((raw, self.signal.scaled(raw))).filter(|(_, sent)| self.range.contains(sent))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Command,
    /// A command without `hold`, which one frame carries.
    Once,
    Setpoint,
}

/// What one command or setpoint puts into a cyclic request.
#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    name: String,
    value: f64,
    kind: Kind,
    patch: Patch,
    is_fallback: bool,
}

impl Hold {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A setpoint's value as it is sent, and 1 for a command.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The index of its request among the protocol's queries.
    pub fn query(&self) -> usize {
        self.patch.query
    }

    /// False for a command that only one frame carries.
    pub fn lasts(&self) -> bool {
        self.kind != Kind::Once
    }

    pub fn is_setpoint(&self) -> bool {
        self.kind == Kind::Setpoint
    }

    /// Whether it says what the request says by itself.
    pub fn is_fallback(&self) -> bool {
        self.is_fallback
    }

    /// Whether it lasts, and is neither a stop nor the request's own values.
    pub fn needs_a_live_battery(&self) -> bool {
        self.lasts() && !self.is_fallback && self.name != "sleep"
    }

    /// Whether `sleep` ends it, whichever signals that has.
    pub fn is_wakeful(&self) -> bool {
        WAKEFUL.contains(&self.name.as_str())
    }

    /// Whether it keeps telling the contactor to close.
    pub fn closes(&self) -> bool {
        self.kind == Kind::Command && self.is_wakeful()
    }

    /// Whether it ends `earlier`. A setpoint only covers a command, which may hold more signals.
    pub fn replaces(&self, earlier: &Self) -> bool {
        self.name == earlier.name
            || earlier.name == "sleep" && self.is_wakeful()
            || self.patch.overlaps(&earlier.patch) && (!self.is_setpoint() || earlier.is_setpoint())
    }

    pub fn laid_over(&self, frame: Frame) -> Frame {
        self.patch.laid_over(frame)
    }
}

/// What a battery's cyclic frames tell its contactor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    Open,
    Close,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum HoldError {
    NoSuchSetpoint(String),
    OutOfRange(String, f64, RangeInclusive<f64>),
    Contradictory(String, String),
}

impl fmt::Display for HoldError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchSetpoint(name) => write!(f, "the bus has no setpoint {name}"),
            Self::OutOfRange(name, value, range) => {
                write!(f, "{name} takes {} to {}, not {value}", range.start(), range.end())
            }
            Self::Contradictory(one, other) => write!(f, "{one} contradicts {other}"),
        }
    }
}

impl Protocol {
    pub fn setpoints(&self) -> &[Setpoint] {
        &self.setpoints
    }

    pub fn setpoint(&self, name: &str) -> Option<&Setpoint> {
        self.setpoints.iter().find(|setpoint| setpoint.name == name)
    }

    /// What one write puts into cyclic requests. Its other commands have frames of their own,
    /// which [`Self::encode_commands`] gives.
    pub fn holds(
        &self,
        commands: &[&str],
        setpoints: &[(&str, f64)],
    ) -> Result<Vec<Hold>, HoldError> {
        let mut holds = Vec::new();
        for command in commands.iter().filter_map(|name| self.command(name)) {
            let kind = if command.is_held { Kind::Command } else { Kind::Once };
            let patch = command.patch.clone();
            holds.extend(patch.map(|patch| self.hold(&command.name, 1.0, kind, patch)));
        }
        for (name, value) in setpoints {
            holds.push(self.setpoint_hold(name, *value)?);
        }
        for (at, one) in holds.iter().enumerate() {
            if let Some(other) =
                holds[..at].iter().find(|earlier| earlier.patch.contradicts(&one.patch))
            {
                return Err(HoldError::Contradictory(one.name.clone(), other.name.clone()));
            }
        }
        Ok(holds)
    }

    /// What frames with `held` in them say. `None` if they say nothing of the contactor.
    pub fn order_in<'a>(&self, mut held: impl Iterator<Item = &'a Hold> + Clone) -> Option<Order> {
        if held.clone().any(Hold::closes) {
            return Some(Order::Close);
        }
        let wake = self.holds(&["wake"], &[]).unwrap_or_default();
        let lacks_wake = wake.iter().any(Hold::needs_a_live_battery);
        let has_sleep = held.any(|hold| hold.name == "sleep" && hold.lasts() && !hold.is_fallback);
        (lacks_wake || has_sleep).then_some(Order::Open)
    }

    /// Whether a frame to the battery at `address` says `hold`. `None` if it is no frame of the
    /// request that carries it.
    pub fn frame_says(&self, frame: &Frame, address: Address, hold: &Hold) -> Option<bool> {
        let request = self.queries.get(hold.query())?;
        let own = self.query_frame(request, address).filter(|sent| sent.id() == frame.id())?;
        let message = self.messages.iter().find(|message| message.id == request.frame.id())?;
        message.same_page(&own, frame).then(|| !hold.patch.changes(frame))
    }

    fn setpoint_hold(&self, name: &str, wanted: f64) -> Result<Hold, HoldError> {
        let own = self.setpoint(name).ok_or_else(|| HoldError::NoSuchSetpoint(name.to_owned()))?;
        let step = own.step_for(wanted).filter(|_| own.range.contains(&wanted));
        let (raw, value) =
            step.ok_or_else(|| HoldError::OutOfRange(name.to_owned(), wanted, own.range.clone()))?;
        Ok(self.hold(name, value, Kind::Setpoint, Patch::new(own.query, [(own.signal.bits, raw)])))
    }

    fn hold(&self, name: &str, value: f64, kind: Kind, patch: Patch) -> Hold {
        let is_fallback = !patch.changes(&self.queries[patch.query].frame);
        Hold { name: name.to_owned(), value, kind, patch, is_fallback }
    }
}
