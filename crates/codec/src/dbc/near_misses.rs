//! Why messages of a DBC file do not come: the frames on the bus that nearly match them.

use std::collections::BTreeMap;

use crate::table::classify::Heard;
use crate::table::protocol::{Address, Protocol};
use crate::wire::frame::{CanId, Frame, FrameKind};
use crate::wire::j1939::J1939Id;

const MAX_IDS: usize = 1024;
/// How many messages, and how many ids, an explanation lists.
const LISTED: usize = 4;
const NEAR_MISSES_LISTED: usize = 2;
/// CANopen's node ids, and most makers' address switches, move an id by no more than this.
const MAX_SHIFT: u32 = 127;
/// One id alone must be closer, since some frame is always nearby on a busy bus.
const MAX_SHIFT_OF_ONE: u32 = 16;

/// The ids on a bus, each with the length of its last frame.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HeardIds(BTreeMap<CanId, usize>);

/// A message that has not come, with the id that it should have.
#[derive(Clone, Copy)]
struct Missing<'a> {
    name: &'a str,
    id: CanId,
    len: usize,
}

impl HeardIds {
    pub fn add(&mut self, frame: &Frame) {
        let has_room = self.0.len() < MAX_IDS || self.0.contains_key(&frame.id());
        if has_room && frame.kind() != FrameKind::Remote {
            self.0.insert(frame.id(), frame.data().len());
        }
    }

    /// Names the `messages` that the battery at `address` has not sent, and what came instead.
    /// The frames of the batteries at the `known` addresses are no near misses.
    pub fn explain(
        &self,
        protocol: &Protocol,
        address: Address,
        messages: &[usize],
        known: &[Address],
    ) -> String {
        let missing = |index: &usize| {
            let (message, name) =
                (protocol.messages.get(*index)?, protocol.message_names.get(*index)?);
            Some(Missing { name, id: protocol.id_at(message.id, address)?, len: message.len })
        };
        let missing: Vec<_> = messages.iter().filter_map(missing).collect();
        let names = listed(missing.iter().map(|absent| format!("{} ({})", absent.name, absent.id)));
        let mut strangers = self.clone();
        strangers.0.retain(|id, len| {
            let heard = protocol.classify(&Frame::zeros(*id, *len));
            !matches!(heard, Heard::Answer { address, .. } if known.contains(&address))
        });
        let near_misses = missing.iter().filter_map(|absent| {
            strangers.0.iter().find_map(|(id, len)| near_miss(protocol, *absent, *id, *len))
        });
        let near_misses: Vec<_> = near_misses.take(NEAR_MISSES_LISTED).collect();
        let instead = if !near_misses.is_empty() {
            near_misses.join("; ")
        } else if let Some(shifted) = strangers.shifted(protocol, &missing) {
            shifted
        } else if self.0.is_empty() {
            "no other frame has come either".to_owned()
        } else {
            let ids = listed(self.0.keys().map(CanId::to_string));
            format!("nothing similar is among the ids that have come, {ids}")
        };
        format!("no frame of {names} has come; {instead}")
    }

    /// Where all missing messages come with their ids moved by one amount.
    fn shifted(&self, protocol: &Protocol, missing: &[Missing<'_>]) -> Option<String> {
        let first = missing.first().filter(|_| protocol.j1939.is_none())?;
        let moved = |absent: &Missing<'_>, shift: i32| {
            let id =
                CanId::new(absent.id.number().checked_add_signed(shift)?, absent.id.is_extended())?;
            self.0.get(&id).is_some_and(|len| *len >= absent.len).then_some(id)
        };
        let farthest = if missing.len() == 1 { MAX_SHIFT_OF_ONE } else { MAX_SHIFT } as i32;
        let mut shifts = (1..=farthest).flat_map(|shift| [shift, -shift]);
        let shift =
            shifts.find(|shift| missing.iter().all(|absent| moved(absent, *shift).is_some()))?;
        let advice = match (protocol.has_addresses(), shift) {
            (true, _) => "check `address` and `id_step`".to_owned(),
            (false, 1..) => format!("set `id_step: 1` and `address: {shift}`"),
            (false, _) => "correct the file's ids".to_owned(),
        };
        let (id, name) = (moved(first, shift)?, first.name);
        Some(format!("frame {id} has the id of {name} {shift:+}: if it is that message, {advice}"))
    }
}

fn near_miss(protocol: &Protocol, missing: Missing<'_>, id: CanId, len: usize) -> Option<String> {
    let Missing { name, id: wanted, len: wanted_len } = missing;
    let same_pgn =
        J1939Id::of(id).zip(J1939Id::of(wanted)).filter(|(one, expected)| one.pgn == expected.pgn);
    let matches = id == wanted
        || protocol.j1939.is_some()
            && same_pgn.is_some_and(|(one, expected)| one.source == expected.source);
    let width = |id: CanId| if id.is_extended() { 29 } else { 11 };
    let likeness = if matches && len < wanted_len {
        format!("has {len} bytes, and the file gives {name} {wanted_len}")
    } else if id == wanted {
        return None;
    } else if matches {
        format!("has the PGN of {name}, with another destination than the file's")
    } else if id.number() == wanted.number() {
        format!("has an id of {} bits, and the file gives {name} {}", width(id), width(wanted))
    } else if let Some((J1939Id { source, .. }, _)) = same_pgn {
        let key = if protocol.j1939.is_some() { "" } else { "`j1939: true` and " };
        format!(
            "has the PGN of {name}, from source address 0x{source:02X}: if that is the battery, set {key}`address: 0x{source:02X}`"
        )
    } else if format!("{:X}", id.number()) == wanted.number().to_string() {
        format!("would be {name} if the file's ids were hexadecimal, but DBC has them in decimal")
    } else {
        return None;
    };
    Some(format!("frame {id} {likeness}"))
}

fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = items.len().saturating_sub(LISTED);
    let first = items.take(LISTED).collect::<Vec<_>>().join(", ");
    if more > 0 { format!("{first} and {more} more") } else { first }
}
