//! The queries with which a scan finds the batteries that speak only when asked.

use std::time::Duration;

use codec::{Frame, Polling, Protocol, Query, built_in_protocols};

use super::BROADCAST;
use super::survey::Survey;
use crate::config::RequestFrames;
use crate::console::note;
use crate::tap::Tap;

/// Most batteries have begun to answer by then.
const FIRST_FRAME: Duration = Duration::from_millis(120);
const BETWEEN_QUERIES: Duration = Duration::from_millis(25);
const BETWEEN_ADDRESSES: Duration = Duration::from_millis(3);

struct Asking<'a> {
    tap: &'a mut Tap,
    survey: &'a mut Survey,
    insists: bool,
}

/// Sends queries, and never a command. At the only rate there is, it asks in every protocol.
pub(super) async fn ask(
    tap: &mut Tap,
    survey: &mut Survey,
    is_only_rate: bool,
    insists: bool,
) -> Result<(), String> {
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
        .filter(|protocol| !protocol.poll_may_close())
        .partition(|protocol| protocol.polling() == Polling::Unsolicited);
    let polls = queries(&polled);
    let remote: Vec<_> =
        polls.iter().copied().filter(|(query, _)| query.remote_as_data() != *query).collect();
    let as_data = remote.iter().map(|(query, pause)| (query.remote_as_data(), *pause)).collect();
    let with_byte: Vec<_> =
        polled.iter().filter_map(|protocol| protocol.asking_with_one_byte()).collect();
    let as_byte = queries(&Vec::from_iter(&with_byte));

    // A sleeping board ignores its first request, so each kind goes out twice.
    let mut asking = Asking { tap, survey, insists };
    asking.send(&[polls, remote].concat()).await?;
    for (kind, requests) in [(RequestFrames::Data, as_data), (RequestFrames::Byte, as_byte)] {
        if !asking.survey.has_battery() {
            asking.send(&requests.repeat(2)).await?;
            if asking.survey.findings().iter().any(|finding| finding.protocol.asks_remotely()) {
                asking.survey.request_frames = kind;
            }
        }
    }
    let keep_alives = queries(&broadcasting);
    if !asking.survey.has_battery() {
        asking.send(&keep_alives).await?;
    }
    let before = asking.survey.has_battery();
    asking.survey.watch(asking.tap, BROADCAST - FIRST_FRAME).await?;
    if !before && asking.survey.has_battery() {
        // The frames that tell one dialect from another may come last.
        asking.survey.watch(asking.tap, BROADCAST).await?;
    }
    Ok(())
}

/// What it takes to learn each address's voltage, SOC and, where one frame asks all, its name;
/// each with the pause after it.
fn queries(protocols: &[&Protocol]) -> Vec<(Frame, Duration)> {
    let mut frames = Vec::new();
    for protocol in protocols {
        let addressed = protocol.queries().iter().any(Query::is_addressed);
        // One battery gets time to answer before it is asked again; 64 addresses need not.
        let (wanted, pause) = if addressed { (1, BETWEEN_ADDRESSES) } else { (2, BETWEEN_QUERIES) };
        let queries =
            protocol.queries().iter().filter(|query| !(addressed && query.is_nameplate()));
        for query in queries.take(wanted) {
            for frame in
                protocol.addresses().filter_map(|address| protocol.query_frame(query, address))
            {
                if !frames.contains(&(frame, pause)) {
                    frames.push((frame, pause));
                }
            }
        }
    }
    frames
}

impl Asking<'_> {
    async fn send(&mut self, queries: &[(Frame, Duration)]) -> Result<(), String> {
        let Self { tap, survey, insists } = self;
        for (query, pause) in queries {
            if survey.has_poller()
                || survey.is_boat_or_vehicle()
                || survey.is_foreign() && !*insists
            {
                break;
            }
            if let Err(trouble) = tap.send(query).await {
                survey.trouble = Some(trouble);
                break;
            }
            survey.sent(query);
            survey.watch(tap, *pause).await?;
        }
        survey.watch(tap, if queries.is_empty() { Duration::ZERO } else { FIRST_FRAME }).await
    }
}
