//! Who has lately written which command to a battery, to name those whose coils fight each other.

use std::sync::Mutex;
use std::time::Duration;

use crate::history::locked;

const LATELY: Duration = Duration::from_secs(2);
const WARN_EVERY: Duration = Duration::from_secs(60);

struct Writer {
    command: String,
    client: String,
    time: Duration,
}

#[derive(Default)]
pub(in crate::gateway) struct Writers {
    /// The last of each command.
    latest: Mutex<Vec<Writer>>,
    last_warning: Mutex<Option<Duration>>,
}

impl Writers {
    pub(super) fn note(&self, client: &str, commands: &[&str], now: Duration) {
        let mut latest = locked(&self.latest);
        latest.retain(|write| {
            now < write.time + LATELY && !commands.contains(&write.command.as_str())
        });
        for command in commands {
            let (command, client) = ((*command).to_owned(), client.to_owned());
            latest.push(Writer { command, client, time: now });
        }
    }

    /// For a battery that has had more commands than its share.
    pub(super) fn warn_of_rivals(&self, battery: &str, now: Duration) {
        let mut last_warning = locked(&self.last_warning);
        if last_warning.is_none_or(|last| now >= last + WARN_EVERY)
            && let Some(rivals) = self.rivals()
        {
            *last_warning = Some(now);
            tracing::warn!(target: "event", "{battery} gets {rivals}; write a coil on its rising edge");
        }
    }

    fn rivals(&self) -> Option<String> {
        let latest = locked(&self.latest);
        let has = |command: &str| latest.iter().any(|write| write.command == command);
        let contradict = has("sleep") && ["wake", "charge", "discharge"].into_iter().any(has);
        let mut parts: Vec<_> =
            latest.iter().map(|write| format!("{} from {}", write.command, write.client)).collect();
        parts.sort();
        let kind = if contradict { "contradictory coils" } else { "several coils" };
        (parts.len() > 1).then(|| format!("{kind} in every cycle: {}", parts.join(", ")))
    }
}
