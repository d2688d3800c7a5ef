//! `bmsgate scan`: listen first, and ask only where nobody else does.

mod asking;
mod dbc;
mod instances;
mod proposal;
mod survey;

use std::cell::Cell;
use std::time::Duration;

use can_poller::SLOWEST_CYCLE;
use can_poller::transport::{self, Interface, InterfaceState, Wire};

use self::dbc::DbcFile;
use self::survey::Survey;
use crate::cli::Scan;
use crate::console::{Failure, Outcome, note, print};
use crate::service::{Stop, block_on};
use crate::tap::{Tap, interface_from_argument};

/// In the order in which they are tried.
const BITRATES: [u32; 4] = [500_000, 250_000, 125_000, 100_000];
/// Inverters poll every second or two.
const LISTEN: Duration = Duration::from_millis(2100);
/// For the rarest rate, and for all but the first on an adapter that acknowledges and has had to
/// start twice.
const BRIEF_LISTEN: Duration = Duration::from_millis(1300);
/// That of RV-C and NMEA 2000, whose buses must get no frame from us.
const BOAT_OR_VEHICLE_BITRATE: u32 = 250_000;
/// A battery there may speak only every five seconds. Any longer, and a scan would pass 20 s.
const BOAT_OR_VEHICLE_LISTEN: Duration = Duration::from_millis(5200);
/// A broadcasting battery may wait for the keep-alive, and then for its own cycle.
const BROADCAST: Duration = Duration::from_millis(1100);

pub(super) fn run(arguments: &Scan) -> Outcome {
    let interface = interface_from_argument(&arguments.interface)?;
    let file = arguments.protocol.as_deref().map(DbcFile::open).transpose()?;
    let kernel = match &interface {
        Interface::SocketCan(name) => transport::inspect(name).map(|state| (name.clone(), state)),
        _ => None,
    };
    let scanner = Scanner {
        interface,
        found_as: kernel.as_ref().map(|(_, state)| *state),
        passive: arguments.passive,
        insists: arguments.ask,
        is_for_dbc: file.is_some(),
        can_be_silent: Cell::new(true),
    };
    let surveys = block_on(async {
        let mut stop = Stop::listen()?;
        tokio::select! {
            () = stop.requested() => Err(Failure::Runtime("the scan was interrupted".to_owned())),
            surveys = scanner.scan(arguments.bitrate) => surveys.map_err(Failure::Runtime),
        }
    });
    let found = surveys.iter().flatten().find_map(|survey| match &file {
        Some(file) => file.proposal(&scanner.interface, survey),
        None => (survey.has_battery())
            .then(|| (proposal::summary(survey), proposal::config(&scanner.interface, survey))),
    });
    // An interface that works stays as it is now, for a `run` without the right to set it up.
    if let Some((name, state)) =
        kernel.filter(|_| found.is_none() || is_listen_only(&scanner.interface))
    {
        transport::restore(&name, &state);
    }
    let Some((summary, config)) = found else {
        let (interface, surveys) = (&scanner.interface, surveys?);
        let mismatch = file.and_then(|file| file.nothing_found(interface, &surveys));
        let words = || proposal::nothing_found(interface, &surveys, arguments);
        return Err(Failure::Runtime(mismatch.unwrap_or_else(words)));
    };
    note(summary);
    print(config)
}

fn is_listen_only(interface: &Interface) -> bool {
    matches!(interface, Interface::SocketCan(name) if transport::inspect(name).is_some_and(|state| state.listen_only))
}

struct Scanner {
    interface: Interface,
    /// A SocketCAN interface's state before the scan.
    found_as: Option<InterfaceState>,
    passive: bool,
    /// Ask even beside traffic that is no battery's.
    insists: bool,
    /// The battery is that of a DBC file, which no query of ours would reach.
    is_for_dbc: bool,
    /// False once the adapter has refused to be listen-only.
    can_be_silent: Cell<bool>,
}

impl Scanner {
    /// The rates to try. `None` is a virtual interface, or an adapter with a rate of its own.
    fn bitrates(&self, only: Option<u32>) -> Vec<Option<u32>> {
        let first = match (self.found_as, only) {
            (Some(state), _) if state.has_fixed_rate() => return vec![None],
            _ if !self.interface.is_tunable() => return vec![None],
            (_, Some(only)) => return vec![Some(only)],
            (state, None) => state.filter(|state| state.up).and_then(|state| state.bitrate),
        };
        let is_new = |rate: &u32| first.is_none_or(|first| first.abs_diff(*rate) > rate / 100);
        // A rate of its own takes the place of the rarest, so that the scan takes no longer.
        let mut others: Vec<_> = BITRATES.into_iter().filter(is_new).collect();
        if first.is_some() && others.len() == BITRATES.len() {
            others.retain(|rate| *rate != 125_000);
        }
        first.into_iter().chain(others).map(Some).collect()
    }

