//! J1939's ids: a message is known by its PGN, and a node by its source address.

use std::ops::RangeInclusive;

use crate::table::message::Message;
use crate::table::protocol::Address;
use crate::table::signal::{Format, Signal};
use crate::wire::frame::CanId;

/// The destination that stands for every node.
pub(crate) const EVERY_NODE: Address = 0xFF;

/// A 29-bit id, taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct J1939Id {
    priority: u8,
    pub(crate) pgn: u32,
    /// Only a PDU1 message has one. In PDU2, those bits are part of the PGN.
    pub(crate) destination: Option<Address>,
    pub(crate) source: Address,
}

impl J1939Id {
    /// `None` for an id of 11 bits.
    pub(crate) fn of(id: CanId) -> Option<Self> {
        let CanId::Extended(number) = id else { return None };
        let [top, format, specific, source] = number.to_be_bytes();
        let destination = (format < 0xF0).then_some(specific);
        let extension = if destination.is_some() { 0 } else { specific };
        let pgn = u32::from_be_bytes([0, top & 0b11, format, extension]);
        Some(Self { priority: top >> 2, pgn, destination, source })
    }

    /// The same nodes' id for another message. `None` for a number that is no PGN.
    pub(crate) fn with_pgn(self, pgn: u32) -> Option<Self> {
        let bare = Self::of(CanId::Extended(pgn << 8)).filter(|_| pgn < 1 << 18)?;
        let id = Self { priority: self.priority, ..bare }.sent_by(self.source);
        Some(id.sent_to(self.destination.unwrap_or(EVERY_NODE)))
    }

    pub(crate) fn sent_by(self, source: Address) -> Self {
        Self { source, ..self }
    }

    pub(crate) fn sent_to(self, destination: Address) -> Self {
        Self { destination: self.destination.and(Some(destination)), ..self }
    }

    pub(crate) fn can_id(self) -> CanId {
        let group = self.pgn | u32::from(self.destination.unwrap_or(0));
        CanId::Extended(u32::from(self.priority) << 26 | group << 8 | u32::from(self.source))
    }
}

/// A protocol's addressing, where it is J1939's.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct J1939 {
    /// Ours. Without one, nothing is sent with a 29-bit id.
    source_address: Option<Address>,
    /// Each message with a 29-bit id, sorted by PGN.
    by_pgn: Vec<(J1939Id, usize)>,
}

impl J1939 {
    pub(crate) fn new(messages: &[Message], source_address: Option<Address>) -> Self {
        let entry = |(index, message): (usize, &Message)| Some((J1939Id::of(message.id)?, index));
        let mut by_pgn: Vec<_> = messages.iter().enumerate().filter_map(entry).collect();
        by_pgn.sort_by_key(|(id, _)| id.pgn);
        Self { source_address, by_pgn }
    }

    /// The id with which the gateway sends a message of the table.
    pub(crate) fn outgoing(&self, id: CanId, destination: Address) -> Option<CanId> {
        let Some(id) = J1939Id::of(id) else { return Some(id) };
        Some(id.sent_by(self.source_address?).sent_to(destination).can_id())
    }

    /// The message that a frame is, and the node that sent it. Where messages share a PGN, the
    /// table's destination decides, then its source, and then which of them is vital.
    pub(crate) fn find(&self, id: CanId, messages: &[Message]) -> Option<(usize, Address)> {
        let heard = J1939Id::of(id)?;
        let from_first =
            &self.by_pgn[self.by_pgn.partition_point(|(known, _)| known.pgn < heard.pgn)..];
        let of_pgn = &from_first[..from_first.partition_point(|(known, _)| known.pgn == heard.pgn)];
        let likeness = |known: &J1939Id| {
            (known.destination == heard.destination, known.source == heard.source)
        };
        let best = of_pgn.iter().map(|(known, _)| likeness(known)).max()?;
        let closest = of_pgn.iter().filter(|(known, _)| likeness(known) == best);
        let (first, index) = *closest.clone().next()?;
        if closest.clone().count() == 1 {
            return Some((index, heard.source));
        }
        // Makers put other signals into one PGN for each destination, so a guess could misread it.
        let is_one_layout =
            closest.clone().all(|(known, _)| known.destination == first.destination);
        let mut vital = closest.filter(|(_, index)| is_one_layout && messages[*index].vital);
        let (_, index) = vital.next()?;
        vital.next().is_none().then_some((*index, heard.source))
    }
}

/// The raw values that are reserved, or stand for "error" and "not available".
pub(crate) fn marks_of_no_value(row: &Signal) -> Option<RangeInclusive<u64>> {
    let ones = row.bits.all_ones();
    match (row.format, row.bits.len()) {
        (Format::Unsigned, 2 | 4) => Some(ones - 1..=ones),
        (Format::Unsigned, len @ (8 | 16 | 24 | 32)) => {
            let [reserved, error] = [0xFB, 0xFE].map(|highest_byte: u64| highest_byte << (len - 8));
            // A range that only reaches into 0xFB has been rounded up.
            let is_used = row.highest_stated >= reserved | ones >> 8;
            Some(if is_used { error.min(row.highest_stated + 1) } else { reserved }..=ones)
        }
        (Format::Signed, 16 | 24 | 32) => Some(ones / 2 - 1..=ones / 2),
        _ => None,
    }
}
