//! What a controller may do in one direction: whether, how much, and why.

use std::borrow::Cow;

use codec::{Direction, Scalar, Scalar::*, Values};

/// The name's field and the number's, for charge and for discharge.
pub const LIMITED_BY: [[Scalar; 2]; 2] =
    [[ChargeLimitedBy, ChargeLimitReason], [DischargeLimitedBy, DischargeLimitReason]];

/// A limit that a register of 0.1 A shows as 0 must not stand beside "allowed".
pub(crate) const LEAST_CURRENT: f64 = 0.05;

/// What holds a limit down, as `*_limit_reason` and `*_limited_by` serve it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reason {
    pub(crate) number: u8,
    pub(crate) name: Cow<'static, str>,
}

impl Reason {
    pub(crate) const BATTERY: Self = Self::fixed(1, "battery");
    pub(crate) const CONFIG: Self = Self::fixed(2, "config");
    pub(crate) const RECOVERING: Self = Self::fixed(4, "recovering");
    pub(crate) const PROTECTION: Self = Self::fixed(5, "protection");
    pub(crate) const BANK: Self = Self::fixed(7, "bank");
    pub(crate) const STATE: Self = Self::fixed(8, "state");
    pub(crate) const FAULT: Self = Self::fixed(9, "fault");
    const CURVE: u8 = 3;
    const UNAVAILABLE: u8 = 6;

    const fn fixed(number: u8, name: &'static str) -> Self {
        Self { number, name: Cow::Borrowed(name) }
    }

    pub(crate) fn curve(field: &str) -> Self {
        Self { number: Self::CURVE, name: field.to_owned().into() }
    }

    pub(crate) fn unavailable(field: &str) -> Self {
        Self { number: Self::UNAVAILABLE, name: format!("no {field}").into() }
    }

    pub(crate) fn is_unavailable(&self) -> bool {
        self.number == Self::UNAVAILABLE
    }
}

/// What a battery is to its bank, in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MemberStatus {
    /// Asleep, starting, told to stay open or only just back, and so not counted on.
    OutOfService,
    /// It forbids the direction itself, and may have disconnected for it.
    Forbidding,
    /// It must get no current, and is still connected.
    Blocking,
    /// The same, for lack of something that a battery which has just returned may still send.
    Awaited,
    Willing,
    /// Willing, with a limit that is still rising after an absence.
    Returning(Absence),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absence {
    OutOfService,
    Forbidding,
}

/// The decision on one direction of a battery or a bank. In a pair, charge comes first.
#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// `None` for a battery that has no permission, switch or limit.
    pub(crate) allowed: Option<bool>,
    /// In A. `None` for a battery without a limit, while nothing stops it.
    pub(crate) limit: Option<f64>,
    /// The limit without `recover`: what the battery can really take.
    pub(crate) ceiling: f64,
    pub(crate) reason: Reason,
    pub(crate) member_status: MemberStatus,
    pub(crate) stop: Option<String>,
    /// The names of the conditions, and of the state `fault`, that stop it.
    pub(crate) trips: Vec<String>,
    pub(crate) explanation: Option<String>,
    /// It is out of service only because some of its frames are still to come.
    pub(crate) is_joining: bool,
}

impl Verdict {
    pub(crate) fn stopped(reason: Reason, member_status: MemberStatus, cause: String) -> Self {
        let (allowed, limit) = (Some(false), Some(0.0));
        Self {
            allowed,
            limit,
            ceiling: 0.0,
            reason,
            member_status,
            stop: Some(cause),
            trips: Vec::new(),
            explanation: None,
            is_joining: false,
        }
    }

    /// Nothing stops the direction, though `limit` may still be rising from 0.
    pub(crate) fn limited(
        reason: Reason,
        member_status: MemberStatus,
        limit: f64,
        ceiling: f64,
    ) -> Self {
        let allowed = limit >= LEAST_CURRENT;
        let limit = Some(if allowed { limit } else { 0.0 });
        Self {
            allowed: Some(allowed),
            limit,
            ceiling,
            reason,
            member_status,
            stop: None,
            trips: Vec::new(),
            explanation: None,
            is_joining: false,
        }
    }

    /// Why the direction is stopped, in words for a person. `None` if it is not.
    pub fn stop(&self) -> Option<&str> {
        self.stop.as_deref()
    }

    /// The names of the conditions, and of the state `fault`, that stop a battery's direction.
    pub fn trips(&self) -> &[String] {
        &self.trips
    }

    /// Whether it is stopped by the curve of a voltage or of the SOC, and so is full or empty.
    pub fn is_at_end(&self) -> bool {
        let is_of_charge = |name: &str| name == Soc.name() || name.contains(Voltage.name());
        self.stop.is_some()
            && self.reason.number == Reason::CURVE
            && is_of_charge(&self.reason.name)
    }

    /// For a bank that is not stopped: which member holds the limit down, and why.
    pub fn explanation(&self) -> Option<&str> {
        self.explanation.as_deref()
    }

    /// Whether its bank counts the battery, or is about to. A state counts for both directions alike.
    pub fn is_connected(&self) -> bool {
        self.member_status != MemberStatus::OutOfService || self.is_joining
    }

    /// The name of what holds the limit down.
    pub fn limited_by(&self) -> &str {
        &self.reason.name
    }

    /// The power that the current limit allows.
    pub(crate) fn watts_at(&self, voltage: Option<f64>) -> f64 {
        self.limit.zip(voltage).map_or(0.0, |(amperes, volts)| (amperes * volts).round())
    }

    /// Writes the fields that every map, the API and the metrics lay out.
    pub(crate) fn show_in(&self, values: &mut Values, direction: Direction) {
        let [name, number] = LIMITED_BY[direction];
        values.set(direction.allowed, self.allowed.map(f64::from));
        values.set(direction.current_limit, self.limit);
        let power = direction.power_limit();
        let own = values.number(power).or(values.is_missing(power).then_some(0.0));
        let watts = self.watts_at(values.number(Voltage));
        values.set(power, own.map(|reported| watts.min(reported)).or(self.limit.and(Some(watts))));
        values.set_text(name, self.limited_by().to_owned());
        values.set(number, f64::from(self.reason.number));
    }
}
