//! A rehearsal: lines that drive a simulated plant behind the site's own config.

mod line;
mod perform;
mod record;
mod registers;
mod script;
mod sheet;
mod stage;
mod subjects;
mod terminal;
#[cfg(test)]
mod tests;
mod walk;
mod wanted;
mod words;

use std::path::Path;
use std::sync::Arc;

use user_files::Report;

use self::perform::perform;
use self::record::Record;
use self::script::Checked;
pub(crate) use self::sheet::Sheet;
use self::stage::{PATIENCE, Stage, until};
use self::subjects::Subject;
pub(crate) use self::terminal::Terminal;
use crate::config::{Config, Source};
use crate::console::{Failure, Outcome, with_help};
use crate::gateway::{Shared, Simulation};

/// The config without all that belongs to the plant: its adapters, serial ports and stored state.
pub(crate) fn simulated(mut config: Config) -> Config {
    for bus in &mut config.buses {
        (bus.source, bus.settings.mode) = (Source::Sim, bus.mode);
    }
    config.modbus.serial.clear();
    Config { state_dir: None, ..config }
}

/// The result only counts if `report` has no error.
pub(crate) fn read_script(
    path: &Path,
    config: &Config,
    simulation: &Simulation,
    report: &Report,
) -> Option<Vec<Checked>> {
    script::read(path, &Subject::all_of(config), simulation.plant().clone(), report)
}

pub(crate) struct Rehearsal<'a> {
    simulation: &'a Simulation,
    subjects: Vec<Subject<'a>>,
    /// Without one, the lines come from standard input.
    script: Option<Vec<Checked>>,
    record: Record,
    shared: Option<Arc<Shared>>,
    /// A line is under way, or the script has more.
    is_busy: bool,
    has_quit: bool,
}

impl<'a> Rehearsal<'a> {
    pub(crate) fn new(
        config: &'a Config,
        simulation: &'a Simulation,
        script: Option<Vec<Checked>>,
        terminal: Terminal,
        sheet: Option<Sheet>,
    ) -> Self {
        let (subjects, record) = (Subject::all_of(config), Record::new(terminal, sheet));
        Self {
            simulation,
            subjects,
            is_busy: script.is_some(),
            script,
            record,
            shared: None,
            has_quit: false,
        }
    }

    /// It ends with the script, or with `quit`. It may be dropped at any await.
    pub(crate) async fn run(&mut self, shared: Arc<Shared>) {
        let shared = &**self.shared.insert(shared);
        let stage = Stage { shared, simulation: self.simulation, subjects: &self.subjects };
        let record = &mut self.record;
        wait_for_the_site(stage, record).await;
        if let Some(script) = &self.script {
            for checked in script {
                record.terminal.say(format!("> {}", checked.text));
                if perform(checked, stage, record).await.is_break() {
                    break;
                }
            }
            self.is_busy = false;
            return;
        }
        while let Some(text) = record.terminal.input.recv().await {
            let mut copy = stage.simulation.plant().clone();
            match script::check(&text, stage.subjects, &mut copy) {
                Ok(Some(checked)) => {
                    self.is_busy = true;
                    self.has_quit = perform(&checked, stage, record).await.is_break();
                    self.is_busy = false;
                    if self.has_quit {
                        return;
                    }
                }
                Ok(None) => {}
                Err(it) => {
                    record.terminal.say(with_help(format!("error: {}", it.message), &it.help))
                }
            }
        }
        // A service has no standard input, and serves on.
        std::future::pending().await
    }

    /// Ends the sheet. A demo that is stopped by a signal has not failed, unless it has a script.
    pub(crate) fn finish(mut self) -> Outcome {
        if let Some(shared) = &self.shared {
            self.record.end_step(Stage {
                shared,
                simulation: self.simulation,
                subjects: &self.subjects,
            });
        }
        let has_passed = self.record.finish(self.is_busy)?;
        match has_passed || self.script.is_none() && !self.has_quit {
            true => Ok(()),
            false => Err(Failure::Runtime("the rehearsal has not passed".to_owned())),
        }
    }
}

/// Before that, a limit of 0 would pass an `expect` that the script has done nothing to earn.
async fn wait_for_the_site(stage: Stage<'_>, record: &Record) {
    let late = || (0..stage.subjects.len()).filter(|at| !stage.has_come_up(*at));
    let slowest = stage.subjects.iter().map(Subject::cycle).max().unwrap_or_default();
    until(PATIENCE + 2 * slowest, || late().next().is_none()).await;
    let late = Vec::from_iter(late().map(|at| stage.subjects[at].name()));
    record.terminal.say(match late.is_empty() {
        true => "The site is up.".to_owned(),
        false => format!("warning: {} has not come up; the log says why", late.join(", ")),
    });
}
