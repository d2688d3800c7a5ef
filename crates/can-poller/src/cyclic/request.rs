//! One cyclic request to one battery: its pace, and what is held in it.

use std::time::Duration;

use codec::{Address, Frame, Hold};

use super::held::{Held, Release};
use crate::transmitter::Transmitter;

/// A change does not wait longer for its frame; a slower request is sent out of turn.
const CHANGE_WITHIN: Duration = Duration::from_millis(200);
const CLOSEST: Duration = Duration::from_millis(10);
/// After three periods without a frame, and at least this long, a BMS may have opened by itself.
/// The next frame must not close it again.
const SHORTEST_GAP: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Progress {
    Waiting,
    InAdapter,
    Carried,
}

#[derive(Debug)]
pub(super) struct HeldValue {
    pub(super) hold: Hold,
    pub(super) ticket: Ticket,
    pub(super) progress: Progress,
    /// It was not held before the write of its ticket.
    pub(super) is_new: bool,
    client: String,
    since: Duration,
}

impl HeldValue {
    pub(super) fn shown(&self, address: Address, released: Option<(Release, Duration)>) -> Held {
        Held {
            address,
            name: self.hold.name().to_owned(),
            value: self.hold.is_setpoint().then(|| self.hold.value()),
            client: self.client.clone(),
            since: self.since,
            released,
        }
    }

    pub(super) fn is_replaced_by(&self, holds: &[Hold]) -> bool {
        !holds.contains(&self.hold) && holds.iter().any(|new| new.replaces(&self.hold))
    }

    fn is_in_next_frame(&self) -> bool {
        self.hold.lasts() || self.progress == Progress::Waiting
    }
}

#[derive(Debug)]
pub(super) struct CyclicRequest {
    pub(super) query: usize,
    pub(super) address: Address,
    /// With the request's own values, and without counter and checksum.
    pub(super) own: Frame,
    /// The later ones lie on top.
    pub(super) held_values: Vec<HeldValue>,
    pub(super) was_online: bool,
    /// Something that frames have said has been taken out, since the last look.
    pub(super) has_withdrawn: bool,
    /// While the controller is silent, a request that nothing can hold is not sent.
    pub(super) is_resting: bool,
    period: Duration,
    due: Duration,
    last_sent: Duration,
    unechoed: Option<Frame>,
    /// When the last frame was sent that is known to have left.
    last_left: Duration,
    /// The last frame that was sent, and the last that left, said more than the request.
    sent_a_change: bool,
    left_a_change: bool,
}

impl CyclicRequest {
    pub(super) fn new(query: usize, address: Address, own: Frame, now: Duration) -> Self {
        Self {
            query,
            address,
            own,
            held_values: Vec::new(),
            was_online: false,
            has_withdrawn: false,
            is_resting: false,
            period: Duration::ZERO,
            due: now,
            last_sent: now,
            unechoed: None,
            last_left: now,
            sent_a_change: false,
            left_a_change: false,
        }
    }

    pub(super) fn period(&self) -> Duration {
        self.period
    }

    pub(super) fn set_period(&mut self, period: Duration, now: Duration) {
        if period < self.period {
            self.due = self.due.min(self.last_sent + period);
            self.last_left = now;
        }
        self.period = period;
    }

    pub(super) fn put_in(&mut self, hold: &Hold, ticket: Ticket, client: &str, now: Duration) {
        if self.held_values.is_empty() {
            self.last_left = now;
        }
        // A command that a PLC repeats beside a new setpoint keeps its client and its time.
        let same = self.held_values.extract_if(.., |value| value.hold == *hold).last();
        let is_new = same.is_none();
        let (client, since) =
            same.map_or((client.to_owned(), now), |value| (value.client, value.since));
        let (hold, progress) = (hold.clone(), Progress::Waiting);
        self.held_values.push(HeldValue { hold, ticket, progress, is_new, client, since });
        self.hasten(now);
    }

    pub(super) fn take_out(
        &mut self,
        which: impl Fn(&HeldValue) -> bool,
        now: Duration,
    ) -> Vec<HeldValue> {
        let taken: Vec<_> = self.held_values.extract_if(.., |value| which(value)).collect();
        if taken.iter().any(|value| value.hold.lasts() && !value.hold.is_fallback()) {
            self.has_withdrawn |= !self.is_at_rest();
            self.hasten(now);
        }
        taken
    }

    fn hasten(&mut self, now: Duration) {
        if self.due > now + CHANGE_WITHIN {
            self.due = now.max(self.last_sent + CLOSEST);
        }
    }

    /// Whether a write waits for its frame.
    pub(super) fn has_news(&self) -> bool {
        self.held_values.iter().any(|value| value.progress == Progress::Waiting)
    }

    pub(super) fn is_at_rest(&self) -> bool {
        !self.sent_a_change && !self.left_a_change
    }

    /// When its next frame may go. A frame never queues behind the one before it.
    pub(super) fn ready_at(&self) -> Option<Duration> {
        (!self.is_resting && self.unechoed.is_none()).then_some(self.due)
    }

    /// When what is held ends, unless a frame leaves before.
    pub(super) fn overdue_at(&self) -> Option<Duration> {
        (!self.held_values.is_empty()).then(|| self.last_left + SHORTEST_GAP.max(3 * self.period))
    }

    pub(super) fn frame(&self) -> Frame {
        let held_values = self.held_values.iter().filter(|value| value.is_in_next_frame());
        held_values.fold(self.own, |frame, value| value.hold.laid_over(frame))
    }

    /// `taken` is the frame, unless the adapter has refused it.
    pub(super) fn note_sending(&mut self, taken: Option<Frame>, now: Duration) {
        // Ticks that a stall has missed are not made up for.
        let on_time = now < self.due + self.period / 2;
        self.due = if on_time { self.due } else { now } + self.period;
        if taken.is_some() {
            (self.unechoed, self.last_sent) = (taken, now);
            self.sent_a_change = self.frame() != self.own;
            self.move_on(Progress::Waiting, Progress::InAdapter);
        }
    }

    pub(super) fn note_echo(&mut self, transmitter: &Transmitter) {
        let Some(frame) = self.unechoed.take_if(|frame| !transmitter.is_unechoed(frame)) else {
            return;
        };
        if transmitter.sent.contains(&frame) && transmitter.trouble().is_none() {
            (self.last_left, self.left_a_change) = (self.last_sent, self.sent_a_change);
            self.move_on(Progress::InAdapter, Progress::Carried);
        } else {
            // It may leave all the same.
            self.left_a_change |= self.sent_a_change;
            self.held_values
                .retain(|value| value.hold.lasts() || value.progress != Progress::InAdapter);
        }
    }

    fn move_on(&mut self, from: Progress, to: Progress) {
        self.held_values
            .iter_mut()
            .filter(|value| value.progress == from)
            .for_each(|value| value.progress = to);
    }
}

/// Stands for the holds of one write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ticket(pub(super) u64);
