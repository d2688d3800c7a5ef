//! The record is true: latches and events.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::heard::BAD_NEWS_WITHIN;
use super::message::Message;
use super::past::Past;
use super::served::Served;
use super::word::Word;
use super::{Coverage, Finding};
use crate::history::{Event, Kind};
use crate::site_simulation::DIRECTIONS;
use crate::site_simulation::makes::JK_ALARMS;
use crate::site_simulation::plan::Site;
use crate::site_simulation::plc::ACKNOWLEDGE;
use crate::site_simulation::rack::Rack;
use crate::site_simulation::trips::Trip;
use crate::site_simulation::wire::Arrival;

/// In seconds. After a start, a bank first waits for its members.
const STOP_LOGGED_WITHIN: f64 = 7.0;

#[derive(Default)]
pub(super) struct Record {
    /// By rack: the trips that frames have carried to the gateway.
    carried: BTreeSet<(usize, &'static str)>,
    /// When each trip must be on record.
    due: Vec<(f64, usize, Trip)>,
    /// By rack: those that have been, and must stay.
    kept: Vec<(usize, Trip)>,
    acknowledges: bool,
    /// By unit and direction.
    unlogged_since: BTreeMap<(u8, usize), f64>,
    /// By unit: how many stops the log had in the last cycle.
    stops: BTreeMap<u8, u64>,
    /// Those of the starts that the log has had.
    start_ids: BTreeSet<u64>,
}

impl Record {
    pub(super) fn hear(
        &mut self,
        rack: &Rack,
        past: &Past,
        arrival: &Arrival,
        coverage: &mut Coverage,
    ) {
        let Some(trip) = arrival.state.trip.filter(|trip| trip.is_condition()) else { return };
        if Word::of(rack, arrival.id, &arrival.state).trip.is_some() {
            self.carried.insert((arrival.rack, trip.name));
            // Until a battery is online, only a whole answer shows that the frames are a battery's.
            let (heard, at) = (&past.heard, arrival.at);
            if past.was_served()
                && at > heard.perhaps_returned + heard.answer_time(at)
                && heard.is_surely_fresh(rack, heard.voltage(), at, at + BAD_NEWS_WITHIN)
                && rack.frozen.is_none()
                && !rack.cable.has_twin
            {
                self.due.push((at + BAD_NEWS_WITHIN, arrival.rack, trip));
            } else if !rack.make.broadcasts || past.has_been_served_since(heard.gateway_started) {
                self.due.push((at + heard.answer_time(at), arrival.rack, trip));
            }
            if rack.state.trip.is_none() && rack.pushes.is_some() {
                coverage.count("a pushed trip");
            }
        }
    }

    pub(super) fn inherit(&mut self, place: usize, trip: Option<Trip>) {
        self.carried.extend(trip.map(|trip| (place, trip.name)));
    }

    /// The gateway has stopped, perhaps before its last frames counted.
    pub(super) fn interrupt(&mut self, keeps_state: bool) {
        self.due.clear();
        self.unlogged_since.clear();
        if !keeps_state {
            *self = Self::default();
        }
    }

    pub(super) fn note_write(&mut self, coils: u8) {
        self.acknowledges |= coils & ACKNOWLEDGE != 0;
    }

    pub(super) fn check(
        &mut self,
        site: &Site,
        served: &Served,
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        self.start_ids
            .extend(served.events.iter().filter(|own| own.kind == Kind::Start).map(|own| own.id));
        self.trips_are_kept(site, served, now, coverage)?;
        self.stops_are_logged(served, now, coverage)
    }

    fn trips_are_kept(
        &mut self,
        site: &Site,
        served: &Served,
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        for (_, place, trip) in self.due.extract_if(.., |(due, ..)| *due <= now) {
            self.kept.extend(Some((place, trip)).filter(|new| !self.kept.contains(new)));
            coverage.count("a trip to be latched");
        }
        for (place, trip) in self.kept.iter().copied() {
            let own = served.unit(site.racks[place].settings.unit);
            let is_logged = changes(&served.events, &own.unit.name, trip).next().is_some();
            if !is_logged || !trip.is_latched(own.latched) && !self.acknowledges {
                return Err(format!(
                    "record: {} of {} is not both latched and logged (logged: {is_logged})",
                    trip.name, own.unit.name
                ));
            }
        }
        for (place, rack) in site.racks.iter().enumerate() {
            let latched = served.unit(rack.settings.unit).latched;
            let is_made_up = |trip: &Trip| {
                trip.is_condition()
                    && trip.is_latched(latched)
                    && !self.carried.contains(&(place, trip.name))
            };
            if let Some(trip) = rack.make.trips().into_iter().find(is_made_up) {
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
        for own in &served.units {
            let stops =
                served.events.iter().filter(|it| it.kind == Kind::Stop && it.name == own.unit.name);
            let count = stops.map(|event| event.times).sum();
            // A PLC may wake it again between each two cycles, and each of those stops is logged.
            if self.stops.insert(own.unit.id, count) != Some(count) {
                self.unlogged_since.retain(|(unit, _), _| *unit != own.unit.id);
            }
        }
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
        pasts: &[Past],
        events: &[Arc<Event>],
    ) -> Result<(), Finding> {
        if let Some(id) =
            self.start_ids.iter().find(|id| events.iter().all(|event| event.id != **id))
        {
            return Err(format!("record: the start with the id {id} has left the log"));
        }
        for (rack, past) in site.racks.iter().zip(pasts) {
            let (name, least) = (&rack.settings.name, past.now().least);
            for trip in rack.make.trips() {
                // Its end may be in a rare frame that has not come since the rack was last served.
                let tells = |message: &&Message| {
                    rack.make.tells(message.id, trip) && message.id != JK_ALARMS
                };
                let mut words = past
                    .heard
                    .messages
                    .iter()
                    .filter(tells)
                    .flat_map(|own| own.words(past.now().time - 2.0));
                let mut lasts =
                    past.heard.messages.iter().filter(tells).filter_map(|own| own.entries.last());
                let may_stand = words.any(|word| word.trip == Some(trip))
                    || lasts.any(|last| {
                        !past.was_served_at(last.at) || last.at < past.heard.surely_returned
                    });
                let kinds: Vec<_> = changes(events, name, trip).collect();
                let is_right = |pair: &[Kind]| {
                    pair == [Kind::Start, Kind::End] || may_stand && pair == [Kind::Start]
                };
                if !kinds.chunks(2).all(is_right) {
                    return Err(format!(
                        "record: the log has {kinds:?} for {} of {name}",
                        trip.name
                    ));
                }
            }
            for (side, direction) in DIRECTIONS.into_iter().enumerate() {
                if least[side].0 > 0.0 && is_logged_as_stopped(events, name, side) {
                    return Err(format!("record: the log never ends {name}'s stop of {direction}"));
                }
            }
        }
        Ok(())
    }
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
