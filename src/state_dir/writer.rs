//! Decides when the history is written. It reads no clock.

use std::collections::BTreeSet;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::folder::{Folder, Stored};
use super::standing;
use super::trip_files::{self, TripFiles};
use crate::history::{
    History, Priority, StoredCounters, StoredStanding, TripFrames, WriteBudget, locked,
};

/// With the thread's tick, under 15 minutes.
const COUNTERS_EVERY: Duration = Duration::from_secs(870);
/// Events and latches are saved at once this many times in a row, and then every two minutes.
const PROMPT_SAVES: (f64, Duration) = (100.0, Duration::from_secs(12_000));
const DAY: Duration = Duration::from_secs(86_400);
pub(super) const TRIPS: &str = "trips";

pub(super) struct HistoryWriter {
    path: PathBuf,
    history: Arc<History>,
    disk: Option<(Folder, TripFiles)>,
    is_restored: bool,
    saved_rows: Vec<StoredCounters>,
    saved_standing: Vec<StoredStanding>,
    saved_revision: u64,
    counters_due: Duration,
    /// For trips, for warnings, and for all that a client can cause.
    saves: [WriteBudget; 3],
    /// For worse news than is saved, and for any other change of what stands.
    standing_saves: [WriteBudget; 2],
    trip_bytes: WriteBudget,
}

impl HistoryWriter {
    pub(super) fn new(path: PathBuf, history: Arc<History>) -> Self {
        Self {
            path,
            history,
            disk: None,
            is_restored: false,
            saved_rows: Vec::new(),
            saved_standing: Vec::new(),
            saved_revision: 0,
            counters_due: Duration::ZERO,
            saves: [(); 3].map(|()| WriteBudget::new(PROMPT_SAVES.0, PROMPT_SAVES.1)),
            // Only a save of better news lets the same bad news be new again, so it gets far fewer.
            standing_saves: [10.0 * PROMPT_SAVES.0, PROMPT_SAVES.0]
                .map(|most| WriteBudget::new(most, PROMPT_SAVES.1)),
            trip_bytes: WriteBudget::new(2.0 * trip_files::MAX_BYTES as f64, 2 * DAY),
        }
    }

    /// Nothing is written to a folder before it is locked and read. A disk that comes late has its
    /// counters added to what was counted without any.
    pub(super) fn open(&mut self) -> io::Result<()> {
        if self.disk.take_if(|(folder, _)| !folder.is_in_place()).is_some() {
            let path = self.path.display();
            tracing::warn!(
                "the state_dir {path} is another folder now, or has other files; each counter goes on from the higher of the two"
            );
        }
        if self.disk.is_some() {
            return Ok(());
        }
        let mut folder = Folder::open(&self.path)?;
        let Stored { counters: rows, standing, events } = folder.read()?;
        self.saved_rows.clone_from(&rows);
        if std::mem::replace(&mut self.is_restored, true) {
            self.history.merge(&rows, events);
            folder.write_events_anew();
            self.counters_due = Duration::ZERO;
        } else {
            self.history.restore(rows, folder.age_of_counters(), events);
        }
        if standing != self.saved_standing {
            locked(&self.history.units).restore_standing(&standing);
        }
        self.saved_standing = standing;
        self.disk = Some((folder, TripFiles::open(&self.path.join(TRIPS))));
        Ok(())
    }

    pub(super) fn trip_names(&self) -> BTreeSet<String> {
        self.disk.iter().flat_map(|(_, trips)| trips.finished()).cloned().collect()
    }

    /// Writes what is due, or with `all` whatever has changed. False if that was nothing.
    pub(super) fn save(&mut self, now: Duration, all: bool) -> io::Result<bool> {
        self.open()?;
        let Some((folder, _)) = &mut self.disk else { return Ok(false) };
        let units = locked(&self.history.units).clone();
        let standing = units.standing();
        let [worse, other] = &mut self.standing_saves;
        let saves_standing = standing != self.saved_standing
            && (all
                || standing::has_worse_news(&standing, &self.saved_standing)
                    && worse.take(1.0, now)
                || other.take(1.0, now));
        if saves_standing {
            folder.save_standing(&standing)?;
            self.saved_standing = standing;
        }
        let rows = units.rows();
        let urgent = |row: &StoredCounters| (row.identity.clone(), row.latched);
        let has_news = !rows.iter().map(urgent).eq(self.saved_rows.iter().map(urgent));
        let unsaved = locked(&self.history.events).highest_priority_since(self.saved_revision + 1);
        let has_events = folder.lacks_events() || unsaved.is_some();
        let [trips, warnings, routine] = &mut self.saves;
        let saves = match unsaved {
            Some(Priority::Trip) => trips,
            Some(Priority::Warning) => warnings,
            Some(Priority::Stop | Priority::Command) | None => routine,
        };
        let is_prompt = all || (has_news || has_events) && saves.take(1.0, now);
        let is_first = self.counters_due.is_zero();
        let saves_counters = is_first
            || (all || now >= self.counters_due) && rows != self.saved_rows
            || is_prompt && has_news;
        if saves_counters {
            folder.save_counters(&rows)?;
            (self.saved_rows, self.counters_due) = (rows, now + COUNTERS_EVERY);
        }
        if has_events && is_prompt {
            let log = locked(&self.history.events);
            let (new, whole, revision) = (
                log.since_revision(self.saved_revision + 1),
                log.since_revision(0),
                log.revision(),
            );
            drop(log);
            folder.save_events(&new, &whole)?;
            self.saved_revision = revision;
        }
        Ok(saves_standing || saves_counters || has_events && is_prompt)
    }

    /// After this, both copies of the counters are the latest.
    pub(super) fn close(&mut self, now: Duration) -> io::Result<()> {
        self.save(now, true)?;
        self.disk.iter_mut().try_for_each(|(folder, _)| folder.save_counters(&self.saved_rows))
    }

    pub(super) fn save_frames(&mut self, frames: &TripFrames, now: Duration) -> io::Result<()> {
        self.open()?;
        let Some((_, trips)) = &mut self.disk else { return Ok(()) };
        let bytes = trip_files::bytes(frames);
        let is_affordable = self.trip_bytes.take(bytes as f64, now);
        if frames.is_last && trips.has_begun(frames) || !frames.is_last && is_affordable {
            return trips.save(frames, bytes);
        } else if !frames.is_last {
            tracing::warn!("a trip's frames were not saved: too many were today");
        }
        Ok(())
    }
}
