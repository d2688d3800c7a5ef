//! Whether a frame changes what a battery forbids, or which of its conditions are set.

use std::time::Duration;

use crate::decoding::decoder::Decoder;
use crate::decoding::expectation::MessageState;
use crate::decoding::slots::Content;
use crate::table::signal::{Decoded, Signal};
use crate::vocabulary::Field;
use crate::wire::frame::Frame;

/// Of several changes in one frame, the last in this list counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum News {
    /// A condition has ended, or a direction is no longer forbidden.
    Relief,
    /// A permission, a switch, a limit or the state now stops a direction.
    Forbids,
    /// A condition has begun.
    Condition,
}

impl Signal {
    /// The news that this row is, if it ever says "stop".
    fn bad_news(&self) -> Option<News> {
        match self.field {
            Field::Condition(..) => Some(News::Condition),
            field => field.can_stop().then_some(News::Forbids),
        }
    }

    fn says_stop(&self, raw: u64) -> bool {
        matches!(self.decode(raw), Decoded::Number(number) if self.field.says_stop(number))
    }
}

impl Decoder {
    /// Takes what `frame` forbids or sets, and nothing else of it: its source may be in doubt.
    pub fn accept_bad_news(&mut self, index: usize, frame: &Frame, received: Duration) {
        let Some(message) = self.protocol.messages.get(index) else { return };
        let own = message.first_slot..message.first_slot + message.signals.len();
        let (before, state) = (self.slots[own.clone()].to_vec(), self.messages[index]);
        self.accept(index, frame, received);
        // The slots will hold parts of two frames.
        self.messages[index] = MessageState { whole: None, ..state };
        let rows = self.protocol.messages[index].signals.iter();
        for ((row, slot), before) in rows.zip(&mut self.slots[own]).zip(before) {
            let is_bad = row.bad_news().is_some()
                && matches!(slot.content, Content::Raw(raw) if row.says_stop(raw));
            // Before a first value there is nothing to keep, and a gap would be a stop of its own.
            if !is_bad && before.content != Content::Never {
                *slot = before;
            } else if !is_bad {
                slot.stop = before.stop;
            }
        }
    }

    /// How `frame`, of the message at `index`, differs from what the decoder holds.
    pub fn news(&self, index: usize, frame: &Frame) -> Option<News> {
        let message = self.protocol.messages.get(index).filter(|message| message.may_forbid())?;
        let data = self.protocol.payload(message, frame.data()).ok()?;
        let rows = message.rows.rows_in(data);
        let changes = rows.iter().filter_map(|at| {
            let (row, slot) = (&message.signals[*at], &self.slots[message.first_slot + at]);
            let (bad_news, raw) = (row.bad_news()?, row.raw(data)?);
            if slot.content == Content::Raw(raw) {
                return None;
            }
            let said_stop = matches!(slot.content, Content::Raw(content) if row.says_stop(content));
            match (said_stop, row.says_stop(raw)) {
                (false, true) => Some(bad_news),
                (true, false) => Some(News::Relief),
                _ => None,
            }
        });
        changes.max()
    }
}
