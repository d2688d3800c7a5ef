//! A whole site: racks on their buses, and the converters that load them.

use std::time::Duration;

use codec::{Direction, Frame, Heard};

use crate::parallel::run_in_parallel;
use crate::rack::{Rack, RackSpec};
use crate::swing::Swing;

/// Frames that are closer than this see the same moment of the physics.
const TICK: Duration = Duration::from_millis(20);

/// What a converter is connected to, by its place among the racks or the banks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Busbar {
    Rack(usize),
    Bank(usize),
}

#[derive(Clone, Debug, Default)]
pub struct Plant {
    /// In the order of their buses.
    racks: Vec<Rack>,
    /// For each rack, the place of its bus.
    buses: Vec<usize>,
    /// Each with its members and its load.
    banks: Vec<(Vec<usize>, f64)>,
    time: Option<Duration>,
}

impl Plant {
    /// Half full and at rest. Racks are numbered through all `buses`, and `banks` lists those numbers.
    pub fn new(buses: Vec<Vec<RackSpec>>, banks: Vec<Vec<usize>>) -> Self {
        let places = buses.iter().enumerate().flat_map(|(bus, racks)| vec![bus; racks.len()]);
        let (places, specs) = (places.collect(), buses.concat());
        let racks = specs.iter().zip(cells_in_parallel(&specs, &banks));
        Self {
            racks: racks.map(|(spec, cells)| Rack::new(spec.clone(), cells, 0.5)).collect(),
            buses: places,
            banks: banks.into_iter().map(|members| (members, 0.0)).collect(),
            time: None,
        }
    }

    /// Makes it one bus of lone racks, whose loads swing. Racks that stay keep their state.
    pub fn reconfigure(&mut self, specs: Vec<RackSpec>) {
        let old = std::mem::take(self).racks;
        for spec in specs {
            let variety = (usize::from(spec.address) + spec.protocol.name().len()) % 9;
            let cells = spec.stated_cells().unwrap_or(spec.usual_cells());
            let mut rack = Rack::new(spec, cells, 0.45 + 0.03 * variety as f64);
            rack.swing = Some(Swing::default());
            if let Some(before) =
                old.iter().find(|earlier| earlier.spec.address == rack.spec.address)
            {
                rack = before.resized_as(rack);
            }
            self.racks.push(rack);
            self.buses.push(0);
        }
    }

    /// Whether every load swings by itself, within the limits, and a probe runs hot now and then.
    pub fn set_swinging(&mut self, swings: bool) {
        self.racks.iter_mut().for_each(|rack| rack.swing = swings.then(Swing::default));
    }

    pub fn racks(&self) -> &[Rack] {
        &self.racks
    }

    pub fn racks_mut(&mut self) -> &mut [Rack] {
        &mut self.racks
    }

    /// In A, positive to charge.
    pub fn load(&self, busbar: Busbar) -> f64 {
        match busbar {
            Busbar::Rack(at) => self.racks.get(at).map_or(0.0, |rack| rack.load),
            Busbar::Bank(at) => self.banks.get(at).map_or(0.0, |(_, load)| *load),
        }
    }

    /// The converter drives that current whatever the limits say, and no load swings any more. A
    /// bank's load is shared by its members, apart from any that has a load of its own.
    pub fn set_load(&mut self, busbar: Busbar, amperes: f64, now: Duration) {
        self.advance(now);
        self.set_swinging(false);
        match busbar {
            Busbar::Rack(at) => {
                self.racks.get_mut(at).into_iter().for_each(|rack| rack.load = amperes)
            }
            Busbar::Bank(at) => {
                self.banks.get_mut(at).into_iter().for_each(|bank| bank.1 = amperes)
            }
        }
    }

    /// Whether no rack of the bus has its cable, so that nobody acknowledges a frame.
    pub fn is_deserted(&self, bus: usize) -> bool {
        let mut own = self.racks.iter().zip(&self.buses).filter(|(_, at)| **at == bus).peekable();
        own.peek().is_some() && own.all(|(rack, _)| rack.is_silent())
    }

