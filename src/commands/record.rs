//! `bmsgate record`

use std::time::{Duration, SystemTime};

use can_log::CandumpLine;
use can_poller::Clock;
use can_poller::transport::{self, Event, Interface, Wire};

use crate::cli::Record;
use crate::console::{Failure, Outcome, note, print};
use crate::service::{Stop, block_on};
use crate::tap::{Tap, interface_from_argument};

const USUAL_BITRATE: u32 = 500_000;
const RETRY: Duration = Duration::from_secs(1);

pub(super) fn run(arguments: &Record) -> Outcome {
    let interface = interface_from_argument(&arguments.interface)?;
    let (name, found_as) = match &interface {
        Interface::SocketCan(name) => (name.as_str(), transport::inspect(name)),
        _ => ("can0", None),
    };
    let running_at = found_as.filter(|state| state.up).and_then(|state| state.bitrate);
    let bitrate = arguments.bitrate.or(running_at).unwrap_or(USUAL_BITRATE);
    let wire = Wire { bitrate, listen_only: !arguments.acknowledge };
    // A rate of our choosing could only be wrong for an adapter that `slcand` has opened.
    let as_it_is =
        arguments.bitrate.is_none() && found_as.is_some_and(|found| found.has_unknown_rate());
    let outcome = block_on(async {
        let mut stop = Stop::listen()?;
        tokio::select! {
            () = stop.requested() => Ok(()),
            failed = record(&interface, name, wire, as_it_is) => failed,
        }
    });
    found_as.iter().for_each(|state| transport::restore(name, state));
    outcome
}

async fn record(interface: &Interface, name: &str, wire: Wire, as_it_is: bool) -> Outcome {
    let open = async || match as_it_is {
        true => Ok((Tap::open(&mut transport::untouched(name)).await?, true)),
        false => Tap::open_as(interface, wire).await,
    };
    let (mut tap, is_silent) = open().await.map_err(Failure::Runtime)?;
    if wire.listen_only && !is_silent {
        note("warning: this adapter cannot be made listen-only, so it acknowledges frames");
    }
    note(format_args!("recording {interface}; stop with Ctrl-C"));
    // The wall clock may jump, and a log's times must not.
    let (clock, started) = (Clock::start(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
    loop {
        match tap.next(clock.instant(clock.now() + RETRY)).await {
            Ok(Some(Event::Frame(frame))) => {
                print(format_args!(
                    "{}\n",
                    CandumpLine { time: started + clock.now(), interface: name, frame }
                ))?;
            }
            Ok(_) => {}
            Err(reason) => {
                note(format_args!("warning: {reason}"));
                drop(tap);
                tap = reopened(&open).await;
                note(format_args!("recording {interface} again"));
            }
        }
    }
}

async fn reopened(open: impl AsyncFn() -> Result<(Tap, bool), String>) -> Tap {
    loop {
        tokio::time::sleep(RETRY).await;
        if let Ok((tap, _)) = open().await {
            return tap;
        }
    }
}
