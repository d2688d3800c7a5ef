//! `interface: sim`: the simulator as a transport.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Link, Opener, Port, Trouble};
use can_poller::{BusSettings, Clock, Mode};
use codec::{Address, Frame};
use simulator::Simulator;
use tokio::time::Sleep;

struct State {
    simulator: Simulator,
    interval: Duration,
    /// The gateway only listens, so an inverter is simulated too.
    has_inverter: bool,
}

#[derive(Clone)]
pub(super) struct SimBus(Arc<Mutex<State>>);

impl SimBus {
    pub(super) fn new(settings: &BusSettings) -> Self {
        let simulator = Simulator::new(settings.protocol.clone(), &[]);
        let bus = Self(Arc::new(Mutex::new(State {
            simulator,
            interval: settings.poll_interval,
            has_inverter: false,
        })));
        bus.reconfigure(settings);
        bus
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn reconfigure(&self, settings: &BusSettings) {
        let addresses: Vec<Address> =
            settings.batteries.iter().map(|battery| battery.address).collect();
        let mut state = self.state();
        state.simulator.reconfigure(settings.protocol.clone(), &addresses);
        (state.interval, state.has_inverter) =
            (settings.poll_interval, settings.mode == Mode::Listen);
    }

    pub(super) fn opener(&self, clock: Clock) -> Opener {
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
        self.frames.extend(self.bus.state().simulator.hear(frame, self.clock.now()));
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
            let (mut state, now) = (self.bus.state(), self.clock.now());
            self.cycle.as_mut().reset(self.clock.instant(now + state.interval));
            if state.has_inverter {
                self.frames.extend(state.simulator.inverter_poll(now));
            }
            self.frames.extend(state.simulator.broadcast(now));
        }
    }
}
