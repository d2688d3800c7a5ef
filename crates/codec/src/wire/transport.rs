//! J1939's transport: a message of up to 1785 bytes, as an announcement and frames of seven.
//!
//! It goes to every node (BAM), or to one that asks for each part and confirms the whole. The
//! gateway only listens to either.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::table::protocol::{Address, Protocol};
use crate::wire::frame::{CanId, Frame, FrameKind};
use crate::wire::j1939::{EVERY_NODE, J1939Id};

pub(crate) const LONGEST_MESSAGE: usize = 1785;
const CONTROL: u32 = 0xEC00;
const DATA: u32 = 0xEB00;
// The first byte of a control frame.
const REQUEST_TO_SEND: u8 = 16;
const CLEAR_TO_SEND: u8 = 17;
const CONFIRMATION: u8 = 19;
const BROADCAST: u8 = 32;
const ABORT: u8 = 255;

/// The standard's timeouts between two frames.
const BROADCAST_TIMEOUT: Duration = Duration::from_millis(750);
const EXCHANGE_TIMEOUT: Duration = Duration::from_millis(1250);
/// Frames that are closer than this have waited in an adapter, and say nothing of their sender's pace.
const BURST: Duration = Duration::from_millis(5);
const MOST_TRANSFERS: usize = 256;

/// A message that is whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LongMessage {
    /// The id that it would have in one frame.
    pub id: CanId,
    pub data: Vec<u8>,
}

/// Joins the long messages of one bus.
#[derive(Debug, Default)]
pub struct Transport {
    /// By source and destination.
    transfers: BTreeMap<(Address, Address), Transfer>,
    /// The broadcasts that the last frame has shown to be lost.
    lost: Vec<CanId>,
    /// The bytes of each message's last broadcast, doubtful or not.
    last: BTreeMap<CanId, Vec<u8>>,
}

#[derive(Debug)]
struct Transfer {
    /// The id that its message would have in one frame.
    id: CanId,
    pgn: u32,
    len: usize,
    /// Seven for each frame so far.
    bytes: Vec<u8>,
    last_at: Duration,
    gaps: Vec<Duration>,
}

impl Transport {
    fn has_id(id: CanId) -> bool {
        J1939Id::of(id).is_some_and(|id| [CONTROL, DATA].contains(&id.pgn))
    }

    /// What [`Protocol::classify`] is to see of a frame. `None` where that is just the frame.
    pub fn read(
        &mut self,
        protocol: &Protocol,
        frame: &Frame,
        now: Duration,
    ) -> Option<Vec<Frame>> {
        if !protocol.has_transport() {
            return None;
        }
        let whole = self.join(frame, now);
        if protocol.is_paged(frame.id()) && frame.kind() != FrameKind::Remote {
            return Some(protocol.pages(frame.id(), frame.data()));
        }
        whole.map(|whole| protocol.pages(whole.id, &whole.data))
    }

    /// Call it after [`Self::read`]. Each broadcast that has turned out lost gives a frame without
    /// data, which [`Protocol::classify`] rejects as it does any damaged frame.
    pub fn take_lost(&mut self, protocol: &Protocol) -> Vec<Frame> {
        let known = self.lost.drain(..).filter(|id| protocol.by_pgn(*id).is_some());
        known.map(|id| Frame::zeros(id, 0)).collect()
    }

    /// Takes each frame of the bus, and gives the message that it completes.
    pub fn join(&mut self, frame: &Frame, now: Duration) -> Option<LongMessage> {
        self.lost.clear();
        self.transfers.retain(|(_, destination), transfer| {
            let is_broadcast = *destination == EVERY_NODE;
            let timeout = if is_broadcast { BROADCAST_TIMEOUT } else { EXCHANGE_TIMEOUT };
            let is_over = now > transfer.last_at + timeout;
            self.lost.extend((is_over && is_broadcast).then_some(transfer.id));
            !is_over
        });
        let id = J1939Id::of(frame.id()).filter(|_| Self::has_id(frame.id()))?;
        let (ends, data) = ((id.source, id.destination?), frame.data());
        let Transfer { id, len, mut bytes, .. } = match id.pgn {
            CONTROL => self.control(id, ends, data.try_into().ok()?, now)?,
            _ => self.data(ends, data, now)?,
        };
        bytes.truncate(len);
        (bytes.len() == len).then_some(LongMessage { id, data: bytes })
    }

    fn give_up(&mut self, ends: (Address, Address)) {
        let broadcast = self.transfers.remove(&ends).filter(|_| ends.1 == EVERY_NODE);
        self.lost.extend(broadcast.map(|transfer| transfer.id));
    }

