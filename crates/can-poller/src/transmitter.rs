//! Hands frames to the adapter, and tracks whether they leave. A successful write only means
//! "queued", and what an echo means depends on the driver.

use std::collections::VecDeque;
use std::time::Duration;

use codec::Frame;

use crate::acknowledgements::{Acknowledgements, Mark};
use crate::transport::{Delivery, Port, Proof, Trouble};

const ECHO_WITHIN: Duration = Duration::from_millis(250);
/// Well below the kernel's default queue of ten frames.
const MAX_UNECHOED: usize = 4;
const MAX_BACKLOG: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct Transmitter {
    pub(crate) acknowledgements: Acknowledgements,
    /// Frames in the kernel, and when each is given up.
    unechoed: VecDeque<(Frame, Duration)>,
    /// Queries that wait for room.
    backlog: VecDeque<Frame>,
    trouble: Option<Trouble>,
    /// An echo is overdue, and none has come since.
    is_stuck: bool,
    /// The last opening or trouble. What showed another node before it does not count.
    in_doubt_since: Mark,
    /// Frames that left, and troubles that occurred, since the bus last looked.
    pub(crate) sent: Vec<Frame>,
    pub(crate) troubles: Vec<Trouble>,
}

impl Transmitter {
    pub(crate) fn trouble(&self) -> Option<Trouble> {
        self.trouble
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.unechoed.is_empty()
    }

    /// An adapter that echoes early still holds a frame until another node takes it.
    pub(crate) fn may_hold_frame(&self) -> bool {
        !self.is_idle() || !self.acknowledgements.cover(self.acknowledgements.mark())
    }

    pub(crate) fn has_room(&self) -> bool {
        self.unechoed.len() < MAX_UNECHOED
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.is_stuck
    }

    pub(crate) fn is_unechoed(&self, frame: &Frame) -> bool {
        self.unechoed.iter().any(|(sent, _)| sent == frame)
    }

    /// Whether another node has shown itself since the link opened or last had trouble.
    pub(crate) fn has_company(&self) -> bool {
        self.acknowledgements.show_a_node_since(self.in_doubt_since)
    }

    pub(crate) fn next_deadline(&self) -> Duration {
        self.unechoed.front().map_or(Duration::MAX, |(_, deadline)| *deadline)
    }

    pub(crate) fn opened(&mut self) {
        (self.trouble, self.is_stuck) = (None, false);
        self.in_doubt_since = self.acknowledgements.mark();
        self.acknowledgements.unanswered_since = None;
    }

    pub(crate) fn fail(&mut self, trouble: Trouble) {
        self.troubles.push(trouble);
        // A queue that fills for want of acknowledgement is the same fault.
        if (self.trouble, trouble) != (Some(Trouble::NoAcknowledgement), Trouble::QueueFull) {
            self.trouble = Some(trouble);
        }
        self.in_doubt_since = self.acknowledgements.mark();
        self.abandon();
    }

    pub(crate) fn abandon(&mut self) {
        self.unechoed.clear();
        self.backlog.clear();
    }

    /// Takes back every frame that has not left.
    pub(crate) fn purge(&mut self, port: &mut dyn Port) {
        port.purge();
        self.abandon();
        self.in_doubt_since = self.acknowledgements.mark();
    }

    pub(crate) fn echoed(&mut self, frame: &Frame, now: Duration) {
        if let Some(position) = self.unechoed.iter().position(|(sent, _)| sent == frame) {
            self.unechoed.remove(position);
        }
        self.sent.push(*frame);
        self.is_stuck = false;
        self.acknowledgements.note_echo(now);
        // The troubles of an adapter outside the kernel are those of taking a frame.
        if self.has_company() || self.acknowledgements.proof == Proof::AnswerIfExpected {
            self.trouble = None;
        }
    }

    /// `is_sending` is whether frames of ours go out by themselves, and can show a recovery.
    pub(crate) fn heard(&mut self, is_sending: bool, now: Duration) {
        self.acknowledgements.note_frame(now);
        if !is_sending {
            (self.trouble, self.is_stuck) = (None, false);
        } else if self.acknowledgements.proof != Proof::Echo && self.is_only_unacknowledged() {
            self.trouble = None;
        }
    }

    /// The adapter takes frames, so another node is all that it lacks.
    fn is_only_unacknowledged(&self) -> bool {
        !self.is_stuck
            && matches!(self.trouble, Some(Trouble::NoAcknowledgement | Trouble::ErrorPassive))
    }

    /// Queries go out in any state: one that gets through shows that the trouble is over.
    pub(crate) fn queue(&mut self, query: Frame) {
        if self.backlog.len() < MAX_BACKLOG {
            self.backlog.push_back(query);
        }
    }

    /// False if the adapter has refused the frame.
    pub(crate) fn send(&mut self, frame: &Frame, port: &mut dyn Port, now: Duration) -> bool {
        let result = port.send(frame);
        match result {
            Ok(Delivery::Queued) => self.unechoed.push_back((*frame, now + ECHO_WITHIN)),
            Ok(Delivery::Done) => self.echoed(frame, now),
            Err(trouble) => self.fail(trouble),
        }
        result.is_ok()
    }

    pub(crate) fn expire(&mut self, now: Duration) {
        if now >= self.next_deadline() {
            self.is_stuck = true;
            self.fail(Trouble::NoAcknowledgement);
        }
    }

    pub(crate) fn pump(&mut self, port: &mut dyn Port, now: Duration) {
        while self.has_room()
            && let Some(query) = self.backlog.pop_front()
        {
            self.send(&query, port, now);
        }
    }
}
