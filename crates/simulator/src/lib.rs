//! Batteries that behave: they charge, raise alarms, trip, sleep and obey commands.
//!
//! Frames and time go in, and frames come out. This crate does no I/O and knows nothing of Modbus.

mod carrying;
mod contactor;
mod pack;
mod parallel;
mod plant;
mod rack;
mod report;
mod size;
mod stated;
mod swing;

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Frame, Protocol};

pub use crate::carrying::Uncarried;
pub use crate::pack::{Pack, PackSpec};
pub use crate::parallel::run_in_parallel;
pub use crate::plant::{Busbar, Plant};
pub use crate::rack::{Rack, RackSpec};

/// The batteries on one bus, each of its protocol's usual size and under a load that swings.
#[derive(Debug)]
pub struct Simulator(Plant);

impl Simulator {
    pub fn new(protocol: Arc<Protocol>, addresses: &[Address]) -> Self {
        let mut simulator = Self(Plant::default());
        simulator.reconfigure(protocol, addresses);
        simulator
    }

    /// Batteries that stay keep their state.
    pub fn reconfigure(&mut self, protocol: Arc<Protocol>, addresses: &[Address]) {
        self.0
            .reconfigure(addresses.iter().map(|at| RackSpec::new(protocol.clone(), *at)).collect());
    }

    /// Makes the battery at `address` report on `pack`, in place of its own.
    pub fn show(&mut self, address: Address, pack: &Pack) {
        let racks = self.0.racks_mut().iter_mut().filter(|rack| rack.spec.address == address);
        racks.for_each(|rack| rack.shown = Some(pack.clone()));
    }

    /// The frames with which the batteries respond to `frame`.
    pub fn hear(&mut self, frame: &Frame, now: Duration) -> Vec<Frame> {
        self.0.hear(0, frame, now)
    }

    /// What batteries that need no query send in one cycle; nothing for other protocols.
    pub fn broadcast(&mut self, now: Duration) -> Vec<Frame> {
        self.0.broadcast(0, now)
    }

    /// One poll by an inverter, queries included, for a gateway that only listens.
    pub fn inverter_poll(&mut self, now: Duration) -> Vec<Frame> {
        self.0.inverter_poll(0, now)
    }
}
