//! One battery: from its frames to its snapshots, and from silence to stale.

mod device;
mod hearing;
mod joining;
mod publishing;
mod remembering;

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Adjustments, Decoder, Expectation, Message, Order, Polling};

use self::remembering::Remembered;
use super::answer::{Answer, BadNews};
use super::doubt::{Consistency, Senders, SharedAddress};
use super::phase::Phase;
use super::records::Records;
use super::schedule::PollSlot;
use super::timing::SLOWEST_CYCLE;
use super::{Action, Audience};
use crate::cyclic::Release;
use crate::notice::Notice;
use crate::settings::{BatterySettings, BusSettings, Mode};
use crate::snapshot::Published;

#[derive(Debug)]
pub(super) struct Battery {
    pub(super) address: Address,
    pub(super) published: Arc<Published>,
    pub(super) decoder: Decoder,
    pub(super) turn: PollSlot,
    audience: Audience,
    adjustments: Adjustments,
    phase: Phase,
    records: Records,
    remembered: Remembered,
    answer: Answer,
    bad_news: BadNews,
    shared_address: SharedAddress,
    senders: Senders,
    consistency: Consistency,
    /// When a value older than the last answer must go.
    next_expiry: Option<Duration>,
    /// When a change that came outside any answer is published.
    refresh: Option<Duration>,
    /// When to say that the battery has never answered.
    overdue: Option<Duration>,
    /// The `stale_after` that was last found too short, or too long.
    advised_against: Option<Duration>,
    /// A poll is out, and nothing has come since.
    unanswered: bool,
    snapshots: u64,
    is_frozen: bool,
    is_starting: bool,
    misread_dialect: Option<&'static str>,
    order: Option<Order>,
    /// It waits here for the bus, so that a later snapshot cannot hide a trip.
    pub(super) release_due: Option<Release>,
}

impl Battery {
    pub(super) fn new(
        bus: &BusSettings,
        own: BatterySettings,
        published: Arc<Published>,
        audience: Audience,
        now: Duration,
    ) -> Self {
        let protocol = &bus.protocol;
        let is_pulse = match audience {
            Audience::Controller => Message::is_pulse,
            Audience::Reader => Message::is_vital,
        };
        Self {
            address: own.address,
            published,
            decoder: Decoder::at_address(protocol.clone(), own.address),
            turn: PollSlot::default(),
            audience,
            adjustments: own.adjustments,
            phase: Phase::Offline,
            records: Records::new(bus, is_pulse),
            remembered: Remembered::default(),
            answer: Answer::new(protocol),
            bad_news: BadNews::default(),
            shared_address: SharedAddress::new(protocol.messages().len(), bus.poll_interval),
            senders: Senders::default(),
            consistency: Consistency::default(),
            next_expiry: None,
            refresh: None,
            overdue: Some(now + bus.stale_after),
            advised_against: None,
            unanswered: false,
            snapshots: 0,
            is_frozen: false,
            is_starting: false,
            misread_dialect: None,
            order: None,
            release_due: None,
        }
    }

    /// Whether it is online, and its next broadcast is not late yet.
    pub(super) fn is_between_broadcasts(&self, now: Duration) -> bool {
        let period = self.records.pulse_period.unwrap_or(SLOWEST_CYCLE);
        self.phase.served_from().is_some_and(|heard| now < heard + period * 5 / 4)
    }

    pub(super) fn adjust(
        &mut self,
        adjustments: Adjustments,
        old: &BusSettings,
        new: &BusSettings,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        let is_adjusted = std::mem::replace(&mut self.adjustments, adjustments) != adjustments
            || old.stale_after != new.stale_after;
        self.senders.forget_gone(self.records.battery_lifetime(new), now);
        self.senders.reload(self.is_online());
        if !self.is_online() && new.protocol.has_instances() {
            self.bequeath_bad_news(new);
        }
        if old.poll_interval != new.poll_interval && sets_the_pace(new) {
            let cadences = self.records.all.iter_mut().map(|record| &mut record.cadence);
            let steady = cadences.filter(|cadence| cadence.steady_period().is_some());
            steady.for_each(|cadence| cadence.assume_steady(new.poll_interval, now));
        }
        let has_new_lists = self.take_config(new);
        self.exchange_memory(new, now);
        if self.published.take_revision_request() || is_adjusted || has_new_lists {
            self.publish(new, now, false, out);
        }
    }

