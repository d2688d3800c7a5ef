//! `bmsgate scan`: listen first, and ask only where nobody else does.

mod proposal;
mod survey;

use std::time::Duration;

use can_poller::transport::{self, Interface, InterfaceState, Wire};
use codec::{Frame, Polling, Protocol, built_in_protocols};

use self::survey::Survey;
use crate::cli::Scan;
use crate::console::{Failure, Outcome, note, print};
use crate::service::{Stop, block_on};
use crate::tap::{Tap, interface_from_argument};

/// Inverters poll every second or two.
const LISTEN: Duration = Duration::from_millis(2500);
/// A slow battery takes 0.7 s over one answer.
const ANSWER: Duration = Duration::from_millis(800);
/// A broadcasting battery may wait for the keep-alive, and then for its own cycle.
const BROADCAST: Duration = Duration::from_millis(1100);
const BETWEEN_QUERIES: Duration = Duration::from_millis(25);
const BETWEEN_ADDRESSES: Duration = Duration::from_millis(4);

pub(super) fn run(arguments: &Scan) -> Outcome {
    let interface = interface_from_argument(&arguments.interface)?;
    let kernel = match &interface {
        Interface::SocketCan(name) => transport::inspect(name).map(|state| (name.clone(), state)),
        _ => None,
    };
    let scanner = Scanner {
        interface,
        found_as: kernel.as_ref().map(|(_, state)| *state),
        passive: arguments.passive,
    };
    let surveys = block_on(async {
        let mut stop = Stop::listen()?;
        tokio::select! {
            () = stop.requested() => Err(Failure::Runtime("the scan was interrupted".to_owned())),
            surveys = scanner.scan(arguments.bitrate) => surveys.map_err(Failure::Runtime),
        }
    });
    let found = surveys.iter().flatten().find(|survey| !survey.findings().is_empty());
    // An interface that works stays as it is now, for a `run` without the right to set it up.
    if let Some((name, state)) =
        kernel.filter(|_| found.is_none() || is_listen_only(&scanner.interface))
    {
        transport::restore(&name, &state);
    }
    match found {
        Some(survey) => {
            note(proposal::summary(survey));
            print(proposal::config(&scanner.interface, survey))
        }
        None => Err(Failure::Runtime(proposal::nothing_found(
            &scanner.interface,
            &surveys?,
            arguments.passive,
        ))),
    }
}

fn is_listen_only(interface: &Interface) -> bool {
    matches!(interface, Interface::SocketCan(name) if transport::inspect(name).is_some_and(|state| state.listen_only))
}

struct Scanner {
    interface: Interface,
    /// A SocketCAN interface's state before the scan.
    found_as: Option<InterfaceState>,
    passive: bool,
}

impl Scanner {
    /// The rates to try. `None` is a virtual interface, which has no rate.
    fn bitrates(&self, only: Option<u32>) -> Vec<Option<u32>> {
        let mut rates = match (self.found_as, only) {
            (Some(state), _) if !state.has_controller => return vec![None],
            (_, Some(only)) => return vec![Some(only)],
            (state, None) => vec![
                state.filter(|state| state.up).and_then(|state| state.bitrate).unwrap_or(500_000),
            ],
        };
        rates.push(if rates[0].abs_diff(500_000) < 5000 { 100_000 } else { 500_000 });
        rates.into_iter().map(Some).collect()
    }

    /// A tap at `bitrate`: `open` again if it can serve, else a new one.
    async fn tune(
        &self,
        open: Option<Tap>,
        bitrate: Option<u32>,
        to_send: bool,
    ) -> Result<Tap, String> {
        let wire = |listen_only| Wire { bitrate: bitrate.unwrap_or(500_000), listen_only };
        if let Some(mut tap) = open
            && tap.retune(wire(false))
        {
            return Ok(tap);
        }
        if let Interface::SocketCan(name) = &self.interface {
            let suits = |state: InterfaceState| {
                state.up && state.runs_at(wire(false).bitrate) && !(to_send && state.listen_only)
            };
            if transport::inspect(name).is_some_and(suits) {
                return Tap::open(&mut transport::untouched(name)).await;
            }
            // At a wrong rate, a controller that is not listen-only destroys the frames of others.
            if !to_send && let Ok(tap) = Tap::open(&mut self.interface.opener(wire(true))).await {
                return Ok(tap);
            }
        }
        Tap::open(&mut self.interface.opener(wire(false))).await
    }

