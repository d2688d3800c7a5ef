//! The converter takes all that the registers offer, one to three seconds late, and the racks that
//! are connected share that by their resistances.
//!
//! Only the currents come from the model of a rack. Voltages and cells follow the site's troubles.

use std::collections::VecDeque;
use std::time::Duration;

use simulator::{Pack, PackSpec, run_in_parallel};

use super::check::Served;
use super::plan::Site;

/// It charges for this many seconds, and then discharges as long.
const SWING: u64 = 23;
/// In A: what a `jbd` can report.
const MOST: f64 = 320.0;

pub(super) struct Converter {
    late: Duration,
    /// When each was read, and the amperes: for the bank, or else for each rack.
    setpoints: VecDeque<(Duration, Vec<f64>)>,
    packs: Vec<Pack>,
}

impl Converter {
    pub(super) fn draw(site: &Site) -> Self {
        let mut random = fastrand::Rng::with_seed(site.random.get_seed());
        let (spread, mut spec) = (f64::from(random.bool()), PackSpec::default());
        // So large that a site's minutes do not move its charge.
        (spec.capacity, spec.rated_current) = (1e12, f64::MAX);
        let pack = |_| {
            spec.resistance = 1e10 * (1.0 + spread * random.f64());
            Pack::of(spec)
        };
        let packs = site.racks.iter().map(pack).collect();
        Self {
            late: Duration::from_millis(random.u64(1000..=3000)),
            setpoints: VecDeque::new(),
            packs,
        }
    }

    /// While the gateway is down, it keeps its last setpoint.
    pub(super) fn drive(&mut self, site: &mut Site, served: Option<&Served>, now: Duration) {
        let (bank, side) = (site.banks.first(), (now.as_secs() / SWING % 2) as usize);
        let units = bank.map_or_else(
            || site.racks.iter().map(|it| it.settings.unit).collect(),
            |it| vec![it.unit],
        );
        let offers = |served: &Served| {
            units.iter().map(|unit| [1.0, -1.0][side] * served.offered(*unit, side)).collect()
        };
        self.setpoints.extend(served.map(|served| (now, offers(served))));
        while self.setpoints.get(1).is_some_and(|(read, _)| now >= *read + self.late) {
            self.setpoints.pop_front();
        }
        let Some((_, setpoints)) = self.setpoints.front() else { return };
        let excludes = |rack: &super::rack::Rack| {
            bank.is_some_and(|bank| bank.excludes)
                && rack.state.forbids[usize::from(setpoints[0] < 0.0)]
        };
        for (pack, rack) in self.packs.iter_mut().zip(&site.racks) {
            pack.set_closed(rack.is_connected() && !excludes(rack));
        }
        let busbars = self.packs.chunks_mut(if bank.is_some() { site.racks.len() } else { 1 });
        for (packs, amperes) in busbars.zip(setpoints) {
            run_in_parallel(&mut Vec::from_iter(packs), *amperes, now);
        }
        for (rack, pack) in site.racks.iter_mut().zip(&self.packs) {
            // In whole amperes, which every protocol can send.
            rack.state.current = (1.0001 * pack.current()).clamp(-MOST, MOST).trunc() + 0.0;
        }
    }
}
