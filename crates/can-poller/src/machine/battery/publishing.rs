//! From a battery's answers, and from its bad news, to snapshots.

use std::sync::Arc;
use std::time::Duration;

use codec::{Order, Polling, State};

use super::Battery;
use crate::machine::answer::Answer;
use crate::machine::phase::Phase;
use crate::machine::timing::{EARLY, SLOWEST_CYCLE};
use crate::machine::{Action, Audience};
use crate::notice::Notice;
use crate::settings::BusSettings;
use crate::snapshot::Snapshot;

impl Battery {
    pub(in crate::machine) fn close_answer(
        &mut self,
        bus: &BusSettings,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        let has =
            |is_it: &dyn Fn(usize) -> bool| self.answer.frames.iter().any(|entry| is_it(entry.0));
        let is_vital = has(&|index| bus.protocol.messages()[index].is_vital());
        let has_pulse = has(&|index| self.records.all[index].is_pulse);
        if !self.answer.is_open() {
            return;
        } else if !self.shared_address.trusts_answer(has_pulse, now) {
            return self.withhold_answer(now, out);
        }
        let (was_online, Answer { started, last, .. }) = (self.is_online(), &self.answer);
        let (started, last) = (*started, *last);
        if !was_online {
            self.drop_leftovers(bus, now);
            // Bad news that came before the answer's own frames must not outlast them. It is told
            // with them in place, since they show whether the frames are a battery's at all.
            self.accept_answer();
            self.tell_bad_news(bus, now, out);
        } else if is_vital {
            self.bad_news.is_told_by(&self.answer.frames);
        }
        self.accept_answer();
        if !self.shared_address.may_repeat_news() {
            self.bad_news.told.clear();
        }
        for (index, frame) in &self.bad_news.told {
            self.decoder.accept_bad_news(*index, frame, last);
        }
        self.answer.clear(was_online && bus.protocol.polling() != Polling::Unsolicited);
        if has_pulse && (was_online || self.decoder.shows_battery()) {
            (self.overdue, self.refresh) = (None, None);
            self.phase = self.phase.answered(bus, self.records.pulse_period, started, last);
        }
        if was_online && is_vital {
            self.publish(bus, now, true, out);
        } else if !was_online {
            self.exchange_memory(bus, now);
            self.join_if_ready(bus, now, out);
        }
    }

    fn accept_answer(&mut self) {
        for (index, frame) in &self.answer.frames {
            match self.records.all[*index].counter.is_unproven() {
                true => self.decoder.accept_bad_news(*index, frame, self.answer.last),
                false => self.decoder.accept(*index, frame, self.answer.last),
            }
        }
    }

    /// What a stray id left long ago is no evidence of a battery now.
    fn drop_leftovers(&mut self, bus: &BusSettings, now: Duration) {
        for index in 0..self.records.all.len() {
            let lifetime = self.records.lifetime(bus, index).max(SLOWEST_CYCLE);
            self.decoder.expire_message(index, now.checked_sub(lifetime));
        }
    }

    fn withhold_answer(&mut self, now: Duration, out: &mut Vec<Action>) {
        self.answer.clear(false);
        if self.shared_address.is_suspected(now) {
            out.push(Action::Notice(Notice::SharedAddress(self.address)));
            self.go_offline(now);
        }
    }

    /// A first answer that is still open must show whether the frames are a battery's at all.
    pub(super) fn bad_news_deadline(&self) -> Option<Duration> {
        self.bad_news.due().filter(|_| self.is_online() || !self.answer.is_open())
    }

    /// Frame by frame, so that a later one cannot hide a trip from the latches.
    pub(super) fn tell_bad_news(
        &mut self,
        bus: &BusSettings,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        for (index, frame) in self.bad_news.take() {
            // Any other frame goes into the decoder as it comes, ahead of any snapshot.
            let waits_for_answer = bus.protocol.messages()[index].is_vital();
            if self.is_online() && waits_for_answer && self.decoder.news(index, &frame).is_none() {
                continue;
            }
            self.decoder.accept_bad_news(index, &frame, now);
            let is_a_battery = bus.protocol.polling() != Polling::Unsolicited
                || self.has_been_online()
                || self.decoder.shows_battery();
            if self.is_online() {
                self.publish(bus, now, false, out);
            } else if is_a_battery {
                self.published.note_withheld(&self.decoder.compose(&self.adjustments).values, now);
            }
        }
        self.exchange_memory(bus, now);
    }

