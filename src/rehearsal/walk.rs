//! `walk`: every condition that a battery can raise, and then a lost cable.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Duration;

use codec::{Field, Group, Scalar, Word};
use register_map::Row;

use super::record::Record;
use super::registers::rows_showing;
use super::stage::Stage;

/// Of the registers that change with the cable, a step names this many.
const MOST_REGISTERS: usize = 5;
const PROMPT: &str = "  Enter goes on; `go` does the rest without asking; `stop` ends the walk.";

/// Why a person has ended the walk.
#[derive(PartialEq)]
enum Ending {
    Stop,
    Quit,
}

/// How a step has reached a client.
#[derive(Clone, Copy)]
enum Sight {
    Served,
    /// The map has no register for the condition, which is the user's choice.
    Unseen,
    Failed(&'static str),
}

const NOT_SERVED: Sight = Sight::Failed("the gateway does not serve it");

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

    /// A bank's members are walked in turn. It breaks if the whole rehearsal is to end.
    pub(super) async fn through(mut self, subject: usize) -> ControlFlow<()> {
        let (stage, racks) = (self.stage, &self.stage.subjects[subject].racks);
        let clear_all =
            || racks.iter().for_each(|rack| stage.with_rack(*rack, |simulated| simulated.clear()));
        clear_all();
        stage.settle(racks).await;
        let conditions = Vec::from_iter(
            racks.iter().map(|at| stage.with_rack(*at, |simulated| simulated.conditions())),
        );
        self.progress.1 = conditions.iter().map(|of_rack| 2 * of_rack.len() + 2).sum();
        for (rack, conditions) in racks.iter().zip(conditions) {
            if let Break(ending) = self.rack(*rack, conditions).await {
                self.record.has_stopped_a_walk = true;
                self.record.begin(stage, subject, "the walk was stopped");
                clear_all();
                stage.settle(racks).await;
                let served = self.record.served(stage, String::new(), "");
                self.record
                    .terminal
                    .say(format!("The walk is stopped, and all is cleared.{served}"));
                return if ending == Ending::Quit { Break(()) } else { Continue(()) };
            }
        }
        Continue(())
    }

    async fn rack(&mut self, rack: usize, conditions: Vec<Field>) -> ControlFlow<Ending> {
        let holds = self.stage.own_holds(rack);
        for condition in conditions {
            self.raise_and_clear(rack, condition, &holds).await?;
        }
        self.pull_the_cable(rack, &holds).await
    }

    async fn raise_and_clear(
        &mut self,
        rack: usize,
        condition: Field,
        holds: &[String],
    ) -> ControlFlow<Ending> {
        let (stage, reader) = (self.stage, self.stage.reader(rack));
        let (listing, name) =
            (reader.subject.listing(), reader.subject.listing().vocabulary.name(condition));
        let sight = |is_served, changes: &[String]| match (is_served, changes) {
            (false, _) => NOT_SERVED,
            (true, []) => Sight::Unseen,
            (true, _) => Sight::Served,
        };

        let provoked =
            self.begin(rack, &format!("raise {name}{}", self.companions(rack, condition)));
        let before = reader.sample(rows_showing(listing, condition));
        let is_served = stage.with_rack(rack, |simulated| simulated.set(condition, 1.0).is_ok())
            && stage.settle(&[rack]).await;
        let changes = reader.changes_since(&before);
        self.end(&provoked, sight(is_served, &changes), &changes).await?;

        let provoked = self.begin(rack, &format!("clear {name}"));
        let before = reader.sample(rows_showing(listing, condition));
        let is_served = self.clear(rack, holds).await;
        let changes = reader.changes_since(&before);
        self.end(&provoked, sight(is_served, &changes), &changes).await
    }

    /// The other conditions that the same bits stand for.
    fn companions(&self, rack: usize, condition: Field) -> String {
        let mut copy = self.stage.with_rack(rack, |simulated| simulated.clone());
        let before = copy.decoded();
        let after = copy.set(condition, 1.0).map(|_| copy.decoded()).unwrap_or_default();
        let rises =
            |flag: &Field| after.flag(*flag) == Some(true) && before.flag(*flag) != Some(true);
        let others =
            Word::ALL.into_iter().flat_map(Word::flags).filter(|field| *field != condition);
        let vocabulary = &self.stage.subjects[rack].listing().vocabulary;
        match Vec::from_iter(others.filter(rises).map(|flag| vocabulary.name(flag))).join(" and ") {
            names if names.is_empty() => names,
            names => format!(", which its frames give with {names}"),
        }
    }

