//! What the gateway remembers: each unit's counters, latches and bad news, the events, and the trips.
//!
//! All of it lives in memory. With `state_dir`, [`crate::state_dir`] copies it to the disk.

mod event_log;
mod events;
mod recorder;
mod stops;
mod trips;
mod unfinished;
mod unit_histories;
mod unit_history;
mod write_budget;

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, SystemTime};

use self::event_log::EventLog;
pub(crate) use self::events::{Directions, Event, Kind, Priority, without_values};
pub(crate) use self::recorder::{EventRecorder, idle_warning};
pub(crate) use self::trips::{TripFrames, Trips};
pub(crate) use self::unit_histories::{
    BANK, StoredCounters, StoredStanding, UnitHistories, UnitIdentity,
};
pub(crate) use self::unit_history::UnitHistory;
pub(crate) use self::write_budget::WriteBudget;

/// Each of these locks is held for a moment, and never across I/O.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn wall_clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Where the history is saved. Neither method may wait.
pub(crate) trait Storage: Send + Sync {
    fn changed(&self);
    fn save(&self, frames: TripFrames);
}

#[derive(Default)]
pub(crate) struct History {
    pub(crate) units: Mutex<UnitHistories>,
    pub(crate) events: Mutex<EventLog>,
    /// Events of an earlier run that have not ended, until their units answer.
    unfinished: Mutex<Vec<Event>>,
    trips: Mutex<Trips>,
    pub(crate) storage: OnceLock<Arc<dyn Storage>>,
}

impl History {
    pub(crate) fn add(&self, event: Event, now: Duration) {
        locked(&self.events).add(event, now);
        self.changed();
    }

    pub(crate) fn changed(&self) {
        self.storage.get().into_iter().for_each(|storage| storage.changed());
    }

    /// Carries on from what an earlier run stored. `age` is that of the `rows`.
    pub(crate) fn restore(&self, rows: Vec<StoredCounters>, age: Duration, events: Vec<Event>) {
        locked(&self.units).restore(rows, age);
        *locked(&self.unfinished) = unfinished::unfinished(&events);
        locked(&self.events).restore(events);
    }

    /// Takes what it lacks from a second store, which may be a copy of the first.
    pub(crate) fn merge(&self, rows: &[StoredCounters], events: Vec<Event>) {
        locked(&self.units).merge(rows);
        locked(&self.events).merge(events);
    }

    /// An event is a unit's by its name, or by its unit id where no unit has that name any more.
    fn take_unfinished(&self, name: &str, unit: u8) -> Vec<Event> {
        let is_its = |event: &mut Event| {
            event.name == name
                || event.unit == unit && !locked(&self.units).is_configured(&event.name)
        };
        locked(&self.unfinished).extract_if(.., is_its).collect()
    }

    /// Saves the rest of each trip whose time is up.
    pub(crate) fn close_trips(&self, now: Duration) {
        if let Some(storage) = self.storage.get() {
            locked(&self.trips).close(now).into_iter().for_each(|frames| storage.save(frames));
        }
    }
}
