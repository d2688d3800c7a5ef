//! Commands on their way out: each goes now or never, and gets exactly one outcome.

mod attempt;
mod compat;
mod group;
mod needs;
mod rate_limit;
mod request;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use codec::Address;

pub(crate) use self::attempt::BusParts;
use self::attempt::{Attempt, End};
pub use self::group::Group;
use self::group::{LOOK_EVERY, Stage};
use self::needs::MAX_WAIT;
use self::rate_limit::RateLimit;
use self::request::RateLimitKind;
pub use self::request::{Fate, Outcome, Request};
use crate::transport::Trouble;

const MAX_WAITING: usize = 64;
/// PLCs write cyclically.
const REPEAT_WINDOW: Duration = Duration::from_millis(500);
/// Each command may work a relay.
const FOR_A_BATTERY: RateLimit = RateLimit::new(10, Duration::from_millis(500));
/// So many of a battery's commands are kept from repeats, for a command that is new.
const KEPT_FROM_REPEATS: u32 = 5;
/// Under 2 % of a bus at 500 kbit/s.
const FOR_THE_BUS: RateLimit = RateLimit::new(64, Duration::from_millis(20));

/// What one battery has been sent.
#[derive(Debug)]
struct SentToBattery {
    rate_limit: RateLimit,
    /// Its last commands and their time, if they succeeded.
    last_told: Option<(String, Duration)>,
    /// Those were a stop.
    is_stopped: bool,
    /// A command that succeeded on trust may still wait in the adapter.
    may_be_pending: bool,
}

const NEW_RECIPIENT: SentToBattery = SentToBattery {
    rate_limit: FOR_A_BATTERY,
    last_told: None,
    is_stopped: false,
    may_be_pending: false,
};

enum Decision {
    Start,
    Wait,
    Answer(Fate),
}

#[derive(Debug)]
pub(crate) struct Commands {
    waiting: VecDeque<Request>,
    attempts: Vec<Attempt>,
    recipients: BTreeMap<RateLimitKind, SentToBattery>,
    rate_limit: RateLimit,
}

impl Default for Commands {
    fn default() -> Self {
        Self {
            waiting: VecDeque::new(),
            attempts: Vec::new(),
            recipients: BTreeMap::new(),
            rate_limit: FOR_THE_BUS,
        }
    }
}

