//! Starts, changes and stops the pollers to match a config.

use std::sync::Arc;

use can_poller::transport::{self, CanFd, Interface, Opener, Wire};
use can_poller::{BusHandle, FrameMemory, Published};
use codec::{Address, Field, Protocol};
use tokio::task::JoinSet;

use super::contactor::Contactor;
use super::simulation::{SimBus, Simulation};
use super::site::Shared;
use super::verdicts::{BatteryJudge, RulesReviser};
use super::write::Writers;
use crate::config::{BatteryConfig, BusConfig, Source};
use crate::history::{EventRecorder, Trips, UnitHistory};

/// Gives the way to a CAN interface. The site simulation plays the adapters through it.
pub(crate) type Adapters = Box<dyn Fn(&Interface, Wire, Option<CanFd>) -> Opener>;

/// One address of a running bus.
#[derive(Default)]
pub(super) struct RunningBattery {
    address: Address,
    pub(super) published: Arc<Published>,
    pub(super) judge: Arc<BatteryJudge>,
    pub(super) record: Arc<UnitHistory>,
    pub(super) memory: Arc<FrameMemory>,
    pub(super) writers: Arc<Writers>,
    pub(super) contactor: Arc<Contactor>,
    /// The config that its poller and its judge go by.
    applied: Option<BatteryConfig>,
}

pub(super) struct RunningBus {
    pub(super) handle: BusHandle,
    /// In the order of the config's batteries.
    pub(super) batteries: Vec<RunningBattery>,
    name: String,
    source: Source,
    wire: Wire,
    fd: Option<CanFd>,
    protocol: Arc<Protocol>,
    may_count_energy: bool,
    sim: Option<SimBus>,
}

pub(super) struct Buses {
    running: Vec<RunningBus>,
    adapters: Adapters,
    simulation: Option<Arc<Simulation>>,
}

impl Buses {
    pub(super) fn new(adapters: Adapters, simulation: Option<Arc<Simulation>>) -> Self {
        Self { running: Vec::new(), adapters, simulation }
    }

    /// The running buses, in the order of `configs`. `records` gives one for each battery.
    pub(super) async fn apply(
        &mut self,
        configs: &[BusConfig],
        records: &mut impl Iterator<Item = Arc<UnitHistory>>,
        shared: &Shared,
    ) -> &[RunningBus] {
        let mut take = |config, by_name: bool| {
            let is_it = |bus: &RunningBus| {
                bus.can_continue_as(config) && (!by_name || bus.name == config.settings.name)
            };
            self.running.iter().position(is_it).map(|index| self.running.remove(index))
        };
        // Names decide first, since several simulated buses can be alike in all else.
        let named: Vec<_> = configs.iter().map(|config| take(config, true)).collect();
        let kept: Vec<_> = named
            .into_iter()
            .zip(configs)
            .map(|(bus, config)| bus.or_else(|| take(config, false)))
            .collect();
        // A serial port must be closed before it opens again.
        stop_side_by_side(std::mem::take(&mut self.running)).await;
        for (place, (bus, config)) in kept.into_iter().zip(configs).enumerate() {
            let sim = self.simulation.as_ref().map(|simulation| simulation.bus(place, config));
            let is_kept = bus.is_some();
            let mut bus = bus.map_or_else(
                || RunningBus::start(config, &self.adapters, sim, shared),
                |bus| bus.continue_as(config),
            );
            // Before any await, so that no answer is published without its rules.
            bus.set_rules(config, records, shared);
            bus.handle.require_heartbeat(config.needs_heartbeat);
            if is_kept {
                bus.release_forbidden(config);
                bus.handle.reconfigure(config.settings.clone(), published(&bus.batteries)).await;
            }
            self.running.push(bus);
        }
        &self.running
    }

    pub(super) async fn stop(self) {
        stop_side_by_side(self.running).await;
    }
}

/// If they stopped in turn, the last rack to open would carry the whole load.
async fn stop_side_by_side(buses: Vec<RunningBus>) {
    JoinSet::from_iter(buses.into_iter().map(|bus| bus.handle.stop())).join_all().await;
}

impl RunningBattery {
    fn new(config: &BatteryConfig) -> Self {
        Self { address: config.address, ..Self::default() }
    }
}

