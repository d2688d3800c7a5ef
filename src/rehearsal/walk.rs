//! `walk`: every condition that a battery can raise, and then a lost cable.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Duration;

use codec::{Field, Scalar, Word};

use super::record::Record;
use super::registers::rows_showing;
use super::stage::{Stage, until};

pub(super) struct Walk<'a> {
    stage: Stage<'a>,
    record: &'a mut Record,
    /// How long each step stands. Without it, a person at the terminal says when to go on.
    hold: Option<Duration>,
    /// The steps that are done, and all.
    progress: (usize, usize),
}

impl<'a> Walk<'a> {
    pub(super) fn new(stage: Stage<'a>, record: &'a mut Record, hold: Option<Duration>) -> Self {
        let hold = hold.or((!record.terminal.is_attended).then_some(Duration::ZERO));
        Self { stage, record, hold, progress: (0, 0) }
    }

    /// A bank's members are walked in turn.
    pub(super) async fn through(mut self, subject: usize) {
        let (stage, racks) = (self.stage, &self.stage.subjects[subject].racks);
        let clear_all = || racks.iter().for_each(|rack| stage.with_rack(*rack, |it| it.clear()));
        clear_all();
        stage.settle(racks).await;
        let conditions =
            Vec::from_iter(racks.iter().map(|at| stage.with_rack(*at, |it| it.conditions())));
        self.progress.1 = conditions.iter().map(|own| 2 * own.len() + 2).sum();
        for (rack, conditions) in racks.iter().zip(conditions) {
            if self.rack(*rack, conditions).await.is_break() {
                self.record.begin(stage, subject, "the walk was stopped");
                clear_all();
                stage.settle(racks).await;
                return self.record.terminal.say("The walk is stopped, and all is cleared.");
            }
        }
    }

    async fn rack(&mut self, rack: usize, conditions: Vec<Field>) -> ControlFlow<()> {
        for condition in conditions {
            self.raise_and_clear(rack, condition).await?;
        }
        let (stage, name) = (self.stage, self.stage.subjects[rack].name());
        let listing = stage.subjects[rack].listing();
        let is_shown = |field: &Scalar| rows_showing(listing, (*field).into()).next().is_some();
        let shown = [Scalar::Online, Scalar::Voltage].into_iter().filter(is_shown);
        let registers =
            || Vec::from_iter(shown.clone().map(|it| stage.reader(rack).places_of(it))).join(", ");

        let provoked = format!("{name}: lose the cable");
        self.record.begin(stage, rack, &provoked);
        stage.with_rack(rack, |it| it.silence());
        let is_served = until(stage.patience_for(rack), || stage.is_stale(rack)).await;
        // As long as a condition stands.
        tokio::time::sleep(stage.subjects[rack].cycle()).await;
        self.end(&provoked, is_served, registers()).await?;

        let provoked = format!("{name}: bring the cable back");
        self.record.begin(stage, rack, &provoked);
        stage.with_rack(rack, |it| it.clear());
        let is_served = stage.settle(&[rack]).await;
        self.end(&provoked, is_served, registers()).await
    }

    async fn raise_and_clear(&mut self, rack: usize, condition: Field) -> ControlFlow<()> {
        let (stage, reader) = (self.stage, self.stage.reader(rack));
        let (name, vocabulary) = (reader.subject.name(), &reader.subject.listing().vocabulary);
        let mut raised = stage.with_rack(rack, |it| it.clone());
        let (before, is_carried) = (raised.decoded(), raised.set(condition, 1.0).is_ok());
        let after = raised.decoded();
        let rises =
            |flag: &Field| after.flag(*flag) == Some(true) && before.flag(*flag) != Some(true);
        let others = Word::ALL.into_iter().flat_map(Word::flags).filter(|it| *it != condition);
        let others = Vec::from_iter(others.filter(rises).map(|flag| vocabulary.name(flag)));
        let also = match others.is_empty() {
            true => String::new(),
            false => format!(", which its frames give with {}", others.join(" and ")),
        };

        let provoked = format!("{name}: raise {}{also}", vocabulary.name(condition));
        self.record.begin(stage, rack, &provoked);
        let registers = reader.registers_of(condition);
        let is_set = is_carried && stage.with_rack(rack, |it| it.set(condition, 1.0).is_ok());
        let is_served = is_set && stage.settle(&[rack]).await;
        self.end(&provoked, is_served, reader.changes_since(&registers, condition)).await?;

        let provoked = format!("{name}: clear {}", vocabulary.name(condition));
        self.record.begin(stage, rack, &provoked);
        let registers = reader.registers_of(condition);
        stage.with_rack(rack, |it| it.clear());
        let is_served = stage.settle(&[rack]).await;
        self.end(&provoked, is_served, reader.changes_since(&registers, condition)).await
    }

    /// Records a step that has reached the gateway, or should have, and lets it stand.
    async fn end(&mut self, provoked: &str, is_served: bool, registers: String) -> ControlFlow<()> {
        self.progress.0 += 1;
        let (done, all) = self.progress;
        let result = if is_served { "served" } else { "FAILED: the gateway does not serve it" };
        self.record.count(is_served);
        let served = self.record.served(self.stage, registers, result);
        self.record.terminal.say(format!("[{done}/{all}] {provoked}: {result}{served}"));
        match self.hold {
            Some(hold) => tokio::time::sleep(hold).await,
            None => return self.ask().await,
        }
        Continue(())
    }

    async fn ask(&mut self) -> ControlFlow<()> {
        loop {
            self.record
                .terminal
                .say("  Enter goes on; `go` does the rest without asking; `stop` ends the walk.");
            let typed = self.record.terminal.input.recv().await;
            match typed.map(|it| it.trim().to_lowercase()).as_deref() {
                Some("") => return Continue(()),
                Some("stop" | "quit") => return Break(()),
                Some("go") | None => {
                    self.hold = Some(Duration::ZERO);
                    return Continue(());
                }
                Some(_) => {}
            }
        }
    }
}
