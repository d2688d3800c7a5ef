//! Does what one line says.

use std::net::Ipv4Addr;

use codec::{Field, Kind, Scalar};
use modbus_server::{Caller, Units, Write};

use super::line::{Line, USAGE};
use super::record::Record;
use super::registers::{Target, in_words};
use super::script::{self, Checked};
use super::stage::{PATIENCE, Stage, until};
use super::walk::Walk;
use super::wanted::Wanted;
use crate::console::{row, table};
use crate::gateway::server_table;

const NOT_SERVED: &str = "the gateway does not serve it";

pub(super) async fn perform(checked: &Checked, stage: Stage<'_>, record: &mut Record) {
    let (line, text) = (&checked.line, &checked.text);
    if !matches!(line, Line::Help | Line::Wait(_) | Line::Expect(..) | Line::Send(..)) {
        stage.simulation.plant().set_swinging(false);
    }
    let subject = match line {
        Line::Help => return record.terminal.say(help(stage)),
        Line::Quit => return,
        Line::Wait(duration) => return tokio::time::sleep(*duration).await,
        Line::Walk(subject, hold) => {
            return Walk::new(stage, record, *hold).through(*subject).await;
        }
        Line::Set(subject, ..)
        | Line::Silence(subject)
        | Line::Clear(subject)
        | Line::Load(subject, _)
        | Line::Send(subject, _)
        | Line::Expect(subject, ..) => *subject,
    };
    record.begin(stage, subject, text);
    let mut step = Performance { stage, record, subject };
    let said = match line {
        Line::Set(_, fields, value) => step.set(fields, *value).await,
        Line::Clear(_) => step.clear().await,
        Line::Load(_, amperes) => step.load(*amperes).await,
        Line::Send(_, command) => step.send(command).await,
        Line::Expect(_, target, wanted) => step.expect(*target, wanted, checked).await,
        _ => step.silence(),
    };
    record.terminal.say(said);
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
        let before = reader.registers_of(field);
        for (rack, field) in fields {
            let subject = &stage.subjects[*rack];
            let vocabulary = &subject.listing().vocabulary;
            let carried = match stage.with_rack(*rack, |it| script::set(subject, it, *field, value))
            {
                Ok(carried) => carried,
                // The plant has moved on since the line was checked.
                Err(mistake) => {
                    self.record.count(false);
                    let failure = format!("FAILED: {}", mistake.message);
                    return failure.clone() + &self.record.served(stage, String::new(), &failure);
                }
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
        self.once_served(said, || reader.changes_since(&before, field)).await
    }

    /// It does not wait, so that a script can pull a cable for a moment.
    fn silence(&mut self) -> String {
        self.racks().iter().for_each(|rack| self.stage.with_rack(*rack, |it| it.silence()));
        let slowest =
            self.racks().iter().map(|rack| self.stage.subjects[*rack].stale_after()).max();
        format!(
            "{} has lost its cable, and goes stale within {:?}",
            self.who(),
            slowest.unwrap_or_default()
        )
    }

    async fn clear(&mut self) -> String {
        self.racks().iter().for_each(|rack| self.stage.with_rack(*rack, |it| it.clear()));
        self.once_served(
            format!("{} has its cable, and reports the truth", self.who()),
            String::new,
        )
        .await
    }

    async fn load(&mut self, amperes: f64) -> String {
        let (stage, subject) = (self.stage, self.subject);
        if let Some(busbar) = stage.simulation.busbar(stage.subjects[subject].unit.id) {
            stage.simulation.plant().set_load(busbar, amperes, stage.shared.clock.now());
        }
        let said = format!("{} is asked for {amperes} A", self.name());
        let said =
            self.once_served(said, || stage.reader(subject).places_of(Scalar::Current)).await;
        format!("{said}\n  current: {}", stage.currents(subject))
    }

    async fn send(&mut self, command: &str) -> String {
        let subject = &self.stage.subjects[self.subject];
        let commands = subject.listing().commands();
        let Some((_, row, value)) = commands.iter().find(|(name, ..)| name == command) else {
            return String::new();
        };
        let write = Write {
            client: Ipv4Addr::LOCALHOST.into(),
            permitted: true,
            unit: subject.unit.id,
            table: server_table(row.table),
            address: row.address,
            values: vec![*value],
        };
        // The log names a serial caller by its port alone, and so shows no address for this one.
        let caller = Caller::Serial { port: "the rehearsal".to_owned() };
        let place = format!("{} {} = {value}", crate::export::table_word(row.table), row.address);
        match self.stage.shared.write_from(write, &caller).await {
            Ok(()) => {
                self.once_served(format!("{} has taken {command}", self.name()), || place).await
            }
            Err(refusal) => {
                let why =
                    format!("exception {:02X}: {}", u8::from(refusal.exception), refusal.reason);
                let served = self.record.served(self.stage, place, "refused");
                format!("{} has refused {command}, with {why}{served}", self.name())
            }
        }
    }

    async fn expect(&mut self, target: Target, wanted: &Wanted, checked: &Checked) -> String {
        let (reader, mut answers) = (self.stage.reader(self.subject), Vec::new());
        let has_held = until(PATIENCE, || {
            answers = reader.answers(target);
            answers.iter().any(|answer| wanted.is_met_by(&answer.shown))
        });
        let has_held = has_held.await;
        answers.retain(|answer| !has_held || wanted.is_met_by(&answer.shown));
        let listing = reader.subject.listing();
        let (kind, unit) = match target {
            Target::Field(field) => (field.info().kind, listing.vocabulary.unit(field)),
            Target::Row(at) => (Kind::Measure, listing.rows[at].unit.as_str()),
        };
        let read = answers.first().map(|it| it.shown.in_words(kind, unit)).unwrap_or_default();
        let result = match has_held {
            true => format!("held: {read}"),
            false => format!("FAILED: {read} after {PATIENCE:?}"),
        };
        let places = Vec::from_iter(answers.into_iter().map(|answer| answer.place)).join(", ");
        self.record.count(has_held);
        let served = self.record.served(self.stage, places.clone(), &result);
        match (&checked.place, has_held) {
            (_, true) => format!("{result} ({places})"),
            (Some(place), false) => format!("{place}: {result}{served}"),
            (None, false) => format!("{result}{served}"),
        }
    }
}
