//! When each message of a battery last came, and whether a frame says anything new.

use std::time::Duration;

use codec::Frame;

/// Frames that are closer than this belong to one burst: one cycle, or a stray and its repetition.
pub(super) const BURST_GAP: Duration = Duration::from_millis(20);
/// A CAN controller sends a frame again at once when it saw an error that others did not.
const RETRANSMISSION: Duration = Duration::from_millis(5);

/// A frame, compared with the last one of its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameChange {
    First,
    Unchanged,
    /// With the time of that last frame.
    Changed(Duration),
}

#[derive(Debug)]
pub(super) struct LastFrames {
    /// By message: when it last came, and its first eight bytes.
    last: Vec<Option<(Duration, u64)>>,
    last_frame: Option<(Frame, Duration)>,
}

impl LastFrames {
    pub(super) fn new(messages: usize) -> Self {
        Self { last: vec![None; messages], last_frame: None }
    }

    /// `None` for a retransmission of the frame before.
    pub(super) fn hear(
        &mut self,
        message: usize,
        frame: &Frame,
        now: Duration,
    ) -> Option<FrameChange> {
        if self.last_frame.is_some_and(|(last, at)| now < at + RETRANSMISSION && last == *frame) {
            return None;
        }
        self.last_frame = Some((*frame, now));
        let bytes = frame.data().iter().take(8).fold(0, |all, byte| all << 8 | u64::from(*byte));
        Some(match self.last[message].replace((now, bytes)) {
            None => FrameChange::First,
            Some((_, earlier)) if earlier == bytes => FrameChange::Unchanged,
            Some((at, _)) => FrameChange::Changed(at),
        })
    }

    /// After a query, the same frame again is a new answer.
    pub(super) fn asked(&mut self) {
        self.last_frame = None;
    }

    pub(super) fn last_seen(&self, message: usize) -> Option<Duration> {
        self.last[message].map(|(at, _)| at)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.last.iter().all(Option::is_none)
    }

    pub(super) fn forget(&mut self, goes: impl Fn(usize) -> bool) {
        let all = self.last.iter_mut().enumerate();
        all.filter(|(message, _)| goes(*message)).for_each(|(_, last)| *last = None);
    }
}