    /// The frames with which the racks of a bus respond to `frame`.
    pub fn hear(&mut self, bus: usize, frame: &Frame, now: Duration) -> Vec<Frame> {
        self.advance(now);
        let mut heard: Option<Heard> = None;
        let respond = |rack: &mut Rack| {
            let heard = *heard.get_or_insert_with(|| rack.spec.protocol.classify(frame));
            rack.hear(frame, heard, now)
        };
        self.on_bus(bus).flat_map(respond).collect()
    }

    /// What racks that need no query send in one cycle; nothing for other protocols.
    pub fn broadcast(&mut self, bus: usize, now: Duration) -> Vec<Frame> {
        self.advance(now);
        self.on_bus(bus).flat_map(Rack::broadcast).collect()
    }

    /// One poll by an inverter, queries included, for a gateway that only listens.
    pub fn inverter_poll(&mut self, bus: usize, now: Duration) -> Vec<Frame> {
        let mut queries = Vec::new();
        for RackSpec { protocol, address, .. } in self.on_bus(bus).map(|rack| &rack.spec) {
            for frame in
                protocol.queries().iter().filter_map(|query| protocol.query_frame(query, *address))
            {
                queries.extend(Some(frame).filter(|frame| !queries.contains(frame)));
            }
        }
        queries
            .into_iter()
            .flat_map(|query| [vec![query], self.hear(bus, &query, now)].concat())
            .collect()
    }

    fn on_bus(&mut self, bus: usize) -> impl Iterator<Item = &mut Rack> {
        let racks = self.racks.iter_mut().zip(&self.buses);
        racks.filter_map(move |(rack, at)| (*at == bus).then_some(rack))
    }

    fn advance(&mut self, now: Duration) {
        if self.time.is_some_and(|time| now < time + TICK) {
            return;
        }
        self.time = Some(now);
        let feeders = Vec::from_iter((0..self.racks.len()).map(|rack| self.bank_feeding(rack)));
        for (bank, (_, load)) in self.banks.iter().enumerate() {
            let racks = self.racks.iter_mut().zip(&feeders);
            let fed = racks.filter_map(|(rack, by)| (*by == Some(bank)).then_some(rack));
            let fed = Vec::from_iter(fed);
            let load = swinging_load(&fed, now).unwrap_or(*load);
            let mut packs = Vec::from_iter(fed.into_iter().map(|rack| rack.pack.awake_at(now)));
            run_in_parallel(&mut packs, load, now);
        }
        let lone = self.racks.iter_mut().zip(feeders).filter(|(_, bank)| bank.is_none());
        lone.for_each(|(rack, _)| rack.advance(now));
    }

    /// Of a rack's banks, the first with a load, or else the first. `None` beside a load of its own.
    fn bank_feeding(&self, rack: usize) -> Option<usize> {
        let own = (0..self.banks.len()).filter(|bank| self.banks[*bank].0.contains(&rack));
        own.min_by_key(|bank| self.banks[*bank].1 == 0.0).filter(|_| self.racks[rack].load == 0.0)
    }
}

fn swinging_load(racks: &[&mut Rack], now: Duration) -> Option<f64> {
    let swing = racks.first()?.swing.as_ref()?;
    let lowest = |direction: Direction| {
        racks.iter().map(|rack| rack.limits()[direction]).fold(f64::MAX, f64::min)
    };
    Some(swing.load(Direction::BOTH.map(|direction| lowest(direction) * racks.len() as f64), now))
}

/// Racks in parallel need one number of cells: the lowest that is stated for any of them.
fn cells_in_parallel(specs: &[RackSpec], banks: &[Vec<usize>]) -> Vec<u16> {
    let wish =
        |spec: &RackSpec| spec.stated_cells().map_or((1, spec.usual_cells()), |stated| (0, stated));
    let mut wishes = Vec::from_iter(specs.iter().map(wish));
    // Banks can overlap, so a number may have to pass through all of them.
    for members in banks.iter().cycle().take(banks.len() * banks.len()) {
        let least = members.iter().filter_map(|at| wishes.get(*at)).min().copied();
        for at in members.iter().filter(|at| **at < specs.len()) {
            wishes[*at] = least.unwrap_or(wishes[*at]);
        }
    }
    wishes.into_iter().map(|(_, cells)| cells).collect()
}
