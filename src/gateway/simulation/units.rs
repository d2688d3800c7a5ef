//! A rehearsal's site as the Modbus server sees it: the plant's, and a register for the load.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use modbus_server::{Caller, Identity, Refusal, Table, Units, Warrant, Write, Writing};
use simulator::{Busbar, Rack};

use super::Simulation;
use crate::config::UnitConfig;
use crate::gateway::Shared;
use crate::history::locked;
use crate::logging::ALWAYS;

/// A holding register: an `i16`, in steps of [`LOAD_STEP`].
pub(crate) const LOAD_REGISTER: u16 = 926;
/// In A.
const LOAD_STEP: f64 = 0.1;
/// Shorter than any `controller_timeout`.
const WATCH_EVERY: Duration = Duration::from_millis(100);

/// A map's own entry at that address wins.
pub(crate) fn has_load_register(unit: &UnitConfig) -> bool {
    !unit.map.has_entry(register_map::Table::Holding, LOAD_REGISTER)
}

pub(in crate::gateway) struct SimulatedUnits {
    pub(in crate::gateway) shared: Arc<Shared>,
    pub(in crate::gateway) simulation: Arc<Simulation>,
}

impl SimulatedUnits {
    /// Keeps `controller_timeout` from ending until a real controller has come.
    pub(in crate::gateway) async fn stand_in_for_the_controller(self: Arc<Self>) {
        while !self.simulation.has_controller.load(Relaxed) {
            self.shared.writer_is_alive();
            for unit in &self.shared.site().units {
                unit.batteries().iter().for_each(|battery| battery.commander.heartbeat(true));
            }
            tokio::time::sleep(WATCH_EVERY).await;
        }
    }

    /// Logs each trip that a load causes, since a battery's frames may have no word for it.
    pub(in crate::gateway) async fn report_trips(self: Arc<Self>) {
        let mut told = Vec::new();
        loop {
            let has_tripped = |rack: &Rack| rack.pack().has_tripped();
            let tripped = Vec::from_iter(self.simulation.plant().racks().iter().map(has_tripped));
            for (at, unit) in self.shared.site().units.iter().enumerate() {
                if tripped.get(at) == Some(&true) && told.get(at) != Some(&true) {
                    let name = &unit.config.name;
                    tracing::warn!(target: ALWAYS, "{name} was loaded beyond its limits, and has tripped; `clear {name}` resets it");
                }
            }
            told = tripped;
            tokio::time::sleep(WATCH_EVERY).await;
        }
    }

    /// The unit's own id, and where its load goes.
    fn loaded(&self, unit: u8, table: Table) -> Option<(u8, Busbar)> {
        let site = self.shared.site();
        let config = &site.unit(unit).filter(|_| table == Table::HoldingRegisters)?.config;
        Some((config.id, self.simulation.busbar(config.id).filter(|_| has_load_register(config))?))
    }
}

impl Units for SimulatedUnits {
    fn read(&self, unit: u8, table: Table, address: u16, out: &mut [u8]) -> Result<(), Refusal> {
        let place = LOAD_REGISTER.checked_sub(address).map(|words| 2 * usize::from(words));
        let Some((at, (_, busbar))) =
            place.filter(|at| *at < out.len()).zip(self.loaded(unit, table))
        else {
            return self.shared.read(unit, table, address, out);
        };
        if out.len() > 2 {
            self.shared.read(unit, table, address, out)?;
        }
        let steps = (self.simulation.plant().load(busbar) / LOAD_STEP).round() as i16;
        out.iter_mut().skip(at).zip(steps.to_be_bytes()).for_each(|(byte, step)| *byte = step);
        Ok(())
    }

    fn write(&self, write: Write) -> Writing {
        self.write_under(write, &Caller::Address, Warrant::default())
    }

    fn write_under(&self, write: Write, caller: &Caller, warrant: Warrant) -> Writing {
        let loaded = self.loaded(write.unit, write.table).filter(|_| write.permitted);
        let (Some((unit, busbar)), LOAD_REGISTER, [word]) =
            (loaded, write.address, &write.values[..])
        else {
            return self.shared.write_under(write, caller, warrant);
        };
        let amperes = codec::tidy(f64::from(*word as i16) * LOAD_STEP);
        let mut plant = self.simulation.plant();
        if plant.load(busbar) != amperes {
            let client = caller.describe(write.client);
            locked(&self.simulation.written_loads).insert(unit, (client, amperes));
        }
        plant.set_load(busbar, amperes, self.shared.clock.now());
        Box::pin(std::future::ready(Ok(())))
    }

    fn write_refused(&self, write: &Write) {
        self.shared.write_refused(write);
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        let product = concat!(env!("CARGO_PKG_NAME"), " with simulated batteries");
        Some(Identity { product, ..self.shared.identity(unit)? })
    }

    fn writer_is_alive(&self) {
        if !self.simulation.has_controller.swap(true, Relaxed) {
            tracing::info!("a client that may write has come, and is the controller from now on");
        }
        self.shared.writer_is_alive();
    }
}
