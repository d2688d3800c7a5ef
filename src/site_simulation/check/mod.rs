//! The checkers. Each compares what is served with the racks' true state, by the manual's words.
//!
//! [`truth`] is what the racks physically allow. [`excuses`] lists why a gateway may differ from
//! that, and [`bounds`] how far and for how long, from the frames that have reached it.

mod bounds;
mod closing;
mod contactor;
mod counter;
mod coverage;
mod energy;
mod excuses;
mod heard;
mod liveness;
mod load;
mod message;
mod pace;
mod past;
mod record;
mod safety;
mod served;
mod spread;
mod start;
mod truth;
mod wire;
mod word;

use std::sync::Arc;

use self::bounds::Bounds;
use self::contactor::Contactors;
pub(super) use self::contactor::Upset;
pub(super) use self::coverage::Coverage;
use self::energy::Energy;
pub(super) use self::heard::BAD_NEWS_WITHIN;
use self::load::Load;
use self::past::Past;
use self::record::Record;
pub(super) use self::served::Served;
use self::spread::Spread;
use self::start::Start;
use self::wire::Wire;
pub(super) use self::wire::Write;
use super::plan::Site;
use super::plc::Ask;
use super::wire::World;
use crate::history::Event;

/// What a checker has found wrong, from its own name on.
pub(super) type Finding = String;

pub(super) struct Checkers {
    pub(super) coverage: Coverage,
    /// By rack.
    pasts: Vec<Past>,
    /// By bank.
    spreads: Vec<Spread>,
    starts: Vec<Start>,
    loads: Vec<Load>,
    energy: Energy,
    record: Record,
    wire: Wire,
    contactors: Contactors,
}

impl Checkers {
    pub(super) fn new(site: &Site) -> Self {
        let pasts = site.racks.iter().map(|rack| Past::new(rack, &site.buses[rack.bus])).collect();
        Self {
            coverage: Coverage::default(),
            pasts,
            spreads: vec![Spread::default(); site.banks.len()],
            starts: vec![Start::default(); site.banks.len()],
            loads: vec![Load::default(); site.banks.len()],
            energy: Energy::new(site),
            record: Record::default(),
            wire: Wire::default(),
            contactors: Contactors::new(site),
        }
    }

    fn hear(&mut self, world: &mut World) {
        for arrival in std::mem::take(&mut world.arrivals) {
            let rack = &world.site.racks[arrival.rack];
            self.pasts[arrival.rack].heard.add(rack, &arrival);
            self.record.hear(rack, &self.pasts[arrival.rack], &arrival, &mut self.coverage);
            self.contactors.hear(rack, &self.pasts[arrival.rack].heard, &arrival);
        }
        self.contactors.doubt_silent_racks(&Self::bounds(&self.pasts, world));
        self.contactors.follow_frames(world, &mut self.coverage);
    }

    fn bounds<'a>(pasts: &'a [Past], world: &'a World) -> Vec<Bounds<'a>> {
        let (site, now) = (&world.site, world.now());
        let racks = site.racks.iter().zip(pasts);
        racks
            .map(|(rack, past)| Bounds {
                rack,
                bus: &site.buses[rack.bus],
                heard: &past.heard,
                now,
            })
            .collect()
    }

    /// `held` has, by rack, whether its `wake` is held.
    pub(super) fn begin_write(
        &mut self,
        world: &mut World,
        (unit, ask): (u8, Ask),
        is_old: bool,
        held: &[bool],
    ) -> Write {
        self.hear(world);
        let write = Write { unit, ask, began: world.now(), is_old, result: Ok(()) };
        self.contactors.begin_write(&world.site, &Self::bounds(&self.pasts, world), held, write);
        write
    }

    pub(super) fn end_write(
        &mut self,
        world: &mut World,
        write: Write,
        held: &[bool],
    ) -> Result<(), Finding> {
        self.hear(world);
        let racks = Self::bounds(&self.pasts, world);
        self.contactors.end_write(&world.site, &racks, held, write, &mut self.coverage)?;
        self.check_wire(world, Some(write))
    }

    /// A second client has written `wake`, and its reply will not be looked at.
    pub(super) fn note_waiting_wake(&mut self, world: &mut World, place: usize) {
        self.hear(world);
        self.contactors.note_waiting_wake(place, world.now());
        self.coverage.count("a wake that waits while a reload forbids it");
    }

    /// For one bus, or for all.
    pub(super) fn note_upset(&mut self, world: &mut World, bus: Option<usize>, upset: Upset) {
        self.hear(world);
        self.contactors.note_upset(&world.site, bus, upset, world.now(), &mut self.coverage);
        let racks = world.site.racks.iter().zip(&mut self.pasts);
        for (rack, past) in racks.filter(|(rack, _)| bus.is_none_or(|bus| bus == rack.bus)) {
            match upset {
                Upset::Stall(seconds) => past.heard.stall(rack, world.now(), world.now() + seconds),
                Upset::Link => past.heard.disturb(world.now()),
                Upset::Stop | Upset::Forbidden(_) => {}
            }
        }
    }

