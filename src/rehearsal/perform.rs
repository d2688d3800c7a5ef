//! Does what one line says.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Duration;

use codec::{Field, Kind, Scalar};
use modbus_server::Refusal;
use user_files::Place;

use super::line::{Line, USAGE};
use super::record::Record;
use super::registers::{Target, in_words, rows_showing};
use super::script::{self, Checked};
use super::stage::{PATIENCE, Stage, until};
use super::walk::Walk;
use super::wanted::Wanted;
use crate::console::{row, table};

const NOT_SERVED: &str = "the gateway does not serve it";

/// It breaks if the rehearsal is to end.
pub(super) async fn perform(
    checked: &Checked,
    stage: Stage<'_>,
    record: &mut Record,
) -> ControlFlow<()> {
    let (line, text) = (&checked.line, &checked.text);
    if !matches!(line, Line::Help | Line::Wait(_) | Line::Expect(..) | Line::Send(..)) {
        stage.simulation.plant().set_swinging(false);
    }
    let subject = match line {
        Line::Help => {
            record.terminal.say(help(stage));
            return Continue(());
        }
        Line::Quit => return Break(()),
        Line::Walk(subject, hold) => {
            return Walk::new(stage, record, *hold).through(*subject).await;
        }
        Line::Wait(_) => record.subject(stage),
        Line::Set(subject, ..)
        | Line::Silence(subject, _)
        | Line::Clear(subject)
        | Line::Load(subject, _)
        | Line::Send(subject, ..)
        | Line::Expect(subject, ..) => *subject,
    };
    record.begin(stage, subject, text);
    let mut step = Performance { stage, record, subject, place: checked.place.as_ref() };
    let said = match line {
        Line::Set(_, fields, value) => step.set(fields, *value).await,
        Line::Silence(_, duration) => step.silence(*duration).await,
        Line::Clear(_) => step.clear().await,
        Line::Load(_, amperes) => step.load(*amperes).await,
        Line::Send(_, command, is_refused) => step.send(command, *is_refused).await,
        Line::Expect(_, target, wanted) => step.expect(*target, wanted).await,
        Line::Wait(duration) => step.wait(*duration).await,
        Line::Help | Line::Quit | Line::Walk(..) => return Continue(()),
    };
    record.terminal.say(said);
    Continue(())
}

fn help(stage: Stage<'_>) -> String {
    let lines = Vec::from_iter(USAGE.iter().map(|(usage, does)| row![usage, does]));
    let names = Vec::from_iter(stage.subjects.iter().map(|subject| subject.name()));
    format!("{}A NAME is one of: {}", table(&lines), names.join(", "))
}

/// Each method gives what to say.
struct Performance<'a> {
    stage: Stage<'a>,
    record: &'a mut Record,
    subject: usize,
    /// Where a script has the line.
    place: Option<&'a Place>,
}

