//! Tells the frames that a battery sends regularly from strays. Only the former can go missing.

use std::time::Duration;

use super::last_frames::BURST_GAP;

/// A frame is regular once it has come again within this time, or within three `stale_after`.
const WINDOW: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Regularity {
    Never,
    Once(Duration),
    Regular,
}

/// By message. It outlasts a stale spell, so a battery cannot return without its permission.
#[derive(Debug)]
pub(super) struct RegularFrames(Vec<Regularity>);

impl RegularFrames {
    pub(super) fn new(messages: usize) -> Self {
        Self(vec![Regularity::Never; messages])
    }

    pub(super) fn hear(&mut self, message: usize, stale_after: Duration, now: Duration) {
        self.0[message] = match self.0[message] {
            Regularity::Regular => return,
            Regularity::Once(first) if now < first + BURST_GAP => return,
            Regularity::Once(first) if now <= first + WINDOW.max(3 * stale_after) => {
                Regularity::Regular
            }
            Regularity::Once(_) | Regularity::Never => Regularity::Once(now),
        };
    }

    pub(super) fn strays(&self) -> impl Iterator<Item = usize> {
        let all = self.0.iter().enumerate();
        all.filter(|(_, history)| matches!(history, Regularity::Once(_)))
            .map(|(message, _)| message)
    }

    pub(super) fn forget(&mut self, message: usize) {
        self.0[message] = Regularity::Never;
    }
}
