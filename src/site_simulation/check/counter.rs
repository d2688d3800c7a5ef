//! What a life counter has shown the gateway.

const STEPS_TO_BE_TRUSTED: u32 = 5;
/// In seconds.
const SLOWEST_STEP: f64 = 3.0;

#[derive(Default)]
pub(super) struct Counter {
    /// The last frame's time and count, and whether that count was new.
    last: Option<(f64, u8, bool)>,
    /// When it last stepped, since the gateway's start or the last stale spell.
    pub(super) last_step: Option<f64>,
    pub(super) slowest_step: f64,
    steps_in_a_row: u32,
    /// Since it may have stood for too long.
    steps_since_doubt: u32,
    pub(super) is_trusted: bool,
    pub(super) was_ever_trusted: bool,
}

impl Counter {
    pub(super) fn add(&mut self, at: f64, count: u8, is_sure: bool, lifetime: f64) {
        if self.last_step.is_some_and(|step| at > step + lifetime) {
            (self.steps_since_doubt, self.steps_in_a_row) = (0, 0);
        }
        let Some((_, before, had_stepped)) = self.last.replace((at, count, false)) else { return };
        if count == before {
            return;
        }
        self.last = Some((at, count, true));
        // Two jumps with a stand between them may be two restarts into a freeze.
        let is_second_jump =
            self.steps_since_doubt == 1 && !had_stepped && count != before.wrapping_add(1);
        self.steps_since_doubt += u32::from(!is_second_jump);
        let step = self.last_step.replace(at).map(|last| at - last);
        let is_regular =
            |leeway: f64| step.is_some_and(|step| had_stepped || step <= SLOWEST_STEP * leeway);
        if is_regular(1.1) {
            self.slowest_step = self.slowest_step.max(step.unwrap_or(0.0));
        }
        self.steps_in_a_row = if is_sure && is_regular(0.9) { self.steps_in_a_row + 1 } else { 0 };
        self.is_trusted |= self.steps_in_a_row >= STEPS_TO_BE_TRUSTED;
        self.was_ever_trusted |= self.is_trusted;
    }

    /// One step may be the jump of a BMS that has restarted into its next freeze.
    pub(super) fn surely_counts(&self) -> bool {
        self.steps_since_doubt >= 2
    }

    /// For how long its frames have shown the same count.
    pub(super) fn stand(&self) -> f64 {
        self.last.zip(self.last_step).map_or(0.0, |((at, ..), step)| at - step)
    }

    /// The battery may have been stale.
    pub(super) fn doubt(&mut self) {
        self.steps_since_doubt = 0;
    }

    /// By a restart of the gateway, or by a stale spell.
    pub(super) fn interrupt(&mut self) {
        (self.last, self.last_step, self.steps_in_a_row) = (None, None, 0);
        self.steps_since_doubt = 0;
    }
}