    async fn pull_the_cable(&mut self, rack: usize, holds: &[String]) -> ControlFlow<Ending> {
        let (stage, reader) = (self.stage, self.stage.reader(rack));
        let listing = reader.subject.listing();
        let mut rows = Vec::from_iter(
            listing.rows.iter().filter(|row| may_show_silence(row) && !listing.is_mirror(row)),
        );
        rows.sort_by_key(|row| !row.sources.contains(&Scalar::Online.into()));
        // A counter that stands still changes no register, and tells a PLC all the same.
        let clocks = [Scalar::Heartbeat, Scalar::Age].map(Field::from);
        let clock = clocks.into_iter().find(|field| rows_showing(listing, *field).next().is_some());

        let provoked = self.begin(rack, "lose the cable");
        stage.with_rack(rack, |simulated| simulated.set_silent(true));
        let before = reader.sample(rows.iter().copied());
        let is_stale = stage.until_stale(&[rack]).await;
        // As long as a condition stands.
        tokio::time::sleep(reader.subject.cycle()).await;
        let mut changes = reader.changes_since(&before);
        changes.extend(clock.filter(|_| changes.is_empty()).map(|field| reader.places_of(field)));
        let sight = match is_stale {
            true if changes.is_empty() => Sight::Failed("no register of its map shows it"),
            true => Sight::Served,
            false => NOT_SERVED,
        };
        self.end(&provoked, sight, &changes).await?;

        let provoked = self.begin(rack, "bring the cable back");
        let before = reader.sample(rows.iter().copied());
        let sight = if self.clear(rack, holds).await { sight } else { NOT_SERVED };
        self.end(&provoked, sight, &reader.changes_since(&before)).await
    }

    /// What a `send` line had held is written again, so that the next step finds the rack closed.
    async fn clear(&self, rack: usize, holds: &[String]) -> bool {
        self.stage.with_rack(rack, |simulated| simulated.clear());
        let mut is_served = self.stage.settle(&[rack]).await;
        for command in holds.iter().filter(|name| !self.stage.own_holds(rack).contains(name)) {
            self.stage.write(rack, command).await;
            is_served = self.stage.settle(&[rack]).await;
        }
        is_served
    }

    /// The result is what the step is called.
    fn begin(&mut self, rack: usize, action: &str) -> String {
        let is_open = !self.stage.with_rack(rack, |simulated| simulated.pack().conducts());
        let (name, open) =
            (self.stage.subjects[rack].name(), if is_open { " (the rack is open)" } else { "" });
        let provoked = format!("{name}: {action}{open}");
        self.record.begin(self.stage, rack, &provoked);
        provoked
    }

    /// Records a step that has reached the gateway, or should have, and lets it stand.
    async fn end(
        &mut self,
        provoked: &str,
        sight: Sight,
        changes: &[String],
    ) -> ControlFlow<Ending> {
        let result = match sight {
            Sight::Served => "served".to_owned(),
            Sight::Unseen => "NOT SHOWN by its map".to_owned(),
            Sight::Failed(why) => format!("FAILED: {why}"),
        };
        match sight {
            Sight::Unseen => self.record.unseen += 1,
            _ => self.record.count(matches!(sight, Sight::Served)),
        }
        let mut registers = changes[..changes.len().min(MOST_REGISTERS)].join(", ");
        if changes.len() > MOST_REGISTERS {
            registers += &format!(", and {} more", changes.len() - MOST_REGISTERS);
        }
        self.progress.0 += 1;
        let ((done, all), served) =
            (self.progress, self.record.served(self.stage, registers, &result));
        self.record.terminal.say(format!("[{done}/{all}] {provoked}: {result}{served}"));
        match self.hold {
            Some(hold) => tokio::time::sleep(hold).await,
            None => return self.ask().await,
        }
        Continue(())
    }

    async fn ask(&mut self) -> ControlFlow<Ending> {
        loop {
            self.record.terminal.say(PROMPT);
            let typed = self.record.terminal.input.recv().await;
            match typed.map(|line| line.trim().to_lowercase()).as_deref() {
                Some("") => return Continue(()),
                Some("go") => {
                    self.hold = Some(Duration::ZERO);
                    return Continue(());
                }
                Some("stop") | None => return Break(Ending::Stop),
                Some("quit") => return Break(Ending::Quit),
                Some(_) => {}
            }
        }
    }
}

/// Not a single cell's, of which there are hundreds, and no counter that runs on by itself.
fn may_show_silence(row: &Row) -> bool {
    let shows = |field: &Field| {
        *field == Scalar::Online.into()
            || !matches!(field.info().group, Group::Link | Group::Series)
    };
    row.sources.iter().any(shows)
}
