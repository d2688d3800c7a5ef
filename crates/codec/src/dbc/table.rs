//! Signals and frames that a config spells out, as a maker's table gives them.

use super::{Dbc, DbcError};
use crate::protocols;
use crate::table::bits::Bits;
use crate::table::linear::Linear;
use crate::table::message::message;
use crate::table::protocol::{Polling, Protocol};
use crate::table::signal::{Format, Signal};
use crate::vocabulary::{SignalInfo, Vocabulary};
use crate::wire::frame::{CanId, Frame, FrameKind};
use crate::wire::pages::{self, FRAME};
use crate::wire::transport::LONGEST_MESSAGE;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SignalSpec {
    pub name: String,
    /// At address 0.
    pub id: CanId,
    /// The first one, from 0.
    pub byte: u16,
    /// From 1 to 8.
    pub bytes: u8,
    pub big_endian: bool,
    pub signed: bool,
    pub float: bool,
    /// The lowest bit and the number of bits, where it has only some of those bytes' bits.
    pub part: Option<(u8, u8)>,
    pub scale: f64,
    pub offset: f64,
    pub unit: String,
}

impl SignalSpec {
    /// One whole byte without a sign.
    pub fn new(name: &str, id: CanId, byte: u16) -> Self {
        Self {
            name: name.to_owned(),
            id,
            byte,
            bytes: 1,
            big_endian: false,
            signed: false,
            float: false,
            part: None,
            scale: 1.0,
            offset: 0.0,
            unit: String::new(),
        }
    }

    fn end(&self) -> usize {
        usize::from(self.byte) + usize::from(self.bytes)
    }

    fn row(&self, message_len: usize) -> Result<Signal, String> {
        let (lowest, len) = self.part.unwrap_or((0, self.bytes.saturating_mul(8)));
        if !(1..=8).contains(&self.bytes) || len == 0 || lowest.saturating_add(len) > 8 * self.bytes
        {
            return Err(format!("reaches past its type's {} bits", self.bytes.saturating_mul(8)));
        } else if self.float && ![32, 64].contains(&len) {
            return Err("is a float, which has no single bits".to_owned());
        } else if self.end() > message_len {
            return Err(format!("reaches past the {message_len} bytes of its message"));
        } else if !self.scale.is_normal() || !self.offset.is_finite() {
            return Err("has a scale of 0".to_owned());
        }
        let at = |first| Bits::whole_bytes(first, self.bytes, self.big_endian).part(lowest, len);
        let (bits, page) = pages::place(self.byte.into(), message_len, at);
        let format = match self {
            Self { float: true, .. } => Format::Float,
            Self { signed: true, .. } => Format::Signed,
            _ => Format::Unsigned,
        };
        let linear = Linear::new(self.scale, self.offset);
        Ok(Signal { format, linear, selectors: Vec::from_iter(page), ..Signal::new(bits) })
    }
}

impl Dbc {
    /// A battery that only [`Self::add_signals`] describes.
    pub fn custom() -> Self {
        Self::of(Protocol { is_described: true, ..Protocol::named("custom") })
    }

    /// A built-in protocol, to which signals and bindings are added.
    pub fn beside(built_in: &str) -> Option<Self> {
        let table = protocols::table(built_in)?;
        let keys = (0..table.messages.len()).map(|index| table.message_key(index)).collect();
        let own_fields = table.signals().map(|row| row.field).collect();
        Some(Self { message_names: keys, own_fields, ..Self::of(table) })
    }

    pub fn is_built_in(&self) -> bool {
        !self.protocol.is_described
    }

    /// The protocol that [`Self::beside`] has begun.
    pub fn finish_beside(self) -> Result<Protocol, DbcError> {
        let addresses = self.protocol.addresses();
        let protocol = self.protocol.indexed(addresses);
        match protocol.ambiguous_id() {
            Some(id) => Err(DbcError::new(format!(
                "the id 0x{id} would stand for two messages; give each signal the id that it has at address 0"
            ))),
            None => Ok(protocol),
        }
    }

