//! Batteries that behave: they charge, raise alarms, sleep and obey commands.
//!
//! Frames and time go in, and frames come out. This crate does no I/O and knows nothing of Modbus.

mod battery;
mod pack;
mod parallel;

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Frame, Heard, Polling, Protocol, Query};

use crate::battery::Battery;
pub use crate::pack::{Pack, PackSpec};
pub use crate::parallel::run_in_parallel;

/// The batteries on one bus.
#[derive(Debug)]
pub struct Simulator {
    protocol: Arc<Protocol>,
    batteries: Vec<Battery>,
}

impl Simulator {
    pub fn new(protocol: Arc<Protocol>, addresses: &[Address]) -> Self {
        let mut simulator = Self { protocol: protocol.clone(), batteries: Vec::new() };
        simulator.reconfigure(protocol, addresses);
        simulator
    }

    /// Batteries that stay keep their state.
    pub fn reconfigure(&mut self, protocol: Arc<Protocol>, addresses: &[Address]) {
        self.batteries.retain(|battery| addresses.contains(&battery.address));
        for address in addresses {
            if self.batteries.iter().all(|battery| battery.address != *address) {
                self.batteries.push(Battery::new(&protocol, *address));
            }
        }
        self.protocol = protocol;
    }

    /// Makes the battery at `address` report on `pack`, in place of its own load.
    pub fn show(&mut self, address: Address, pack: &Pack) {
        let battery = self.batteries.iter_mut().filter(|battery| battery.address == address);
        battery.for_each(|battery| battery.pack = Some(pack.clone()));
    }

    /// The frames with which the batteries respond to `frame`.
    pub fn hear(&mut self, frame: &Frame, now: Duration) -> Vec<Frame> {
        let protocol = &self.protocol;
        let mut frames = Vec::new();
        let heard = protocol.classify(frame);
        for battery in &mut self.batteries {
            if let Heard::Query { address, query } = heard {
                if address.is_none_or(|address| address == battery.address)
                    && protocol.polling() != Polling::Unsolicited
                {
                    report(
                        protocol,
                        battery,
                        protocol.queries()[query].answers().iter().copied(),
                        now,
                        &mut frames,
                    );
                }
                continue;
            }
            let commands: Vec<_> = protocol.commands_in(frame, battery.address).collect();
            let names: Vec<_> = commands.iter().map(|command| command.name()).collect();
            let agrees = battery.obey(&names, now);
            frames.extend(
                commands
                    .iter()
                    .filter_map(|command| protocol.consent_frame(command, battery.address, agrees)),
            );
        }
        frames
    }

    /// What batteries that need no query send in one cycle; nothing for other protocols.
    pub fn broadcast(&mut self, now: Duration) -> Vec<Frame> {
        let mut frames = Vec::new();
        if self.protocol.polling() == Polling::Unsolicited {
            for battery in &mut self.batteries {
                report(
                    &self.protocol,
                    battery,
                    0..self.protocol.messages().len(),
                    now,
                    &mut frames,
                );
            }
        }
        frames
    }

    /// One poll by an inverter, queries included, for a gateway that only listens.
    pub fn inverter_poll(&mut self, now: Duration) -> Vec<Frame> {
        let protocol = self.protocol.clone();
        let mut queries = Vec::new();
        for battery in &self.batteries {
            let frame_of = |query: &Query| protocol.query_frame(query, battery.address);
            let new: Vec<_> = protocol
                .queries()
                .iter()
                .filter_map(frame_of)
                .filter(|frame| !queries.contains(frame))
                .collect();
            queries.extend(new);
        }
        queries
            .into_iter()
            .flat_map(|query| [query].into_iter().chain(self.hear(&query, now)))
            .collect()
    }
}

fn report(
    protocol: &Protocol,
    battery: &mut Battery,
    messages: impl Iterator<Item = usize>,
    now: Duration,
    frames: &mut Vec<Frame>,
) {
    let values = battery.values(now);
    battery.reports = battery.reports.wrapping_add(1);
    for message in messages.filter(|message| !protocol.messages()[*message].is_variant()) {
        for whole in protocol.encode(message, battery.address, &values) {
            let whole = protocol.messages()[message].stamped(whole, battery.reports.into());
            frames.extend(protocol.on_the_wire(whole, battery.reports));
        }
    }
}