impl Commands {
    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.attempts.is_empty()
    }

    /// Whether the echo of a command is to be expected.
    pub(crate) fn is_sending(&self) -> bool {
        self.attempts.iter().any(Attempt::is_in_adapter)
    }

    /// Whether a poll would be in a command's way.
    pub(crate) fn needs_the_wire(&self) -> bool {
        self.attempts.iter().any(Attempt::needs_the_wire)
    }

    pub(crate) fn submit(&mut self, request: Request) {
        if self.waiting.len() < MAX_WAITING || request.stops() {
            self.waiting.push_back(request)
        } else {
            request.answer(Outcome::Busy)
        }
    }

    pub(crate) fn consent(&mut self, address: Address, command: usize, granted: bool) {
        self.attempts
            .iter_mut()
            .for_each(|attempt| attempt.hear_consent(address, command, granted));
    }

    /// For a bus that cannot send at all.
    pub(crate) fn refuse_all(&mut self, bus: &mut BusParts<'_>) {
        let trouble = Trouble::LinkDown;
        self.waiting.drain(..).for_each(|request| request.answer(Outcome::NotSent(trouble)));
        while let Some(attempt) = self.attempts.pop() {
            let end = attempt.cut_short(trouble);
            self.finish(attempt, end, bus);
        }
    }

    pub(crate) fn next_deadline(&self, now: Duration) -> Duration {
        let attempts = self.attempts.iter().map(|attempt| attempt.next_deadline(now));
        let waits = self.waiting.iter().map(|request| match request.group {
            Some(_) => now + LOOK_EVERY,
            None => request.submitted + MAX_WAIT,
        });
        let budget = self.waiting.front().map(|_| self.rate_limit.available_at(1));
        attempts.chain(waits.chain(budget).filter(|at| *at > now)).min().unwrap_or(Duration::MAX)
    }

    /// Does what is due, and returns how many polls the commands need for their evidence.
    pub(crate) fn advance(&mut self, bus: &mut BusParts<'_>) -> u8 {
        loop {
            self.continue_attempts(bus);
            if !self.decide_on_waiting(bus) {
                break;
            }
        }
        match self.needs_the_wire() {
            true => 0,
            false => {
                self.attempts.iter_mut().map(|attempt| attempt.polls_due(bus)).max().unwrap_or(0)
            }
        }
    }

    fn continue_attempts(&mut self, bus: &mut BusParts<'_>) {
        let mut place = 0;
        while let Some(attempt) = self.attempts.get_mut(place) {
            match attempt.advance(bus) {
                Some(end) => {
                    let attempt = self.attempts.remove(place);
                    self.finish(attempt, end, bus);
                    place = 0;
                }
                None => place += 1,
            }
        }
    }

    fn finish(&mut self, attempt: Attempt, end: End, bus: &mut BusParts<'_>) {
        let is_on_trust = attempt.is_taken_on_trust();
        let Attempt { request, handed_over, ticket, .. } = attempt;
        let succeeded = end.fate == Outcome::Sent.into();
        ticket.into_iter().for_each(|ticket| bus.cyclic.finish(ticket, succeeded, bus.now));
        let is_overtaken =
            self.attempts.iter().any(|attempt| attempt.request.address == request.address);
        let recipient = self.recipients.entry(request.account()).or_insert(NEW_RECIPIENT);
        if let Some(at) = handed_over {
            recipient.rate_limit.spend(request.cost(), at);
            recipient.may_be_pending = succeeded && is_on_trust && !request.stops();
            if succeeded && !is_overtaken && recipient.last_told.is_none() {
                recipient.last_told = Some((request.commands.clone(), at));
                recipient.is_stopped = request.stops();
            }
        }
        // The purge takes the other commands' frames too, so it waits for the last of those.
        if end.must_purge && (!succeeded || !self.is_sending()) {
            self.purge(bus, (end.fate == Fate::Unconfirmed).then_some(end.fate));
        }
        self.answer(request, end.fate, bus);
    }

    /// Even a stop that fails ends what it contradicts: what is held, and what waits in the adapter.
    fn answer(&mut self, request: Request, fate: Fate, bus: &mut BusParts<'_>) {
        if request.stops() {
            bus.cyclic.end_wakefulness(request.address, bus.now);
            let recipient = self.recipients.get_mut(&request.account());
            let is_pending =
                recipient.is_some_and(|recipient| std::mem::take(&mut recipient.may_be_pending));
            let is_in_adapter = |attempt: &Attempt| {
                attempt.request.address == request.address
                    && attempt.is_in_adapter()
                    && !attempt.request.stops()
            };
            let has_failed = !matches!(fate.outcome(), Outcome::Sent | Outcome::Repeat);
            if has_failed && (is_pending || self.attempts.iter().any(is_in_adapter)) {
                self.purge(bus, Some(Fate::Unconfirmed));
            }
        }
        request.answer(fate);
    }

    /// Takes back every frame that has not left, and fails the commands among them.
    pub(crate) fn purge(&mut self, bus: &mut BusParts<'_>, fate: Option<Fate>) {
        bus.transmitter.purge(bus.port);
        let trouble = bus.transmitter.trouble().unwrap_or(Trouble::NoAcknowledgement);
        for other in self.attempts.extract_if(.., |other| other.is_in_adapter()) {
            other.ticket.into_iter().for_each(|ticket| bus.cyclic.finish(ticket, false, bus.now));
            other.request.answer(fate.unwrap_or(Outcome::NotSent(trouble).into()));
        }
    }

    /// True if a request has been started.
    fn decide_on_waiting(&mut self, bus: &mut BusParts<'_>) -> bool {
        let mut has_started = false;
        for mut request in std::mem::take(&mut self.waiting) {
            match self.decide(&request, bus) {
                Decision::Start if request.is_barred() => self.answer(request, Fate::Barred, bus),
                Decision::Start if !request.reach(Stage::Ready) => self.waiting.push_back(request),
                Decision::Wait => self.waiting.push_back(request),
                Decision::Answer(fate) => self.answer(request, fate, bus),
                Decision::Start => {
                    if request.stops() {
                        bus.cyclic.end_wakefulness(request.address, bus.now);
                    }
                    self.rate_limit.spend(request.frames.len() as u32, bus.now);
                    if let Some(recipient) = self.recipients.get_mut(&request.account()) {
                        (recipient.last_told, recipient.is_stopped) = (None, false);
                    }
                    self.attempts.push(Attempt::new(request, bus));
                    has_started = true;
                }
            }
        }
        has_started
    }

    fn decide(&self, request: &Request, bus: &BusParts<'_>) -> Decision {
        let now = bus.now;
        if let Some(trouble) = bus.transmitter.trouble() {
            return Decision::Answer(Outcome::NotSent(trouble).into());
        } else if let Some(fate) = bus.refusal(request) {
            return Decision::Answer(fate);
        }
        let is_overdue =
            (now >= request.submitted + MAX_WAIT || request.is_abandoned()) && !request.stops();
        let wait = match is_overdue {
            true => Decision::Answer(Outcome::Busy.into()),
            false => Decision::Wait,
        };
        if self.is_behind_another(request) {
            return wait;
        }
        let recipient = self.recipients.get(&request.account()).unwrap_or(&NEW_RECIPIENT);
        let count = request.cost();
        let is_allowed = |count| now >= recipient.rate_limit.available_at(count);
        let is_held = bus.cyclic.has(request.address, &request.holds);
        let last_told = recipient.last_told.as_ref();
        match last_told.filter(|(commands, _)| *commands == request.commands && is_held) {
            _ if is_held && request.is_only_held() => Decision::Answer(Outcome::Repeat.into()),
            Some((_, at))
                if now < *at + REPEAT_WINDOW || !is_allowed(count + KEPT_FROM_REPEATS) =>
            {
                Decision::Answer(Outcome::Repeat.into())
            }
            // The polls around a repeat would keep batteries alive for a controller that is not.
            Some(_) if bus.machine.is_paused() => Decision::Answer(Outcome::Repeat.into()),
            Some((_, at)) if request.stops() && bus.is_silent_since(*at) => {
                Decision::Answer(Outcome::Repeat.into())
            }
            None if request.stops() && !(recipient.is_stopped && is_held) => Decision::Start,
            None if !is_allowed(count) => Decision::Answer(Fate::TooFrequent),
            _ if is_overdue || now < self.rate_limit.available_at(1) => wait,
            _ => Decision::Start,
        }
    }

    /// A battery gets its commands in order. Only one that waits for a consent can be overtaken,
    /// and not by another such: the reply does not say what it answers.
    fn is_behind_another(&self, request: &Request) -> bool {
        let is_in_the_way = |other: &Request, awaits_consent: bool| {
            other.address == request.address && (!awaits_consent || request.needs_consent())
        };
        self.attempts
            .iter()
            .any(|attempt| is_in_the_way(&attempt.request, attempt.awaits_consent()))
            || self.waiting.iter().any(|other| is_in_the_way(other, other.needs_consent()))
    }
}