    /// A tap at `bitrate`: `open` again if it can serve, else a new one.
    async fn tune(
        &self,
        open: Option<Tap>,
        bitrate: Option<u32>,
        to_send: bool,
    ) -> Result<Tap, String> {
        // At a wrong rate, a controller that is not listen-only destroys the frames of others.
        let listen_only = !to_send && self.can_be_silent.get();
        let wire = Wire { bitrate: bitrate.unwrap_or(BITRATES[0]), listen_only };
        if let Some(mut tap) = open
            && tap.retune(wire)
        {
            return Ok(tap);
        }
        let (tap, is_silent) = Tap::open_as(&self.interface, wire).await?;
        self.can_be_silent.set(is_silent || !listen_only && self.can_be_silent.get());
        Ok(tap)
    }

    /// A survey for each rate that was tried. It listens at every rate before it sends at any.
    async fn scan(&self, only: Option<u32>) -> Result<Vec<Survey>, String> {
        let mut surveys: Vec<Survey> = Vec::new();
        let mut open = None;
        for bitrate in self.bitrates(only) {
            let tap = match self.tune(open.take(), bitrate, false).await {
                Err(_) if !surveys.is_empty() && self.found_as.is_some() => {
                    note("only this bit rate is tried; setting another needs CAP_NET_ADMIN");
                    break;
                }
                tuned => open.insert(tuned?),
            };
            let mut survey = Survey::new(bitrate);
            note(format_args!("listening on {}{}", self.interface, survey.at_rate()));
            let is_intruding = !surveys.is_empty() && !self.can_be_silent.get();
            let is_last_resort = !surveys.is_empty() && bitrate == BITRATES.last().copied();
            let listen = if is_intruding || is_last_resort { BRIEF_LISTEN } else { LISTEN };
            survey.watch(tap, listen).await?;
            if bitrate.or(only).is_none_or(may_be_boat_or_vehicle) {
                // Any traffic keeps a scan from sending, unless it was told to ask.
                let is_enough =
                    if self.insists { Survey::has_known_ids } else { Survey::has_traffic };
                survey.watch_until(tap, BOAT_OR_VEHICLE_LISTEN - listen, is_enough).await?;
            }
            if survey.evidence.frames() > 0 {
                hear_out(&mut survey, tap).await?;
                surveys = vec![survey];
                break;
            }
            surveys.push(survey);
        }
        let is_only_rate = surveys.len() == 1;
        let may_ask = !self.is_for_dbc
            && !surveys.iter().any(Survey::is_boat_or_vehicle)
            && (self.insists || !surveys.iter().any(Survey::has_traffic));
        for survey in &mut surveys {
            if !self.passive && !survey.has_poller() && !survey.has_battery() {
                // A battery that is alone repeats its first frame until someone acknowledges it.
                let may_be_stuck = match self.is_for_dbc {
                    true => survey.frames.len() == 1,
                    false => {
                        survey.evidence.frames() > 0
                            && survey.evidence.unknown_ids().next().is_none()
                            || survey.has_only_address_claim()
                    }
                };
                if !may_ask && !may_be_stuck {
                    continue;
                }
                let tap = self.tune(open.take(), survey.bitrate, true).await?;
                match may_ask {
                    true => {
                        asking::ask(open.insert(tap), survey, is_only_rate, self.insists).await?
                    }
                    false => survey.watch(open.insert(tap), LISTEN).await?,
                }
            }
            if survey.has_battery() {
                break;
            }
        }
        // With no other rate to try, there is time for a battery that speaks very seldom.
        if let ([survey], Some(tap)) = (&mut surveys[..], &mut open)
            && survey.evidence.frames() == 0
        {
            survey
                .watch_until(tap, SLOWEST_CYCLE - LISTEN, |survey| survey.evidence.frames() > 0)
                .await?;
            hear_out(survey, tap).await?;
        }
        Ok(surveys)
    }
}

/// A controller's clock may give a rate that is slightly off.
fn may_be_boat_or_vehicle(bitrate: u32) -> bool {
    bitrate.abs_diff(BOAT_OR_VEHICLE_BITRATE) <= BOAT_OR_VEHICLE_BITRATE / 100
}

/// The listening may have ended in the middle of an answer, or of a slow battery's cycle.
async fn hear_out(survey: &mut Survey, tap: &mut Tap) -> Result<(), String> {
    survey.watch(tap, BROADCAST).await?;
    let has_heard_all = |survey: &Survey| survey.cycle().is_some() || !survey.has_known_ids();
    survey.watch_until(tap, SLOWEST_CYCLE - BROADCAST, has_heard_all).await
}
