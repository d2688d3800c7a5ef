//! The last commands, for the status page.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::history::without_values;

const LOG_ENTRIES: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct LoggedCommand {
    pub(crate) time: Duration,
    pub(crate) client: String,
    pub(crate) unit: u8,
    pub(crate) command: String,
    pub(crate) outcome: String,
    pub(crate) succeeded: bool,
    /// How many such writes came in a row.
    pub(crate) times: u64,
}

#[derive(Default)]
pub(crate) struct CommandLog(Mutex<VecDeque<LoggedCommand>>);

impl CommandLog {
    fn locked(&self) -> MutexGuard<'_, VecDeque<LoggedCommand>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The newest first.
    pub(crate) fn entries(&self) -> Vec<LoggedCommand> {
        self.locked().iter().cloned().collect()
    }

    /// A cyclic writer gets one entry with a count, so that it cannot push out the others.
    pub(super) fn add(&self, mut entry: LoggedCommand) {
        let mut entries = self.locked();
        let previous = entries.iter().position(|other| other.unit == entry.unit).filter(|at| {
            let other = &entries[*at];
            (&other.client, without_values(&other.command), other.succeeded)
                == (&entry.client, without_values(&entry.command), entry.succeeded)
        });
        entry.times += previous.and_then(|at| entries.remove(at)).map_or(0, |other| other.times);
        entries.push_front(entry);
        entries.truncate(LOG_ENTRIES);
    }
}
