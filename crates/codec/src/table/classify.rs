//! What a frame is to a protocol, by its id and its length.

use std::collections::BTreeSet;
use std::fmt;

use crate::table::message::Message;
use crate::table::protocol::{Address, Checksum, Protocol};
use crate::wire::frame::{CanId, Frame, FrameKind};

pub(crate) const CRC16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// The longest start of `data` that its CRC follows, within `len` bytes. A frame that ends earlier
/// than that may be padded with zeros.
fn before_crc(data: &[u8], len: usize) -> Option<&[u8]> {
    (3..=len.min(data.len())).rev().find_map(|end| {
        let (body, sent) = data[..end].split_at(end - 2);
        let crc = CRC16.checksum(body);
        let ends_here = end == len || data[end..].iter().all(|byte| *byte == 0);
        (ends_here && (sent == crc.to_be_bytes() || sent == crc.to_le_bytes())).then_some(body)
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    Short,
    BadChecksum,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Short => "it is too short",
            Self::BadChecksum => "its checksum is wrong",
        })
    }
}

/// What a frame is to a protocol. Indexes point into its messages, queries and commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    Answer {
        address: Address,
        message: usize,
    },
    Rejected {
        address: Address,
        reason: Rejection,
    },
    /// A query without an address goes to every battery.
    Query {
        address: Option<Address>,
        query: usize,
    },
    Consent {
        address: Address,
        command: usize,
        granted: bool,
    },
    Foreign,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Query(usize),
    Consent(usize),
    Answer(usize),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Index {
    entries: Vec<(CanId, Role, Address)>,
    /// The [`rank`] of each entry's id. Plain numbers are quicker to search.
    ranks: Vec<u64>,
}

/// A number that sorts as the id does.
fn rank(id: CanId) -> u64 {
    u64::from(id.is_extended()) << 32 | u64::from(id.number())
}

/// The same table is the same protocol, whichever addresses it was indexed for.
impl PartialEq for Index {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Protocol {
    pub(super) fn index_for(&self, addresses: Vec<Address>) -> Index {
        let mut index = BTreeSet::new();
        for address in addresses.iter().copied() {
            for (at, query) in self.queries.iter().enumerate() {
                let entry = |frame: Frame| {
                    (frame.id(), Role::Query(at), if query.addressed { address } else { 0 })
                };
                index.extend(self.query_frame(query, address).map(entry));
            }
            let mut add = |id, role, address| {
                index.extend(self.id_at(id, address).map(|id| (id, role, address)));
            };
            for (at, message) in self.messages.iter().enumerate() {
                // With J1939, an id of 11 bits can only be that of a battery that is alone.
                let is_ours = || self.queries.iter().any(|query| query.frame.id() == message.id);
                let has_no_source = || !message.id.is_extended() && !is_ours();
                if self.j1939.is_none() || addresses.len() == 1 && has_no_source() {
                    add(message.id, Role::Answer(at), address);
                }
            }
            for (at, command) in self.commands.iter().enumerate() {
                command.consent.into_iter().for_each(|id| add(id, Role::Consent(at), address));
            }
        }
        Index {
            ranks: index.iter().map(|(id, ..)| rank(*id)).collect(),
            entries: index.into_iter().collect(),
        }
    }

    /// Whether a battery of this protocol sends `id`, at any address.
    pub fn sends(&self, id: CanId) -> bool {
        self.message_sent_as(id).is_some()
    }

    /// The message that a battery at any address sends with `id`.
    pub fn message_sent_as(&self, id: CanId) -> Option<usize> {
        let own = self.index.entries.iter().find_map(|(known, role, _)| match role {
            Role::Answer(message) if *known == id => Some(*message),
            _ => None,
        });
        own.or_else(|| self.by_pgn(id).map(|(message, _)| message))
    }

    pub(crate) fn by_pgn(&self, id: CanId) -> Option<(usize, Address)> {
        self.j1939.as_ref()?.find(id, &self.messages)
    }

