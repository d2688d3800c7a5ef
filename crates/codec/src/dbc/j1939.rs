//! A DBC file as a protocol with J1939's addressing.

use super::{Dbc, DbcError};
use crate::table::message::Message;
use crate::table::protocol::{Address, Protocol};
use crate::table::signal::{Meaning, Signal};
use crate::vocabulary::{Field, Group};
use crate::wire::frame::{Frame, FrameKind};
use crate::wire::j1939::{EVERY_NODE, J1939, J1939Id, marks_of_no_value};

/// DM1, the list of active faults.
const ACTIVE_FAULTS: u32 = 0xFECA;
const HIGHEST_PGN: u32 = 0x3FFFF;
const NMEA_2000: std::ops::RangeInclusive<u32> = 0x1F000..=0x1FFFF;

impl Protocol {
    /// What a J1939 config may never get to read, each with its remedy.
    pub fn unread_messages(&self) -> Vec<(String, &'static str)> {
        let asked_of_one = self.queries.iter().filter(|query| query.addressed);
        let asked_of_one = Vec::from_iter(
            asked_of_one.filter_map(|query| self.message_requested_by(&query.frame)),
        );
        let is_sent = |message: &Message| {
            let queries = self.queries.iter().map(|query| query.frame);
            queries
                .chain(self.commands.iter().map(|command| command.frame))
                .any(|frame| frame.id() == message.id)
        };
        let doubt = |(index, (message, name)): (usize, (&Message, &String))| {
            let pgn = J1939Id::of(message.id).filter(|_| self.has_transport())?.pgn;
            let is_past_lamps =
                |row: &Signal| !matches!(row.field, Field::Signal(_)) && row.bits.end() > 2;
            Some(if message.is_long && asked_of_one.contains(&index) {
                (
                    format!(
                        "a node that alone is asked for {name} waits for a reply to its announcement, and the gateway sends none"
                    ),
                    "give that request `broadcast: true`",
                )
            } else if message.is_long && is_sent(message) {
                (
                    format!(
                        "{name} has over eight bytes, so it is sent as CAN FD, and not by J1939's transport"
                    ),
                    "send only messages of up to eight bytes on a classic bus; for CAN FD, give it a VFrameFormat",
                )
            } else if message.is_long && message.has_binding() && NMEA_2000.contains(&pgn) {
                (
                    format!(
                        "{name} has a PGN of NMEA 2000, and is not read if it comes as a fast packet"
                    ),
                    "for the standard's battery messages, use `protocol: nmea2000`",
                )
            } else if message.is_added && message.id.number() <= HIGHEST_PGN {
                (
                    format!("{name} looks like a PGN, and is read as a whole id"),
                    "write the id with its priority and a source address, as 0x18FF0000 for PGN 0xFF00",
                )
            } else if pgn == ACTIVE_FAULTS
                && !message.is_long
                && message.signals.iter().any(is_past_lamps)
            {
                (
                    format!(
                        "{name} has room for one fault, so a bound one is not seen behind another"
                    ),
                    "give it four more bytes and their signals for each further fault, or bind a lamp",
                )
            } else {
                return None;
            })
        };
        self.messages.iter().zip(&self.message_names).enumerate().filter_map(doubt).collect()
    }
}

impl Dbc {
    /// The protocol, with messages that match by PGN at any priority. `addresses` are the
    /// batteries' source addresses, and `source_address` is the gateway's.
    pub fn finish_as_j1939(
        mut self,
        source_address: Option<Address>,
        addresses: &[Address],
    ) -> Result<Protocol, DbcError> {
        self.mark_vital_messages();
        let j1939 = J1939::new(&self.protocol.messages, source_address);
        self.check_incoming(&j1939, addresses)?;
        self.check_outgoing(source_address, addresses)?;
        let rows = self.protocol.messages.iter_mut().filter(|message| message.id.is_extended());
        for row in rows.flat_map(|message| &mut message.signals) {
            // Many makers give a condition in levels up to 3, and the highest must count as set.
            let may_be_level = matches!(row.field.info().group, Group::Conditions | Group::Levels);
            let is_lamp = row.meaning == Meaning::Equals(1) && row.bits.len() == 2;
            if is_lamp
                || !may_be_level && matches!(row.meaning, Meaning::Scaled | Meaning::Magnitude)
            {
                row.unavailable = marks_of_no_value(row).or(row.unavailable.take());
            }
        }
        for message in &mut self.protocol.messages {
            message.is_long = message.id.is_extended() && message.len > 8 && !message.is_fd;
        }
        self.protocol.j1939 = Some(j1939);
        self.protocol.addresses = Some(0..=EVERY_NODE - 1);
        if addresses.len() > 1 {
            // Nothing says whose frame an id of 11 bits is, so it keeps no battery online.
            self.protocol
                .messages
                .iter_mut()
                .for_each(|message| message.vital &= message.id.is_extended());
        }
        self.checked(addresses.iter().copied())
    }

    /// Each bound message must be what its frames are taken for.
    fn check_incoming(&self, j1939: &J1939, addresses: &[Address]) -> Result<(), DbcError> {
        let messages = &self.protocol.messages;
        for (index, (message, name)) in messages.iter().zip(&self.message_names).enumerate() {
            if !message.has_binding() {
                continue;
            }
            let Some(id) = J1939Id::of(message.id) else {
                if addresses.len() > 1 {
                    return Err(DbcError::new(format!(
                        "{name} has an id of 11 bits, so nothing says which battery sends it"
                    )));
                }
                continue;
            };
            for address in addresses {
                let other = match j1939.find(id.sent_by(*address).can_id(), messages) {
                    Some((found, _)) if found == index => continue,
                    Some((found, _)) => self.message_names[found].as_str(),
                    None => "another bound message",
                };
                return Err(DbcError::new(format!(
                    "from address {address}, the PGN of {name} stands for {other} in this file; bind only one of them"
                )));
            }
        }
        Ok(())
    }

    fn check_outgoing(&self, ours: Option<Address>, addresses: &[Address]) -> Result<(), DbcError> {
        let requests = self.protocol.queries.iter().map(|query| (query.frame, query.addressed));
        let commands = self.protocol.commands.iter().map(|command| (command.frame, true));
        if let Some(ours) = ours.filter(|ours| addresses.contains(ours)) {
            return Err(DbcError::new(format!("source_address {ours} is a battery's address")));
        }
        for (frame, is_for_one) in requests.chain(commands) {
            let id = J1939Id::of(frame.id());
            let has_destination = id.is_some_and(|id| id.destination.is_some());
            let problem = if id.is_some() && ours.is_none() {
                "needs the gateway's own address; set `source_address` to one that no node has"
            } else if id.is_some() && frame.kind() == FrameKind::Remote {
                "is a remote frame, which J1939 does not have"
            } else if is_for_one && !has_destination && addresses.len() > 1 {
                "has no destination address, so it reaches every battery; only a request with `broadcast: true` may"
            } else {
                continue;
            };
            return Err(DbcError::new(format!("with j1939, {} {problem}", self.name_of(&frame))));
        }
        Ok(())
    }

    fn name_of(&self, frame: &Frame) -> &str {
        let mut messages = self.protocol.messages.iter().zip(&self.message_names);
        messages.find(|(message, _)| message.id == frame.id()).map_or("", |(_, name)| name)
    }
}
