//! The record is true: energy totals, latches and events.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::served::Served;
use super::truth::Past;
use super::{Coverage, Finding};
use crate::history::{Event, Kind};
use crate::site_simulation::DIRECTIONS;
use crate::site_simulation::plan::Site;
use crate::site_simulation::rack::{Power, RELAY, TRIPS, Trip};

/// In seconds: how long the gateway may take to record what it has heard.
const DUE_WITHIN: f64 = 2.0;
/// In seconds. After a start, a bank first waits for its members.
const STOP_LOGGED_WITHIN: f64 = 7.0;
/// In kWh: a few steps of a battery's own counter.
const OWN_STEPS: f64 = 0.35;
/// In kW: no rack here carries more.
const MOST_KW: f64 = 130.0;
const ACKNOWLEDGE: u8 = 1 << 6;

#[derive(Clone, Copy)]
struct Total {
    first: f64,
    first_at: f64,
    last: f64,
    last_at: f64,
}

pub(super) struct Record {
    /// By unit and direction.
    totals: BTreeMap<(u8, usize), Total>,
    /// By rack and direction: what had truly flowed at the last cycle, and how much of it the
    /// gateway may have missed.
    true_kwh: Vec<[(f64, f64); 2]>,
    /// By rack: the trips that frames have carried to the gateway.
    carried: BTreeSet<(usize, &'static str)>,
    /// When each trip must be on record.
    due: Vec<(f64, usize, Trip)>,
    acknowledges: bool,
    /// By unit and direction.
    unlogged_since: BTreeMap<(u8, usize), f64>,
    /// Those of the starts that the log has had.
    start_ids: BTreeSet<u64>,
}

impl Record {
    pub(super) fn new(site: &Site) -> Self {
        Self {
            totals: BTreeMap::new(),
            true_kwh: vec![[(0.0, 0.0); 2]; site.racks.len()],
            carried: BTreeSet::new(),
            due: Vec::new(),
            acknowledges: false,
            unlogged_since: BTreeMap::new(),
            start_ids: BTreeSet::new(),
        }
    }

    pub(super) fn note_write(&mut self, accepted: Option<(u8, u8)>) {
        self.acknowledges |= accepted.is_some_and(|(_, coils)| coils & ACKNOWLEDGE != 0);
    }

    pub(super) fn check(
        &mut self,
        site: &Site,
        pasts: &[Past],
        served: Option<&Served>,
        carried: &[(usize, Trip)],
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        self.follow_true_energy(site, pasts);
        self.carried.extend(carried.iter().map(|(place, trip)| (*place, trip.name)));
        let Some(served) = served else {
            // A stop of the gateway loses the answers that it was still collecting.
            self.due.clear();
            self.unlogged_since.clear();
            return Ok(());
        };
        // A broadcast's frames count once they have shown a battery, and a polled battery's always.
        let is_heard =
            |place: usize| pasts[place].now().is_served || !site.racks[place].make.broadcasts;
        let heard = carried.iter().filter(|(place, _)| is_heard(*place));
        self.due.extend(heard.map(|(place, trip)| (now + DUE_WITHIN, *place, *trip)));
        if carried.iter().any(|(place, _)| site.racks[*place].trip.is_none()) {
            coverage.count("a pushed trip");
        }
        self.start_ids
            .extend(served.events.iter().filter(|own| own.kind == Kind::Start).map(|own| own.id));
        self.totals_rise_gently(site, served, now)?;
        self.trips_are_kept(site, served, now, coverage)?;
        self.stops_are_logged(served, now, coverage)
    }

    fn follow_true_energy(&mut self, site: &Site, pasts: &[Past]) {
        for ((rack, past), sides) in site.racks.iter().zip(pasts).zip(&mut self.true_kwh) {
            let is_heard =
                past.unheard().iter().all(|own| own.is_served && own.power == Power::Running)
                    && self.totals.contains_key(&(rack.settings.unit, 0));
            for ((seen, missed), kwh) in sides.iter_mut().zip(rack.kwh) {
                *missed += if is_heard { 0.0 } else { kwh - *seen };
                *seen = kwh;
            }
        }
    }

    fn totals_rise_gently(
        &mut self,
        site: &Site,
        served: &Served,
        now: f64,
    ) -> Result<(), Finding> {
        for own in &served.units {
            let racks =
                site.banks.iter().find(|bank| bank.unit == own.unit.id).map(|bank| &bank.members);
            // A bank's total steps once for each member, when that first gives its own.
            let last_shown = self.totals.get(&(own.unit.id, 0)).map_or(0.0, |total| total.last_at);
            let is_settled = racks.into_iter().flatten().all(|place| {
                self.totals
                    .get(&(site.racks[*place].settings.unit, 0))
                    .is_some_and(|total| total.first_at < last_shown)
            });
            for (side, kwh) in own.kwh.into_iter().enumerate() {
                let Some(kwh) = kwh else { continue };
                let total = self.totals.entry((own.unit.id, side)).or_insert(Total {
                    first: kwh,
                    first_at: now,
                    last: kwh,
                    last_at: now,
                });
                let most = racks.map_or(1, Vec::len) as f64
                    * (OWN_STEPS + MOST_KW * (now - total.last_at) / 3600.0);
                if kwh < total.last || kwh > total.last + most && is_settled {
                    let (name, direction) = (&own.unit.name, DIRECTIONS[side]);
                    return Err(format!(
                        "record: {name}'s energy of {direction} went from {} to {kwh} kWh",
                        total.last
                    ));
                }
                (total.last, total.last_at) = (kwh, now);
            }
        }
        Ok(())
    }