    /// Drops the values that are too old, and returns when those that are left go stale.
    fn expire(&mut self, bus: &BusSettings, heard: Duration, now: Duration) -> Duration {
        let early = EARLY.min(bus.stale_after / 10);
        let before_last_answer = heard.checked_sub(Duration::from_nanos(1));
        let battery_lifetime = self.records.battery_lifetime(bus);
        let mut fresh_until = heard + battery_lifetime;
        self.next_expiry = None;
        for (index, message) in bus.protocol.messages().iter().enumerate() {
            let lifetime = self.records.lifetime_beside(battery_lifetime, bus, index);
            // That an alarm has ended shows only in answers that come without it.
            if message.comes_only_while_active() {
                self.decoder.expire_message(index, heard.checked_sub(lifetime - early));
                continue;
            }
            let cutoff = now.checked_sub(lifetime - early).min(before_last_answer);
            let oldest = self.decoder.expire_message(index, cutoff);
            if let Some(oldest) = oldest.filter(|at| *at < heard) {
                fresh_until = fresh_until.min(oldest + lifetime);
                let expiry = oldest + lifetime - early;
                self.next_expiry = self.next_expiry.into_iter().chain([expiry]).min();
            }
        }
        fresh_until
    }

    /// Tells the decoder which frames the battery owes. Any other is not missed once it is old.
    pub(super) fn update_expectations(&mut self, bus: &BusSettings) {
        for index in 0..self.records.all.len() {
            let expectation = self.records.expectation(bus, index);
            self.decoder.expect(index, expectation);
            if !expectation.is_expected() {
                self.decoder.stop_missing(index);
            }
        }
    }

    pub(super) fn publish(
        &mut self,
        bus: &BusSettings,
        now: Duration,
        answered: bool,
        out: &mut Vec<Action>,
    ) {
        self.refresh = None;
        let Some(heard) = self.phase.served_from() else { return };
        self.exchange_memory(bus, now);
        let fresh_until = self.expire(bus, heard, now);
        self.update_expectations(bus);
        let mut composed = match self.audience {
            Audience::Controller => self.decoder.report(&self.adjustments),
            Audience::Reader => self.decoder.compose(&self.adjustments),
        };
        composed.values.set_all_due_within(self.records.all_due_within(bus));
        if answered {
            self.published.values_rejected.add(composed.impossible.len() as u64);
            let mut notify = |notice| out.push(Action::Notice(notice));
            composed
                .impossible
                .iter()
                .for_each(|field| notify(Notice::Impossible(self.address, *field)));
            self.consistency.check(self.address, &composed.values, now, notify);
        }
        let is_starting = composed.values.state() == Some(State::Starting);
        if std::mem::replace(&mut self.is_starting, is_starting) && !is_starting {
            self.ask_for_nameplate_again();
        }
        let misread_dialect = self.decoder.misread_dialect();
        if std::mem::replace(&mut self.misread_dialect, misread_dialect) != misread_dialect {
            out.extend(
                misread_dialect
                    .map(|spoken| Action::Notice(Notice::OtherDialect(self.address, spoken))),
            );
        }
        composed.values.set_order(self.order);
        if self.order == Some(Order::Close) {
            let records = bus.protocol.messages().iter().zip(&self.records.all);
            let with_state = records.filter(|(message, _)| message.has_state());
            composed
                .values
                .set_state_heard(with_state.filter_map(|(_, record)| Some(record.last?.0)).max());
        }
        self.published.revise(&mut composed.values, heard, now);
        if self.order == Some(Order::Close) {
            self.release_due = self.release_due.or_else(|| self.published.release_due());
        }
        self.snapshots += 1;
        let snapshot = Arc::new(Snapshot {
            values: composed.values,
            heard,
            number: self.snapshots,
            misread_dialect,
            fresh_until,
        });
        self.published.store(snapshot.clone());
        out.push(Action::Published(self.address, snapshot));
    }

    /// A new order is published at once, since it decides whether the battery is in service.
    pub(in crate::machine) fn set_order(
        &mut self,
        order: Option<Order>,
        bus: &BusSettings,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        if std::mem::replace(&mut self.order, order) != order {
            self.publish(bus, now, false, out);
        }
    }

    /// What a battery gave while it was starting may have been zeros.
    fn ask_for_nameplate_again(&mut self) {
        for (index, record) in self.records.all.iter_mut().enumerate() {
            record.last.take_if(|_| !self.answer.is_polled(index));
        }
        self.turn.returned();
    }

    pub(super) fn go_offline(&mut self, now: Duration) {
        if std::mem::replace(&mut self.phase, Phase::Offline).served_from().is_some() {
            self.published.withdraw(now);
            self.decoder.forget();
            self.records.all.iter_mut().for_each(|record| record.last = None);
            (self.next_expiry, self.refresh) = (None, None);
        }
    }
}
