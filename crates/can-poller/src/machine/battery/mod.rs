//! One battery: from its frames to its snapshots, and from silence to stale.

mod device;
mod hearing;
mod publishing;

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Adjustments, Decoder, Polling};

use super::Action;
use super::address_conflict::AddressConflict;
use super::answer::Answer;
use super::bad_news::BadNews;
use super::consistency::Consistency;
use super::last_frames::LastFrames;
use super::life_counter::LifeCounter;
use super::permission_wait::PermissionWait;
use super::regular_frames::RegularFrames;
use super::schedule::PollSlot;
use super::senders::Senders;
use super::staleness::Staleness;
use crate::notice::Notice;
use crate::settings::{BatterySettings, BusSettings};
use crate::snapshot::Published;

#[derive(Debug)]
pub(super) struct Battery {
    pub(super) address: Address,
    pub(super) published: Arc<Published>,
    pub(super) decoder: Decoder,
    pub(super) turn: PollSlot,
    pub(super) awaits_permission: bool,
    permission_wait: PermissionWait,
    regular_frames: RegularFrames,
    adjustments: Adjustments,
    last_frames: LastFrames,
    answer: Answer,
    address_conflict: AddressConflict,
    senders: Senders,
    staleness: Staleness,
    life_counter: LifeCounter,
    bad_news: BadNews,
    consistency: Consistency,
    /// When a change that came outside any answer is published.
    refresh: Option<Duration>,
    /// When to say that the battery has never answered.
    overdue: Option<Duration>,
    /// A poll is out, and nothing has come since.
    unanswered: bool,
    snapshots: u64,
    is_starting: bool,
    misread_dialect: Option<&'static str>,
}

impl Battery {
    pub(super) fn new(
        bus: &BusSettings,
        own: BatterySettings,
        published: Arc<Published>,
        now: Duration,
    ) -> Self {
        let protocol = &bus.protocol;
        Self {
            address: own.address,
            published,
            decoder: Decoder::at_address(protocol.clone(), own.address),
            turn: PollSlot::default(),
            awaits_permission: true,
            permission_wait: PermissionWait::new(protocol.messages().len()),
            regular_frames: RegularFrames::new(protocol.messages().len()),
            adjustments: own.adjustments,
            last_frames: LastFrames::new(protocol.messages().len()),
            answer: Answer::new(protocol),
            address_conflict: AddressConflict::new(protocol.messages().len(), bus.poll_interval),
            senders: Senders::default(),
            staleness: Staleness::new(protocol.messages().len()),
            life_counter: LifeCounter::default(),
            bad_news: BadNews::default(),
            consistency: Consistency::default(),
            refresh: None,
            overdue: Some(now + bus.stale_after),
            unanswered: false,
            snapshots: 0,
            is_starting: false,
            misread_dialect: None,
        }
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
        self.senders.forget_gone(self.staleness.battery_lifetime(new), now);
        self.senders.reload(self.is_online());
        self.life_counter.forget_if_missing(self.staleness.battery_lifetime(new), now);
        self.published.set_frozen(self.life_counter.is_frozen);
        let (has_forgotten, has_new_rules) =
            (self.forget_missing_frames(new), self.published.take_revision_request());
        if has_forgotten {
            self.warn_of_forgotten_frames(new);
        }
        if is_adjusted || has_forgotten || has_new_rules {
            self.publish(new, now, false, out);
        }
    }

    /// Whoever reloads may mean to change something else, and must learn that a stop has ended.
    fn warn_of_forgotten_frames(&self, bus: &BusSettings) {
        let snapshot = self.published.load();
        let missing = snapshot.iter().flat_map(|own| own.values.missing_frames());
        let frames = Vec::from_iter(missing.map(ToString::to_string)).join(", ");
        if self.is_online() && !frames.is_empty() {
            let label = self.label();
            tracing::warn!(target: "event", bus = bus.name, "the reload has forgotten that {label} used to send frame {frames}, so its absence no longer stops anything");
        }
    }

    /// A reload is the way back for a battery that was replaced by one with fewer frames.
    fn forget_missing_frames(&mut self, bus: &BusSettings) -> bool {
        let mut has_forgotten = false;
        for message in 0..bus.protocol.messages().len() {
            if self.decoder.stop_missing(message) {
                self.regular_frames.forget(message);
                self.staleness.forget(message);
                has_forgotten = true;
            }
        }
        has_forgotten
    }