    /// A reload has started these buses afresh.
    pub(super) fn note_new_buses(&mut self, world: &mut World, buses: &[usize]) {
        self.hear(world);
        let racks = world.site.racks.iter().zip(&mut self.pasts);
        for (_, past) in racks.filter(|(rack, _)| buses.contains(&rack.bus)) {
            past.heard.interrupt(true, world.now());
        }
        self.record.interrupt(true);
    }

    /// `served` is `None` while the gateway is down.
    pub(super) fn after_cycle(
        &mut self,
        world: &mut World,
        served: Option<&Served>,
    ) -> Result<(), Finding> {
        self.hear(world);
        let (site, now) = (&world.site, world.now());
        let racks = Self::bounds(&self.pasts, world);
        let open = self.contactors.check(site, &racks, served, &mut self.coverage)?;
        for ((past, rack), open) in self.pasts.iter_mut().zip(&site.racks).zip(open) {
            past.heard.note_open(open, now);
            let is_served = served.is_some_and(|served| served.unit(rack.settings.unit).is_online);
            past.add(rack, &site.buses[rack.bus], is_served, now);
        }
        self.energy.follow(site, &self.pasts);
        let Some(served) = served else { return Ok(()) };
        let racks = Self::bounds(&self.pasts, world);
        safety::check(site, (&racks, &self.pasts), &mut self.spreads, served, &mut self.coverage)?;
        for (start, bank) in self.starts.iter_mut().zip(&site.banks) {
            start.update(bank, &self.pasts);
        }
        for (load, bank) in self.loads.iter_mut().zip(&site.banks) {
            load.update(bank, &racks, &self.pasts);
            load::check(bank, load, &racks, served, &mut self.coverage)?;
        }
        let banks = (&self.spreads[..], &self.starts[..], &self.loads[..]);
        liveness::check(site, &self.pasts, banks, served, &mut self.coverage)?;
        self.energy.totals_rise_gently(site, served, now)?;
        self.record.check(site, served, now, &mut self.coverage)
    }

    /// Looks at the frames since the last call. `write` has begun and ended in that time.
    pub(super) fn check_wire(
        &mut self,
        world: &mut World,
        write: Option<Write>,
    ) -> Result<(), Finding> {
        let accepted = write.filter(|write| write.result.is_ok());
        self.record.note_write(accepted.map_or(0, |write| write.ask.coils()));
        self.wire.check(world, write, world.now(), &mut self.coverage)
    }

    /// A new gateway does not know what a battery was told.
    pub(super) fn note_start(&mut self, now: f64) {
        self.starts.fill(Start { at: now, is_surely_over: false });
        self.wire.forget(|_| true);
        self.contactors.note_start(now);
    }

    pub(super) fn note_stop(&mut self, world: &mut World, is_kill: bool) {
        self.hear(world);
        let (site, now) = (&world.site, world.now());
        self.pasts.iter_mut().for_each(|past| past.heard.interrupt(site.keeps_state, now));
        self.record.interrupt(site.keeps_state);
        if !site.keeps_state {
            self.spreads.fill(Spread::default());
        }
        if is_kill || !site.keeps_state {
            self.energy = Energy::new(site);
        }
        self.coverage.count(match (is_kill, site.keeps_state) {
            (true, true) => "a kill with a state folder",
            (true, false) => "a kill without a state folder",
            (false, _) => "a restart",
        });
    }

    /// The racks of these buses have changed adapters.
    pub(super) fn note_swap(&mut self, world: &mut World, buses: [usize; 2]) {
        self.hear(world);
        let is_moved = |place: usize| buses.contains(&world.site.racks[place].bus);
        self.wire.forget(is_moved);
        let (racks, now) = (&world.site.racks, world.now());
        let bad_news = Vec::from_iter(self.pasts.iter().map(|past| past.heard.bad_news(now)));
        let twins = Vec::from_iter(self.pasts.iter().map(|past| past.heard.may_be_shared()));
        for (place, rack) in racks.iter().enumerate().filter(|(place, _)| is_moved(*place)) {
            let heard = &mut self.pasts[place].heard;
            heard.interrupt(true, now);
            let is_alike = |other: &usize| {
                *other != place
                    && is_moved(*other)
                    && (racks[*other].make.protocol, racks[*other].address)
                        == (rack.make.protocol, rack.address)
            };
            if (0..racks.len()).filter(is_alike).any(|other| twins[other]) {
                heard.polls_since_twin = Some(0);
            }
            for (id, state) in (0..racks.len()).filter(is_alike).flat_map(|other| &bad_news[other])
            {
                heard.inherit(rack, *id, *state);
                self.record.inherit(place, state.trip);
            }
        }
    }

    /// When each rack's last frames came.
    pub(super) fn last_frames(&self, site: &Site) -> String {
        let racks = site.racks.iter().zip(&self.pasts);
        let lines = racks.flat_map(|(rack, past)| {
            past.heard.messages.iter().map(|message| format!("{}  {message}\n", rack.settings.name))
        });
        lines.collect()
    }

    pub(super) fn before_stop(&mut self, site: &Site) -> Result<(), Finding> {
        self.contactors.are_started(site, &mut self.coverage)
    }

    pub(super) fn at_end(&mut self, site: &Site, events: &[Arc<Event>]) -> Result<(), Finding> {
        self.record.check_whole(site, &self.pasts, events)?;
        self.energy.totals_are_true(site, &mut self.coverage)
    }
}
