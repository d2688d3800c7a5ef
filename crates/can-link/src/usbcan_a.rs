//! The USB-CAN-A of Waveshare and Seeed: `AA`, a type byte, the id, the data, `55`.

use std::time::Duration;

use codec::{CanId, Frame, FrameKind};

use crate::adapter::{Adapter, SILENCE, Taken, Turn};
use crate::{Delivery, Event, Trouble, Wire};

pub(crate) const BAUD: u32 = 2_000_000;
/// By their code in the set-up, from 1.
pub(crate) const BITRATES: [u32; 11] = [
    1_000_000, 800_000, 500_000, 400_000, 250_000, 200_000, 125_000, 100_000, 50_000, 20_000,
    10_000,
];
const START: u8 = 0xAA;
const END: u8 = 0x55;
const FRAME: u8 = 0xC0;
const EXTENDED: u8 = 0x20;
const REMOTE: u8 = 0x10;
const SET_UP_LEN: usize = 20;
/// A record this short fits into the data and end of another.
const CAN_HIDE: usize = 9;
/// Longer than USB holds bytes back.
const QUIET: Duration = Duration::from_millis(40);

#[derive(Debug)]
pub struct UsbCanA {
    wire: Wire,
    /// When the set-up was last sent, or a frame last showed that it holds.
    checked_at: Option<Duration>,
    /// Bytes were skipped, so the next `AA` may be in the middle of a record.
    is_out_of_step: bool,
    /// A whole record waits for the next byte, or until the line has been quiet.
    is_undecided: bool,
}

enum Record {
    Invalid,
    Unfinished,
    /// Its length, and its frame unless it is a set-up or a status.
    Whole(usize, Option<Frame>),
}

fn checksum(record: &[u8]) -> u8 {
    record[2..SET_UP_LEN - 1].iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

fn record(bytes: &[u8]) -> Record {
    let kind = match *bytes {
        [] | [START] => return Record::Unfinished,
        [START, END, ..] => {
            return match bytes.get(SET_UP_LEN - 1) {
                None => Record::Unfinished,
                Some(sum) if *sum == checksum(bytes) => Record::Whole(SET_UP_LEN, None),
                Some(_) => Record::Invalid,
            };
        }
        [START, kind, ..] if kind & FRAME == FRAME && kind & 0x0F <= 8 => kind,
        _ => return Record::Invalid,
    };
    let data_at = if kind & EXTENDED == 0 { 4 } else { 6 };
    let Some(id) = bytes.get(2..data_at) else { return Record::Unfinished };
    let id = id.iter().rev().fold(0, |id, byte| id << 8 | u32::from(*byte));
    let Some(id) = CanId::new(id, kind & EXTENDED != 0) else { return Record::Invalid };
    let is_remote = kind & REMOTE != 0;
    // A remote frame may name a length, and leave the bytes out.
    let is_bare = is_remote && bytes.get(data_at) == Some(&END);
    let end = data_at + if is_bare { 0 } else { usize::from(kind & 0x0F) };
    match bytes.get(end) {
        None => Record::Unfinished,
        Some(&END) if is_remote => Record::Whole(end + 1, Some(Frame::remote(id))),
        Some(&END) => Record::Whole(end + 1, Frame::new(id, FrameKind::Data, &bytes[data_at..end])),
        Some(_) => Record::Invalid,
    }
}

impl UsbCanA {
    pub fn new(wire: Wire) -> Self {
        Self { wire, checked_at: None, is_out_of_step: false, is_undecided: false }
    }

    fn set_up(&mut self, turn: &mut Turn) {
        let rate = BITRATES.iter().position(|rate| *rate == self.wire.bitrate).unwrap_or_default();
        // A filter and mask of zeros, in bytes 5 to 12, pass every id.
        let mut record = [0; SET_UP_LEN];
        record[..5].copy_from_slice(&[START, END, 0x12, rate as u8 + 1, 1]);
        record[13] = if self.wire.listen_only { 2 } else { 0 };
        // Each frame is tried once, so that none goes out late.
        record[14] = 1;
        record[SET_UP_LEN - 1] = checksum(&record);
        turn.out.extend(record);
        self.checked_at = Some(turn.now);
    }

    fn skip(&mut self, count: usize) -> Taken {
        let is_news = !std::mem::replace(&mut self.is_out_of_step, true);
        Taken::Bytes(count, is_news.then_some(Event::Error(None)))
    }
}

impl Adapter for UsbCanA {
    fn tick(&mut self, turn: &mut Turn) -> Duration {
        if self.checked_at.is_none_or(|at| turn.now >= at + SILENCE) {
            self.set_up(turn);
        }
        match self.is_undecided {
            true => turn.last_read + QUIET,
            false => self.checked_at.unwrap_or(turn.now) + SILENCE,
        }
    }

    /// There is no checksum, so a record counts only where the bytes can be read in no other way.
    fn take(&mut self, bytes: &[u8], turn: &mut Turn) -> Taken {
        self.is_undecided = false;
        let (len, frame) = match record(bytes) {
            Record::Invalid => return self.skip(1),
            Record::Unfinished => return Taken::Nothing,
            Record::Whole(len, None) => return Taken::Bytes(len, None),
            Record::Whole(len, Some(frame)) => (len, frame),
        };
        // A record that lost its tail would borrow its end from one that starts inside it.
        for inner in (2..len - 2).filter(|at| bytes[*at] == START && bytes[at + 1] != END) {
            match (record(&bytes[inner..len]), bytes.get(len)) {
                (Record::Whole(own, _), _) if inner + own == len => {
                    return Taken::Bytes(len, Some(Event::Error(None)));
                }
                (Record::Unfinished, None) if turn.now < turn.last_read + QUIET => {
                    self.is_undecided = true;
                    return Taken::Nothing;
                }
                (Record::Unfinished, Some(next)) if *next != START => return self.skip(inner),
                _ => {}
            }
        }
        let may_be_hidden = std::mem::take(&mut self.is_out_of_step) && len <= CAN_HIDE;
        self.checked_at = Some(turn.now);
        Taken::Bytes(len, (!may_be_hidden).then_some(Event::Frame(frame)))
    }

    fn send(&mut self, frame: &Frame, turn: &mut Turn) -> Result<Delivery, Trouble> {
        let remote = match frame.kind() {
            FrameKind::Data if !self.wire.listen_only => 0,
            FrameKind::Remote if !self.wire.listen_only => REMOTE,
            _ => return Err(Trouble::AdapterError),
        };
        let (extended, id_len) = if frame.id().is_extended() { (EXTENDED, 4) } else { (0, 2) };
        turn.out.extend([START, FRAME | extended | remote | frame.data().len() as u8]);
        turn.out.extend(&frame.id().number().to_le_bytes()[..id_len]);
        turn.out.extend(frame.data());
        turn.out.push(END);
        Ok(Delivery::Done)
    }

    fn retune(&mut self, wire: Wire, turn: &mut Turn) -> bool {
        let can = BITRATES.contains(&wire.bitrate);
        if can {
            self.wire = wire;
            self.set_up(turn);
        }
        can
    }
}
