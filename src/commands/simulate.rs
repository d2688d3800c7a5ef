//! `bmsgate simulate`

use std::time::Duration;

use can_poller::Clock;
use can_poller::transport::{Event, Wire};
use simulator::Simulator;

use crate::cli::Simulate;
use crate::config::protocol_from_argument;
use crate::console::{Failure, Outcome, with_help};
use crate::service::{Stop, block_on};
use crate::tap::{Tap, interface_from_argument};

const CYCLE: Duration = Duration::from_secs(1);

pub(super) fn run(arguments: &Simulate) -> Outcome {
    let protocol = protocol_from_argument(&arguments.protocol)?;
    if protocol.is_dbc() {
        let help = "use `interface: sim` in a config that binds them";
        return Err(Failure::Usage(with_help(
            "a DBC file alone does not say what its signals mean",
            help,
        )));
    }
    let addresses = if arguments.addresses.is_empty() {
        vec![protocol.has_addresses().into()]
    } else {
        arguments.addresses.clone()
    };
    let range = protocol.addresses();
    if let Some(address) = addresses.iter().find(|address| !range.contains(address)) {
        let help = format!("use {} to {}", range.start(), range.end());
        return Err(Failure::Usage(with_help(
            format!("{} has no address {address}", protocol.name()),
            &help,
        )));
    }
    let interface = interface_from_argument(&arguments.interface)?;
    let wire =
        Wire { bitrate: arguments.bitrate.unwrap_or(protocol.bitrate()), listen_only: false };
    block_on(async {
        let mut stop = Stop::listen()?;
        let tap = Tap::open(&mut interface.opener(wire)).await.map_err(Failure::Runtime)?;
        tracing::info!(%interface, ?addresses, "simulating {}", protocol.name());
        tokio::select! {
            () = stop.requested() => Ok(()),
            Err(reason) = play(tap, Simulator::new(protocol.clone(), &addresses)) => Err(Failure::Runtime(reason)),
        }
    })
}

async fn play(mut tap: Tap, mut simulator: Simulator) -> Result<std::convert::Infallible, String> {
    let clock = Clock::start();
    let mut next_cycle = Duration::ZERO;
    loop {
        let frames = match tap.next(clock.instant(next_cycle)).await? {
            Some(Event::Frame(frame)) => simulator.hear(&frame, clock.now()),
            Some(_) => continue,
            None => {
                next_cycle = clock.now() + CYCLE;
                simulator.broadcast(clock.now())
            }
        };
        for frame in frames {
            if let Err(trouble) = tap.send(&frame).await {
                tracing::warn!("{trouble}");
                break;
            }
        }
    }
}
