//! A bus's state and counters, for the status page, the metrics and the watchdog.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;
use codec::Frame;

use crate::cyclic::Held;
use crate::frame_buffer::{Excerpt, FrameBuffer};
use crate::snapshot::Counter;
use crate::transport::Trouble;

const RECENT_FRAMES: usize = 500;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Condition {
    #[default]
    Opening,
    Up,
    /// By `controller_timeout`.
    Paused,
    Troubled(Trouble),
    /// Why the interface cannot be used.
    Down(String),
}

#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub time: Duration,
    pub frame: Frame,
    pub sent: bool,
}

#[derive(Debug, Default)]
pub struct BusStatus {
    pub frames_received: Counter,
    pub frames_sent: Counter,
    /// Frames that are not of the bus's protocol.
    pub frames_foreign: Counter,
    pub error_frames: Counter,
    troubles: [Counter; Trouble::ALL.len()],
    condition: ArcSwap<Condition>,
    held: ArcSwap<Vec<Held>>,
    recent: Mutex<VecDeque<Traffic>>,
    frame_buffer: OnceLock<Mutex<FrameBuffer>>,
    progress_ms: AtomicU64,
}

impl BusStatus {
    pub fn condition(&self) -> Condition {
        Condition::clone(&self.condition.load())
    }

    /// What commands and setpoints hold in the cyclic frames, and what was last released.
    pub fn held(&self) -> Arc<Vec<Held>> {
        self.held.load_full()
    }

    pub fn troubles(&self, trouble: Trouble) -> &Counter {
        &self.troubles[trouble as usize]
    }

    pub fn recent_frames(&self) -> Vec<Traffic> {
        self.recent.lock().map(|recent| recent.iter().copied().collect()).unwrap_or_default()
    }

    /// From now on, keeps the frames of the last `span` for [`Self::excerpt`].
    pub fn keep_frames(&self, span: Duration) {
        self.frame_buffer.get_or_init(|| Mutex::new(FrameBuffer::new(span)));
    }

    /// The frames since `from`, without those of `earlier`. It copies none of them.
    pub fn excerpt(&self, from: Duration, earlier: Option<&Excerpt>) -> Excerpt {
        let frame_buffer =
            self.frame_buffer.get().and_then(|frame_buffer| frame_buffer.lock().ok());
        frame_buffer.map(|mut frame_buffer| frame_buffer.excerpt(from, earlier)).unwrap_or_default()
    }

    /// When the poller last ran. It runs four times a second.
    pub fn last_progress(&self) -> Duration {
        Duration::from_millis(self.progress_ms.load(Relaxed))
    }

    pub(crate) fn set_condition(&self, condition: Condition) {
        self.condition.store(condition.into());
    }

    pub(crate) fn set_held(&self, held: Vec<Held>) {
        self.held.store(held.into());
    }

    pub(crate) fn made_progress(&self, now: Duration) {
        self.progress_ms.store(now.as_millis() as u64, Relaxed);
    }

    /// Call it before the frame is decoded, so that a trip's excerpt has the frame that caused it.
    pub(crate) fn keep_for_trips(&self, time: Duration, frame: &Frame) {
        if let Some(mut frame_buffer) =
            self.frame_buffer.get().and_then(|frame_buffer| frame_buffer.lock().ok())
        {
            frame_buffer.record(time, frame);
        }
    }

    /// Counts and lists the frames of one turn of the poller.
    pub(crate) fn record(&self, traffic: &[Traffic]) {
        let sent = traffic.iter().filter(|entry| entry.sent).count();
        self.frames_sent.add(sent as u64);
        self.frames_received.add((traffic.len() - sent) as u64);
        // The poller never waits for a reader; the list misses the frames instead.
        if let Ok(mut recent) = self.recent.try_lock() {
            let latest = &traffic[traffic.len().saturating_sub(RECENT_FRAMES)..];
            let excess = (recent.len() + latest.len()).saturating_sub(RECENT_FRAMES);
            recent.drain(..excess);
            recent.extend(latest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frame_is_counted_and_the_latest_are_listed_in_order() {
        let (status, frame) = (BusStatus::default(), Frame::parse("123#01").unwrap());
        let all: Vec<_> = (0..1200)
            .map(|at| Traffic { time: Duration::from_millis(at), frame, sent: at % 4 == 0 })
            .collect();
        for turn in [0..10, 10..700, 700..1199, 1199..1200] {
            status.record(&all[turn.clone()]);
            let listed =
                status.recent_frames().into_iter().map(|entry| entry.time.as_millis() as usize);
            assert!(listed.eq(turn.end.saturating_sub(RECENT_FRAMES)..turn.end));
        }
        assert_eq!((status.frames_sent.get(), status.frames_received.get()), (300, 900));
    }
}