    pub fn classify(&self, frame: &Frame) -> Heard {
        let wanted = rank(frame.id());
        let first = self.index.ranks.partition_point(|rank| *rank < wanted);
        let roles = self.index.entries[first..].iter().take_while(|(id, ..)| *id == frame.id());
        for &(_, role, address) in roles.clone() {
            match role {
                Role::Answer(message) if self.fits_kind(frame, message) => {
                    return self.as_answer(frame, message, address);
                }
                Role::Query(at) if self.is_query(frame, at, roles.clone().count() > 1) => {
                    let address = self.queries[at].addressed.then_some(address);
                    return Heard::Query { address, query: at };
                }
                Role::Consent(command) if frame.kind() == FrameKind::Data => {
                    return match frame.data() {
                        [verdict, ..] => {
                            Heard::Consent { address, command, granted: *verdict == 0xAA }
                        }
                        [] => Heard::Rejected { address, reason: Rejection::Short },
                    };
                }
                _ => {}
            }
        }
        if let Some((message, source)) = self.by_pgn(frame.id())
            && let Some(address) = self.address_in(frame, message, source)
            && self.fits_kind(frame, message)
        {
            return self.as_answer(frame, message, address);
        }
        Heard::Foreign
    }

    fn is_query(&self, frame: &Frame, at: usize, shares_id: bool) -> bool {
        let query = &self.queries[at];
        // Queries that share an id differ in their first byte.
        let is_chosen = !shares_id
            || query.is_cyclic()
            || query.frame.kind() == FrameKind::Remote
            || query.frame.data().first() == frame.data().first();
        is_chosen && query.matches(frame)
    }

    fn fits_kind(&self, frame: &Frame, message: usize) -> bool {
        match frame.kind() {
            _ if self.messages[message].is_paged() && self.j1939.is_none() => false,
            // One frame of a fast packet means nothing. `FastPackets` makes a CAN FD frame of all.
            FrameKind::Data => !self.messages[message].is_fast_packet,
            FrameKind::Fd => self.messages[message].is_fast_packet || self.is_dbc(),
            FrameKind::Remote => false,
        }
    }

    fn as_answer(&self, frame: &Frame, message: usize, address: Address) -> Heard {
        match self.payload(&self.messages[message], frame.data()) {
            Ok(_) => Heard::Answer { address, message },
            Err(reason) => Heard::Rejected { address, reason },
        }
    }

    /// The bytes of a frame that hold its values: without the checksum, and whatever follows that.
    pub(crate) fn payload<'a>(
        &self,
        message: &Message,
        data: &'a [u8],
    ) -> Result<&'a [u8], Rejection> {
        let is_short = data.len() < if message.is_long { 8 } else { message.len };
        let payload = match self.checksum {
            Checksum::None => data,
            Checksum::Crc16 => before_crc(data, message.len).ok_or(if is_short {
                Rejection::Short
            } else {
                Rejection::BadChecksum
            })?,
        };
        let is_usable = || message.signals.iter().any(|signal| signal.raw(payload).is_some());
        if is_short && !(self.short_frames && is_usable()) {
            Err(Rejection::Short)
        } else if message.checksum.is_some_and(|checksum| {
            // An adapter may pad a frame beyond the file's length. A config gives no length.
            let len = if message.is_added { payload.len() } else { message.len.min(payload.len()) };
            !checksum.is_right_in(&payload[..len])
        }) {
            Err(Rejection::BadChecksum)
        } else {
            Ok(payload)
        }
    }

    /// An id that would mean two things, which makes a table unusable.
    pub(crate) fn ambiguous_id(&self) -> Option<CanId> {
        let clash = |pair: &&[(CanId, Role, Address)]| match pair {
            [(id, role, address), (other_id, other_role, other_address)] if id == other_id => {
                address != other_address
                    || matches!((role, other_role), (Role::Answer(_), Role::Answer(_)))
            }
            _ => false,
        };
        self.index.entries.windows(2).find(clash).map(|pair| pair[0].0)
    }

    /// Whether the two protocols use any id in common, and so cannot share a wire.
    pub fn clashes_with(&self, other: &Self) -> bool {
        let used =
            |id: &CanId| other.index.entries.binary_search_by_key(id, |entry| entry.0).is_ok();
        self.index.entries.iter().any(|(id, ..)| used(id) || other.by_pgn(*id).is_some())
            || other.index.entries.iter().any(|(id, ..)| self.by_pgn(*id).is_some())
    }
}
