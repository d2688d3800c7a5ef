//! A simulated pack, the poller and the rules, through days of injected time.

use std::time::Duration;

use battery_rules::{BatteryRules, Derating, Judge, Meter};
use can_poller::{Action, BatterySettings, BusSettings, Machine, Mode};
use codec::{ENERGY, Limits, Scalar, Values};
use simulator::{Pack, Simulator};

const LIMITS: Limits = Limits {
    charge_current: Some(50.0),
    discharge_current: Some(50.0),
    charge_voltage: None,
    discharge_voltage: None,
};

struct Bench {
    machine: Machine,
    simulator: Simulator,
    interval: Duration,
    now: Duration,
}

impl Bench {
    fn new(protocol: &str, interval: Duration) -> Self {
        let protocol = codec::built_in(protocol).unwrap();
        let settings = BusSettings {
            mode: Mode::Poll,
            poll_interval: interval,
            stale_after: 3 * interval,
            batteries: vec![BatterySettings::default()],
            ..BusSettings::listening(protocol.clone())
        };
        let now = Duration::ZERO;
        Self {
            machine: Machine::standalone(settings, now),
            simulator: Simulator::new(protocol, &[0]),
            interval,
            now,
        }
    }

    /// Runs the pack to the next poll, and gives the last snapshot of that time.
    fn poll(&mut self, pack: &mut Pack, amperes: f64) -> Option<(Values, Duration)> {
        self.now += self.interval;
        pack.run(amperes, self.now);
        self.simulator.show(0, pack);
        let (mut actions, mut last) = (Vec::new(), None);
        self.machine.tick(self.now, &mut actions);
        while !actions.is_empty() {
            for action in std::mem::take(&mut actions) {
                match action {
                    Action::Send(query) => {
                        for frame in self.simulator.hear(&query, self.now) {
                            self.machine.hear(&frame, self.now, &mut actions);
                        }
                    }
                    Action::Published(_, snapshot) => {
                        last = Some((snapshot.values.clone(), snapshot.heard))
                    }
                    Action::Notice(_) => {}
                }
            }
        }
        last
    }
}

/// A controller takes all the charge current that it is offered, until the pack is full or trips.
fn charge(derating: Option<Derating>) -> Pack {
    let mut pack = Pack::new((1..=16).map(|cell| if cell == 3 { 0.83 } else { 0.8 }).collect());
    let (mut bench, mut judge, mut limit) =
        (Bench::new("jbd", Duration::from_secs(1)), Judge::default(), 0.0);
    let mut rules = BatteryRules::default();
    (rules.limits, rules.derating) = (LIMITS, derating);
    while pack.charge() < 0.98 && !pack.has_tripped() {
        assert!(bench.now < Duration::from_secs(12 * 3600), "stuck at {}", pack.charge());
        if let Some((mut values, heard)) = bench.poll(&mut pack, limit) {
            judge.judge(&rules, &mut values, heard);
            limit = values.number(Scalar::ChargeCurrentLimit).unwrap();
        }
    }
    pack
}

#[test]
fn a_pack_with_one_high_cell_gets_full_with_derate_and_trips_without() {
    assert!(!charge(Some(Derating::lfp())).has_tripped());
    let pack = charge(None);
    assert!(pack.has_tripped() && pack.charge() < 0.98);
}

#[test]
fn thirty_days_of_counted_energy_are_within_a_thousandth_of_the_packs_own() {
    let mut random = fastrand::Rng::with_seed(30);
    let (mut pack, mut meter) = (Pack::new(vec![0.5; 120]), Meter::default());
    let (mut bench, mut amperes) = (Bench::new("pylontech-hv", Duration::from_secs(20)), 0.0);
    let mut counted = [None; 2];
    while bench.now < Duration::from_secs(30 * 86_400) {
        if random.u8(..30) == 0 || !(0.15..0.85).contains(&pack.charge()) {
            amperes = 60.0 * (random.f64() - pack.charge());
        }
        if let Some((mut values, heard)) = bench.poll(&mut pack, amperes) {
            meter.apply(&mut values, heard);
            counted = ENERGY.map(|field| values.number(field));
        }
    }
    for (counted, own) in counted.into_iter().zip(pack.kwh()) {
        let error = counted.unwrap() / own - 1.0;
        println!("{counted:?} kWh against {own}: {:.4} %", 100.0 * error);
        assert!(own > 1000.0 && error.abs() < 0.001);
    }
}
