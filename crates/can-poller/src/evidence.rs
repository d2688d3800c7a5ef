//! Which built-in protocols some traffic speaks.

use std::collections::BTreeSet;
use std::sync::Arc;

use codec::{CanId, Frame, Heard, Protocol, built_in_protocols};

const MAX_UNKNOWN_IDS: usize = 64;

#[derive(Debug, Default)]
pub struct Evidence {
    frames: u64,
    /// Each protocol's messages that were seen, as indexes.
    messages: BTreeSet<(usize, usize)>,
    /// The protocols whose queries another node sent.
    polled: BTreeSet<usize>,
    unknown: BTreeSet<CanId>,
}

impl Evidence {
    pub fn add(&mut self, frame: &Frame) {
        self.frames += 1;
        let mut known = false;
        for (index, protocol) in built_in_protocols().iter().enumerate() {
            match protocol.classify(frame) {
                Heard::Answer { message, .. } => drop(self.messages.insert((index, message))),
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

    /// The protocols that another node is polling for.
    pub fn polled(&self) -> impl Iterator<Item = &'static Arc<Protocol>> {
        self.polled.iter().map(|index| &built_in_protocols()[*index])
    }

    /// The protocols that batteries speak here. Of those that share ids, the one whose own
    /// frames were seen most wins: that is how the name frames tell Pylontech from Solis.
    pub fn protocols(&self) -> Vec<&'static Arc<Protocol>> {
        let mut scored = Vec::new();
        for (index, protocol) in built_in_protocols().iter().enumerate() {
            let seen = self
                .messages
                .range((index, 0)..(index + 1, 0))
                .map(|(_, message)| &protocol.messages()[*message]);
            if seen.clone().any(|message| message.is_vital()) {
                scored.push((seen.filter(|message| !message.is_variant()).count(), protocol));
            }
        }
        scored.sort_by_key(|(score, _)| std::cmp::Reverse(*score));
        let mut found: Vec<&Arc<Protocol>> = Vec::new();
        for (_, protocol) in scored {
            if !found.iter().any(|better| better.clashes_with(protocol)) {
                found.push(protocol);
            }
        }
        found
    }
}