    /// Reads what the config says of the battery's frames. True if that has changed.
    fn take_config(&mut self, bus: &BusSettings) -> bool {
        self.records.follows_pulse =
            bus.protocol.polling() == Polling::Unsolicited && self.published.follows_slow_cycles();
        let (lists, is_other_battery) = (self.published.frame_lists(), self.take_memory());
        let mut has_changed = is_other_battery;
        for (index, record) in self.records.all.iter_mut().enumerate() {
            let listed = lists.expectation(index);
            let before = std::mem::replace(&mut record.listed, listed);
            let concerns_without = [before, listed].contains(&Some(Expectation::Without));
            if is_other_battery || before != listed && concerns_without {
                let cadence = record.cadence;
                record.unlearn(bus, &bus.protocol.messages()[index]);
                // A frame in `without` still lives by its own period.
                if !is_other_battery && listed == Some(Expectation::Without) {
                    record.cadence = cadence;
                }
                self.records.changes += 1;
            }
            if before != listed {
                has_changed = true;
                self.decoder.expect(index, listed.unwrap_or(Expectation::Unexpected));
            }
        }
        if has_changed {
            self.show_freeze(bus);
        }
        has_changed
    }

    fn show_freeze(&mut self, bus: &BusSettings) {
        let frozen = self.records.all.iter().position(|record| record.counter.is_frozen());
        self.is_frozen = frozen.is_some();
        self.published.set_freeze_warning(frozen.map(|index| {
            let way_back = self.way_out_of_freeze(bus, index);
            format!(
                "is stale because its BMS has frozen: its life counter stands still; {way_back}"
            )
        }));
    }

    fn way_out_of_freeze(&self, bus: &BusSettings, index: usize) -> String {
        let without = self.published.frame_lists().without.clone().into_iter().chain([index]);
        let keys = Vec::from_iter(without.map(|index| bus.protocol.message_key(index)));
        format!("for a new board that does not count, set `without: [{}]`", keys.join(", "))
    }

    pub(super) fn does_without(&self, message: usize) -> bool {
        self.records.all[message].listed == Some(Expectation::Without)
    }

    /// What the log calls it.
    pub(super) fn label(&self) -> String {
        self.published.label().unwrap_or_else(|| format!("address {}", self.address))
    }

    pub(super) fn is_online(&self) -> bool {
        self.phase.served_from().is_some()
    }

    pub(super) fn has_been_online(&self) -> bool {
        self.snapshots > 0
    }

    /// Whether frames of its answer to the last poll are still to come.
    pub(super) fn is_answering(&self) -> bool {
        self.answer.is_open() || self.unanswered && self.is_online()
    }

    pub(super) fn last_seen(&self, message: usize) -> Option<Duration> {
        self.records.last_seen(message)
    }

    /// False while some frames of a numbered message are still due.
    pub(super) fn has_all_frames(&self, message: usize) -> bool {
        let due = self.decoder.frames_due(message);
        due <= 1 || self.answer.frames.iter().filter(|(index, _)| *index == message).count() >= due
    }

    pub(super) fn expect_backlog(&mut self, now: Duration) {
        self.shared_address.expect_backlog(now);
    }

    pub(super) fn start_afresh(&mut self) {
        self.turn = PollSlot::default();
        self.unanswered = false;
    }

