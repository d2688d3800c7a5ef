//! Which messages are CAN FD frames, by a file's `VFrameFormat` or by their length.

use std::collections::HashMap;

use crate::table::message::Message;
use crate::table::protocol::Protocol;
use crate::wire::frame::FrameKind;

const ATTRIBUTE: &str = "\"VFrameFormat\"";
/// What Vector's tools number the two formats of CAN FD, for a file that lacks their list.
const USUAL_NUMBERS: [usize; 2] = [14, 15];

#[derive(Default)]
pub(super) struct FrameFormats<'a> {
    names: Vec<&'a str>,
    default: &'a str,
    /// By the message's id as it is written: a name, or its place in `names`.
    own: HashMap<&'a str, &'a str>,
}

impl<'a> FrameFormats<'a> {
    pub(super) fn of(text: &'a str) -> Self {
        let mut formats = Self::default();
        for (before, after) in text.lines().filter_map(|line| line.split_once(ATTRIBUTE)) {
            let words =
                Vec::from_iter(after.split([' ', '\t', ';']).filter(|word| !word.is_empty()));
            match (before.split_whitespace().next(), &words[..]) {
                (Some("BA_DEF_"), _) => {
                    formats.names = after.split('"').skip(1).step_by(2).collect()
                }
                (Some("BA_DEF_DEF_"), [format]) => formats.default = format,
                (Some("BA_"), ["BO_", id, format]) => _ = formats.own.insert(id, format),
                _ => {}
            }
        }
        formats
    }

    pub(super) fn is_fd(&self, id: &str) -> bool {
        let format = self.own.get(id).unwrap_or(&self.default);
        match format.parse() {
            Ok(number) if self.names.is_empty() => USUAL_NUMBERS.contains(&number),
            Ok(number) => self.names.get(number).is_some_and(|name: &&str| name.contains("CAN_FD")),
            Err(_) => format.contains("CAN_FD"),
        }
    }
}

impl Protocol {
    /// The name of a bound message that only its length makes CAN FD, where a slip is as likely: in
    /// a table whose bytes are counted from 1, or for a long message of J1939.
    pub fn fd_message_by_length(&self) -> Option<&str> {
        let is_doubtful = |message: &Message| {
            message.has_binding()
                && message.len > 8
                && !message.is_fd
                && !message.is_long
                && (message.is_added || message.id.is_extended())
        };
        let first = self.messages.iter().position(is_doubtful).filter(|_| self.is_dbc())?;
        self.message_names.get(first).map(String::as_str)
    }

    /// The name of a message that needs CAN FD: one that is bound or, if the gateway `sends`, sent.
    /// A file without bindings needs it if all its messages do.
    pub fn fd_message(&self, sends: bool) -> Option<&str> {
        let comes_as_fd = |message: &Message| {
            message.is_fd
                || message.len > 8
                    && !message.is_long
                    && !message.is_paged()
                    && !message.is_fast_packet
        };
        let is_all_fd = !self.has_bindings() && self.messages.iter().all(comes_as_fd);
        let is_sent_as_fd = |message: &Message| {
            let queries = self.queries.iter().map(|query| query.frame);
            let mut frames = queries.chain(self.commands.iter().map(|command| command.frame));
            sends && frames.any(|frame| (frame.id(), frame.kind()) == (message.id, FrameKind::Fd))
        };
        let needs_fd = |message: &Message| {
            is_all_fd || message.has_binding() && comes_as_fd(message) || is_sent_as_fd(message)
        };
        self.message_names.get(self.messages.iter().position(needs_fd)?).map(String::as_str)
    }
}
