//! What a config, or another node, calls a message.

use crate::table::message::Message;
use crate::table::protocol::Protocol;
use crate::wire::frame::Frame;
use crate::wire::j1939::J1939Id;

const REQUEST: u32 = 0xEA00;

impl Protocol {
    /// A DBC message's name, or else its id at address 0. RV-C and NMEA 2000 have the PGN.
    pub fn message_key(&self, index: usize) -> String {
        let Some(message) = self.messages.get(index) else { return String::new() };
        let number = || self.pgn_of(message).unwrap_or(message.id.number());
        self.message_names.get(index).cloned().unwrap_or_else(|| format!("{:#05X}", number()))
    }

    /// The message with this name, or with this id at address 0, in hex or decimal.
    pub fn message_named(&self, key: &str) -> Option<usize> {
        let named = self.message_names.iter().position(|name| name == key);
        named.or_else(|| {
            let number = match key.strip_prefix("0x").or(key.strip_prefix("0X")) {
                Some(hex) => u32::from_str_radix(hex, 16).ok()?,
                None => key.parse().ok()?,
            };
            let is_it = |message: &Message| {
                message.id.number() == number || self.pgn_of(message) == Some(number)
            };
            self.messages.iter().position(is_it)
        })
    }

    /// The message that a node asks others for with this frame, by J1939's request.
    pub fn message_requested_by(&self, frame: &Frame) -> Option<usize> {
        let is_request = self.j1939.is_some() && J1939Id::of(frame.id())?.pgn & 0xFFFF == REQUEST;
        let &[low, middle, high] = frame.data().first_chunk().filter(|_| is_request)?;
        let wanted = Some(u32::from_le_bytes([low, middle, high, 0]));
        self.messages.iter().position(|message| self.pgn_of(message) == wanted)
    }

    fn pgn_of(&self, message: &Message) -> Option<u32> {
        self.j1939.as_ref().and(J1939Id::of(message.id)).map(|id| id.pgn)
    }
}