    /// What the log calls it.
    pub(super) fn label(&self) -> String {
        self.published.label().unwrap_or_else(|| format!("address {}", self.address))
    }

    pub(super) fn is_online(&self) -> bool {
        self.staleness.heard.is_some()
    }

    pub(super) fn has_been_online(&self) -> bool {
        self.snapshots > 0
    }

    /// Whether frames of its answer to the last poll are still to come.
    pub(super) fn is_answering(&self) -> bool {
        self.answer.is_open() || self.unanswered && self.is_online()
    }

    pub(super) fn last_seen(&self, message: usize) -> Option<Duration> {
        self.last_frames.last_seen(message)
    }

    /// False while some frames of a numbered message are still due.
    pub(super) fn has_all_frames(&self, message: usize) -> bool {
        let due = self.decoder.frames_due(message);
        due <= 1 || self.answer.frames.iter().filter(|(own, _)| *own == message).count() >= due
    }

    pub(super) fn expect_backlog(&mut self, now: Duration) {
        self.address_conflict.expect_backlog(now);
    }

    pub(super) fn start_afresh(&mut self) {
        self.turn = PollSlot::default();
        self.unanswered = false;
    }

    /// A query went to this battery, from the gateway or from another poller.
    pub(super) fn asked(&mut self, bus: &BusSettings, index: usize, now: Duration) {
        self.last_frames.asked();
        let queries = bus.protocol.queries();
        let starts_poll = queries.iter().position(|query| !query.is_nameplate()) == Some(index);
        let solicits = bus.protocol.polling() != Polling::Unsolicited;
        if starts_poll && solicits {
            self.published.timeouts.add(std::mem::replace(&mut self.unanswered, true).into());
            self.address_conflict.start_round(now);
            self.answer.is_discarded = false;
        }
        let answers = queries[index].answers();
        self.address_conflict.credit(answers);
        if solicits && (starts_poll || answers.iter().any(|message| self.answer.has(*message))) {
            self.answer.supersede();
        }
    }

    fn answer_deadline(&self, bus: &BusSettings) -> Option<Duration> {
        self.answer.deadline(bus, self.is_online(), self.turn.is_conversing())
    }

    pub(super) fn tick(&mut self, bus: &BusSettings, now: Duration, out: &mut Vec<Action>) {
        let is_due = |deadline: Option<Duration>| deadline.is_some_and(|deadline| now >= deadline);
        if is_due(self.answer_deadline(bus)) {
            self.close_answer(bus, now, out);
        }
        self.end_permission_wait(bus, now, out);
        if is_due(self.bad_news_deadline()) {
            self.tell_bad_news(bus, now, out);
        }
        if is_due(self.staleness.stale_at(bus)) {
            self.go_offline(now);
            out.push(Action::Notice(Notice::Stale(self.address)));
            if bus.protocol.polling() == Polling::Unsolicited {
                self.published.timeouts.add(1);
            }
        }
        if is_due(self.staleness.next_expiry) || is_due(self.refresh) && !self.answer.is_open() {
            self.publish(bus, now, false, out);
        }
        if self.overdue.take_if(|overdue| now >= *overdue).is_some() {
            let is_silent = self.last_frames.is_empty() || self.answer.is_discarded;
            let notice = if is_silent { Notice::NeverAnswered } else { Notice::NoVoltage };
            // A DBC battery needs no voltage, and its missing messages are named instead.
            if is_silent || !bus.protocol.is_dbc() {
                out.push(Action::Notice(notice(self.address)));
            }
        }
    }

    pub(super) fn next_deadline(&self, bus: &BusSettings) -> Duration {
        let stale = self.staleness.stale_at(bus);
        let publish = self.answer_deadline(bus).or(self.refresh);
        [
            publish,
            stale,
            self.permission_deadline(),
            self.bad_news_deadline(),
            self.staleness.next_expiry,
            self.overdue,
            self.turn.deadline(),
        ]
        .iter()
        .fold(Duration::MAX, |first, own| own.map_or(first, |own| own.min(first)))
    }

    pub(super) fn finish(&mut self, bus: &BusSettings, now: Duration, out: &mut Vec<Action>) {
        self.close_answer(bus, now, out);
        self.tell_bad_news(bus, now, out);
        let is_battery = self.decoder.shows_battery() && !self.senders.awaits_proof_of_move();
        if self.refresh.is_some() && (self.is_online() || is_battery) {
            self.staleness.heard.get_or_insert(now);
            self.publish(bus, now, false, out);
        }
    }
}