    /// Call it once, before any binding. It gives each signal that is left out, by its place.
    pub fn add_signals(&mut self, specs: &[SignalSpec]) -> Vec<(usize, DbcError)> {
        let homes = Vec::from_iter(specs.iter().map(|spec| self.home_of(spec, specs)));
        // A bit that a signal explains is no longer an unknown condition. This moves rows, so it comes first.
        for (spec, index) in
            specs.iter().zip(&homes).filter_map(|(spec, home)| Some((spec, *home.as_ref().ok()?)))
        {
            let message = &mut self.protocol.messages[index];
            if let Ok(own) = spec.row(message.len) {
                message.signals.retain(|row| !(row.is_reserved && own.bits.covers(row.bits)));
            }
        }
        let mut problems = Vec::new();
        for (at, (spec, home)) in specs.iter().zip(homes).enumerate() {
            if let Err(problem) = home.and_then(|index| self.add_signal(spec, index)) {
                let problem = DbcError::new(format!("the signal {} {problem}", spec.name));
                self.skipped.push((spec.name.clone(), problem.clone()));
                problems.push((at, problem));
            }
        }
        problems
    }

    /// The message of a signal. It is added if there is none.
    fn home_of(&mut self, spec: &SignalSpec, all: &[SignalSpec]) -> Result<usize, String> {
        let protocol = &self.protocol;
        let by_pgn = || {
            protocol
                .has_instances()
                .then(|| protocol.message_named(&spec.id.number().to_string()))?
        };
        if let Some(index) = self.message_with(spec.id).or_else(by_pgn) {
            return Ok(index);
        }
        let is_query = protocol.queries.iter().any(|query| query.frame.id() == spec.id);
        if is_query
            || protocol.has_instances()
            || matches!(protocol.polling, Polling::Conversation { .. })
        {
            let known = self.message_names.join(", ");
            return Err(format!("is in no frame that {} reads; those are {known}", protocol.name));
        }
        let longest = match spec.id {
            _ if !protocol.is_described => 8,
            CanId::Standard(_) => FRAME,
            CanId::Extended(_) => LONGEST_MESSAGE,
        };
        let ends = all.iter().filter(|other| other.id == spec.id).map(SignalSpec::end);
        let len = ends.filter(|end| *end <= longest).max().unwrap_or(longest);
        Ok(self.add_bare_message(spec.id, len))
    }

    fn message_with(&self, id: CanId) -> Option<usize> {
        self.protocol.messages.iter().position(|message| message.id == id)
    }

    fn add_bare_message(&mut self, id: CanId, len: usize) -> usize {
        let mut added = message(id, []).len(len);
        added.is_added = true;
        self.protocol.messages.push(added);
        self.message_names.push(format!("{:#05X}", id.number()));
        self.protocol.messages.len() - 1
    }

    fn add_signal(&mut self, spec: &SignalSpec, index: usize) -> Result<(), String> {
        let is_name = spec.name.starts_with(|first: char| first.is_ascii_alphabetic())
            && spec.name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        if !is_name {
            return Err(
                "needs a name of A to Z, digits and _, which starts with a letter".to_owned()
            );
        } else if self.places.contains_key(&spec.name) {
            return Err("is there twice".to_owned());
        }
        let Protocol { messages, vocabulary, .. } = &mut self.protocol;
        let row = spec.row(messages[index].len)?;
        // A map that names `soc` must get the field, with its checks, and not the raw value.
        let is_taken = Vocabulary::default().field(&spec.name).is_some();
        let field = vocabulary.add(SignalInfo {
            name: if is_taken { format!("signal.{}", spec.name) } else { spec.name.clone() },
            unit: spec.unit.replace(char::is_control, "?"),
            bits: row.bits.len(),
            signed: spec.signed,
            float: spec.float,
            scale: spec.scale,
            offset: spec.offset,
        });
        self.places.insert(spec.name.clone(), (index, messages[index].signals.len()));
        messages[index].signals.push(row.to(field));
        Ok(())
    }

    /// The name by which a [`super::FrameSpec`] sends a frame with this id, and starts from `data`.
    pub fn frame_name(&mut self, id: CanId, data: &[u8]) -> Result<String, DbcError> {
        let kind = if data.len() > 8 { FrameKind::Fd } else { FrameKind::Data };
        let frame = Frame::new(id, kind, data)
            .filter(|_| Frame::zeros(id, data.len()).data().len() == data.len());
        let frame =
            frame.ok_or_else(|| DbcError::new(format!("no CAN frame has {} bytes", data.len())))?;
        let index = self.message_with(id).unwrap_or_else(|| self.add_bare_message(id, data.len()));
        let name = frame.to_string();
        self.spelt_frames.insert(name.clone(), (index, frame));
        Ok(name)
    }
}
