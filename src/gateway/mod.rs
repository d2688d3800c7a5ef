//! The running gateway: buses on one side, Modbus units on the other.

mod array;
mod bank;
mod battery;
mod block_cache;
mod buses;
mod command_log;
mod contactor;
mod exceptions;
mod joining;
mod modbus;
mod serial_lines;
mod simulation;
mod site;
mod unit;
mod verdicts;
mod write;

use std::sync::Arc;
use std::time::Duration;

use can_poller::Clock;
use modbus_server::{Server, Units};

pub(crate) use self::buses::Adapters;
use self::buses::Buses;
pub(crate) use self::exceptions::server_table;
pub(crate) use self::modbus::ARRAY_MODEL;
use self::serial_lines::SerialLines;
use self::simulation::SimulatedUnits;
pub(crate) use self::simulation::{LOAD_REGISTER, Simulation, cycle_of, has_load_register};
pub(crate) use self::site::{BusView, Shared, Site};
pub(crate) use self::unit::{Origin, Unit};
use crate::config::{Config, UnitConfig};
use crate::history::{BANK, History, UnitIdentity, locked};
use crate::state_dir::StateDir;

/// Tasks run at least once a second; one that has not for this long is stuck or dead.
const STUCK_AFTER: Duration = Duration::from_secs(3);

pub(crate) struct Gateway {
    pub(crate) view: View,
    buses: Buses,
    lines: SerialLines,
}

/// What other threads may see of the gateway.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) shared: Arc<Shared>,
    pub(crate) server: Arc<Server>,
}

impl View {
    /// Records the banks' stops and totals, and finishes the trips. Call it every second.
    pub(crate) fn keep_records(&self) {
        let now = self.shared.clock.now();
        self.shared.site().units.iter().for_each(|unit| unit.record_bank(now));
        self.shared.history.close_trips(now);
    }

    /// Releases each `wake` whose rack has drifted away before it closed. Call it every second.
    pub(crate) fn watch_busbars(&self) {
        let now = self.shared.clock.now();
        self.shared.site().busbars.iter().for_each(|busbar| busbar.release_strays(now));
    }

    /// The parts that have stopped making progress.
    pub(crate) fn stuck_parts(&self) -> Vec<String> {
        let (site, now) = (self.shared.site(), self.shared.clock.now());
        let buses = site.buses.iter().filter(|bus| now > bus.status.last_progress() + STUCK_AFTER);
        let server =
            (self.server.since_progress() > STUCK_AFTER).then(|| "the Modbus server".to_owned());
        buses.map(|bus| format!("the poller of {}", bus.name)).chain(server).collect()
    }
}

impl Gateway {
    /// Starts polling, and the serial lines. The caller gives [`View::server`] its listeners, and
    /// calls [`View::keep_records`] and [`View::watch_busbars`].
    /// With a `simulation`, that plant stands behind every `sim` bus, and clients can load it.
    pub(crate) async fn start(
        config: &Config,
        adapters: Adapters,
        simulation: Option<Arc<Simulation>>,
    ) -> std::io::Result<Self> {
        let (clock, history) = (Clock::start(), Arc::<History>::default());
        locked(&history.units).assign(identities(config));
        let state_dir = config.state_dir.clone().map(|path| StateDir::start(path, &history, clock));
        let shared = Arc::new(Shared::new(clock, history, state_dir.transpose()?));
        let mut units: Arc<dyn Units> = shared.clone();
        if let Some(simulation) = simulation.clone() {
            let simulated = Arc::new(SimulatedUnits { shared: shared.clone(), simulation });
            tokio::spawn(simulated.clone().stand_in_for_the_controller());
            tokio::spawn(simulated.clone().report_trips());
            units = simulated;
        }
        let server = Server::new(units, config.modbus.policy.clone());
        let mut gateway = Self {
            view: View { shared, server },
            buses: Buses::new(adapters, simulation),
            lines: SerialLines::default(),
        };
        gateway.apply(config).await;
        Ok(gateway)
    }

    /// Switches to `config`. What it leaves unchanged goes on undisturbed.
    pub(crate) async fn apply(&mut self, config: &Config) {
        let View { shared, server } = &self.view;
        let mut records = locked(&shared.history.units).assign(identities(config)).into_iter();
        let running = self.buses.apply(&config.buses, &mut records, shared).await;
        // The new banks carry on from the totals of the old ones.
        self.view.keep_records();
        let site = Site::new(config, running, records, shared);
        // No await between these, so no request sees one without the others.
        shared.site.store(site.into());
        server.set_policy(config.modbus.policy.clone());
        server.set_tls(config.modbus.tls.as_ref().map(|(_, tls)| tls.clone()));
        self.lines.apply(&config.modbus.serial, server).await;
        shared.state_dir.iter().for_each(|state_dir| state_dir.reloaded());
    }

    pub(crate) async fn stop(mut self) {
        self.lines.apply(&[], &self.view.server).await;
        self.buses.stop().await;
        self.view.keep_records();
        let shared = self.view.shared;
        shared.history.close_trips(Duration::MAX);
        shared.state_dir.iter().for_each(|state_dir| state_dir.stop());
    }
}

/// Those of the batteries, and then those of the banks.
fn identities(config: &Config) -> Vec<UnitIdentity> {
    let identity = |unit: &UnitConfig, interface, address, protocol: &str| UnitIdentity {
        name: unit.name.clone(),
        is_named: unit.is_named,
        interface,
        address,
        protocol: protocol.to_owned(),
    };
    let mut all = Vec::new();
    for bus in &config.buses {
        let (interface, protocol) = (bus.source.to_string(), bus.settings.protocol.name());
        let batteries = bus.batteries.iter();
        all.extend(
            batteries.map(|battery| {
                identity(&battery.unit, interface.clone(), battery.address, protocol)
            }),
        );
    }
    all.extend(
        config.banks.iter().map(|bank| identity(&bank.unit, String::new(), bank.unit.id, BANK)),
    );
    all
}
