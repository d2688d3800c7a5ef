//! Tracks whether frames really leave. A successful write only means "queued"; the echo of a frame
//! is the proof that another node acknowledged it.

use std::collections::VecDeque;
use std::time::Duration;

use codec::Frame;

use crate::transport::{Delivery, Port, Trouble};

const CONFIRM_WITHIN: Duration = Duration::from_millis(250);
/// Well below the kernel's default queue of ten frames.
const MAX_UNCONFIRMED: usize = 4;
const MAX_BACKLOG: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct Transmitter {
    /// Frames in the kernel, and when each is given up.
    unconfirmed: VecDeque<(Frame, Duration)>,
    /// Queries that wait for room.
    backlog: VecDeque<Frame>,
    trouble: Option<Trouble>,
    /// Frames that left, and troubles that occurred, since the bus last looked.
    pub(crate) sent: Vec<Frame>,
    pub(crate) troubles: Vec<Trouble>,
}

impl Transmitter {
    pub(crate) fn trouble(&self) -> Option<Trouble> {
        self.trouble
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    pub(crate) fn is_unconfirmed(&self, frame: &Frame) -> bool {
        self.unconfirmed.iter().any(|(own, _)| own == frame)
    }

    pub(crate) fn next_deadline(&self) -> Duration {
        self.unconfirmed.front().map_or(Duration::MAX, |(_, deadline)| *deadline)
    }

    pub(crate) fn fail(&mut self, trouble: Trouble) {
        self.troubles.push(trouble);
        // A queue that fills for want of acknowledgement is the same fault.
        if (self.trouble, trouble) != (Some(Trouble::NoAcknowledgement), Trouble::QueueFull) {
            self.trouble = Some(trouble);
        }
        self.abandon();
    }

    pub(crate) fn abandon(&mut self) {
        self.unconfirmed.clear();
        self.backlog.clear();
    }

    pub(crate) fn recover(&mut self) {
        self.trouble = None;
    }

    pub(crate) fn confirm(&mut self, frame: &Frame) {
        if let Some(position) = self.unconfirmed.iter().position(|(own, _)| own == frame) {
            self.unconfirmed.remove(position);
        }
        self.sent.push(*frame);
        self.recover();
    }

    /// Queries go out in any state: one that gets through shows that the trouble is over.
    pub(crate) fn queue(&mut self, query: Frame) {
        if self.backlog.len() < MAX_BACKLOG {
            self.backlog.push_back(query);
        }
    }

    pub(crate) fn send(&mut self, frame: &Frame, port: &mut dyn Port, now: Duration) {
        match port.send(frame) {
            Ok(Delivery::Queued) => self.unconfirmed.push_back((*frame, now + CONFIRM_WITHIN)),
            Ok(Delivery::Done) => self.confirm(frame),
            Err(trouble) => self.fail(trouble),
        }
    }

    pub(crate) fn expire(&mut self, now: Duration) {
        if now >= self.next_deadline() {
            self.fail(Trouble::NoAcknowledgement);
        }
    }

    pub(crate) fn pump(&mut self, port: &mut dyn Port, now: Duration) {
        while self.unconfirmed.len() < MAX_UNCONFIRMED
            && let Some(query) = self.backlog.pop_front()
        {
            self.send(&query, port, now);
        }
    }
}
