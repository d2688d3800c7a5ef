//! `interface: sim`: one bus of a simulated plant as a transport.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Link, Opener, Port, Trouble};
use can_poller::{Clock, Mode};
use codec::{Frame, Polling};
use simulator::Plant;
use tokio::time::Sleep;

use super::rack_specs;
use crate::config::BusConfig;
use crate::history::locked;

/// A simulated battery that broadcasts does so at least this often.
const SLOWEST_BROADCAST: Duration = Duration::from_secs(1);

/// How often the simulated batteries of a bus report.
pub(crate) fn cycle_of(bus: &BusConfig) -> Duration {
    match bus.settings.protocol.polling() {
        Polling::Unsolicited => bus.settings.poll_interval.min(SLOWEST_BROADCAST),
        _ => bus.settings.poll_interval,
    }
}

#[derive(Clone, Copy)]
struct Pace {
    cycle: Duration,
    /// The gateway only listens, so an inverter is simulated too.
    has_inverter: bool,
}

impl Pace {
    fn of(config: &BusConfig) -> Self {
        Self { cycle: cycle_of(config), has_inverter: config.settings.mode == Mode::Listen }
    }
}

#[derive(Clone)]
pub(in crate::gateway) struct SimBus {
    plant: Arc<Mutex<Plant>>,
    /// Its place in the plant.
    place: usize,
    pace: Arc<Mutex<Pace>>,
}

impl SimBus {
    /// With a plant of its own.
    pub(in crate::gateway) fn alone(config: &BusConfig) -> Self {
        let bus = Self::of(Arc::default(), 0, config);
        bus.reconfigure(config);
        bus
    }

    pub(super) fn of(plant: Arc<Mutex<Plant>>, place: usize, config: &BusConfig) -> Self {
        Self { plant, place, pace: Arc::new(Pace::of(config).into()) }
    }

    /// For a bus that is [alone](Self::alone).
    pub(in crate::gateway) fn reconfigure(&self, config: &BusConfig) {
        locked(&self.plant).reconfigure(rack_specs(config));
        *locked(&self.pace) = Pace::of(config);
    }

    pub(in crate::gateway) fn opener(&self, clock: Clock) -> Opener {
        let bus = self.clone();
        Box::new(move || {
            let cycle = Box::pin(tokio::time::sleep(Duration::ZERO));
            let link: Box<dyn Link> =
                Box::new(SimLink { bus: bus.clone(), clock, frames: VecDeque::new(), cycle });
            Box::pin(std::future::ready(Ok(link)))
        })
    }
}

struct SimLink {
    bus: SimBus,
    clock: Clock,
    frames: VecDeque<Frame>,
    cycle: Pin<Box<Sleep>>,
}

impl Port for SimLink {
    fn send(&mut self, frame: &Frame) -> Result<Delivery, Trouble> {
        let mut plant = locked(&self.bus.plant);
        if plant.is_deserted(self.bus.place) {
            return Err(Trouble::NoAcknowledgement);
        }
        self.frames.extend(plant.hear(self.bus.place, frame, self.clock.now()));
        Ok(Delivery::Done)
    }
}

impl Link for SimLink {
    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<Event, String>> {
        loop {
            if let Some(frame) = self.frames.pop_front() {
                return Poll::Ready(Ok(Event::Frame(frame)));
            }
            ready!(self.cycle.as_mut().poll(cx));
            let (Pace { cycle, has_inverter }, now) = (*locked(&self.bus.pace), self.clock.now());
            self.cycle.as_mut().reset(self.clock.instant(now + cycle));
            let mut plant = locked(&self.bus.plant);
            if has_inverter {
                self.frames.extend(plant.inverter_poll(self.bus.place, now));
            }
            self.frames.extend(plant.broadcast(self.bus.place, now));
        }
    }
}
