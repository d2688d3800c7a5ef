//! Which built-in protocols some traffic speaks.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use codec::{
    Address, Adjustments, CanId, Decoder, Frame, Heard, Protocol, Scalar, Values,
    built_in_protocols,
};

use crate::instances::{HeardInstance, HeardInstances};

const MAX_UNKNOWN_IDS: usize = 64;

/// Protocols are indexes into the built-in ones.
#[derive(Debug, Default)]
pub struct Evidence {
    frames: u64,
    /// Each protocol's messages that were seen.
    messages: BTreeSet<(usize, usize)>,
    /// What the frames would mean under each protocol.
    decoders: BTreeMap<(usize, Address), Decoder>,
    /// The protocols whose queries another node sent.
    polled: BTreeSet<usize>,
    unknown: BTreeSet<CanId>,
    /// The ids that some protocol's battery would send.
    known: BTreeSet<CanId>,
    /// In place of `decoders`, for the protocols that have instances.
    instances: HeardInstances,
}

impl Evidence {
    pub fn add(&mut self, frame: &Frame) {
        self.frames += 1;
        let mut known = false;
        for (index, protocol) in built_in_protocols().iter().enumerate() {
            match protocol.classify(frame) {
                _ if protocol.has_instances() && protocol.sends(frame.id()) => {
                    self.known.insert(frame.id());
                    self.instances.add(protocol, frame);
                }
                Heard::Answer { address, message } => {
                    self.messages.insert((index, message));
                    self.known.insert(frame.id());
                    let decoder = self.decoders.entry((index, address));
                    let decoder = decoder.or_insert_with(|| Decoder::new(protocol.clone()));
                    decoder.accept(message, frame, Duration::ZERO);
                }
                Heard::Query { .. } => drop(self.polled.insert(index)),
                _ => continue,
            }
            known = true;
        }
        if !known && self.unknown.len() < MAX_UNKNOWN_IDS {
            self.unknown.insert(frame.id());
        }
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn unknown_ids(&self) -> impl Iterator<Item = CanId> {
        self.unknown.iter().copied()
    }

    /// The ids that a battery would send, whether or not one did.
    pub fn known_ids(&self) -> impl Iterator<Item = CanId> {
        self.known.iter().copied()
    }

    /// The protocols that another node is polling for.
    pub fn polled(&self) -> impl Iterator<Item = &'static Arc<Protocol>> {
        self.polled.iter().map(|index| &built_in_protocols()[*index])
    }

    fn decoders_of(&self, protocol: &Protocol) -> impl Iterator<Item = (Address, &Decoder)> {
        let index = built_in_protocols().iter().position(|known| known.name() == protocol.name());
        let all = index
            .into_iter()
            .flat_map(|index| self.decoders.range((index, 0)..=(index, Address::MAX)));
        all.filter(|(_, decoder)| decoder.shows_battery())
            .map(|((_, address), decoder)| (*address, decoder))
    }

    /// Whether the frames would bring a battery of `protocol` online.
    pub fn shows_battery(&self, protocol: &Protocol) -> bool {
        self.decoders_of(protocol).next().is_some() || self.instances.shows_battery(protocol)
    }

    /// What each device says of each instance of `protocol`, in the order of the instances.
    pub fn instances(&self, protocol: &Protocol) -> Vec<HeardInstance> {
        self.instances.of(protocol)
    }

    /// Those batteries, in address order. Of instances, only those that look like batteries.
    pub fn batteries(&self, protocol: &Protocol) -> Vec<(Address, Values)> {
        if protocol.has_instances() {
            return self.instances.batteries(protocol);
        }
        let values = |decoder: &Decoder| decoder.compose(&Adjustments::default()).values;
        self.decoders_of(protocol).map(|(address, decoder)| (address, values(decoder))).collect()
    }

    /// The protocols that batteries speak here. Of those that share ids, the evident dialect
    /// wins, or else the one whose own frames were seen most: that is how the name frames tell
    /// Pylontech from Solis.
    pub fn protocols(&self) -> Vec<&'static Arc<Protocol>> {
        let mut scored = Vec::new();
        for (index, protocol) in built_in_protocols().iter().enumerate() {
            let Some((_, decoder)) = self.decoders_of(protocol).next() else { continue };
            let seen = self.messages.range((index, 0)..(index + 1, 0));
            let own = seen.filter(|(_, message)| !protocol.messages()[*message].is_variant());
            let values = decoder.compose(&Adjustments::default()).values;
            let maker = values.text(Scalar::Manufacturer).unwrap_or_default();
            // A dialect is told by its signs alone: without any, the first of the family stands.
            let score = match protocol.has_dialects() {
                true => 1 + usize::from(decoder.evident_dialect() == Some(protocol.name())),
                false if protocol.is_spoken_by(maker) => usize::MAX,
                false => own.count(),
            };
            scored.push((score, protocol));
        }
        scored.sort_by_key(|(score, _)| Reverse(*score));
        let has_instance =
            |protocol: &&Arc<Protocol>| !self.instances.batteries(protocol).is_empty();
        scored
            .extend(built_in_protocols().iter().filter(has_instance).map(|protocol| (0, protocol)));
        let mut found: Vec<&Arc<Protocol>> = Vec::new();
        for (_, protocol) in scored {
            if !found.iter().any(|better| better.clashes_with(protocol)) {
                found.push(protocol);
            }
        }
        found
    }
}
