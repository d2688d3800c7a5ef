//! No contactor closes, or stays closed, against the six rules, and none opens without a cause.
//!
//! A write gives a rack's frames leave to say "close". Each rule says when that leave must end.

use can_poller::transport::Proof;

use super::bounds::Bounds;
use super::closing::{is_surely_apart, is_surely_near, is_surely_tripped, is_surely_well};
use super::excuses::Excuse;
use super::heard::{BAD_NEWS_WITHIN, Heard};
use super::message::Worth;
use super::served::Served;
use super::wire::Write;
use super::{Coverage, Finding};
use crate::history::Kind;
use crate::site_simulation::contactor::{OWN_HEATER, Orders};
use crate::site_simulation::dbc_rack::{CONTROLLER_TIMEOUT, STATUS};
use crate::site_simulation::plan::Site;
use crate::site_simulation::plc::{Ask, SLEEP, START_UP, WAKE};
use crate::site_simulation::rack::{Power, Rack};
use crate::site_simulation::wire::{Arrival, World};

/// In seconds: the timer's step, twice.
const AT_ONCE: f64 = 0.002;
/// In seconds: an adapter is open again by then, and a frame has got through.
const LINK_IS_BACK_WITHIN: f64 = 2.0;
const BUSY: u8 = 6;

#[derive(Clone, Copy, Debug)]
pub(in crate::site_simulation) enum Upset {
    /// The gateway stops sending to the bus, at least for a moment.
    Stop,
    /// Frames stop getting through, or get through again.
    Link,
    /// In seconds.
    Stall(f64),
    /// The rack at this place may no longer be woken.
    Forbidden(usize),
}

#[derive(Clone, Copy)]
struct Leave {
    since: f64,
    /// When it ends, and the situation that ends it.
    end: Option<(f64, &'static str)>,
    /// Its write has succeeded, and nothing since could have ended it.
    must_last: bool,
}

/// One rack with a contactor.
#[derive(Default)]
struct Watch {
    wake: Option<Leave>,
    /// The values that its frames may have, beside the request's own.
    heaters: Vec<u16>,
    heater_must_last: bool,
    last_frame: Option<Orders>,
    /// Until then its bus may lose frames, or let go of what it holds.
    upset_until: f64,
    /// Whether its coil read 1 in the last cycle, and how many releases the events had.
    last_seen: (bool, u64),
    last_wake: f64,
    last_closing: f64,
    was_well_at_start_up: bool,
}

/// What is expected of the `wake` that is under way.
#[derive(Default)]
struct Expected {
    refusal: Option<&'static str>,
    success: bool,
    held_before: Vec<bool>,
}

pub(super) struct Contactors {
    /// By rack.
    watches: Vec<Watch>,
    expected: Expected,
    last_request: f64,
    finding: Option<Finding>,
}

impl Watch {
    fn end_wake(&mut self, at: f64, situation: &'static str) {
        if let Some(leave) = &mut self.wake {
            leave.must_last = false;
            leave.end = Some(leave.end.filter(|(end, _)| *end <= at).unwrap_or((at, situation)));
        }
    }

    fn doubt(&mut self) {
        self.wake.iter_mut().for_each(|leave| leave.must_last = false);
    }

    fn doubt_all(&mut self) {
        self.doubt();
        self.heater_must_last = false;
    }

    fn end_all(&mut self, at: f64, situation: &'static str) {
        self.end_wake(at, situation);
        self.heater_must_last = false;
        self.heaters.clear();
    }

    fn has_leave(&self, now: f64) -> bool {
        self.wake.is_some_and(|leave| leave.end.is_none_or(|(end, _)| now <= end + AT_ONCE))
    }

    /// A `wake` that is held already goes on as it is, if it surely is.
    fn give_leave(&mut self, now: f64) {
        let going_on = self.wake.filter(|leave| leave.must_last);
        self.wake = going_on.or(Some(Leave { since: now, end: None, must_last: false }));
        self.last_wake = now;
    }

