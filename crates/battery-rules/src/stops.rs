//! Everything that stops one direction of a battery, in the order in which reasons are served.

use codec::{
    AbsentFrame, CanId, Direction, Expectation, Field, Order, Scalar, State, Values, Word, bit,
};

use crate::conditions::{at_end, flag_names, state_name, stopping_by_default};
use crate::limits;
use crate::settings::BatteryRules;
use crate::verdict::{LEAST_CURRENT, MemberStatus, Reason, Verdict};

const OTHER: u16 = 1 << bit::OTHER;
const IMBALANCE: u16 = 1 << bit::CELL_IMBALANCE;
const TOO_COLD_TO_CHARGE: u16 = 1 << bit::CHARGE_UNDERTEMPERATURE;

/// What a battery said while it still said it, for values in which no bad news stands.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LastKnown {
    flags: [u16; 3],
    state: Option<State>,
    /// Protections that count as missing, though the values do not say so.
    pub(crate) missing_protections: u16,
}

impl LastKnown {
    pub(crate) fn update(&mut self, values: &Values) {
        for (word, flags) in Word::ALL.into_iter().zip(&mut self.flags) {
            *flags = *flags & values.missing_conditions(word) | values.conditions(word).set;
        }
        self.state = values.state().or(self.state.filter(|_| values.is_missing(Scalar::State)));
    }
}

struct Stop {
    reason: Reason,
    cause: String,
}

/// How the battery itself forbids a direction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    OpenSwitch,
    LimitOfZero,
    Permission,
    /// An alarm asks the others to stop, and the battery is still connected.
    Plea,
}

impl Refusal {
    /// Ask before `limits` is applied.
    pub(crate) fn of(values: &Values, direction: Direction) -> Option<Self> {
        let Direction { allowed, switch, current_limit, .. } = direction;
        if values.is_adjusted(direction) {
            None
        } else if values.flag(switch) == Some(false) {
            Some(Self::OpenSwitch)
        } else if values.number(current_limit).is_some_and(|limit| limit < LEAST_CURRENT) {
            Some(Self::LimitOfZero)
        } else if values.flag(allowed) == Some(false) && !values.is_missing(allowed) {
            Some(if values.only_asks(direction) { Self::Plea } else { Self::Permission })
        } else {
            None
        }
    }

    fn stop(self) -> Stop {
        let cause = match self {
            Self::OpenSwitch => "the battery's switch is open",
            Self::LimitOfZero => "the battery's limit is 0",
            Self::Permission | Self::Plea => "the battery forbids it",
        };
        Stop { reason: Reason::BATTERY, cause: cause.to_owned() }
    }
}

/// One direction of one answer.
#[derive(Clone, Copy)]
pub(crate) struct StopCheck<'a> {
    pub(crate) rules: &'a BatteryRules,
    pub(crate) values: &'a Values,
    pub(crate) last_known: LastKnown,
    /// For charge, and for discharge.
    pub(crate) refusals: [Option<Refusal>; 2],
    pub(crate) direction: Direction,
}

impl<'a> StopCheck<'a> {
    /// The verdict, if anything stops the direction. Its cause names all that does.
    pub(crate) fn stopped(self) -> Option<Verdict> {
        let stops = [
            self.refusals[self.direction].map(Refusal::stop),
            self.by_state(),
            self.by_order(),
            self.by_flags(Word::Protection, Reason::PROTECTION),
            self.by_flags(Word::Alarm, Reason::PROTECTION),
            self.by_flags(Word::Fault, Reason::FAULT),
            self.missing_field().map(|field| self.without(field)),
            self.by_config(),
        ];
        let mut stops = stops.into_iter().flatten();
        let Stop { reason, cause } = stops.next()?;
        let causes = stops.map(|stop| stop.cause).chain(self.way_back());
        let cause = causes.fold(cause, |all, next| format!("{all}; {next}"));
        let member_status = self.member_status(&reason);
        Some(Verdict { trips: self.trips(), ..Verdict::stopped(reason, member_status, cause) })
    }

    /// The verdict where a curve's input is unavailable.
    pub(crate) fn stopped_without(self, field: &str) -> Verdict {
        let Stop { reason, cause } = self.without(field);
        Verdict::stopped(reason, MemberStatus::Awaited, cause)
    }

