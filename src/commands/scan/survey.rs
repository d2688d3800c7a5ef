//! What was heard at one bit rate.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::{Event, Trouble};
use can_poller::{Clock, Evidence};
use codec::{
    Address, CanId, Frame, Heard, Protocol, Scalar, Sender, Transport, Values, built_in_protocols,
};
use tokio::time::Instant;

use crate::config::RequestFrames;
use crate::tap::Tap;

/// A stray one may be a line that an adapter garbled as it started.
const STRAY_ERRORS: u64 = 2;
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// Frames of one id that are closer than this are not two cycles.
const BURST: Duration = Duration::from_millis(5);
/// The upper byte of its PGN.
const ADDRESS_CLAIM: u32 = 0xEE;
const MAX_IDS: usize = 1024;
/// Enough for every page of a message that carries a rack's cells.
const FRAMES_OF_AN_ID: usize = 256;

pub(super) struct Finding {
    pub(super) protocol: Arc<Protocol>,
    /// In address order.
    pub(super) batteries: Vec<(Address, Values)>,
}

pub(super) struct Survey {
    pub(super) bitrate: Option<u32>,
    pub(super) evidence: Evidence,
    pub(super) error_frames: u64,
    /// Why queries did not go out.
    pub(super) trouble: Option<Trouble>,
    /// The kind of request to which a board answered.
    pub(super) request_frames: RequestFrames,
    /// By id: its last frames that differ, the oldest first.
    pub(super) frames: BTreeMap<CanId, VecDeque<Frame>>,
    /// By id: the last message that has come by J1939's transport.
    pub(super) long_messages: BTreeMap<CanId, Vec<u8>>,
    transport: Transport,
    clock: Clock,
    /// By id: when it last came, and the shortest time between two of its frames.
    paces: BTreeMap<CanId, (Instant, Option<Duration>)>,
    /// Some adapters hand our own frames back as if another node had sent them.
    own: Vec<Frame>,
}

impl Survey {
    pub(super) fn new(bitrate: Option<u32>) -> Self {
        Self {
            bitrate,
            evidence: Evidence::default(),
            error_frames: 0,
            trouble: None,
            request_frames: RequestFrames::Remote,
            frames: BTreeMap::new(),
            long_messages: BTreeMap::new(),
            transport: Transport::default(),
            clock: Clock::start(),
            paces: BTreeMap::new(),
            own: Vec::new(),
        }
    }

    pub(super) fn at_rate(&self) -> String {
        self.bitrate.map(|bitrate| format!(" at {} kbit/s", bitrate / 1000)).unwrap_or_default()
    }

    pub(super) fn has_poller(&self) -> bool {
        self.evidence.polled().next().is_some()
    }

    pub(super) fn has_asked(&self) -> bool {
        !self.own.is_empty() || self.trouble.is_some()
    }

    pub(super) fn sent(&mut self, query: &Frame) {
        self.own.push(*query);
    }

    pub(super) async fn watch(&mut self, tap: &mut Tap, duration: Duration) -> Result<(), String> {
        let deadline = Clock::start().instant(duration);
        while let Some(event) = tap.next(deadline).await? {
            match event {
                Event::Frame(frame) if !self.own.contains(&frame) => self.hear(&frame),
                Event::Frame(_) | Event::Echo(_) => {}
                Event::Error(_) => self.error_frames += 1,
            }
        }
        Ok(())
    }

    /// Watches until `is_enough`, and for `longest` at most.
    pub(super) async fn watch_until(
        &mut self,
        tap: &mut Tap,
        longest: Duration,
        is_enough: fn(&Self) -> bool,
    ) -> Result<(), String> {
        let deadline = Instant::now() + longest;
        while !is_enough(self) && Instant::now() < deadline {
            self.watch(tap, LOOK_EVERY.min(deadline - Instant::now())).await?;
        }
        Ok(())
    }

    fn hear(&mut self, frame: &Frame) {
        self.evidence.add(frame);
        self.keep(frame);
        let whole = self.transport.join(frame, self.clock.now());
        let whole = whole.filter(|_| self.long_messages.len() < MAX_IDS);
        self.long_messages.extend(whole.map(|whole| (whole.id, whole.data)));
        if self.evidence.known_ids().any(|id| id == frame.id()) {
            let now = Instant::now();
            let (last, shortest) = self.paces.entry(frame.id()).or_insert((now, None));
            let gap = now - std::mem::replace(last, now);
            *shortest = shortest.iter().copied().chain((gap >= BURST).then_some(gap)).min();
        }
    }

