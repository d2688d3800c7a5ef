//! Fast packets: a message of up to 223 bytes, sent as a run of frames with one id.
//!
//! Byte 0 of each frame has the packet's counter in its top three bits, and the frame's number in
//! the rest. Frame 0 goes on with the packet's length and six bytes; the others have seven.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::table::protocol::{Address, Protocol};
use crate::wire::frame::{CanId, Frame, FrameKind};

const LONGEST_PACKET: usize = 223;
/// What a [`Frame`] can hold of a packet. No table reads further.
const KEPT_BYTES: usize = 64;
/// A packet's frames follow each other within this time. The longer it is, the likelier the start
/// of one packet meets the end of a later one.
const FRAME_GAP: Duration = Duration::from_millis(50);
/// Two packets with one counter within this time show that the counter does not tell them apart.
const COUNTER_TIME: Duration = Duration::from_millis(250);
/// How long a sender is remembered to have given two packets one counter.
const DISTRUST_TIME: Duration = Duration::from_secs(60);

impl Frame {
    /// The frames of a fast packet. None if it is longer than 223 bytes.
    pub fn fast_packet(id: CanId, counter: u8, packet: &[u8]) -> Vec<Self> {
        if packet.len() > LONGEST_PACKET {
            return Vec::new();
        }
        let bytes = [&[packet.len() as u8], packet].concat();
        let frame = |(number, chunk): (u8, &[u8])| {
            let mut data = [0xFF; 8];
            data[0] = counter << 5 | number;
            data[1..=chunk.len()].copy_from_slice(chunk);
            Self::new(id, FrameKind::Data, &data)
        };
        (0..).zip(bytes.chunks(7)).filter_map(frame).collect()
    }
}

impl Protocol {
    /// The frames in which a message from [`Self::encode`] travels. `counter` tells a fast packet
    /// from the one before it.
    pub fn on_the_wire(&self, message: Frame, counter: u8) -> Vec<Frame> {
        match self.is_fast_packet(message.id()) {
            true => Frame::fast_packet(message.id(), counter, message.data()),
            false => vec![message],
        }
    }

    /// Whether frames with this id are parts of a fast packet.
    pub fn is_fast_packet(&self, id: CanId) -> bool {
        self.fast_packet_of(id).is_some()
    }

    /// The message, and its sender.
    fn fast_packet_of(&self, id: CanId) -> Option<(usize, Address)> {
        self.by_pgn(id).filter(|(message, _)| self.messages[*message].is_fast_packet)
    }
}

/// Puts the fast packets of one bus together.
#[derive(Debug, Default)]
pub struct FastPackets {
    /// By message and source address.
    senders: BTreeMap<(usize, Address), Sender>,
}

#[derive(Debug, Default)]
struct Sender {
    /// The last packet with each counter.
    packets: [Option<Packet>; 8],
    /// It has begun two packets with one counter in quick succession, so until this time nothing
    /// says which packet a later frame belongs to.
    distrusted_until: Duration,
}

#[derive(Debug)]
struct Packet {
    first: Frame,
    last: Frame,
    last_at: Duration,
    len: usize,
    /// `None` once it is whole or broken.
    bytes: Option<Vec<u8>>,
}

impl FastPackets {
    /// Takes each frame of the bus, and gives what [`Protocol::classify`] is to see of it. A fast
    /// packet is given once, when it is whole, as one CAN FD frame. Any other frame passes.
    pub fn join(&mut self, protocol: &Protocol, frame: &Frame, now: Duration) -> Option<Frame> {
        let Some(sender) = protocol.fast_packet_of(frame.id()) else { return Some(*frame) };
        let head = *frame.data().first().filter(|_| frame.kind() == FrameKind::Data)?;
        let (sender, counter) = (self.senders.entry(sender).or_default(), usize::from(head >> 5));
        sender.packets[counter].take_if(|packet| now > packet.last_at + COUNTER_TIME);
        // A sender that has gone on to another packet has ended this one, so its rest was lost.
        for (own, packet) in sender.packets.iter_mut().enumerate() {
            if let Some(packet) = packet
                && (own != counter || now > packet.last_at + FRAME_GAP)
            {
                packet.bytes = None;
            }
        }
        let bytes = match frame_number(frame) {
            0 => sender.begin(counter, frame, now),
            _ => sender.packets[counter].as_mut()?.add(frame, now),
        }?;
        Frame::new(frame.id(), FrameKind::Fd, &bytes[..bytes.len().min(KEPT_BYTES)])
    }
}

fn frame_number(frame: &Frame) -> u8 {
    frame.data().first().map_or(0, |head| head & 0x1F)
}

impl Sender {
    fn begin(&mut self, counter: usize, frame: &Frame, now: Duration) -> Option<Vec<u8>> {
        if self.packets[counter].take().is_some_and(|earlier| earlier.first != *frame) {
            self.distrusted_until = now + DISTRUST_TIME;
        }
        let [_, len, ref start @ ..] = *frame.data() else { return None };
        let is_distrusted = now < self.distrusted_until;
        // The first frame alone is beyond doubt, and reads as a packet that ends early.
        let len = if is_distrusted { start.len().min(len.into()) } else { len.into() };
        let bytes = Some(start.to_vec());
        let packet = Packet { first: *frame, last: *frame, last_at: now, len, bytes };
        self.packets[counter].insert(packet).take_if_whole()
    }
}

impl Packet {
    fn add(&mut self, frame: &Frame, now: Duration) -> Option<Vec<u8>> {
        if *frame == self.last {
            return None;
        }
        // Only the last frame of a packet may be short.
        let is_next =
            frame_number(frame) == frame_number(&self.last) + 1 && self.last.data().len() == 8;
        (self.last, self.last_at) = (*frame, now);
        self.bytes.take_if(|_| !is_next);
        self.bytes.as_mut()?.extend(frame.data().iter().skip(1));
        self.take_if_whole()
    }

    fn take_if_whole(&mut self) -> Option<Vec<u8>> {
        let mut bytes = self.bytes.take_if(|bytes| bytes.len() >= self.len)?;
        bytes.truncate(self.len);
        Some(bytes)
    }
}
