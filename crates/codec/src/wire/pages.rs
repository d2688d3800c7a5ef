//! A [`Frame`] holds 64 bytes, so a longer message is read as pages of a multiplexed one.
//!
//! Each page has the message's first eight bytes, where its multiplexers and counters are. Then
//! come the page's number, and a window of the message. Windows overlap, so no signal is cut in two.

use std::collections::BTreeMap;

use crate::table::bits::Bits;
use crate::table::message::Message;
use crate::table::protocol::Protocol;
use crate::table::signal::{Selector, byte};
use crate::wire::frame::{CanId, Frame, FrameKind};

pub(crate) const FRAME: usize = 64;
const HEAD: usize = 8;
const WINDOW: usize = FRAME - HEAD - 1;
/// A signal touches up to nine bytes.
const STRIDE: usize = WINDOW - 8;

/// Where the bits of a signal are in a message of `message_len` bytes, and on which page. `at`
/// gives those bits if they start in a given byte.
pub(crate) fn place(
    first_byte: usize,
    message_len: usize,
    at: impl Fn(u8) -> Bits,
) -> (Bits, Option<Selector>) {
    if message_len <= FRAME || first_byte + at(0).end() <= HEAD {
        return (at(first_byte as u8), None);
    }
    let page = (first_byte / STRIDE) as u64;
    (at((HEAD + 1 + first_byte % STRIDE) as u8), Some(byte(HEAD as u8).is(page..=page)))
}

impl Message {
    pub(crate) fn is_paged(&self) -> bool {
        self.len > FRAME
    }
}

impl Protocol {
    fn message_by_pgn(&self, id: CanId) -> Option<&Message> {
        self.by_pgn(id).map(|(index, _)| &self.messages[index])
    }

    pub(crate) fn is_paged(&self, id: CanId) -> bool {
        self.message_by_pgn(id).is_some_and(Message::is_paged)
    }

    /// A whole message of any length, as frames for [`Self::classify`].
    pub fn pages(&self, id: CanId, data: &[u8]) -> Vec<Frame> {
        let frame = |data: &[u8]| Frame::new(id, FrameKind::Fd, &data[..data.len().min(FRAME)]);
        let paged = self.message_by_pgn(id).filter(|message| message.is_paged());
        let Some((message, head)) = paged.zip(data.get(..HEAD)) else {
            return Vec::from_iter(frame(data));
        };
        let page = |number: usize| {
            let window = data.get(number * STRIDE..).unwrap_or_default();
            frame(&[head, &[number as u8], &window[..window.len().min(WINDOW)]].concat())
        };
        (0..message.len.div_ceil(STRIDE)).filter_map(page).collect()
    }

    /// As [`Self::on_the_wire`], for all the frames that [`Self::encode`] gives of one message.
    pub fn all_on_the_wire(&self, frames: &[Frame], counter: u8) -> Vec<Frame> {
        let message = frames.first().and_then(|first| self.message_by_pgn(first.id()));
        let Some(message) = message.filter(|message| message.is_long) else {
            return frames.iter().flat_map(|frame| self.on_the_wire(*frame, counter)).collect();
        };
        // By the first eight bytes of their pages.
        let mut wholes = BTreeMap::new();
        for data in frames.iter().map(Frame::data) {
            let page = data.split_at_checked(HEAD).filter(|_| message.is_paged());
            let Some((head, [number, window @ ..])) = page else {
                wholes.insert(data, data[..message.len.min(data.len())].to_vec());
                continue;
            };
            let whole =
                wholes.entry(head).or_insert_with(|| [head, &vec![0; message.len - HEAD]].concat());
            let own = whole.iter_mut().skip(usize::from(*number) * STRIDE);
            own.zip(window).for_each(|(byte, set)| *byte |= set);
        }
        wholes.values().flat_map(|whole| Frame::broadcast(frames[0].id(), whole)).collect()
    }
}