    fn control(
        &mut self,
        id: J1939Id,
        ends @ (source, destination): (Address, Address),
        [kind, first, second, frames, _, low, middle, high]: [u8; 8],
        now: Duration,
    ) -> Option<Transfer> {
        let pgn = u32::from_le_bytes([low, middle, high, 0]);
        let (len, answered) =
            (usize::from(u16::from_le_bytes([first, second])), (destination, source));
        match kind {
            BROADCAST | REQUEST_TO_SEND => {
                self.give_up(ends);
                let id = id.with_pgn(pgn)?.sent_by(source).sent_to(destination).can_id();
                let is_sound = (kind == BROADCAST) == (destination == EVERY_NODE)
                    && len > 0
                    && len.div_ceil(7) == usize::from(frames);
                if is_sound && self.transfers.len() < MOST_TRANSFERS {
                    let (bytes, gaps) = Default::default();
                    self.transfers
                        .insert(ends, Transfer { id, pgn, len, bytes, last_at: now, gaps });
                }
            }
            CLEAR_TO_SEND => {
                let mut transfer =
                    self.transfers.remove(&answered).filter(|transfer| transfer.pgn == pgn)?;
                // The receiver may want frames again. With a count of 0, it only asks to wait.
                if first > 0 {
                    transfer.bytes.truncate(7 * usize::from(second.checked_sub(1)?));
                }
                self.transfers.insert(answered, Transfer { last_at: now, ..transfer });
            }
            CONFIRMATION => {
                return self
                    .transfers
                    .remove(&answered)
                    .filter(|transfer| (transfer.pgn, transfer.len) == (pgn, len));
            }
            ABORT => self
                .transfers
                .retain(|key, transfer| ![ends, answered].contains(key) || transfer.pgn != pgn),
            _ => {}
        }
        None
    }

    fn data(&mut self, ends: (Address, Address), data: &[u8], now: Duration) -> Option<Transfer> {
        let (&number, bytes) = data.split_first().filter(|_| data.len() <= 8)?;
        let (transfer, is_broadcast) = (self.transfers.get_mut(&ends)?, ends.1 == EVERY_NODE);
        let so_far = transfer.bytes.len();
        if 7 * usize::from(number) == so_far + 7 && so_far < transfer.len {
            transfer.bytes.extend(bytes);
            let gap = now.saturating_sub(std::mem::replace(&mut transfer.last_at, now));
            transfer.gaps.extend(Some(gap).filter(|gap| is_broadcast && *gap >= BURST));
            let is_whole = is_broadcast && transfer.bytes.len() >= transfer.len;
            let whole = is_whole.then(|| self.transfers.remove(&ends))??;
            return self.unless_spliced(whole);
        }
        let is_repeat = 7 * usize::from(number) == so_far && transfer.bytes.ends_with(bytes);
        // In an exchange, the receiver may yet ask for what was lost.
        if is_broadcast && !is_repeat {
            self.give_up(ends);
        }
        None
    }

    /// A sender may pause, so a doubtful broadcast counts if it repeats the one before.
    fn unless_spliced(&mut self, broadcast: Transfer) -> Option<Transfer> {
        if self.last.len() >= MOST_TRANSFERS {
            self.last.clear();
        }
        let before = self.last.insert(broadcast.id, broadcast.bytes.clone());
        if broadcast.may_be_two() && before.as_ref() != Some(&broadcast.bytes) {
            self.lost.push(broadcast.id);
            return None;
        }
        Some(broadcast)
    }
}

impl Transfer {
    /// Data frames do not name their message. If the end of one broadcast is lost with the start of
    /// the next, the numbers still fit, and only a pause for all those frames shows it.
    fn may_be_two(&self) -> bool {
        let longest = self.gaps.iter().max().copied().unwrap_or_default();
        let others = (self.gaps.len() as u32).saturating_sub(1);
        let pace = (self.gaps.iter().sum::<Duration>() - longest).checked_div(others);
        pace.is_some_and(|pace| longest >= pace * self.len.div_ceil(7) as u32 + pace / 2)
    }
}

impl Frame {
    /// The frames that broadcast the message with this id. None if it is too long for that.
    pub fn broadcast(id: CanId, message: &[u8]) -> Vec<Self> {
        let Some(id) = J1939Id::of(id).filter(|_| message.len() <= LONGEST_MESSAGE) else {
            return Vec::new();
        };
        let frame = |pgn, bytes: &[u8]| {
            let mut data = [0xFF; 8];
            data[..bytes.len()].copy_from_slice(bytes);
            Self::new(id.with_pgn(pgn)?.sent_to(EVERY_NODE).can_id(), FrameKind::Data, &data)
        };
        let ([first, second], [low, middle, high, _]) =
            ((message.len() as u16).to_le_bytes(), id.pgn.to_le_bytes());
        let frames = message.len().div_ceil(7) as u8;
        let announcement =
            frame(CONTROL, &[BROADCAST, first, second, frames, 0xFF, low, middle, high]);
        let part = |(number, bytes): (u8, &[u8])| frame(DATA, &[&[number], bytes].concat());
        announcement
            .into_iter()
            .chain((1..=frames).zip(message.chunks(7)).filter_map(part))
            .collect()
    }
}

impl Protocol {
    /// Whether its messages may come by J1939's transport.
    pub(crate) fn has_transport(&self) -> bool {
        self.j1939.is_some() && self.is_dbc()
    }

    /// Whether frames with this id mean something only together.
    pub fn is_part_of_message(&self, id: CanId) -> bool {
        self.is_fast_packet(id) || self.has_transport() && Transport::has_id(id)
    }

    /// Whether a frame announces one of its messages.
    pub fn is_announced_by(&self, frame: &Frame) -> bool {
        let announced = || {
            let id = J1939Id::of(frame.id()).filter(|id| id.pgn == CONTROL)?;
            let &[BROADCAST | REQUEST_TO_SEND, .., low, middle, high] = frame.data() else {
                return None;
            };
            self.by_pgn(id.with_pgn(u32::from_le_bytes([low, middle, high, 0]))?.can_id())
        };
        self.has_transport() && announced().is_some()
    }
}
