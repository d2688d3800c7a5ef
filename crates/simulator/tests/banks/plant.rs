//! A bank drawn from a seed, through one charge, one whole discharge and one whole charge.

use std::collections::VecDeque;
use std::time::Duration;

use codec::Scalar::Current;
use fastrand::Rng;
use simulator::{Pack, PackSpec, run_in_parallel};

use crate::figures::{Figures, Moment, Watch};
use crate::gateway::Gateway;

pub(crate) const TICK: Duration = Duration::from_millis(500);
/// A direction has ended once the offer has been below this part of the racks' rating for a minute.
const END: f64 = 0.02;
/// A rack that the warning has named for so long is taken out of `members`, as the manual says.
const ATTENDED_WITHIN: Duration = Duration::from_secs(900);
const LONGEST: Duration = Duration::from_secs(6 * 3600);

struct Plant {
    random: Rng,
    racks: Vec<Pack>,
    /// In ticks: each rack's period and phase.
    paces: Vec<(u32, u32)>,
    rated_current: f64,
    gateway: Gateway,
    /// The setpoints that the converter has yet to obey.
    setpoints: VecDeque<f64>,
    /// The ticks at which a rack's breaker opens.
    openings: Vec<(u32, usize)>,
    /// For how long each rack has been called idle.
    named_for: Vec<Duration>,
    tick: u32,
}

pub(crate) fn cycle(seed: u64) -> Figures {
    let (mut plant, mut figures) = (Plant::draw(seed), Figures::default());
    for side in [0, 1, 0] {
        plant.run(side, &mut figures);
    }
    figures.trips = plant.racks.iter().filter(|rack| rack.has_tripped()).count();
    figures
}

impl Plant {
    fn draw(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let (count, derates, late) = (random.usize(2..=16), random.bool(), random.usize(2..=6));
        let mut spec = PackSpec::default();
        (spec.capacity, spec.tapers) = (50.0, !derates);
        (spec.rated_current, spec.charge) = (25.0 + 15.0 * random.f64(), 0.5 + 0.4 * random.f64());
        spec.ambient = 15.0 + 10.0 * random.f64();
        let racks = Vec::from_iter((0..count).map(|_| {
            (spec.resistance, spec.weak_cell) = (1.0 + random.f64(), 1.0 - 0.03 * random.f64());
            Pack::of(spec)
        }));
        let pace = |random: &mut Rng| (random.u32(1..=2), random.u32(..2));
        let paces = (0..count).map(|_| pace(&mut random)).collect();
        let openings =
            (0..random.usize(..=count / 2)).map(|rack| (random.u32(..30_000), rack)).collect();
        Self {
            random,
            racks,
            paces,
            rated_current: spec.rated_current,
            gateway: Gateway::new(count, derates),
            setpoints: vec![0.0; late].into(),
            openings,
            named_for: vec![Duration::ZERO; count],
            tick: 0,
        }
    }

    /// Until the bank is full, or empty.
    fn run(&mut self, side: usize, figures: &mut Figures) {
        let (mut watch, began) = (Watch::new(self.racks.len(), self.rated_current), self.tick);
        let mut low_for = Duration::ZERO;
        while low_for < Duration::from_secs(60) && TICK * (self.tick - began) < LONGEST {
            let (offer, idle) = self.step(side);
            let limits =
                Vec::from_iter((0..self.racks.len()).map(|at| self.gateway.rack_limit(at, side)));
            watch.add(
                Moment { racks: &self.racks, limits: &limits, side, offer, idle: &idle },
                figures,
            );
            let conducting = self.racks.iter().filter(|rack| rack.conducts()).count() as f64;
            let is_low = offer <= END * self.rated_current * conducting;
            low_for = if is_low { low_for + TICK } else { Duration::ZERO };
        }
        figures.end_direction(&self.racks, side);
    }

    fn step(&mut self, side: usize) -> (f64, Vec<usize>) {
        self.tick += 1;
        let now = TICK * self.tick;
        for (_, rack) in self.openings.iter().filter(|(tick, _)| *tick == self.tick) {
            self.racks[*rack].set_closed(false);
        }
        let amperes = self.setpoints.pop_front().unwrap();
        run_in_parallel(&mut Vec::from_iter(&mut self.racks), amperes, now);
        for (at, (rack, (period, phase))) in self.racks.iter().zip(&self.paces).enumerate() {
            if (self.tick + phase).is_multiple_of(*period) {
                // A sensor's noise, in steps of 0.1 A.
                let sensed = rack.current() * (0.995 + 0.01 * self.random.f64());
                let mut values = rack.values();
                values.set(Current, (10.0 * sensed + self.random.f64() - 0.5).round() / 10.0);
                self.gateway.hear(at, values, now);
            }
        }
        let (offer, idle) = self.gateway.read(side);
        for rack in &idle {
            self.named_for[*rack] += TICK;
            if self.named_for[*rack] >= ATTENDED_WITHIN {
                self.gateway.take_out(*rack);
            }
        }
        self.setpoints.push_back(if side == 0 { offer } else { -offer });
        (offer, idle)
    }
}