    fn trips_are_kept(
        &mut self,
        site: &Site,
        served: &Served,
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        for (_, place, trip) in self.due.extract_if(.., |(due, ..)| *due <= now) {
            let own = served.unit(site.racks[place].settings.unit);
            let is_logged = changes(&served.events, &own.unit.name, trip).next().is_some();
            if !is_logged || !is_latched(own.latched, trip) && !self.acknowledges {
                return Err(format!(
                    "record: {} of {} is not both latched and logged",
                    trip.name, own.unit.name
                ));
            }
            coverage.count("a trip to be latched");
        }
        for (place, rack) in site.racks.iter().enumerate() {
            let latched = served.unit(rack.settings.unit).latched;
            let is_made_up = |trip: &Trip| {
                is_latched(latched, *trip) && !self.carried.contains(&(place, trip.name))
            };
            // A JK board has a second frame for its trips.
            if let Some(trip) = all_trips().find(is_made_up).filter(|_| rack.make.protocol != "jk")
            {
                return Err(format!(
                    "record: {} has latched {}, which it never had",
                    rack.settings.name, trip.name
                ));
            }
        }
        Ok(())
    }

    fn stops_are_logged(
        &mut self,
        served: &Served,
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        const RECOVERING: f64 = 4.0;
        for (own, side) in served.units.iter().flat_map(|own| [(own, 0), (own, 1)]) {
            let key = (own.unit.id, side);
            if own.allowed[side] != Some(0.0) || own.reasons[side] == Some(RECOVERING) {
                self.unlogged_since.remove(&key);
            } else if is_logged_as_stopped(&served.events, &own.unit.name, side) {
                // One stop may end, and another begin, between two cycles.
                self.unlogged_since.remove(&key);
                coverage.count("a stop to be logged");
            } else if now > *self.unlogged_since.entry(key).or_insert(now) + STOP_LOGGED_WITHIN {
                return Err(format!(
                    "record: no event says why {} stops {}",
                    own.unit.name, DIRECTIONS[side]
                ));
            }
        }
        Ok(())
    }

    /// When all troubles are over.
    pub(super) fn check_whole(
        &self,
        site: &Site,
        events: &[Arc<Event>],
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        if let Some(id) =
            self.start_ids.iter().find(|id| events.iter().all(|event| event.id != **id))
        {
            return Err(format!("record: the start with the id {id} has left the log"));
        }
        for (rack, true_kwh) in site.racks.iter().zip(&self.true_kwh) {
            let name = &rack.settings.name;
            for trip in all_trips() {
                let kinds: Vec<_> = changes(events, name, trip).collect();
                if kinds.chunks(2).any(|pair| pair != [Kind::Start, Kind::End]) {
                    return Err(format!(
                        "record: the log has {kinds:?} for {} of {name}",
                        trip.name
                    ));
                }
            }
            for (side, (kwh, missed)) in true_kwh.iter().enumerate() {
                if rack.power == Power::Running && is_logged_as_stopped(events, name, side) {
                    return Err(format!(
                        "record: the log never ends {name}'s stop of {}",
                        DIRECTIONS[side]
                    ));
                }
                let total = self.totals[&(rack.settings.unit, side)];
                let jumps = rack.counters.map(|own| f64::from(own.jumps));
                // Each step of the current is seen up to a poll, or a slow cycle, late.
                let cycle = site.buses[rack.bus].cycle as f64;
                let slack =
                    0.03 * cycle + 0.12 * kwh + jumps.map_or(0.0, |jumps| 0.2 + 0.1 * jumps);
                if !(kwh - missed - slack..=kwh + slack).contains(&(total.last - total.first)) {
                    let (direction, counted) = (DIRECTIONS[side], total.last - total.first);
                    return Err(format!(
                        "record: {name} has {counted} kWh of {direction}, where {kwh} flowed, {missed} of it unseen"
                    ));
                }
                coverage.count(if jumps > Some(0.0) {
                    "a counter that jumped"
                } else {
                    "a counted total"
                });
            }
        }
        Ok(())
    }
}

fn all_trips() -> impl Iterator<Item = Trip> {
    TRIPS.into_iter().chain([RELAY])
}

/// By the bits of registers 37 and 38.
fn is_latched([_, protections, faults]: [u16; 3], trip: Trip) -> bool {
    let (word, bit) = match trip.name {
        "protection.pack_undervoltage" => (protections, 2),
        "protection.pack_overvoltage" => (protections, 3),
        "protection.charge_overcurrent" => (protections, 8),
        "protection.discharge_overcurrent" => (protections, 9),
        _ => (faults, 5),
    };
    word >> bit & 1 == 1
}

fn changes(events: &[Arc<Event>], name: &str, trip: Trip) -> impl Iterator<Item = Kind> {
    let own = events
        .iter()
        .filter(move |own| own.name == name && own.condition.as_deref() == Some(trip.name));
    own.map(|event| event.kind)
}

fn is_logged_as_stopped(events: &[Arc<Event>], name: &str, side: usize) -> bool {
    let concerns = |event: &&Arc<Event>| {
        let direction = event.direction.map(|direction| serde_json::json!(direction));
        event.name == name && direction.is_some_and(|own| own == "both" || own == DIRECTIONS[side])
    };
    events
        .iter()
        .rfind(concerns)
        .is_some_and(|event| event.kind == Kind::Stop && event.cause.is_some())
}
