//! Lines on their way to standard error, so that a reader who has stopped holds up nothing.

use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

const MAX_BYTES: usize = 256 << 10;
/// How long an exit waits for the reader.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    waiting: Vec<u8>,
    is_writing: bool,
    dropped: u64,
    /// How many of those the log has told of.
    reported: u64,
}

impl State {
    fn is_busy(&self) -> bool {
        self.is_writing || !self.waiting.is_empty()
    }
}

impl Queue {
    pub(super) const fn new() -> Self {
        let state = State { waiting: Vec::new(), is_writing: false, dropped: 0, reported: 0 };
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The work of a thread of its own.
    pub(super) fn drain_into(&self, mut output: impl Write) -> ! {
        loop {
            let state = self.changed.wait_while(self.state(), |state| state.waiting.is_empty());
            let mut state = state.unwrap_or_else(PoisonError::into_inner);
            let lines = std::mem::take(&mut state.waiting);
            state.is_writing = true;
            drop(state);
            // There is nowhere to tell of an error.
            let _ = output.write_all(&lines);
            self.state().is_writing = false;
            self.changed.notify_all();
        }
    }

    /// False if the reader does not take what is waiting.
    pub(super) fn drained(&self) -> bool {
        let waited =
            self.changed.wait_timeout_while(self.state(), PATIENCE, |state| state.is_busy());
        waited.is_ok_and(|(_, waited)| !waited.timed_out())
    }

    pub(super) fn dropped(&self) -> u64 {
        self.state().dropped
    }

    /// How many lines were dropped since the last call, once the reader is back.
    pub(super) fn take_unreported(&self) -> u64 {
        let mut state = self.state();
        let dropped = if state.is_busy() { state.reported } else { state.dropped };
        dropped - std::mem::replace(&mut state.reported, dropped)
    }
}

/// Each write is a whole line.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state();
        if state.waiting.len() + line.len() > MAX_BYTES {
            state.dropped += 1;
        } else {
            state.waiting.extend(line);
            self.changed.notify_all();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