    /// A survey for each rate that was tried. It listens at every rate before it sends at any.
    async fn scan(&self, only: Option<u32>) -> Result<Vec<Survey>, String> {
        let mut surveys: Vec<Survey> = Vec::new();
        let mut open = None;
        for bitrate in self.bitrates(only) {
            let tap = match self.tune(open.take(), bitrate, false).await {
                Err(_) if !surveys.is_empty() => {
                    note("only this bit rate is tried; setting another needs CAP_NET_ADMIN");
                    break;
                }
                tuned => open.insert(tuned?),
            };
            let mut survey = Survey::new(bitrate);
            note(format_args!("listening on {}{}", self.interface, survey.at_rate()));
            survey.watch(tap, LISTEN).await?;
            if survey.evidence.frames() > 0 {
                // The listening may have ended in the middle of an answer.
                survey.watch(tap, BROADCAST).await?;
                surveys = vec![survey];
                break;
            }
            surveys.push(survey);
        }
        let is_only_rate = surveys.len() == 1;
        for survey in &mut surveys {
            if !self.passive && !survey.has_poller() && survey.findings().is_empty() {
                let tap = self.tune(open.take(), survey.bitrate, true).await?;
                ask(open.insert(tap), survey, is_only_rate).await?;
            }
            if !survey.findings().is_empty() {
                break;
            }
        }
        Ok(surveys)
    }
}

/// Sends queries, and never a command. At the only rate there is, it asks in every protocol.
async fn ask(tap: &mut Tap, survey: &mut Survey, is_only_rate: bool) -> Result<(), String> {
    note(format_args!("no poller heard; asking{}", survey.at_rate()));
    let is_slow = |bitrate: u32| bitrate < 125_000;
    let bitrate = survey.bitrate.filter(|_| !is_only_rate);
    let fits = |protocol: &&Protocol| {
        bitrate.is_none_or(|rate| is_slow(rate) == is_slow(protocol.bitrate()))
    };
    let (broadcasting, polled): (Vec<_>, Vec<_>) = built_in_protocols()
        .iter()
        .map(|protocol| &**protocol)
        .filter(fits)
        .partition(|protocol| protocol.polling() == Polling::Unsolicited);
    send_all(tap, survey, &queries(&polled)).await?;
    survey.watch(tap, ANSWER).await?;
    // A sleeping board ignores its first request, and some boards want data frames.
    let remote: Vec<_> =
        queries(&polled).into_iter().filter(|query| query.remote_as_data() != *query).collect();
    for as_data in [false, true] {
        if !remote.is_empty() && (!as_data || survey.findings().is_empty()) {
            let again: Vec<_> = remote
                .iter()
                .map(|query| if as_data { query.remote_as_data() } else { *query })
                .collect();
            // Twice, for a board that wants data frames and is asleep too.
            send_all(tap, survey, &again.repeat(1 + usize::from(as_data))).await?;
            survey.watch(tap, ANSWER / 4).await?;
            survey.data_requests = as_data && !survey.findings().is_empty();
        }
    }
    if survey.findings().is_empty() && !broadcasting.is_empty() {
        send_all(tap, survey, &queries(&broadcasting)).await?;
        survey.watch(tap, BROADCAST).await?;
    }
    Ok(())
}

/// What it takes to learn each address's voltage, SOC and, where one frame asks all, its name.
fn queries(protocols: &[&Protocol]) -> Vec<Frame> {
    let mut frames = Vec::new();
    for protocol in protocols {
        let addressed = protocol.queries().iter().any(codec::Query::is_addressed);
        let wanted = protocol
            .queries()
            .iter()
            .filter(|query| !(addressed && query.is_nameplate()))
            .take(if addressed { 1 } else { 2 });
        for query in wanted {
            for frame in
                protocol.addresses().filter_map(|address| protocol.query_frame(query, address))
            {
                if !frames.contains(&frame) {
                    frames.push(frame);
                }
            }
        }
    }
    frames
}

async fn send_all(tap: &mut Tap, survey: &mut Survey, queries: &[Frame]) -> Result<(), String> {
    for query in queries {
        if survey.has_poller() {
            break;
        }
        if let Err(trouble) = tap.send(query).await {
            survey.trouble = Some(trouble);
            break;
        }
        survey.sent(query);
        // One battery gets time to answer before it is asked again; 64 addresses need not.
        let is_sweep = queries.iter().any(|other| {
            other.id().is_extended() && other.id().number().abs_diff(query.id().number()) == 1
        });
        survey.watch(tap, if is_sweep { BETWEEN_ADDRESSES } else { BETWEEN_QUERIES }).await?;
    }
    Ok(())
}
