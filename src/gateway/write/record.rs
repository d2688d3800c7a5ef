//! Puts a write's outcome in the log, the events, the status page and the unit's registers.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use can_poller::{Clock, Counter};
use modbus_server::{ExceptionCode, Write};

use super::dispatch::Settled;
use crate::gateway::command_log::{CommandLog, LoggedCommand};
use crate::gateway::site::Shared;
use crate::gateway::unit::Unit;
use crate::history::{Event, History, Kind};

pub(super) struct WriteLog {
    client: String,
    /// Empty for a write that asks for nothing.
    command: String,
    unit_id: u8,
    permitted: bool,
    clock: Clock,
    command_log: Arc<CommandLog>,
    history: Arc<History>,
    writes: Arc<Counter>,
}

impl WriteLog {
    pub(super) fn begin(write: &Write, client: String, command: String, shared: &Shared) -> Self {
        shared.writes.add(1);
        Self {
            client,
            command,
            unit_id: write.unit,
            permitted: write.permitted,
            clock: shared.clock,
            command_log: shared.command_log.clone(),
            history: shared.history.clone(),
            writes: shared.writes.clone(),
        }
    }

    pub(super) fn finish(self, unit: Option<&Unit>, settled: &Settled) {
        let result = settled.result();
        let code = result.as_ref().map_or_else(|refusal| refusal.exception.into(), |_| 0_u8);
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(refusal) => format!("exception {code:02X}: {}", refusal.reason),
        };
        let has_command = !self.command.is_empty();
        let (client, command) = (&self.client, if has_command { &self.command } else { "none" });
        match code {
            0 => {
                tracing::info!(target: "event", %client, unit = self.unit_id, command, outcome, "write")
            }
            _ => {
                tracing::warn!(target: "event", %client, unit = self.unit_id, command, outcome, "write refused")
            }
        }
        if let Some(unit) = unit.filter(|_| has_command) {
            let doubt = settled.is_unanswered.then_some(ExceptionCode::GatewayTargetDevice.into());
            self.count(unit, doubt.filter(|_| code == 0).unwrap_or(code));
            self.add_event(unit, code, &outcome);
        }
        if code != 0 || has_command {
            self.command_log.add(LoggedCommand {
                time: self.clock.now(),
                client: client.clone(),
                unit: self.unit_id,
                command: command.to_owned(),
                outcome,
                succeeded: code == 0,
                times: 1,
            });
        }
    }

    fn count(&self, unit: &Unit, code: u8) {
        if self.permitted {
            unit.retained.commands.add(1);
            unit.retained.last_result.store(code, Relaxed);
            self.writes.add(1);
        }
    }

    fn add_event(&self, unit: &Unit, code: u8, outcome: &str) {
        let kind = if code == 0 { Kind::Command } else { Kind::CommandFailed };
        let now = self.clock.now();
        let event = unit.read(now, |reading| {
            Event::new(kind, unit.config.id, &unit.config.name, reading.live().values)
        });
        let [command, client, outcome] =
            [&self.command, &self.client, outcome].map(|text| Some(text.to_owned()));
        self.history.add(Event { command, client, outcome, ..event }, now);
    }
}
