//! What a rehearsal has done so far: on the screen, on the sheet, and in its count of failures.

use std::time::Duration;

use super::sheet::{Sheet, Step, time_of_day};
use super::stage::Stage;
use super::terminal::Terminal;
use crate::console::{Failure, Outcome};

/// A step lasts until the next begins, so that a controller's late answer counts for it.
struct OpenStep {
    step: Step,
    subject: usize,
    since: Duration,
}

pub(super) struct Record {
    pub(super) terminal: Terminal,
    sheet: Option<Sheet>,
    open: Option<OpenStep>,
    checks: usize,
    failures: usize,
    /// Steps of a walk that no register has shown.
    pub(super) unseen: usize,
    pub(super) has_stopped_a_walk: bool,
}

impl Record {
    pub(super) fn new(terminal: Terminal, sheet: Option<Sheet>) -> Self {
        Self {
            terminal,
            sheet,
            open: None,
            checks: 0,
            failures: 0,
            unseen: 0,
            has_stopped_a_walk: false,
        }
    }

    /// Call it before the plant is changed.
    pub(super) fn begin(&mut self, stage: Stage<'_>, subject: usize, provoked: &str) {
        let since = self.end_step(stage).unwrap_or(stage.shared.clock.now());
        let step = Step { time: time_of_day(), provoked: provoked.to_owned(), ..Step::default() };
        self.open = Some(OpenStep { step, subject, since });
    }

    /// That of the last step, or else the last of the site, which is a bank if it has any.
    pub(super) fn subject(&self, stage: Stage<'_>) -> usize {
        self.open.as_ref().map_or(stage.subjects.len().saturating_sub(1), |open| open.subject)
    }

    /// Notes what the gateway serves, now that the step has reached it. The result is for the screen.
    pub(super) fn served(&mut self, stage: Stage<'_>, registers: String, result: &str) -> String {
        let Some(OpenStep { step, subject, .. }) = &mut self.open else { return String::new() };
        (step.registers, step.limits) = (registers, stage.limits(*subject));
        result.clone_into(&mut step.result);
        let registers =
            Some(format!("\n  {}", step.registers)).filter(|_| !step.registers.is_empty());
        format!("{}\n  limits: {}", registers.unwrap_or_default(), step.limits)
    }

    pub(super) fn count(&mut self, has_held: bool) {
        self.checks += 1;
        self.failures += usize::from(!has_held);
    }

    /// The result is when it ended, if there was one.
    pub(super) fn end_step(&mut self, stage: Stage<'_>) -> Option<Duration> {
        let OpenStep { mut step, subject, since } = self.open.take()?;
        (step.current, step.written) = (stage.currents(subject), stage.take_writes(since));
        self.sheet.iter_mut().for_each(|sheet| sheet.add(&step));
        Some(stage.shared.clock.now() + Duration::from_nanos(1))
    }

    /// Whether every check has held, to the end.
    pub(super) fn finish(self, is_cut_short: bool) -> Outcome<bool> {
        let (checks, failures) = (self.checks, self.failures);
        let mut summary = match (failures, checks) {
            (_, 0) => "Nothing was checked.".to_owned(),
            (0, 1) => "The one check held.".to_owned(),
            (0, _) => format!("All {checks} checks held."),
            _ => format!("{failures} of {checks} checks FAILED."),
        };
        if self.unseen > 0 {
            summary += &format!(" No register showed {} more of the steps.", self.unseen);
        }
        if is_cut_short || self.has_stopped_a_walk {
            summary = format!("The rehearsal was cut short. Of what was done: {summary}");
        }
        let saved = self.sheet.map_or(Ok(()), |sheet| sheet.finish(&summary));
        if checks > 0 || is_cut_short {
            self.terminal.say(&summary);
        }
        saved.map_err(|error| Failure::Runtime(format!("the sheet is incomplete: {error}")))?;
        Ok(failures == 0 && !is_cut_short && !self.has_stopped_a_walk)
    }
}
