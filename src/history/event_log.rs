//! The latest events, in which those that matter most are never crowded out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::events::{Event, Priority};

const MAX_EVENTS: usize = 1000;
/// Each priority keeps this many, however full the log is of those above it.
const LEAST_OF_A_RANK: usize = 100;
/// With this many of one event in the log, its quick repeats are only counted.
const MAX_ALIKE: usize = 25;
const QUICK: Duration = Duration::from_secs(600);

struct Entry {
    event: Arc<Event>,
    priority: Priority,
    /// The log's revision when it came, and the time. 0 and `None` for one from the disk.
    revision: u64,
    added: Option<Duration>,
}

impl Entry {
    fn new(event: Event, revision: u64, added: Option<Duration>) -> Self {
        Self { priority: event.priority(), event: event.into(), revision, added }
    }
}

#[derive(Default)]
pub(crate) struct EventLog {
    /// The oldest first.
    entries: VecDeque<Entry>,
    revision: u64,
    last_id: u64,
}

impl EventLog {
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// The oldest first.
    pub(crate) fn since_revision(&self, first: u64) -> Vec<Arc<Event>> {
        let entries = self.entries.iter().filter(|entry| entry.revision >= first);
        entries.map(|entry| entry.event.clone()).collect()
    }

    /// The highest priority among the events from revision `first` on.
    pub(crate) fn highest_priority_since(&self, first: u64) -> Option<Priority> {
        self.entries
            .iter()
            .filter(|entry| entry.revision >= first)
            .map(|entry| entry.priority)
            .max()
    }

    /// A flapping condition ends up as one entry with a count, so it cannot push out the others.
    pub(super) fn add(&mut self, mut event: Event, now: Duration) {
        let mut alike =
            self.entries.iter().enumerate().rev().filter(|(_, entry)| entry.event.is_like(&event));
        let repeated = alike.next().filter(|(_, last)| {
            last.added.is_some_and(|added| now < added + QUICK)
                && alike.nth(MAX_ALIKE - 2).is_some()
        });
        match repeated.map(|(at, _)| at).and_then(|at| self.entries.remove(at)) {
            Some(Entry { event: last, .. }) => {
                (event.id, event.times) = (last.id, last.times + event.times);
                event.frames = event.frames.or(last.frames.clone());
            }
            None => {
                self.last_id = self.last_id.wrapping_add(1);
                event.id = self.last_id;
            }
        }
        self.revision += 1;
        self.push(Entry::new(event, self.revision, Some(now)));
    }

    fn push(&mut self, entry: Entry) {
        self.entries.push_back(entry);
        if self.entries.len() > MAX_EVENTS {
            self.make_room();
        }
    }

    /// Each priority has the room that those above it leave, and loses its oldest events beyond that.
    fn make_room(&mut self) {
        let mut room = MAX_EVENTS;
        for priority in [Priority::Trip, Priority::Warning, Priority::Stop, Priority::Command] {
            let count = self.entries.iter().filter(|entry| entry.priority == priority).count();
            let mut surplus = count.saturating_sub(room.max(LEAST_OF_A_RANK));
            room = room.saturating_sub(count);
            self.entries.retain(|entry| {
                let goes = entry.priority == priority && surplus > 0;
                surplus -= usize::from(goes);
                !goes
            });
        }
    }

    pub(super) fn merge(&mut self, mut stored: Vec<Event>) {
        let is_same = |one: &Event, other: &Event| {
            (one.time, one.unit, one.kind) == (other.time, other.unit, other.kind)
        };
        stored.retain(|event| !self.entries.iter().any(|entry| is_same(&entry.event, event)));
        if !stored.is_empty() {
            self.restore(stored);
        }
    }

    /// Puts `stored` before the events of this run, which get new ids.
    pub(super) fn restore(&mut self, stored: Vec<Event>) {
        let own = std::mem::take(&mut self.entries);
        self.last_id = stored.iter().map(|event| event.id).max().unwrap_or(0);
        for event in stored {
            self.push(Entry::new(event, 0, None));
        }
        for mut entry in own {
            self.last_id = self.last_id.wrapping_add(1);
            Arc::make_mut(&mut entry.event).id = self.last_id;
            self.push(entry);
        }
    }
}