    fn keep(&mut self, frame: &Frame) {
        if self.frames.len() < MAX_IDS || self.frames.contains_key(&frame.id()) {
            let kept = self.frames.entry(frame.id()).or_default();
            kept.retain(|earlier| earlier != frame);
            if kept.len() == FRAMES_OF_AN_ID {
                kept.pop_front();
            }
            kept.push_back(*frame);
        }
    }

    /// The time after which a battery's voltage repeats. `None` until it has.
    pub(super) fn cycle(&self) -> Option<Duration> {
        let pulses = built_in_protocols().iter().flat_map(|protocol| {
            self.answers(protocol).filter(|(_, index, _)| protocol.messages()[*index].is_pulse())
        });
        pulses.filter_map(|(.., frame)| self.paces.get(&frame.id())?.1).max()
    }

    /// Each frame that is kept and that a battery of `protocol` sends, with its address and message.
    fn answers(&self, protocol: &Protocol) -> impl Iterator<Item = (Address, usize, &Frame)> {
        self.frames.values().flatten().filter_map(|frame| match protocol.classify(frame) {
            Heard::Answer { address, message } => Some((address, message, frame)),
            _ => None,
        })
    }

    /// `, expect: [...]` with the frames that can stop the battery, and that not every battery of
    /// its protocol sends. It is empty if none of those was heard.
    pub(super) fn expect(
        &self,
        protocol: &Protocol,
        battery: Address,
        sender: Option<Sender>,
    ) -> String {
        // What answers a display's request stops when the display does.
        let requests = self.frames.values().flatten();
        let requested =
            Vec::from_iter(requests.filter_map(|request| protocol.message_requested_by(request)));
        let own = self.answers(protocol).filter(|(address, index, frame)| {
            let message = &protocol.messages()[*index];
            (*address, protocol.sender(frame)) == (battery, sender)
                && message.may_forbid()
                && message.has_pace()
                && !message.is_expected()
                && !requested.contains(index)
        });
        let keys = BTreeSet::from_iter(own.map(|(_, index, _)| protocol.message_key(index)));
        let list = keys.into_iter().reduce(|list, key| format!("{list}, {key}"));
        list.map(|list| format!(", expect: [{list}]")).unwrap_or_default()
    }

    /// Whether other nodes are at work here, at this rate or at one that garbles their frames.
    pub(super) fn has_traffic(&self) -> bool {
        self.evidence.frames() > 0 || self.error_frames > STRAY_ERRORS
    }

    pub(super) fn has_known_ids(&self) -> bool {
        self.evidence.known_ids().next().is_some()
    }

    /// Frames have come, and none could be a battery's.
    pub(super) fn is_foreign(&self) -> bool {
        self.evidence.unknown_ids().next().is_some() && !self.has_known_ids()
    }

    /// RV-C or NMEA 2000 is spoken here, on a bus that may also carry steering and engines.
    pub(super) fn is_boat_or_vehicle(&self) -> bool {
        let mut protocols = built_in_protocols().iter().filter(|protocol| protocol.has_instances());
        protocols.any(|protocol| self.evidence.known_ids().any(|id| protocol.sends(id)))
    }

    /// That is the first frame of an RV-C or NMEA 2000 device.
    pub(super) fn has_only_address_claim(&self) -> bool {
        let is_claim = |id: &CanId| id.is_extended() && id.number() >> 16 & 0x3FF == ADDRESS_CLAIM;
        self.frames.len() == 1 && self.frames.keys().all(is_claim)
    }

    pub(super) fn has_battery(&self) -> bool {
        !self.evidence.protocols().is_empty()
    }

    pub(super) fn findings(&self) -> Vec<Finding> {
        let finding = |protocol: &Arc<Protocol>| Finding {
            protocol: protocol.clone(),
            batteries: self.evidence.batteries(protocol),
        };
        self.evidence.protocols().into_iter().map(finding).collect()
    }
}

pub(super) fn describe(values: &Values) -> String {
    let number = |field, unit| values.number(field).map(|number| format!("{number} {unit}"));
    let parts = [
        values.text(Scalar::Manufacturer).map(str::to_owned),
        number(Scalar::Voltage, "V"),
        number(Scalar::Soc, "% SOC"),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
