//! What was heard at one bit rate.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::{Event, Trouble};
use can_poller::{Clock, Evidence};
use codec::{Address, Adjustments, Decoder, Frame, Heard, Protocol, Values, built_in_protocols};

use crate::tap::Tap;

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
    /// The board answered only to data frames.
    pub(super) data_requests: bool,
    /// By protocol name and address.
    decoders: BTreeMap<(&'static str, Address), Decoder>,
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
            data_requests: false,
            decoders: BTreeMap::new(),
            own: Vec::new(),
        }
    }

    pub(super) fn at_rate(&self) -> String {
        self.bitrate.map(|bitrate| format!(" at {} kbit/s", bitrate / 1000)).unwrap_or_default()
    }

    pub(super) fn has_poller(&self) -> bool {
        self.evidence.polled().next().is_some()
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

    fn hear(&mut self, frame: &Frame) {
        self.evidence.add(frame);
        for protocol in built_in_protocols() {
            if let Heard::Answer { address, message } = protocol.classify(frame) {
                let decoder = self
                    .decoders
                    .entry((protocol.name(), address))
                    .or_insert_with(|| Decoder::new(protocol.clone()));
                decoder.accept(message, frame, Duration::ZERO);
            }
        }
    }

    /// A battery counts once it has given a voltage: one stray id does not make one.
    pub(super) fn findings(&self) -> Vec<Finding> {
        let finding = |protocol: &'static Arc<Protocol>| {
            let decoders =
                self.decoders.range((protocol.name(), 0)..=(protocol.name(), Address::MAX));
            let batteries = decoders.map(|((_, address), decoder)| {
                (*address, decoder.compose(&Adjustments::default()).values)
            });
            let batteries = batteries
                .filter(|(_, values)| values.number(codec::Scalar::Voltage).is_some())
                .collect();
            Finding { protocol: protocol.clone(), batteries }
        };
        self.evidence
            .protocols()
            .into_iter()
            .map(finding)
            .filter(|finding| !finding.batteries.is_empty())
            .collect()
    }
}
