//! The checkers. Each compares what is served with the racks' true state, by the manual's words.

mod liveness;
mod record;
mod safety;
mod served;
mod truth;
mod wire;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::record::Record;
pub(super) use self::served::Served;
use self::truth::Past;
use self::wire::Wire;
pub(super) use self::wire::Write;
use super::plan::Site;
use super::wire::World;
use crate::history::Event;

/// What a checker has found wrong, from its own name on.
pub(super) type Finding = String;

/// The situations in which a check could have failed.
const SITUATIONS: [&str; 19] = [
    "a rack that must be stopped",
    "a bank that must be stopped",
    "a bank figure that lacks a member",
    "start-up zeros",
    "a rack at its full limit",
    "an empty or full rack's way out",
    "a bank whose member returns",
    "a slow rack at its full limit",
    "a frozen rack",
    "a pushed trip",
    "a trip to be latched",
    "a stop to be logged",
    "a counted total",
    "a counter that jumped",
    "a command on the wire",
    "a command that an early echo must not confirm",
    "a command caught in an adapter",
    "a write beyond a battery's share",
    "a flood of refused writes",
];

/// How often each situation has come up.
#[derive(Default)]
pub(super) struct Coverage(BTreeMap<&'static str, u64>);

impl Coverage {
    pub(super) fn count(&mut self, situation: &'static str) {
        assert!(SITUATIONS.contains(&situation));
        *self.0.entry(situation).or_default() += 1;
    }

    pub(super) fn add(&mut self, other: &Self) {
        other
            .0
            .iter()
            .for_each(|(situation, count)| *self.0.entry(situation).or_default() += count);
    }

    pub(super) fn never_checked(&self) -> Vec<&'static str> {
        SITUATIONS.into_iter().filter(|situation| !self.0.contains_key(situation)).collect()
    }
}

impl std::fmt::Display for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.iter().try_for_each(|(situation, count)| writeln!(f, "{count:>10} × {situation}"))
    }
}

pub(super) struct Checkers {
    pub(super) coverage: Coverage,
    /// By rack.
    pasts: Vec<Past>,
    record: Record,
    wire: Wire,
}

impl Checkers {
    pub(super) fn new(site: &Site) -> Self {
        let pasts = site.racks.iter().map(|rack| Past::new(rack, &site.buses[rack.bus])).collect();
        Self {
            coverage: Coverage::default(),
            pasts,
            record: Record::new(site),
            wire: Wire::default(),
        }
    }

    /// `served` is `None` while the gateway is down.
    pub(super) fn after_cycle(
        &mut self,
        world: &mut World,
        served: Option<&Served>,
        now: f64,
    ) -> Result<(), Finding> {
        let site = &world.site;
        for (past, rack) in self.pasts.iter_mut().zip(&site.racks) {
            past.add(rack, served.map(|served| served.unit(rack.settings.unit).is_online), now);
        }
        let carried = std::mem::take(&mut world.carried);
        self.record.check(site, &self.pasts, served, &carried, now, &mut self.coverage)?;
        let Some(served) = served else { return Ok(()) };
        safety::check(site, &self.pasts, served, &mut self.coverage)?;
        liveness::check(site, &self.pasts, served, &mut self.coverage)
    }

    /// Looks at the frames since the last call. `write` has begun and ended in that time.
    pub(super) fn check_wire(
        &mut self,
        world: &mut World,
        write: Option<Write>,
        now: f64,
    ) -> Result<(), Finding> {
        // The next write may undo what has just happened to a rack.
        for (past, rack) in self.pasts.iter_mut().zip(&world.site.racks) {
            past.add_if_switched(rack, now);
        }
        let accepted = write.filter(|write| write.result.is_ok());
        self.record.note_write(accepted.map(|write| (write.unit, write.coils)));
        self.wire.check(world, write, now, &mut self.coverage)
    }

    /// A new gateway, or another adapter, does not know what a battery was told.
    pub(super) fn forget_commands(&mut self, is_affected: impl Fn(usize) -> bool) {
        self.wire.forget(is_affected);
    }

    /// A new limit counts from its reload on, even if the rack goes off before the next cycle.
    pub(super) fn note_new_limit(&mut self, site: &Site, place: usize, now: f64) {
        self.pasts[place].add_between_cycles(&site.racks[place], now);
    }

    pub(super) fn at_end(&mut self, site: &Site, events: &[Arc<Event>]) -> Result<(), Finding> {
        self.record.check_whole(site, events, &mut self.coverage)
    }
}
