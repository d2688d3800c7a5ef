//! The gateway and its simulated plant, as the steps of a rehearsal see and wait for them.

use std::net::Ipv4Addr;
use std::time::Duration;

use can_poller::Held;
use codec::{Values, Word};
use modbus_server::{Caller, Refusal, Units, Write};
use simulator::{Pack, Rack};
use tokio::time::{Instant, sleep, sleep_until};

use super::registers::Reader;
use super::subjects::Subject;
use crate::export::table_word;
use crate::gateway::{Shared, Simulation, Unit, server_table};

/// How long an `expect` waits. A walk's step waits that long beyond the bus's own times.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);
/// What the log and the sheet call the writer of a `send` line.
const OWN_CLIENT: &str = "the rehearsal";
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
pub(super) struct Stage<'a> {
    pub(super) shared: &'a Shared,
    pub(super) simulation: &'a Simulation,
    pub(super) subjects: &'a [Subject<'a>],
}

/// Whether `holds` came true in time.
pub(super) async fn until(patience: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + patience;
    while !holds() {
        if Instant::now() >= deadline {
            return false;
        }
        sleep(LOOK_EVERY).await;
    }
    true
}

impl<'a> Stage<'a> {
    pub(super) fn reader(self, subject: usize) -> Reader<'a> {
        Reader { shared: self.shared, subject: &self.subjects[subject] }
    }

    pub(super) fn with_rack<T>(self, rack: usize, action: impl FnOnce(&mut Rack) -> T) -> T {
        action(&mut self.simulation.plant().racks_mut()[rack])
    }

    fn unit_is(self, subject: usize, test: impl FnOnce(&Unit, Duration) -> bool) -> bool {
        let site = self.shared.site();
        site.unit(self.subjects[subject].unit.id)
            .is_some_and(|unit| test(unit, self.shared.clock.now()))
    }

    pub(super) fn has_come_up(self, subject: usize) -> bool {
        self.unit_is(subject, has_come_up)
    }

    /// False if one of them is still served as live.
    pub(super) async fn until_stale(self, racks: &[usize]) -> bool {
        let is_stale = |unit: &Unit, now| unit.read(now, |reading| !reading.link.online);
        let patience = racks.iter().map(|rack| self.patience_for(*rack)).max().unwrap_or_default();
        until(patience, || racks.iter().all(|rack| self.unit_is(*rack, is_stale))).await
    }

    /// Writes a command as a client would. The result has the register, and the refusal if any.
    pub(super) async fn write(
        self,
        subject: usize,
        command: &str,
    ) -> Option<(String, Option<Refusal>)> {
        let subject = &self.subjects[subject];
        let (_, row, value) =
            subject.listing().commands().into_iter().find(|(name, ..)| name == command)?;
        let write = Write {
            client: Ipv4Addr::LOCALHOST.into(),
            permitted: true,
            unit: subject.unit.id,
            table: server_table(row.table),
            address: row.address,
            values: vec![value],
        };
        // The log names a serial caller by its port alone, and so shows no address for this one.
        let caller = Caller::Serial { port: OWN_CLIENT.to_owned() };
        let place = format!("{} {}", table_word(row.table), row.address);
        Some((place, self.shared.write_from(write, &caller).await.err()))
    }

    /// The commands that a `send` line has put into a rack's cyclic frames.
    pub(super) fn own_holds(self, rack: usize) -> Vec<String> {
        let site = self.shared.site();
        let batteries =
            site.unit(self.subjects[rack].unit.id).map_or(&[][..], |unit| unit.batteries());
        let held = batteries.iter().flat_map(|battery| battery.held());
        let is_own = |entry: &Held| {
            entry.released.is_none() && entry.value.is_none() && entry.client == OWN_CLIENT
        };
        held.filter(is_own).map(|entry| entry.name).collect()
    }

    fn patience_for(self, rack: usize) -> Duration {
        PATIENCE + self.subjects[rack].stale_after() + self.subjects[rack].cycle()
    }

    /// Waits until the gateway has heard all that these racks say now: two of their cycles, and as
    /// long as it takes to serve their conditions. False if it has not.
    pub(super) async fn settle(self, racks: &[usize]) -> bool {
        let (start, mut has_heard) = (Instant::now(), true);
        let words = |values: &Values| Word::ALL.map(|word| values.conditions(word).set);
        for rack in racks
            .iter()
            .copied()
            .filter(|at| !self.with_rack(*at, |simulated| simulated.is_silent()))
        {
            let is_served = |unit: &Unit, now| {
                let said = words(&self.with_rack(rack, |simulated| simulated.decoded()));
                has_come_up(unit, now)
                    && unit.read(now, |reading| reading.values.map(words)) == Some(said)
            };
            let patience = self.patience_for(rack).saturating_sub(start.elapsed());
            has_heard &= until(patience, || self.unit_is(rack, is_served)).await;
            sleep_until(start + 2 * self.subjects[rack].cycle() + LOOK_EVERY).await;
        }
        has_heard
    }

    /// The subject, and the banks that it is a member of.
    fn with_its_banks(self, subject: usize) -> impl Iterator<Item = usize> {
        let has_it =
            move |at: &usize| *at != subject && self.subjects[*at].racks.contains(&subject);
        [subject].into_iter().chain((0..self.subjects.len()).filter(has_it))
    }

    pub(super) fn limits(self, subject: usize) -> String {
        Vec::from_iter(self.with_its_banks(subject).map(|at| self.reader(at).limits())).join("; ")
    }

    /// What really flows, whatever the batteries report.
    pub(super) fn currents(self, subject: usize) -> String {
        let current = |at: usize| {
            let plant = self.simulation.plant();
            let packs = self.subjects[at].racks.iter().map(|rack| plant.racks()[*rack].pack());
            let amperes: f64 = packs.clone().map(Pack::current).sum();
            let trip =
                if packs.clone().any(Pack::has_tripped) { " (tripped by its load)" } else { "" };
            format!(
                "{} {} A{trip}",
                self.subjects[at].name(),
                (10.0 * amperes).round() / 10.0 + 0.0
            )
        };
        Vec::from_iter(self.with_its_banks(subject).map(current)).join("; ")
    }

    /// The commands since `start`, the oldest first, and the loads since the last call.
    pub(super) fn take_writes(self, start: Duration) -> String {
        let name = |id: u8| {
            let subject = self.subjects.iter().find(|subject| subject.unit.id == id);
            subject.map_or(format!("unit {id}"), |subject| subject.name().to_owned())
        };
        let log = self.shared.command_log.entries();
        let commands = log.iter().rev().filter(|entry| entry.time >= start).map(|entry| {
            let refusal =
                if entry.succeeded { String::new() } else { format!(" ({})", entry.outcome) };
            let (to, after) = (name(entry.unit), (entry.time - start).as_secs_f64());
            format!("{} to {to} by {} after {after:.1} s{refusal}", entry.command, entry.client)
        });
        let loads = self.simulation.take_written_loads().into_iter();
        let loads =
            loads.map(|(id, (client, load))| format!("load {load} A to {} by {client}", name(id)));
        Vec::from_iter(commands.chain(loads)).join("; ")
    }
}

/// It is online, and waits for no frame.
fn has_come_up(unit: &Unit, now: Duration) -> bool {
    unit.read(now, |reading| {
        reading.live().values.is_some_and(|values| values.missing_frames().is_empty())
    })
}