    fn check_frame(
        &mut self,
        orders: Orders,
        period: f64,
        coverage: &mut Coverage,
    ) -> Result<(), String> {
        let last = self.last_frame.replace(orders);
        let gap = orders.at - last.map_or(0.0, |last| last.at);
        let is_written_since = self.last_wake >= last.map_or(0.0, |last| last.at);
        if gap > (3.0 * period).max(0.25) + AT_ONCE && !is_written_since {
            self.end_wake(orders.at - 2.0 * AT_ONCE, "a held wake that a gap in its frames ends");
        }
        let end = self.wake.and_then(|leave| leave.end).map(|(_, situation)| situation);
        if orders.close && !self.has_leave(orders.at) {
            return Err(format!("is told to close at {:.3} s, after {end:?}", orders.at));
        } else if !orders.close && self.wake.is_some_and(|leave| leave.must_last) {
            return Err(format!("is told to open at {:.3} s, for no cause", orders.at));
        } else if !orders.close && last.is_some_and(|last| last.close) {
            end.filter(|it| it.starts_with("a held")).into_iter().for_each(|it| coverage.count(it));
        }
        let is_written = self.heaters.contains(&orders.heater);
        if !is_written && (orders.heater != OWN_HEATER || self.heater_must_last) {
            return Err(format!("gets {} W, after writes of {:?}", orders.heater, self.heaters));
        } else if is_written {
            coverage.count("a held setpoint");
        }
        // A slow request goes out of turn for a change.
        let least = if period > 0.2 { 0.0 } else { period / 2.0 };
        match last.filter(|last| last.at > self.upset_until) {
            _ if !orders.is_whole => Err("gets a wrong checksum".to_owned()),
            Some(last) if orders.count != (last.count + 1) % 16 => {
                Err("gets a wrong counter".into())
            }
            Some(_) if !(least..=1.5 * period).contains(&gap) => {
                Err(format!("gets a frame {gap} s after the last"))
            }
            _ => Ok(()),
        }
    }
}

impl Contactors {
    pub(super) fn new(site: &Site) -> Self {
        let watches = site.racks.iter().map(|_| Watch::default()).collect();
        Self { watches, expected: Expected::default(), last_request: 0.0, finding: None }
    }

    pub(super) fn note_start(&mut self, now: f64) {
        self.last_request = now;
        for watch in &mut self.watches {
            (watch.upset_until, watch.last_seen) = (watch.upset_until.max(now + 0.1), (false, 0));
        }
    }

    pub(super) fn note_upset(
        &mut self,
        site: &Site,
        bus: Option<usize>,
        upset: Upset,
        now: f64,
        coverage: &mut Coverage,
    ) {
        let closed = site.racks.iter().filter(|it| it.contactor.is_some() && it.is_connected());
        let buses = Vec::from_iter(closed.map(|rack| rack.bus));
        if matches!((upset, bus), (Upset::Stop, None)) && buses.first() != buses.last() {
            coverage.count("a stop with contactors closed on several buses");
        }
        for (place, (rack, watch)) in site.racks.iter().zip(&mut self.watches).enumerate() {
            let lasts = match upset {
                _ if bus.is_some_and(|bus| bus != rack.bus) => continue,
                Upset::Forbidden(own) if own == place => {
                    watch.end_wake(now, "a reload that forbids it");
                    continue;
                }
                Upset::Forbidden(_) => continue,
                Upset::Stop => {
                    watch.end_wake(now, "a stop");
                    0.0
                }
                Upset::Stall(seconds) if seconds > 1.0 => {
                    watch.end_wake(now, "a held wake that a stall ends");
                    seconds
                }
                Upset::Stall(seconds) => seconds,
                Upset::Link => 0.0,
            };
            watch.doubt_all();
            watch.upset_until = watch.upset_until.max(now + lasts + LINK_IS_BACK_WITHIN);
        }
    }

    pub(super) fn note_waiting_wake(&mut self, place: usize, now: f64) {
        self.watches[place].give_leave(now);
    }