    fn member_status(self, reason: &Reason) -> MemberStatus {
        let Direction { current_limit, voltage_limit, .. } = self.direction;
        let knows_limits = self.values.number(current_limit).is_some()
            && !self.values.is_missing(current_limit)
            && !self.values.is_missing(voltage_limit);
        // A relay that is faulty may be welded shut, whatever the battery means to do.
        let faults = self.last_known.flags[Word::Fault as usize] & self.stopping(Word::Fault);
        let may_be_welded = faults >> bit::RELAY & 1 == 1;
        let is_resting = self.resting_state().is_some();
        // What it said in a frame that has stopped does not show that it is still disconnected.
        let lacks =
            |field: Field| self.absent_frames().any(|frame| frame.standing.contains(&field));
        let lacks_frame = self.absent_frames().next().is_some();
        let only_asks = self.refusals[self.direction] == Some(Refusal::Plea);
        match reason {
            _ if may_be_welded => MemberStatus::Blocking,
            _ if self.is_told_to_stay_open() => MemberStatus::OutOfService,
            _ if is_resting && !lacks(Scalar::State.into()) => MemberStatus::OutOfService,
            _ if is_resting || reason.is_unavailable() => MemberStatus::Awaited,
            _ if *reason == Reason::BATTERY && lacks_frame => MemberStatus::Awaited,
            _ if *reason == Reason::BATTERY && knows_limits && !only_asks => {
                MemberStatus::Forbidding
            }
            _ => MemberStatus::Blocking,
        }
    }

    fn by_config(self) -> Option<Stop> {
        limits::forbid(&self.rules.limits, self.direction)
            .then(|| Stop { reason: Reason::CONFIG, cause: "`limits` has 0 for it".to_owned() })
    }

    fn stopping_state(self, state: Option<State>) -> Option<State> {
        state
            .filter(|state| State::STOPPING.contains(state) && !self.rules.ignore.has_state(*state))
    }

    pub(crate) fn resting_state(self) -> Option<State> {
        self.stopping_state(self.values.state()).filter(|state| *state != State::Fault)
    }

    fn is_told_to_stay_open(self) -> bool {
        self.values.order() == Some(Order::Open) && !self.rules.ignore.has_state(State::Sleep)
    }

    fn by_order(self) -> Option<Stop> {
        self.is_told_to_stay_open().then(|| Stop {
            reason: Reason::STATE,
            cause: "the gateway tells it to stay open, until a write of wake".to_owned(),
        })
    }

    fn trips(self) -> Vec<String> {
        let flags = Word::ALL.into_iter().flat_map(|word| flag_names(word, self.tripped(word)));
        let fault = self.stopping_state(self.values.state()).filter(|state| *state == State::Fault);
        flags.chain(fault.map(state_name)).collect()
    }

    fn by_state(self) -> Option<Stop> {
        let state = self.stopping_state(self.values.state())?;
        Some(Stop {
            reason: Reason::STATE,
            cause: format!("the battery's state is {}", state.name()),
        })
    }

    /// The flags of `word` that stop this direction while they are set.
    fn stopping(self, word: Word) -> u16 {
        let by_default = stopping_by_default(word, self.direction, self.rules.derating.is_some());
        (by_default | self.rules.stop_on.flags(word)) & !self.rules.ignore.flags(word)
    }

    fn by_flags(self, word: Word, reason: Reason) -> Option<Stop> {
        let tripped = Some(self.tripped(word)).filter(|flags| *flags != 0)?;
        Some(Stop { reason, cause: Vec::from_iter(flag_names(word, tripped)).join(", ") })
    }

    /// The flags of `word` that are set, and stop this direction.
    fn tripped(self, word: Word) -> u16 {
        let set = self.values.conditions(word).set;
        match word {
            _ if set == 0 => 0,
            Word::Protection => set & self.stopping_protections(set),
            _ => set & self.stopping(word),
        }
    }

    /// Which protections stop this direction depends on what else is `set`.
    fn stopping_protections(self, set: u16) -> u16 {
        let word = Word::Protection;
        let (mut stopping, other) = (self.stopping(word), self.values.other_protection());
        let (ignored, named) = (self.rules.ignore.flags(word), self.rules.stop_on.flags(word));
        let (direction, opposite) = (self.direction, self.direction.opposite());
        // An empty battery must stay open to a charge, and a full one to a discharge.
        if set & at_end(opposite) & !ignored != 0
            || self.is_derated_at_end(opposite)
            || other.directions[opposite] && ignored & OTHER == 0
        {
            stopping &= !(OTHER | IMBALANCE) | named;
        }
        if other.directions[direction] {
            stopping |= OTHER & !ignored;
        } else if other.is_explained {
            stopping &= !OTHER;
        }
        if self.refusals[direction].is_none() && self.refusals[opposite].is_some() {
            // A cell that is too cold to give current is too cold to take it.
            stopping &= !self.values.undirected_protections() | named | TOO_COLD_TO_CHARGE;
        }
        stopping
    }

    /// Whether the curve of a full cell, for charge, or of an empty one holds `direction` down.
    fn is_derated_at_end(self, direction: Direction) -> bool {
        let cell = [Scalar::CellVoltageMax, Scalar::CellVoltageMin][direction];
        let mut curves =
            self.rules.derating.iter().flat_map(|derating| &derating.curves[direction]);
        let volts = self.values.number(cell);
        curves.any(|curve| {
            curve.field == cell.into() && volts.is_some_and(|at| curve.percent_at(at) < 100.0)
        })
    }

