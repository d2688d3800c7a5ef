//! From a battery's answers, and from its bad news, to snapshots.

use std::sync::Arc;
use std::time::Duration;

use codec::{Polling, State};

use super::Battery;
use crate::machine::Action;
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
        if !self.answer.is_open() {
            return;
        } else if !self.address_conflict.trusts_answer(now) {
            return self.withhold_answer(now, out);
        }
        let (was_online, last) = (self.is_online(), self.answer.last);
        let longest_cycle = self.staleness.longest_cycle(bus);
        // What a stray id left long ago is no evidence of a battery now.
        if let Some(cutoff) = now.checked_sub(longest_cycle).filter(|_| !was_online) {
            self.decoder.expire(cutoff);
        }
        let mut vital = false;
        for (index, frame) in &self.answer.frames {
            self.decoder.accept(*index, frame, last);
            vital |= bus.protocol.messages()[*index].is_vital();
        }
        if vital && was_online {
            self.bad_news.is_told_by(&self.answer.frames);
        }
        if !self.address_conflict.may_repeat_news() {
            self.bad_news.told.clear();
        }
        for (index, frame) in &self.bad_news.told {
            self.decoder.accept_bad_news(*index, frame, last);
        }
        self.answer.clear(was_online && bus.protocol.polling() != Polling::Unsolicited);
        if vital && was_online {
            self.staleness.heard = Some(last);
            self.publish(bus, now, true, out);
        } else if vital && self.decoder.shows_battery() {
            (self.overdue, self.refresh) = (None, None);
            self.permission_wait.answered(bus, longest_cycle, self.answer.started, last);
        }
        self.end_permission_wait(bus, now, out);
    }

    fn withhold_answer(&mut self, now: Duration, out: &mut Vec<Action>) {
        self.answer.clear(false);
        if self.address_conflict.is_suspected(now) {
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
            let is_served_already = self.is_online() && self.decoder.news(index, &frame).is_none();
            if is_served_already {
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
    }

    pub(super) fn end_permission_wait(
        &mut self,
        bus: &BusSettings,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        let Some(deadline) = self.permission_deadline() else { return };
        let lacks_something = || {
            self.decoder.may_yet_forbid()
                || self.staleness.awaits_cycle(bus, now)
                || self.senders.may_have_rival(now)
        };
        let may_be_other_device = self.senders.awaits_proof_of_move();
        if now < deadline && (may_be_other_device || self.awaits_permission && lacks_something()) {
            return;
        }
        let lifetime = self.staleness.battery_lifetime(bus);
        self.staleness.heard = self
            .permission_wait
            .finish()
            .filter(|heard| !may_be_other_device && now < *heard + lifetime);
        if self.is_online() {
            self.publish(bus, now, true, out);
            self.published.set_missing_messages(None);
            self.turn.returned();
            out.push(Action::Notice(Notice::Online(self.address)));
        }
    }

    /// An answer that is still open may hold the permission, and ends the wait when it closes.
    pub(super) fn permission_deadline(&self) -> Option<Duration> {
        self.permission_wait.ends().filter(|_| !self.answer.is_open())
    }

    pub(super) fn publish(
        &mut self,
        bus: &BusSettings,
        now: Duration,
        answered: bool,
        out: &mut Vec<Action>,
    ) {
        self.refresh = None;
        let Some(heard) = self.staleness.heard else { return };
        let fresh_until = self.staleness.expire(&mut self.decoder, bus, heard, now);
        for stray in self.regular_frames.strays() {
            self.decoder.stop_missing(stray);
        }
        let mut composed = self.decoder.compose(&self.adjustments);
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
        self.published.revise(&mut composed.values, heard, now);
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

    /// What a battery gave while it was starting may have been zeros.
    fn ask_for_nameplate_again(&mut self) {
        self.last_frames.forget(|message| !self.answer.is_polled(message));
        self.turn.returned();
    }

    pub(super) fn go_offline(&mut self, now: Duration) {
        self.permission_wait.finish();
        if self.staleness.heard.take().is_some() {
            self.published.withdraw(now);
            self.decoder.forget();
            self.last_frames.forget(|_| true);
            (self.staleness.next_expiry, self.refresh) = (None, None);
        }
    }
}