impl RunningBus {
    fn start(
        config: &BusConfig,
        adapters: &Adapters,
        mut sim: Option<SimBus>,
        shared: &Shared,
    ) -> Self {
        let BusConfig { source, wire, fd, settings, .. } = config;
        let opener = match source {
            Source::Can(interface) => adapters(interface, *wire, *fd),
            Source::Replay(path) => transport::replay(path.clone(), settings.protocol.clone()),
            Source::Sim => sim.get_or_insert_with(|| SimBus::alone(config)).opener(shared.clock),
        };
        let batteries: Vec<_> = config.batteries.iter().map(RunningBattery::new).collect();
        Self {
            handle: BusHandle::spawn(
                settings.clone(),
                &published(&batteries),
                opener,
                shared.controller.clone(),
                shared.clock,
            ),
            batteries,
            name: settings.name.clone(),
            source: source.clone(),
            wire: *wire,
            fd: *fd,
            protocol: settings.protocol.clone(),
            may_count_energy: settings.protocol.fields().into_iter().any(Field::is_energy),
            sim,
        }
    }

    fn can_continue_as(&self, config: &BusConfig) -> bool {
        let protocol = &config.settings.protocol;
        // Comparing two tables takes long enough to hold up a read, and a built-in one is shared.
        (&self.source, self.wire, self.fd) == (&config.source, config.wire, config.fd)
            && (Arc::ptr_eq(&self.protocol, protocol) || self.protocol == *protocol)
    }

    fn continue_as(mut self, config: &BusConfig) -> Self {
        let mut old = std::mem::take(&mut self.batteries);
        for battery in &config.batteries {
            let kept = old.extract_if(.., |running| running.address == battery.address).next();
            self.batteries.push(kept.unwrap_or_else(|| RunningBattery::new(battery)));
        }
        self.name.clone_from(&config.settings.name);
        self.sim.iter().for_each(|sim| sim.reconfigure(config));
        self
    }

    fn release_forbidden(&self, config: &BusConfig) {
        for command in self.protocol.commands().iter().filter(|command| command.is_held()) {
            let locked = config.batteries.iter().filter(|battery| battery.locks(command));
            locked.for_each(|battery| self.handle.forbid(battery.address, command.name()));
        }
    }

    fn set_rules(
        &mut self,
        config: &BusConfig,
        records: &mut impl Iterator<Item = Arc<UnitHistory>>,
        shared: &Shared,
    ) {
        let bus = self.handle.status();
        if shared.state_dir.is_some() {
            bus.keep_frames(Trips::SPAN);
        }
        for ((running, battery), record) in
            self.batteries.iter_mut().zip(&config.batteries).zip(records)
        {
            record.set_battery(battery.unit.rating, self.may_count_energy);
            running.published.follow_slow_cycles(!config.has_stale_after);
            let applied =
                running.applied.as_ref().filter(|_| Arc::ptr_eq(&running.record, &record));
            match applied.filter(|applied| applied.rules == battery.rules) {
                // A reload holds up reads, and leaves most batteries as they were.
                Some(applied) if is_heard_alike(applied, battery) => continue,
                Some(_) => {}
                None => running.published.request_revision(),
            }
            (running.applied, running.record) = (Some(battery.clone()), record.clone());
            // What a simulation or a recording has sent says nothing of the real battery.
            if matches!(self.source, Source::Can(_)) {
                running.memory = record.frames.clone();
            }
            let recorder = EventRecorder {
                record,
                unit: battery.unit.id,
                name: battery.unit.name.clone(),
                bus: Some(bus.clone()),
                history: shared.history.clone(),
            };
            let reviser = RulesReviser::new(running.judge.clone(), battery.rules.clone(), recorder);
            running.published.set_memory(running.memory.clone());
            running.published.set_frame_lists(battery.frame_lists.clone());
            running.published.set_source(battery.source);
            running.published.set_label(battery.unit.label());
            running.published.set_reviser(Box::new(reviser));
        }
    }
}

fn published(batteries: &[RunningBattery]) -> Vec<Arc<Published>> {
    batteries.iter().map(|battery| battery.published.clone()).collect()
}

/// Whether the poller and the log need to know nothing of a change between the two.
fn is_heard_alike(old: &BatteryConfig, new: &BatteryConfig) -> bool {
    (old.unit.id, &old.unit.name, old.source, &old.frame_lists)
        == (new.unit.id, &new.unit.name, new.source, &new.frame_lists)
}