    /// The first field that the direction depends on, and that has gone missing.
    fn missing_field(self) -> Option<&'static str> {
        let [power_limit, others @ ..] = self.direction.stoppers();
        let current_limit = self.direction.current_limit;
        let needs_voltage =
            self.values.number(power_limit).is_some() && self.values.is_missing(current_limit);
        let own =
            [power_limit].into_iter().chain(needs_voltage.then_some(Scalar::Voltage)).chain(others);
        let lost_state =
            self.values.state().is_none() && self.stopping_state(self.last_known.state).is_some();
        let words = [Word::Protection, Word::Fault, Word::Alarm];
        (own.into_iter().find(|field| self.values.is_missing(*field)))
            .or(words.into_iter().find(|word| self.misses_flags(*word)).map(Word::scalar))
            .or(lost_state.then_some(Scalar::State))
            .map(Scalar::name)
            .or_else(|| self.values.absent_frames().iter().find_map(|frame| self.missed_in(frame)))
    }

    /// Whether `field` stops either direction, if the battery says so.
    fn can_stop(self, field: Field) -> bool {
        match field {
            Field::Condition(Word::Protection, bit::OTHER)
                if self.values.other_protection().directions.contains(&true) =>
            {
                self.rules.ignore.flags(Word::Protection) >> bit::OTHER & 1 == 0
            }
            Field::Condition(word, bit) => Direction::BOTH
                .into_iter()
                .any(|direction| Self { direction, ..self }.stopping(word) >> bit & 1 == 1),
            Field::Scalar(Scalar::State) => {
                State::STOPPING.iter().any(|state| !self.rules.ignore.has_state(*state))
            }
            _ => true,
        }
    }

    /// The field for whose lack an absent frame stops the battery, if it does.
    fn missed_in(self, frame: &AbsentFrame) -> Option<&'static str> {
        let named = frame.fields.iter().find_map(|field| match *field {
            _ if !self.can_stop(*field) => None,
            Field::Condition(word, _) => Some(word.scalar().name()),
            Field::Scalar(scalar) => Some(scalar.name()),
            _ => None,
        });
        match frame.expectation {
            Expectation::Required => named.or(Some("expected frame")),
            expectation => named.filter(|_| expectation.is_expected()),
        }
    }

    /// The absent frames that stop the battery, by their absence or by their last word.
    fn absent_frames(self) -> impl Iterator<Item = &'a AbsentFrame> {
        self.values.absent_frames().iter().filter(move |frame| {
            self.missed_in(frame).is_some()
                || frame.standing.iter().any(|field| self.can_stop(*field))
        })
    }

    fn way_back(self) -> Option<String> {
        let (names, keys): (Vec<_>, Vec<_>) =
            self.absent_frames().map(|frame| (frame.id.to_string(), frame.key.as_str())).unzip();
        let line = (!keys.is_empty()).then(|| self.values.without_line(keys))?;
        let mut words = format!("if frame {} will not come, set `{line}`", names.join(", "));
        let limits = Direction::BOTH
            .map(|direction| [direction.current_limit, direction.power_limit()].map(Field::Scalar));
        if self
            .absent_frames()
            .any(|frame| limits.as_flattened().iter().any(|limit| frame.fields.contains(limit)))
        {
            words += ", and `limits` as low as the battery's own";
        }
        if self.values.is_bound() {
            words += "; if it is only slow, or comes only on change, give it `every` in `messages` instead";
        }
        Some(words)
    }

    fn misses_flags(self, word: Word) -> bool {
        let missing = self.values.missing_conditions(word);
        let counted = match word {
            Word::Protection => missing | self.last_known.missing_protections,
            Word::Fault if self.values.is_bound() => missing,
            // These count only where they were set when last known, or the config names them.
            Word::Alarm | Word::Fault => {
                missing & (self.last_known.flags[word as usize] | self.rules.stop_on.flags(word))
            }
        };
        counted != 0 && counted & self.stopping(word) != 0
    }

    fn without(self, field: &str) -> Stop {
        let absent = self.values.absent_frames();
        let has_come = |id: &&CanId| absent.iter().all(|frame| frame.id != **id || frame.has_come);
        let (stopped, unsent): (Vec<&CanId>, _) =
            self.values.missing_frames().iter().partition(has_come);
        let clauses = [("no longer sends", stopped), ("has not sent", unsent)].into_iter();
        let clauses = clauses.filter(|(_, ids)| !ids.is_empty()).map(|(verb, ids)| {
            format!(
                "{verb} frame {}",
                Vec::from_iter(ids.iter().map(ToString::to_string)).join(", ")
            )
        });
        let which = clauses.reduce(|one, other| format!("{one}, and {other}"));
        let which = which.map(|clauses| format!(", which {clauses}")).unwrap_or_default();
        Stop {
            reason: Reason::unavailable(field),
            cause: format!("no {field} from the battery{which}"),
        }
    }
}
