//! The most and the least that a gateway may offer for a rack, after what it has heard.
//!
//! Where the truth lies outside of what is offered, one of the [`Excuse`]s must say why.

use super::excuses::Excuse;
use super::heard::{BAD_NEWS_WITHIN, Heard, ONE_ANSWER};
use super::message::{Entry, Message, Worth};
use super::word::Word;
use crate::site_simulation::makes::JK_ALARMS;
use crate::site_simulation::plan::{Bank, Bus};
use crate::site_simulation::rack::{Power, Rack};
use crate::site_simulation::trips::{RELAY, STATE_FAULT};

/// In seconds: a broadcasting battery that lacks a frame waits at least this long for it.
const SHORTEST_WAIT: f64 = 2.5;

#[derive(Clone, Copy)]
pub(super) struct Bounds<'a> {
    pub(super) rack: &'a Rack,
    pub(super) bus: &'a Bus,
    pub(super) heard: &'a Heard,
    pub(super) now: f64,
}

impl<'a> Bounds<'a> {
    /// Every frame until then has counted.
    pub(super) fn answered(self) -> f64 {
        self.now - self.heard.answer_time(self.now)
    }

    fn messages(self) -> impl Iterator<Item = &'a Message> + Clone {
        self.heard.messages.iter()
    }

    fn is_surely_fresh(self, message: &Message) -> bool {
        // What a battery said before it was stale, or sent zeros, it must say again.
        let is_since_return = |last: &Entry| last.at > self.heard.perhaps_returned - ONE_ANSWER;
        self.heard.is_surely_fresh(self.rack, message, self.answered(), self.now)
            && message.resumed <= self.answered()
            && message.settled(self.answered()).is_some_and(is_since_return)
            && message.since(self.answered()).iter().all(|entry| !entry.word.is_zeros)
    }

    pub(super) fn is_perhaps_fresh(self, message: &Message) -> bool {
        self.heard.is_perhaps_fresh(self.rack, message, self.now)
    }

    /// The bad news of every other frame stands.
    fn counts_only_while_fresh(self, message: &Message) -> bool {
        self.rack.settings.without == Some(message.id) || message.id == JK_ALARMS
    }

    /// Whether this bad news has come in time, and stands.
    pub(super) fn surely_says(self, this: impl Fn(&Word) -> bool) -> bool {
        let due = self.now - BAD_NEWS_WITHIN;
        self.messages().any(|message| {
            message.has_said(due, &this)
                && (!self.counts_only_while_fresh(message) || self.is_surely_fresh(message))
        })
    }

    /// Every word that the gateway may be going by.
    fn words(self) -> impl Iterator<Item = &'a Word> + Clone {
        let counts = move |message: &&Message| match message.id {
            JK_ALARMS => self.awaits_all_clear(),
            _ => !self.counts_only_while_fresh(message) || self.is_perhaps_fresh(message),
        };
        self.messages().filter(counts).flat_map(move |message| message.words(self.answered()))
    }

    pub(super) fn perhaps_says(self, this: impl Fn(&Word) -> bool) -> bool {
        self.words().any(this)
    }

    /// JK's alarms end once the board has sent its other frames for `stale_after` without them.
    fn awaits_all_clear(self) -> bool {
        let alarms = self.messages().find(|message| message.id == JK_ALARMS);
        let Some(last) = alarms.and_then(|message| message.entries.last()) else { return false };
        let since = last.at.max(self.heard.perhaps_returned) + self.heard.lifetime(self.rack).most;
        let is_long_enough = |at| at > since + self.bus.cycle as f64;
        !self.heard.voltage().settled(self.answered()).is_some_and(|own| is_long_enough(own.at))
    }

    pub(super) fn may_be_welded(self) -> bool {
        self.perhaps_says(|word| word.trip == Some(RELAY)) && self.heeds_relay()
    }

    /// Until a rack is online, only a whole answer shows that the frames are a battery's.
    pub(super) fn is_surely_welded(self, is_online: bool) -> bool {
        let is_relay = |word: &Word| word.trip == Some(RELAY);
        let is_answered =
            || self.messages().any(|message| message.has_said(self.answered(), is_relay));
        self.surely_says(is_relay) && self.heeds_relay() && (is_online || is_answered())
    }

    fn heeds_relay(self) -> bool {
        self.rack.settings.ignore != Some(RELAY.name)
    }

    fn trusts_counter(self) -> bool {
        let counter = self.rack.make.life_counter.map(|(id, _)| id);
        counter.is_some_and(|id| self.rack.settings.without != Some(id))
            && (self.heard.counter.is_trusted || self.rack.make.is_dbc())
    }

    /// Why the rack must be stale by now, if it must.
    pub(super) fn staleness(self) -> Option<&'static str> {
        let Self { rack, heard, now, .. } = self;
        let lifetime = heard.lifetime(rack).most;
        let longest_stand = lifetime.max(3.0 * heard.counter.slowest_step) + heard.answer_time(now);
        let has_frozen = heard.counter.stand() > longest_stand;
        if !self.is_perhaps_fresh(heard.voltage()) {
            Some("its voltage is too old")
        } else if has_frozen && self.trusts_counter() {
            Some("its life counter stands")
        } else if heard.twin_proven.is_some_and(|at| now > at + lifetime) {
            Some("a second battery has its address")
        } else {
            None
        }
    }

    /// Its last broadcast is no older than the shortest period that the gateway may assume.
    pub(super) fn is_punctual(self) -> bool {
        let period = self.heard.period(self.rack, self.heard.voltage()).least.max(1.0);
        self.now <= self.heard.voltage().last_came() + 1.2 * period
    }

    /// Whether `exclude` may leave it out of both directions.
    pub(super) fn may_have_left(self, bank: &Bank) -> bool {
        bank.excludes
            && [0, 1]
                .iter()
                .all(|side| self.perhaps_says(|word| word.refuses[*side] || word.is_zeros))
    }

    pub(super) fn surely_sends_zeros(self) -> bool {
        self.heard.voltage().has_said(self.answered(), |word| word.is_zeros)
    }

    /// Zeros in the frame of its state may read as sleep, unless they are known as filler.
    pub(super) fn may_be_away(self) -> bool {
        let state = self.rack.make.state.map(|id| self.heard.message(id));
        state
            .is_some_and(|own| own.words(self.answered()).any(|word| word.is_away || word.is_zeros))
            || self.heard.is_told_open[1]
    }

    /// The frame of its state, if it has one, has turned to zeros too, and keeps coming. A
    /// state of `fault` stands through the zeros.
    pub(super) fn is_surely_starting(self) -> bool {
        let is_zeros = |message: &Message| {
            let is_fresh = |last: &Entry| {
                self.now < last.at + self.heard.lifetime(self.rack).least - ONE_ANSWER
            };
            message.entries.last().is_some_and(|last| last.word.is_zeros && is_fresh(last))
        };
        self.surely_sends_zeros()
            && !self.perhaps_says(|word| word.trip == Some(STATE_FAULT))
            && self.rack.make.state.is_none_or(|id| is_zeros(self.heard.message(id)))
    }

    /// In A, and what sets it.
    pub(super) fn most(self, side: usize) -> (f64, String) {
        let Self { rack, heard, .. } = self;
        if let Some(cause) = self.staleness() {
            return (0.0, cause.to_owned());
        } else if self.trusts_counter() && heard.counter.last_step.is_none() {
            return (0.0, "its life counter has not counted".to_owned());
        } else if heard.is_told_open[0] {
            return (0.0, "it is told to stay open".to_owned());
        } else if self.surely_sends_zeros() || self.surely_says(|word| word.stops(side)) {
            return (0.0, "it has said so".to_owned());
        }
        let (mut limit, mut share) = (rack.settings.limit.unwrap_or(f64::INFINITY), 1.0);
        for message in self.messages() {
            // JK has a frame with nothing that can stop it but its counter.
            let is_idle = rack.make.life_counter.is_some_and(|(id, _)| id == message.id)
                && !self.trusts_counter();
            let is_needed =
                heard.is_needed(rack, message, message.pace.is_surely_steady() && !is_idle);
            if is_needed && !self.is_perhaps_fresh(message) {
                return (0.0, format!("{:#X} is missing", message.id));
            } else if is_needed || self.is_surely_fresh(message) {
                let words = message.words(self.answered());
                let highest = |of: fn(&Word) -> [f64; 2]| {
                    words.clone().map(|word| of(word)[side]).fold(0.0, f64::max)
                };
                limit = limit.min(highest(|word| word.limits));
                share *= highest(|word| word.shares);
            }
        }
        (limit * share, "those are its limits".to_owned())
    }

    /// Why the gateway may offer more than the rack truly allows.
    pub(super) fn excuse_for_more(self) -> Option<Excuse> {
        let Self { rack, heard, .. } = self;
        if rack.state.power == Power::Off {
            Some(Excuse::ShortSilence)
        } else if rack.cable.has_twin {
            Some(Excuse::UnprovenTwin)
        } else if rack.state.power == Power::Running && !rack.is_connected() {
            Some(Excuse::UnseenContactor)
        } else if rack.frozen.is_none() {
            self.messages().filter_map(|message| self.why_untold(message)).max()
        } else if self.trusts_counter() {
            Some(Excuse::ShortFreeze)
        } else if heard.counter.is_trusted {
            Some(Excuse::Waived)
        } else if heard.counter.was_ever_trusted {
            Some(Excuse::Forgotten)
        } else {
            Some(Excuse::UntrustedCounter)
        }
    }

    /// Why the gateway may not know what this frame would say now.
    fn why_untold(self, message: &Message) -> Option<Excuse> {
        let Self { rack, heard, now, .. } = self;
        let truth = Word::of(rack, message.id, &rack.state);
        let is_sent = message.id != 0x35C || rack.permission.is_some();
        let has_zeros = truth.is_zeros || message.words(self.answered()).any(|word| word.is_zeros);
        if self.is_surely_fresh(message) || heard.is_needed(rack, message, false) || has_zeros {
            return self.why_outdated(message);
        } else if truth.says_nothing() || !is_sent {
            return None;
        } else if rack.settings.without == Some(message.id) {
            return Some(Excuse::Waived);
        } else if message.last_came() > self.answered() {
            return Some(Excuse::AnswerUnderWay);
        } else if self.is_perhaps_fresh(message) {
            return Some(Excuse::NotYetSent);
        }
        // A first answer is too early to conclude that a battery lacks a frame.
        let has_waited = match rack.make.broadcasts {
            true => heard.first_frame.is_some_and(|first| now >= first + SHORTEST_WAIT - 0.1),
            false => heard
                .voltage()
                .entries
                .iter()
                .rev()
                .nth(1)
                .is_some_and(|own| own.at > heard.gateway_started),
        };
        let excuse = if message.was_forgotten { Excuse::Forgotten } else { Excuse::NeverExpected };
        (has_waited || message.last_came() > heard.gateway_started).then_some(excuse)
    }

    /// Whether a frame that the gateway may expect is overdue.
    pub(super) fn may_miss_frame(self) -> bool {
        // Zeros may begin amid a board's frames of cells, of which only the first is followed here.
        self.rack.make.sends_cells
            && self.rack.state.power == Power::Starting
            && !self.surely_sends_zeros()
            || self.messages().skip(1).any(|message| {
                // Zeros are no usable value, and those that come before the voltage's may forbid.
                let is_unusable = |entry: &Entry| {
                    entry.word.is_zeros
                        && (entry.worth != Worth::Filler || self.is_perhaps_fresh(message))
                };
                self.heard.is_needed(self.rack, message, message.pace.is_perhaps_steady())
                    && !self.is_surely_fresh(message)
                    || message.can_stop && message.since(self.answered()).iter().any(is_unusable)
                    || self.has_yet_to_count_again(message)
                    || self.leaves_main_switch_open(message)
            })
    }

    /// A counter's own frame has returned from a gap, and counts only once the counter does.
    fn has_yet_to_count_again(self, message: &Message) -> bool {
        let since_gap = message.entries.iter().filter(|entry| entry.at >= message.resumed);
        self.rack.make.life_counter.is_some_and(|(id, _)| id == message.id)
            && message.resumed > self.heard.surely_returned + ONE_ANSWER
            && since_gap.filter(|entry| entry.at <= self.answered()).count() < 3
    }

    /// RV-C's open main switch stands, and stops the charge unless a fresh frame says otherwise.
    fn leaves_main_switch_open(self, message: &Message) -> bool {
        self.rack.make.protocol == "rv-c"
            && self.rack.permission == Some(message.id)
            && message.words(self.answered()).any(|word| word.refuses[1])
            && !self.is_surely_fresh(message)
    }

    /// Zeros that have come before those of the voltage read as a refusal.
    pub(super) fn may_refuse_by_zeros(self) -> bool {
        let mut entries = self.messages().skip(1).flat_map(|own| own.since(self.answered()));
        entries.any(|entry| entry.word.is_zeros && entry.worth == Worth::Doubtful)
    }

    /// Whether this is only left standing, by a frame that may be too old to show that it is so.
    pub(super) fn may_be_left_standing(self, this: impl Fn(&Word) -> bool) -> bool {
        self.messages().any(|message| {
            message.words(self.answered()).any(&this) && !self.is_surely_fresh(message)
        })
    }

    /// Why the rack may be stale, or starting.
    pub(super) fn doubt_of_life(self) -> Option<Excuse> {
        let Self { rack, bus, heard, now } = self;
        let last_step = heard.counter.last_step.unwrap_or(f64::NEG_INFINITY);
        let may_have_frozen = rack.make.life_counter.is_some()
            && (now + heard.answer_time(now) > last_step + heard.lifetime(rack).least
                || !heard.counter.surely_counts());
        let mut voltages =
            heard.voltage().entries.iter().filter(|own| own.at >= heard.perhaps_returned);
        let second_voltage = voltages.nth(1).map_or(f64::INFINITY, |own| own.at);
        // A lost frame makes the first gap pass for the period.
        let period = heard.period(rack, heard.voltage()).most.max(bus.cycle as f64);
        let two_periods = 2.0 * period.max(second_voltage - heard.perhaps_returned);
        let wait = match rack.make.broadcasts {
            true if rack.make.protocol == "rv-c" => two_periods.clamp(5.5, 10.5),
            true => two_periods.clamp(SHORTEST_WAIT, 10.5),
            false => 1.0,
        };
        if now < heard.last_late + heard.lifetime(rack).most {
            Some(Excuse::LateAnswers)
        } else if heard.may_be_shared() {
            Some(Excuse::UnprovenTwin)
        } else if self.answered() < second_voltage.max(heard.perhaps_returned + wait) {
            Some(Excuse::FirstAnswers)
        } else if !self.is_surely_fresh(heard.voltage()) || may_have_frozen {
            Some(Excuse::MissingFrame)
        } else {
            None
        }
    }

    /// The lowest limit that the rack may have been heard to give, in A, whatever stops it.
    pub(super) fn lowest_limit(self, side: usize) -> f64 {
        let configured = self.rack.settings.limit.unwrap_or(f64::INFINITY);
        let limit = self.words().map(|word| word.limits[side]).fold(configured, f64::min);
        let share = self.words().map(|word| word.shares[side]).fold(1.0, f64::min);
        if share == 0.0 { 0.0 } else { limit * share }
    }

    /// In A, and why that may be less than the rack truly allows.
    pub(super) fn least(self, side: usize) -> (f64, Option<Excuse>) {
        if let Some(excuse) = self.doubt_of_life() {
            return (0.0, Some(excuse));
        } else if self.may_miss_frame() {
            return (0.0, Some(Excuse::MissingFrame));
        } else if self.heard.is_told_open[1] {
            return (0.0, Some(Excuse::UnseenContactor));
        }
        let is_stopped = self.perhaps_says(|word| word.stops(side));
        let excuse = match self.awaits_all_clear() {
            true => Some(Excuse::SilentAllClear),
            false => self.messages().filter_map(|message| self.why_outdated(message)).max(),
        };
        (if is_stopped { 0.0 } else { self.lowest_limit(side) }, excuse)
    }

    fn why_outdated(self, message: &Message) -> Option<Excuse> {
        let truth = Word::of(self.rack, message.id, &self.rack.state);
        let mut words = message.words(self.answered());
        let is_inherited = message.last_came() == self.heard.gateway_started;
        match words.clone().last() {
            Some(last) if *last != truth && is_inherited => Some(Excuse::SwappedNames),
            Some(last) if *last != truth => Some(Excuse::NotYetSent),
            _ => words.any(|word| *word != truth).then_some(Excuse::AnswerUnderWay),
        }
    }

    /// Whether a bank surely still waits for its frames, and whether it perhaps does.
    pub(super) fn is_joining(self) -> [bool; 2] {
        let Self { rack, bus, heard, now } = self;
        let periods = self.messages().map(|message| heard.period(rack, message).most);
        let slowest = periods.fold(if rack.make.broadcasts { 4.0 } else { 0.0 }, f64::max);
        let shortest_wait = f64::max(3.0, 2.5 * (bus.cycle as f64).min(4.0));
        // It begins when the member is first served, and ends with one of its answers.
        let longest_wait =
            10.5 + f64::max(3.0, 2.5 * slowest) + bus.cycle as f64 + heard.answer_time(now);
        [
            now < heard.surely_returned + shortest_wait - 0.1,
            now < heard.perhaps_returned.max(heard.last_away) + longest_wait,
        ]
    }
}
