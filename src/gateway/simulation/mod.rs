//! Simulated batteries behind a config: those of one `sim` bus, or a rehearsal's whole site.

mod link;
mod units;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard};

use battery_rules::BatteryRules;
use codec::Scalar;
use simulator::{Busbar, Plant, RackSpec};

pub(super) use self::link::SimBus;
pub(crate) use self::link::cycle_of;
pub(super) use self::units::SimulatedUnits;
pub(crate) use self::units::{LOAD_REGISTER, has_load_register};
use crate::config::{BusConfig, Config};
use crate::history::locked;

/// One plant for all the buses of a config.
pub(crate) struct Simulation {
    plant: Arc<Mutex<Plant>>,
    /// By unit id.
    busbars: BTreeMap<u8, Busbar>,
    /// By unit id: the client and the amperes of the last change of a load that nobody has taken.
    written_loads: Mutex<BTreeMap<u8, (String, f64)>>,
    /// A client that may write has made a request.
    has_controller: AtomicBool,
}

impl Simulation {
    pub(crate) fn of(config: &Config) -> Self {
        let batteries = config.buses.iter().flat_map(|bus| &bus.batteries);
        let ids = Vec::from_iter(batteries.map(|battery| battery.unit.id));
        let mut specs = Vec::from_iter(config.buses.iter().flat_map(rehearsed_specs));
        let mut banks = Vec::new();
        for bank in &config.banks {
            let members =
                Vec::from_iter((0..ids.len()).filter(|at| bank.members.contains(&ids[*at])));
            // A bank's voltages are its members' too, and its current and capacity their sum.
            let (own, count) = (bank.unit.stated, members.len() as f64);
            let full_cell = members.iter().find_map(|at| specs[*at].full_cell);
            for at in &members {
                let spec = &mut specs[*at];
                spec.full_cell = full_cell;
                spec.rated_voltage = spec.rated_voltage.or(own.voltage);
                spec.rated_current =
                    spec.rated_current.or(own.current.map(|amperes| amperes / count));
                spec.rated_capacity =
                    spec.rated_capacity.or(own.capacity.map(|capacity| capacity / count));
                spec.limits.charge_voltage =
                    spec.limits.charge_voltage.or(bank.limits.charge_voltage);
            }
            banks.push(members);
        }
        let mut specs = specs.into_iter();
        let buses =
            config.buses.iter().map(|bus| specs.by_ref().take(bus.batteries.len()).collect());
        let bank_ids = config.banks.iter().map(|bank| bank.unit.id);
        Self {
            plant: Arc::new(Plant::new(buses.collect(), banks).into()),
            busbars: (ids.into_iter().zip((0..).map(Busbar::Rack)))
                .chain(bank_ids.zip((0..).map(Busbar::Bank)))
                .collect(),
            written_loads: Mutex::default(),
            has_controller: false.into(),
        }
    }

    pub(crate) fn plant(&self) -> MutexGuard<'_, Plant> {
        locked(&self.plant)
    }

    pub(crate) fn busbar(&self, unit: u8) -> Option<Busbar> {
        self.busbars.get(&unit).copied()
    }

    /// Each unit whose load a client has changed since the last call, with that client and the load.
    pub(crate) fn take_written_loads(&self) -> BTreeMap<u8, (String, f64)> {
        std::mem::take(&mut locked(&self.written_loads))
    }

    pub(super) fn bus(&self, place: usize, config: &BusConfig) -> SimBus {
        SimBus::of(self.plant.clone(), place, config)
    }
}

/// A config that does `without` a frame says that the battery lacks it.
fn rack_specs(bus: &BusConfig) -> Vec<RackSpec> {
    let specs = bus.batteries.iter().zip(&bus.settings.batteries).map(|(battery, settings)| {
        let mut spec = RackSpec::new(bus.settings.protocol.clone(), battery.address);
        let (nameplate, lists) = (battery.unit.stated, &battery.frame_lists);
        (spec.rated_voltage, spec.rated_current) = (nameplate.voltage, nameplate.current);
        (spec.rated_capacity, spec.limits) = (nameplate.capacity, battery.rules.limits);
        (spec.inverts_current, spec.source) = (settings.adjustments.invert_current, battery.source);
        spec.full_cell = full_cell(&battery.rules);
        add_messages(&mut spec, lists.expect.iter().copied());
        spec.messages.retain(|message| !lists.without.contains(message));
        spec
    });
    specs.collect()
}

/// In V: the end of the charge curve, which is all that a config says of the chemistry.
fn full_cell(rules: &BatteryRules) -> Option<f64> {
    let [charge, _] = &rules.derating.as_ref()?.curves;
    let curve = charge.iter().find(|curve| curve.field == Scalar::CellVoltageMax.into())?;
    curve.points.iter().map(|(volts, _)| *volts).reduce(f64::max)
}

/// With the measurements that only some firmware sends, since a map or a curve may need them.
fn rehearsed_specs(bus: &BusConfig) -> Vec<RackSpec> {
    let mut specs = rack_specs(bus);
    for (spec, battery) in specs.iter_mut().zip(&bus.batteries) {
        let messages = bus.settings.protocol.messages().iter().enumerate();
        let harmless = messages.filter(|(_, message)| !message.may_forbid()).map(|(at, _)| at);
        add_messages(spec, harmless.filter(|at| !battery.frame_lists.without.contains(at)));
    }
    specs
}

fn add_messages(spec: &mut RackSpec, messages: impl Iterator<Item = usize>) {
    spec.messages.extend(messages);
    spec.messages.sort_unstable();
    spec.messages.dedup();
}
