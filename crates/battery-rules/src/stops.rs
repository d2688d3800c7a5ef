//! Everything that stops one direction of a battery, in the order in which reasons are served.

use codec::{Direction, Scalar, State, Values, Word, bit};

use crate::conditions::{flag_names, stopping_by_default};
use crate::settings::BatteryRules;
use crate::verdict::{LEAST_CURRENT, MemberStatus, Reason, Verdict};

/// What a battery said while it still said it. A condition that becomes unknown has not ended.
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

impl Stop {
    fn unavailable(field: &str) -> Self {
        Self { reason: Reason::unavailable(field), cause: format!("no {field} from the battery") }
    }
}

/// One direction of one answer.
#[derive(Clone, Copy)]
pub(crate) struct StopCheck<'a> {
    pub(crate) rules: &'a BatteryRules,
    pub(crate) values: &'a Values,
    pub(crate) last_known: LastKnown,
    /// 0 for charge, and 1 for discharge.
    pub(crate) side: usize,
}

impl StopCheck<'_> {
    /// The verdict, if anything stops the direction. Its cause names all that does.
    pub(crate) fn stopped(self) -> Option<Verdict> {
        let stops = [
            self.forbidden(),
            self.by_state(),
            self.by_flags(Word::Protection, Reason::PROTECTION),
            self.by_flags(Word::Alarm, Reason::PROTECTION),
            self.by_flags(Word::Fault, Reason::FAULT),
            self.missing_field().map(|field| self.without(field.name())),
            self.by_config(),
        ];
        let mut stops = stops.into_iter().flatten();
        let Stop { reason, cause } = stops.next()?;
        let cause = stops.fold(cause, |all, stop| format!("{all}; {}", stop.cause));
        let member_status = self.member_status(&reason);
        Some(Verdict::stopped(reason, member_status, cause))
    }

    /// The verdict where a curve's input is unavailable.
    pub(crate) fn stopped_without(self, field: &str) -> Verdict {
        let Stop { reason, cause } = self.without(field);
        Verdict::stopped(reason, MemberStatus::Held, cause)
    }

    pub(crate) fn direction(self) -> Direction {
        Direction::BOTH[self.side]
    }

    fn member_status(self, reason: &Reason) -> MemberStatus {
        let Direction { current_limit, voltage_limit, .. } = self.direction();
        let knows_limits = self.values.number(current_limit).is_some()
            && !self.values.is_missing(current_limit)
            && !self.values.is_missing(voltage_limit);
        // A relay that is faulty may be welded shut, whatever the battery means to do.
        let faults = self.last_known.flags[Word::Fault as usize] & self.stopping(Word::Fault);
        let may_be_welded = faults >> bit::RELAY & 1 == 1;
        match self.stopping_state(self.values.state()) {
            _ if may_be_welded => MemberStatus::Held,
            Some(State::Sleep | State::Starting) => MemberStatus::OutOfService,
            _ if *reason == Reason::BATTERY && knows_limits => MemberStatus::Forbidding,
            _ => MemberStatus::Held,
        }
    }

    fn forbidden(self) -> Option<Stop> {
        let Direction { allowed, switch, current_limit, .. } = self.direction();
        let cause = if self.values.flag(switch) == Some(false) {
            "the battery's switch is open"
        } else if self.by_config().is_some() {
            // The limit and the permission are 0 for the config's sake.
            return None;
        } else if self.values.number(current_limit).is_some_and(|limit| limit < LEAST_CURRENT) {
            "the battery's limit is 0"
        } else if self.values.flag(allowed) == Some(false) && !self.values.is_missing(allowed) {
            "the battery forbids it"
        } else {
            return None;
        };
        Some(Stop { reason: Reason::BATTERY, cause: cause.to_owned() })
    }

    fn by_config(self) -> Option<Stop> {
        let (limits, Direction { current_limit, voltage_limit, .. }) =
            (&self.rules.limits, self.direction());
        let is_zero = limits.get(current_limit).is_some_and(|limit| limit < LEAST_CURRENT)
            || voltage_limit == Scalar::ChargeVoltageLimit && limits.charge_voltage == Some(0.0);
        is_zero.then(|| Stop { reason: Reason::CONFIG, cause: "`limits` has 0 for it".to_owned() })
    }

    fn stopping_state(self, state: Option<State>) -> Option<State> {
        state
            .filter(|state| State::STOPPING.contains(state) && !self.rules.ignore.has_state(*state))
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
        let by_default = stopping_by_default(word, self.side, self.rules.derating.is_some());
        (by_default | self.rules.stop_on.flags(word)) & !self.rules.ignore.flags(word)
    }

    fn by_flags(self, word: Word, reason: Reason) -> Option<Stop> {
        const OTHER: u16 = 1 << bit::OTHER;
        let set = Some(self.values.conditions(word).set).filter(|set| *set != 0)?;
        let (mut stopping, other) = (self.stopping(word), self.values.other_protection());
        // An empty battery must stay open to a charge, and a full one to a discharge.
        if word == Word::Protection && other.directions[self.side] {
            stopping |= OTHER & !self.rules.ignore.flags(word);
        } else if word == Word::Protection && other.is_explained {
            stopping &= !OTHER;
        }
        let names: Vec<_> = flag_names(word, set & stopping).collect();
        (!names.is_empty()).then(|| Stop { reason, cause: names.join(", ") })
    }

    /// The first field that the direction depends on, and that has gone missing.
    fn missing_field(self) -> Option<Scalar> {
        let Direction { allowed, switch, current_limit, voltage_limit, .. } = self.direction();
        let power_limit = self.direction().power_limit();
        let needs_voltage =
            self.values.number(power_limit).is_some() && self.values.is_missing(current_limit);
        let own = [power_limit]
            .into_iter()
            .chain(needs_voltage.then_some(Scalar::Voltage))
            .chain([current_limit, voltage_limit, switch, allowed]);
        let lost_state =
            self.values.state().is_none() && self.stopping_state(self.last_known.state).is_some();
        let words = [Word::Protection, Word::Fault, Word::Alarm];
        (own.into_iter().find(|field| self.values.is_missing(*field)))
            .or(words.into_iter().find(|word| self.misses_flags(*word)).map(Word::scalar))
            .or(lost_state.then_some(Scalar::State))
    }

    fn misses_flags(self, word: Word) -> bool {
        let missing = self.values.missing_conditions(word);
        let counted = match word {
            Word::Protection => missing | self.last_known.missing_protections,
            // These count only where they were set when last known, or the config names them.
            Word::Alarm | Word::Fault => {
                missing & (self.last_known.flags[word as usize] | self.rules.stop_on.flags(word))
            }
        };
        counted != 0 && counted & self.stopping(word) != 0
    }

    fn without(self, field: &str) -> Stop {
        let mut stop = Stop::unavailable(field);
        let frames: Vec<_> = self.values.missing_frames().iter().map(|id| id.to_string()).collect();
        if !frames.is_empty() {
            stop.cause += &format!(", which no longer sends frame {}", frames.join(", "));
        }
        stop
    }
}
