//! Each answer of a battery on its way to the readers: counted, judged and recorded.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use battery_rules::{BatteryRules, Judge, Verdict};
use can_poller::{Held, Moment, Release, Reviser};
use codec::Values;

use crate::history::{EventRecorder, locked};

/// The judge of one address. It lasts while reloads leave that bus and address alone.
#[derive(Debug, Default)]
pub(super) struct BatteryJudge {
    /// Stored before the snapshot that shows them, so they are never older than that.
    pub(super) verdicts: ArcSwapOption<[Verdict; 2]>,
    memory: Mutex<Judge>,
    /// The details of a release that is due, until its event has them.
    opened_for: Mutex<Option<String>>,
}

impl BatteryJudge {
    pub(super) fn note_cause_of_release(&self, details: String) {
        locked(&self.opened_for).get_or_insert(details);
    }
}

/// A judge with one config's rules.
pub(super) struct RulesReviser {
    judge: Arc<BatteryJudge>,
    rules: Arc<BatteryRules>,
    recorder: EventRecorder,
}

impl RulesReviser {
    pub(super) fn new(
        judge: Arc<BatteryJudge>,
        rules: Arc<BatteryRules>,
        recorder: EventRecorder,
    ) -> Self {
        Self { judge, rules, recorder }
    }
}

impl Reviser for RulesReviser {
    fn revise(&self, values: &mut Values, Moment { now, heard, follows_gap }: Moment) {
        // A curve may be over an energy, so that comes first.
        self.recorder.record.count_energy(values, heard, follows_gap);
        let mut judge = locked(&self.judge.memory);
        if follows_gap {
            judge.resume(now);
        }
        let verdicts = judge.judge(&self.rules, values, now);
        self.recorder.answered(values, &verdicts, now);
        self.judge.verdicts.store(Some(Arc::new(verdicts)));
    }

    fn release_due(&self) -> Option<Release> {
        let verdicts = self.judge.verdicts.load();
        let opening = locked(&self.judge.memory).opening(verdicts.as_deref()?)?;
        self.judge.note_cause_of_release(opening.conditions);
        Some(if opening.is_trip { Release::Trip } else { Release::FallBack })
    }

    fn released(&self, ended: &[Held], last: Option<&Values>, now: Duration) {
        let is_by_verdict = |held: &Held| {
            matches!(held.released, Some((Release::Trip | Release::FallBack | Release::Apart, _)))
        };
        let details = locked(&self.judge.opened_for).take();
        self.recorder.released(
            ended,
            details.filter(|_| ended.iter().all(is_by_verdict)),
            last,
            now,
        );
    }

    fn withheld(&self, values: &Values, now: Duration) {
        self.recorder.withheld(values, now);
    }

    fn remembered(&self) {
        self.recorder.history.changed();
    }

    fn lost(&self, last: &Values, now: Duration) {
        self.recorder.lost(last, now);
    }
}

impl std::fmt::Debug for RulesReviser {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.rules.fmt(f)
    }
}