impl<'a> Performance<'a> {
    fn racks(&self) -> &'a [usize] {
        &self.stage.subjects[self.subject].racks
    }

    fn name(&self) -> &'a str {
        self.stage.subjects[self.subject].name()
    }

    /// What a line does to a bank, it does to each member.
    fn who(&self) -> String {
        match self.stage.subjects[self.subject].bus {
            Some(_) => self.name().to_owned(),
            None => format!("each member of {}", self.name()),
        }
    }

    /// Waits for the gateway, and adds what it then serves to `said`.
    async fn once_served(&mut self, said: String, registers: impl FnOnce() -> String) -> String {
        let has_heard = self.stage.settle(self.racks()).await;
        let (result, remark) = match has_heard {
            true => ("", String::new()),
            false => (NOT_SERVED, format!(", but {NOT_SERVED}")),
        };
        format!("{said}{remark}{}", self.record.served(self.stage, registers(), result))
    }

    fn fail(&mut self, why: &str, registers: String) -> String {
        self.record.count(false);
        let result = format!("FAILED: {why}");
        let place = self.place.map(|place| format!("{place}: ")).unwrap_or_default();
        format!("{place}{result}{}", self.record.served(self.stage, registers, &result))
    }

    async fn set(&mut self, fields: &[(usize, Field)], value: f64) -> String {
        let (stage, mut said) = (self.stage, String::new());
        let Some((first, field)) = fields.first().copied() else { return said };
        // A bank has no signals and no single cells.
        let shown_by = if matches!(field, Field::Signal(_) | Field::Series(..)) {
            first
        } else {
            self.subject
        };
        let reader = stage.reader(shown_by);
        let before = reader.sample(rows_showing(reader.subject.listing(), field));
        for (rack, field) in fields {
            let subject = &stage.subjects[*rack];
            let vocabulary = &subject.listing().vocabulary;
            let carried = match stage
                .with_rack(*rack, |simulated| script::set(subject, simulated, *field, value))
            {
                Ok(carried) => carried,
                // The plant has moved on since the line was checked.
                Err(mistake) => return self.fail(&mistake.message, String::new()),
            };
            let (name, unit) = (vocabulary.name(*field), vocabulary.unit(*field));
            said = format!(
                "{} reports {name} {}",
                self.who(),
                in_words(field.info().kind, carried, unit)
            );
            if (carried - value).abs() > 1e-6 * value.abs() {
                said += ", the nearest that its frames carry";
            }
        }
        if stage.with_rack(first, |rack| rack.is_silent()) {
            said += ", once its cable is back";
        }
        let registers = || match reader.changes_since(&before) {
            changes if changes.is_empty() || !matches!(field, Field::Condition(..)) => {
                reader.places_of(field)
            }
            changes => changes.join(", "),
        };
        self.once_served(said, registers).await
    }

    async fn silence(&mut self, duration: Option<Duration>) -> String {
        let (stage, racks) = (self.stage, self.racks());
        let set_silent = |silent| {
            racks
                .iter()
                .for_each(|at| stage.with_rack(*at, |simulated| simulated.set_silent(silent)))
        };
        set_silent(true);
        if let Some(duration) = duration {
            tokio::time::sleep(duration).await;
            set_silent(false);
            let said = format!("{} has its cable back after {duration:?}", self.who());
            return self.once_served(said, String::new).await;
        }
        // Until then, an `expect` would pass on what the battery said before.
        if !stage.until_stale(racks).await {
            return self.fail("it is still served as live", String::new());
        }
        let registers = stage.reader(self.subject).places_of(Scalar::Online.into());
        let served = self.record.served(stage, registers, "");
        format!("{} has lost its cable, and is stale{served}", self.who())
    }

    async fn clear(&mut self) -> String {
        self.racks()
            .iter()
            .for_each(|rack| self.stage.with_rack(*rack, |simulated| simulated.clear()));
        let said = format!("{} has its cable, and reports the truth", self.who());
        self.once_served(said, String::new).await
    }

    async fn load(&mut self, amperes: f64) -> String {
        let (stage, subject) = (self.stage, self.subject);
        if let Some(busbar) = stage.simulation.busbar(stage.subjects[subject].unit.id) {
            stage.simulation.plant().set_load(busbar, amperes, stage.shared.clock.now());
        }
        let said = format!("{} is asked for {amperes} A", self.name());
        let registers = || stage.reader(subject).places_of(Scalar::Current.into());
        format!(
            "{}\n  current: {}",
            self.once_served(said, registers).await,
            stage.currents(subject)
        )
    }

    async fn wait(&mut self, duration: Duration) -> String {
        tokio::time::sleep(duration).await;
        format!("waited {duration:?}{}", self.record.served(self.stage, String::new(), ""))
    }

    async fn send(&mut self, command: &str, is_to_be_refused: bool) -> String {
        let Some((place, refusal)) = self.stage.write(self.subject, command).await else {
            return self.fail("the map has no such command", String::new());
        };
        let said = match &refusal {
            None => format!("{} has taken {command}", self.name()),
            Some(Refusal { exception, reason }) => {
                format!(
                    "{} has refused {command}, with exception {:02X}: {reason}",
                    self.name(),
                    u8::from(*exception)
                )
            }
        };
        if refusal.is_some() != is_to_be_refused {
            return self.fail(&said, place);
        }
        self.record.count(true);
        self.once_served(said, || place).await
    }

    async fn expect(&mut self, target: Target, wanted: &Wanted) -> String {
        let (reader, mut answers) = (self.stage.reader(self.subject), Vec::new());
        let is_met = || {
            answers = reader.answers(target);
            wanted.is_met_by(&answers)
        };
        let has_held = until(PATIENCE, is_met).await;
        let listing = reader.subject.listing();
        let (kind, unit) = match target {
            Target::Field(field) => (field.info().kind, listing.vocabulary.unit(field)),
            Target::Row(at) => (Kind::Measure, listing.rows[at].unit.as_str()),
        };
        let mut all = answers.iter().map(|answer| &answer.shown);
        let decides = |shown: &&_| {
            if has_held { wanted.is_given_by(shown) } else { wanted.is_contradicted_by(shown) }
        };
        let read = all.clone().find(decides).or(all.next()).map(|shown| shown.in_words(kind, unit));
        let places = Vec::from_iter(answers.into_iter().map(|answer| answer.place)).join(", ");
        if !has_held {
            return self.fail(&format!("{} after {PATIENCE:?}", read.unwrap_or_default()), places);
        }
        let result = format!("held: {}", read.unwrap_or_default());
        self.record.count(true);
        self.record.served(self.stage, places.clone(), &result);
        format!("{result} ({places})")
    }
}
