//! A unit's heartbeat register, which a controller changes to show that its program runs.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::history::locked;

const MAX_CLIENTS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HeartbeatChange {
    FirstWrite,
    OwnChange,
}

pub(in crate::gateway) struct Heartbeat {
    /// The bits of a number; not a number before the first write.
    value: AtomicU64,
    /// Two stopped controllers that each write their own value must not look like one that runs.
    by_client: Mutex<Vec<(String, f64)>>,
}

impl Default for Heartbeat {
    fn default() -> Self {
        Self { value: f64::NAN.to_bits().into(), by_client: Mutex::default() }
    }
}

impl Heartbeat {
    pub(in crate::gateway) fn value(&self) -> Option<f64> {
        Some(f64::from_bits(self.value.load(Relaxed))).filter(|value| !value.is_nan())
    }

    /// Takes a write. `None` if it has changed nothing.
    pub(super) fn beats(&self, client: &str, value: f64) -> Option<HeartbeatChange> {
        let shown = self.value().unwrap_or_default();
        self.value.store(value.to_bits(), Relaxed);
        let mut clients = locked(&self.by_client);
        let earlier = clients.extract_if(.., |(known, _)| known == client).next();
        clients.insert(0, (client.to_owned(), value));
        clients.truncate(MAX_CLIENTS);
        match earlier {
            Some((_, earlier)) => {
                (earlier.to_bits() != value.to_bits()).then_some(HeartbeatChange::OwnChange)
            }
            None => (shown != value).then_some(HeartbeatChange::FirstWrite),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_client_that_changes_its_own_value_is_alive() {
        let heartbeat = Heartbeat::default();
        assert_eq!(heartbeat.value(), None);
        let writes = [("c", 0.0), ("a", 1.0), ("b", 7.0), ("a", 1.0), ("b", 7.0), ("a", 2.0)];
        let beats = writes.map(|(client, value)| heartbeat.beats(client, value));
        let (first, own) = (Some(HeartbeatChange::FirstWrite), Some(HeartbeatChange::OwnChange));
        assert_eq!((beats, heartbeat.value()), ([None, first, first, None, None, own], Some(2.0)));
    }
}
