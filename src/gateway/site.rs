//! The units that are served now.

use std::sync::Arc;

use arc_swap::ArcSwap;
use battery_rules::JoinRule;
use can_poller::{BusStatus, Clock, Controller, Counter, Mode};

use super::array::Array;
use super::bank::Bank;
use super::battery::Battery;
use super::buses::RunningBus;
use super::command_log::CommandLog;
use super::joining::Busbar;
use super::unit::{Origin, Unit};
use crate::config::{ArrayConfig, Config, Source, UnitConfig};
use crate::history::{EventRecorder, History, UnitHistory};
use crate::state_dir::StateDir;

pub(crate) struct BusView {
    pub(crate) name: String,
    pub(crate) interface: String,
    pub(crate) protocol: String,
    pub(crate) mode: Mode,
    pub(crate) bitrate: u32,
    pub(crate) status: Arc<BusStatus>,
}

/// One config's units. A reload replaces it whole.
#[derive(Default)]
pub(crate) struct Site {
    /// In the order of the file: batteries, then banks.
    pub(crate) units: Vec<Arc<Unit>>,
    pub(crate) buses: Vec<BusView>,
    by_id: Vec<Option<Arc<Unit>>>,
    pub(crate) arrays: Vec<Array>,
    pub(crate) config_text: Arc<str>,
    pub(super) busbars: Vec<Arc<Busbar>>,
}

impl Site {
    /// `records` gives one for each bank.
    pub(super) fn new(
        config: &Config,
        running: &[RunningBus],
        records: impl Iterator<Item = Arc<UnitHistory>>,
        shared: &Shared,
    ) -> Self {
        let previous = shared.site();
        let unit = |config: &UnitConfig, origin, busbars| {
            let retained =
                previous.unit(config.id).map(|unit| unit.retained.clone()).unwrap_or_default();
            Arc::new(Unit::new(config.clone(), origin, retained, busbars))
        };
        let mut site =
            Self { by_id: vec![None; 256], config_text: config.text.clone(), ..Self::default() };
        let mut batteries = Vec::new();
        for (bus, running) in config.buses.iter().zip(running) {
            site.buses.push(BusView {
                name: bus.settings.name.clone(),
                interface: bus.source.to_string(),
                protocol: bus.settings.protocol.name().to_owned(),
                mode: bus.mode,
                bitrate: bus.wire.bitrate,
                status: running.handle.status().clone(),
            });
            batteries.extend(bus.batteries.iter().zip(&running.batteries).map(
                |(battery, live)| {
                    Arc::new(Battery {
                        config: battery.clone(),
                        bus: bus.settings.name.clone(),
                        protocol: bus.settings.protocol.clone(),
                        is_simulated: bus.source == Source::Sim,
                        mode: bus.mode,
                        published: live.published.clone(),
                        judge: live.judge.clone(),
                        record: live.record.clone(),
                        memory: live.memory.clone(),
                        commander: running.handle.commander().clone(),
                        bus_status: running.handle.status().clone(),
                        writers: live.writers.clone(),
                        contactor: live.contactor.clone(),
                    })
                },
            ));
        }
        let ids = Vec::from_iter(batteries.iter().map(|battery| battery.config.unit.id));
        let battery = |id: &u8| Some(batteries[ids.iter().position(|known| known == id)?].clone());
        let busbars = Vec::from_iter(config.banks.iter().map(|bank| {
            Arc::new(Busbar {
                name: bank.unit.name.clone(),
                members: bank.members.iter().filter_map(battery).collect(),
                rule: JoinRule::new(bank.join_within, bank.rules),
                bank: bank.rules,
            })
        }));
        site.units.extend(batteries.iter().map(|battery| {
            let (unit_config, banks) = (&battery.config.unit, config.banks.iter().zip(&busbars));
            let its_banks = banks.filter(|(bank, _)| bank.members.contains(&unit_config.id));
            let busbars = its_banks.map(|(_, busbar)| busbar.clone()).collect();
            unit(unit_config, Origin::Battery(battery.clone()), busbars)
        }));
        for ((bank, busbar), record) in config.banks.iter().zip(&busbars).zip(records) {
            let members = busbar.members.clone();
            let recorder = EventRecorder {
                record,
                unit: bank.unit.id,
                name: bank.unit.name.clone(),
                bus: None,
                history: shared.history.clone(),
            };
            let before = match previous.unit(bank.unit.id).map(|unit| &unit.origin) {
                Some(Origin::Bank(before)) => Some(&**before),
                _ => None,
            };
            let origin = Origin::Bank(Bank::new(members, bank, recorder, before).into());
            site.units.push(unit(&bank.unit, origin, Vec::new()));
        }
        site.busbars = busbars;
        for unit in &site.units {
            site.by_id[usize::from(unit.config.id)] = Some(unit.clone());
        }
        let default_id = config.answering_as(0);
        let default = site.unit(default_id).cloned();
        (site.by_id[0], site.by_id[255]) = (default.clone(), default);
        let array = |array: &ArrayConfig| Array::new(array, default_id == array.id, &site);
        site.arrays = config.arrays.iter().map(array).collect();
        site
    }

    /// No bus has a real battery.
    pub(crate) fn is_simulated(&self) -> bool {
        self.units.iter().flat_map(|unit| unit.batteries()).all(|battery| battery.is_simulated)
    }

    pub(crate) fn unit(&self, id: u8) -> Option<&Arc<Unit>> {
        self.by_id.get(usize::from(id))?.as_ref()
    }

    pub(crate) fn array(&self, id: u8) -> Option<&Array> {
        self.arrays.iter().find(|array| array.answers_as(id))
    }
}

/// What outlives a reload.
pub(crate) struct Shared {
    pub(crate) clock: Clock,
    pub(crate) command_log: Arc<CommandLog>,
    pub(crate) history: Arc<History>,
    pub(crate) state_dir: Option<Arc<StateDir>>,
    pub(super) controller: Arc<Controller>,
    /// Goes up at the start and the end of each write, which change what a read shows.
    pub(super) writes: Arc<Counter>,
    pub(super) site: Arc<ArcSwap<Site>>,
}

impl Shared {
    pub(super) fn new(
        clock: Clock,
        history: Arc<History>,
        state_dir: Option<Arc<StateDir>>,
    ) -> Self {
        Self {
            clock,
            history,
            state_dir,
            command_log: Arc::default(),
            controller: Arc::default(),
            writes: Arc::default(),
            site: Arc::default(),
        }
    }

    pub(crate) fn site(&self) -> Arc<Site> {
        self.site.load_full()
    }
}