    /// Call it once `heard` has the frame.
    pub(super) fn hear(&mut self, rack: &Rack, heard: &Heard, arrival: &Arrival) {
        let watch = &mut self.watches[arrival.rack];
        let Some(leave) = watch.wake.filter(|_| rack.contactor.is_some() && arrival.id == STATUS)
        else {
            return;
        };
        let (status, at) = (heard.message(STATUS), arrival.at);
        let (last, earlier) = status.entries.split_last().unwrap();
        let counted = at - heard.answer_time(at);
        let has_run = earlier.iter().any(|own| {
            own.worth == Worth::Sure
                && !own.word.is_away
                && (leave.since + 1.1..counted).contains(&own.at)
        });
        let before_wake = leave.since - heard.answer_time(leave.since);
        let may_have_run = status.words(before_wake).any(|word| !word.is_away);
        if last.word.is_tripped == [true; 2] {
            watch.end_wake(at + BAD_NEWS_WITHIN, "a held wake that a trip ends");
        } else if last.word.is_away && has_run {
            watch.end_wake(at + BAD_NEWS_WITHIN, "a held wake that a fall back ends");
        } else if last.word.is_away && may_have_run {
            watch.doubt();
        }
    }

    pub(super) fn doubt_silent_racks(&mut self, racks: &[Bounds<'_>]) {
        for (own, watch) in racks.iter().zip(&mut self.watches) {
            if own.rack.contactor.is_some() && own.doubt_of_life().is_some() {
                watch.doubt_all();
            }
        }
    }

    /// Looks at the cyclic frames, and at the closings, since the last call.
    pub(super) fn follow_frames(&mut self, world: &mut World, coverage: &mut Coverage) {
        let dies_at = self.last_request + CONTROLLER_TIMEOUT;
        let is_dead = world.now() >= dies_at - AT_ONCE;
        for watch in self.watches.iter_mut().filter(|_| is_dead) {
            watch.end_wake(dies_at, "a held wake that a dead controller ends");
            watch.doubt_all();
        }
        for (rack, watch) in world.site.racks.iter().zip(&mut self.watches) {
            let mut on_bus = world.site.racks.iter().filter(|other| other.bus == rack.bus);
            let bus = &world.site.buses[rack.bus];
            if bus.listens
                || bus.is_unplugged
                || on_bus.all(|it| it.state.power == Power::Off || it.cable.is_pulled)
            {
                watch.doubt_all();
                watch.upset_until = watch.upset_until.max(world.now() + LINK_IS_BACK_WITHIN);
            }
        }
        for (place, orders) in std::mem::take(&mut world.orders) {
            let (rack, watch) = (&world.site.racks[place], &mut self.watches[place]);
            let bus = &world.site.buses[rack.bus];
            // Such an adapter keeps frames while nobody acknowledges, and cannot tell.
            if bus.proof != Proof::Echo
                && orders.at < watch.upset_until
                && watch.has_leave(orders.at)
            {
                watch.last_wake = watch.last_wake.max(orders.at);
            }
            let period = f64::from(bus.control_ms.unwrap_or(0)) / 1000.0;
            if let Err(what) = watch.check_frame(orders, period, coverage) {
                self.finding.get_or_insert(format!("contactor: {} {what}", rack.settings.name));
            }
        }
        for (rack, watch) in world.site.racks.iter_mut().zip(&mut self.watches) {
            for at in rack.contactor.iter_mut().flat_map(|own| own.closings.drain(..)) {
                match watch.last_wake >= std::mem::replace(&mut watch.last_closing, at) {
                    true => coverage.count("a contactor that closes after a write"),
                    // Its frames have leave, so nothing has told the gateway that it had opened.
                    false => coverage.excuse(Excuse::UnseenContactor),
                }
            }
        }
    }

    pub(super) fn begin_write(
        &mut self,
        site: &Site,
        racks: &[Bounds<'_>],
        held: &[bool],
        write: Write,
    ) {
        let (places, now, coils) = (site.racks_of(write.unit), write.began, write.ask.coils());
        self.last_request = now;
        let has_contactor = |place: &&usize| site.racks[**place].contactor.is_some();
        let with_contactor = || places.iter().filter(has_contactor).copied();
        let is_ready = |place: &usize| {
            let (own, watch) = (racks[*place], &self.watches[*place]);
            own.rack.settings.may_wake
                && is_surely_well(own)
                && is_surely_near(site, racks, *place)
                && now > watch.upset_until
                && (own.bus.proof == Proof::Echo || own.is_punctual())
        };
        let refusal = match () {
            _ if coils != WAKE => None,
            _ if write.is_old => Some("a wake that waited through a stall"),
            _ if with_contactor().any(|it| is_surely_tripped(racks[it])) => {
                Some("a wake during a trip")
            }
            _ if places.iter().any(|it| is_surely_apart(site, racks, held, (*it, &places))) => {
                Some("a wake at another voltage")
            }
            _ => None,
        };
        let success = coils == WAKE && refusal.is_none() && places.iter().all(is_ready);
        self.expected = Expected { refusal, success, held_before: held.to_vec() };
        for place in with_contactor() {
            let watch = &mut self.watches[place];
            watch.was_well_at_start_up |= success && now >= START_UP;
            match write.ask {
                Ask::Heat(watts @ ..=2000) => {
                    watch.heaters.push(watts);
                    watch.heater_must_last = false;
                }
                _ if coils == SLEEP => watch.end_wake(now, "a sleep"),
                _ if coils & SLEEP != 0 => {
                    watch.end_wake(now, "a held wake that a refused sleep ends")
                }
                _ if coils == WAKE && refusal.is_none() && site.racks[place].settings.may_wake => {
                    watch.give_leave(now)
                }
                _ => {}
            }
        }
    }

    pub(super) fn end_write(
        &mut self,
        site: &Site,
        racks: &[Bounds<'_>],
        held: &[bool],
        write: Write,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        let (places, now, unit) = (site.racks_of(write.unit), racks[0].now, write.unit);
        let is_wake = write.ask.coils() == WAKE;
        let is_still_well = |place: &usize| {
            let own = racks[*place];
            is_surely_well(own)
                && is_surely_near(site, racks, *place)
                && (own.bus.proof == Proof::Echo || own.is_punctual())
        };
        let Expected { refusal, success, held_before } = &self.expected;
        let must_succeed = is_wake && *success && places.iter().all(is_still_well);
        match (write.result, refusal.filter(|_| is_wake)) {
            (Ok(()), Some(situation)) => {
                return Err(format!("contactor: unit {unit} has taken {situation}"));
            }
            (Err(_), Some(situation)) => coverage.count(situation),
            (Err(code), None) if must_succeed && (code != BUSY || now >= START_UP) => {
                return Err(format!(
                    "contactor: unit {unit} is well, and refuses a wake with {code}"
                ));
            }
            (Ok(()), None) if must_succeed && places.len() > 1 => {
                coverage.count("a joint wake that must succeed")
            }
            (Ok(()), None) if matches!(write.ask, Ask::Heat(2001..)) => {
                return Err(format!("contactor: unit {unit} has taken {:?}", write.ask));
            }
            _ => {}
        }
        if now > write.began + 1.0 && !write.is_old {
            return Err(format!(
                "contactor: a write to unit {unit} has taken {} s",
                now - write.began
            ));
        }
        for place in places.iter().copied().filter(|it| site.racks[*it].contactor.is_some()) {
            let (watch, name) = (&mut self.watches[place], &site.racks[place].settings.name);
            let is_steady =
                write.began > watch.upset_until && racks[place].doubt_of_life().is_none();
            let last = watch.last_frame.filter(|_| is_steady);
            let has_come = match (write.ask, write.result) {
                (Ask::Heat(watts), Ok(())) => {
                    (watch.heaters, watch.heater_must_last) = (vec![watts], is_steady);
                    last.is_none_or(|last| last.heater == watts)
                }
                (_, Ok(())) if is_wake && held[place] => {
                    let leave = watch.wake.as_mut().filter(|leave| leave.end.is_none());
                    let is_new = !held_before[place] && is_still_well(&place);
                    leave.into_iter().for_each(|leave| leave.must_last |= is_steady && is_new);
                    last.is_none_or(|last| last.close)
                }
                (_, Err(_)) if is_wake && !held_before[place] => {
                    watch.end_wake(now, "a wake that has failed");
                    if places.len() > 1 && is_surely_well(racks[place]) {
                        coverage.count("a joint wake that one rack cannot take");
                    }
                    true
                }
                _ => true,
            };
            if !has_come {
                return Err(format!(
                    "contactor: a write has succeeded, and no frame has told {name}"
                ));
            }
        }
        Ok(())
    }

    /// Gives, by rack, whether it is surely told to stay open, and whether it lately may have been.
    pub(super) fn check(
        &mut self,
        site: &Site,
        racks: &[Bounds<'_>],
        served: Option<&Served>,
        coverage: &mut Coverage,
    ) -> Result<Vec<[bool; 2]>, Finding> {
        self.finding.take().map_or(Ok(()), Err)?;
        let (mut open, now) = (vec![[false; 2]; racks.len()], racks[0].now);
        let Some(served) = served else { return Ok(open) };
        if served.by_controller {
            self.last_request = now;
        }
        for (place, (own, watch)) in racks.iter().zip(&mut self.watches).enumerate() {
            let (unit, name) = (served.unit(own.rack.settings.unit), &own.rack.settings.name);
            let Some((is_held, heater)) = unit.read_back else { continue };
            if own.staleness().is_some() {
                watch.end_all(now, "a held wake that a stale battery ends");
            } else if own.perhaps_says(|word| word.is_away) && !is_surely_near(site, racks, place) {
                watch.doubt();
            }
            let events =
                served.events.iter().filter(|it| it.name == *name && it.kind == Kind::Release);
            let releases =
                events.filter(|it| it.command.as_deref() == Some("wake")).map(|it| it.times).sum();
            let (was_held, before) = std::mem::replace(&mut watch.last_seen, (is_held, releases));
            let must_be_held = watch.wake.is_some_and(|leave| leave.must_last);
            let is_in_frames =
                watch.last_frame.is_some_and(|last| last.heater == heater && now < last.at + 1.0);
            let may_join = unit.may_join.filter(|_| is_surely_near(site, racks, place));
            if is_held && !watch.has_leave(now) || !is_held && must_be_held {
                return Err(format!("contactor: the coil of {name} reads {is_held}"));
            } else if watch.heater_must_last && !is_in_frames {
                return Err(format!("contactor: the heater of {name} reads {heater} W"));
            } else if was_held && !is_held && releases == before {
                return Err(format!("contactor: no event says why {name} was released"));
            } else if may_join == Some(0.0) {
                return Err(format!(
                    "contactor: {name} is at its bank's voltage, and may not join"
                ));
            } else if must_be_held {
                coverage.count("a wake that must stay held");
            }
            let is_told_open = !is_held && !own.bus.listens;
            open[place] = [is_told_open && !was_held, !is_held || !was_held || releases != before];
        }
        Ok(open)
    }

    /// When all troubles are over.
    pub(super) fn are_started(&self, site: &Site, coverage: &mut Coverage) -> Result<(), Finding> {
        let racks = site.racks.iter().zip(&self.watches);
        for (rack, watch) in racks.filter(|(_, watch)| watch.was_well_at_start_up) {
            if rack.is_connected() {
                coverage.count("a site that has been started");
            } else if watch.wake.is_none_or(|leave| leave.must_last) || rack.rare.is_none() {
                return Err(format!(
                    "contactor: {} is well, and has not closed",
                    rack.settings.name
                ));
            }
        }
        Ok(())
    }
}