    /// A query went to this battery, from the gateway or from another poller.
    pub(super) fn asked(&mut self, bus: &BusSettings, index: usize, now: Duration) {
        let queries = bus.protocol.queries();
        let starts_poll = queries.iter().position(|query| !query.is_nameplate()) == Some(index);
        let solicits = bus.protocol.polling() != Polling::Unsolicited;
        if starts_poll && solicits {
            self.published.timeouts.add(std::mem::replace(&mut self.unanswered, true).into());
            self.shared_address.only_listens = bus.mode == Mode::Listen;
            self.shared_address.start_round(now);
            self.answer.is_discarded = false;
        }
        let answers = queries[index].answers();
        self.records.asked();
        self.shared_address.credit(answers);
        if solicits && (starts_poll || answers.iter().any(|message| self.answer.has(*message))) {
            self.answer.supersede();
        }
    }

    /// Another node has asked for the message, so its next frame says nothing of its own pace.
    pub(super) fn requested(&mut self, message: usize) {
        self.records.all[message].cadence.interrupt();
    }

    fn answer_deadline(&self, bus: &BusSettings) -> Option<Duration> {
        self.answer.deadline(bus, self.is_online(), self.turn.is_conversing())
    }

    fn stale_at(&self, bus: &BusSettings) -> Option<Duration> {
        self.phase.served_from().map(|heard| heard + self.records.battery_lifetime(bus))
    }

    pub(super) fn tick(&mut self, bus: &BusSettings, now: Duration, out: &mut Vec<Action>) {
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|deadline| now >= deadline);
        if is_due(self.answer_deadline(bus)) {
            self.close_answer(bus, now, out);
        }
        if is_due(self.joining_deadline()) {
            self.join_if_ready(bus, now, out);
        }
        if is_due(self.bad_news_deadline()) {
            self.tell_bad_news(bus, now, out);
        }
        if is_due(self.stale_at(bus)) {
            self.go_offline(now);
            for (index, record) in self.records.all.iter_mut().enumerate() {
                match self.answer.frames.iter().any(|(message, _)| *message == index) {
                    true => record.counter.doubt(),
                    false => record.counter.lose_track(),
                }
            }
            out.push(Action::Notice(Notice::Stale(self.address)));
            if bus.protocol.polling() == Polling::Unsolicited {
                self.published.timeouts.add(1);
            }
        }
        if is_due(self.next_expiry) || is_due(self.refresh) && !self.answer.is_open() {
            self.publish(bus, now, false, out);
        }
        if self.overdue.take_if(|overdue| now >= *overdue).is_some() {
            self.take_config(bus);
            self.exchange_memory(bus, now);
            let is_silent = self.records.all.iter().all(|record| record.last.is_none())
                || self.answer.is_discarded;
            let notice = if is_silent { Notice::NeverAnswered } else { Notice::NoVoltage };
            // A DBC battery needs no voltage, and its missing messages are named instead.
            if is_silent || !bus.protocol.is_dbc() {
                out.push(Action::Notice(notice(self.address)));
            }
        }
    }

    pub(super) fn next_deadline(&self, bus: &BusSettings) -> Duration {
        let stale = self.stale_at(bus);
        let publish = self.answer_deadline(bus).or(self.refresh);
        [
            publish,
            stale,
            self.joining_deadline(),
            self.bad_news_deadline(),
            self.next_expiry,
            self.overdue,
            self.turn.deadline(),
        ]
        .iter()
        .fold(Duration::MAX, |first, deadline| deadline.map_or(first, |at| at.min(first)))
    }

    pub(super) fn finish(&mut self, bus: &BusSettings, now: Duration, out: &mut Vec<Action>) {
        self.close_answer(bus, now, out);
        self.tell_bad_news(bus, now, out);
        let is_battery = self.decoder.shows_battery() && !self.senders.awaits_proof_of_move();
        if self.refresh.is_some() && (self.is_online() || is_battery) {
            self.phase = Phase::Online { heard: self.phase.served_from().unwrap_or(now) };
            self.publish(bus, now, false, out);
        }
    }
}

/// Whether the battery's frames come at the pace of our own polls.
fn sets_the_pace(bus: &BusSettings) -> bool {
    bus.mode == Mode::Poll && bus.protocol.polling() != Polling::Unsolicited
}
