//! The requests and commands that a config builds from a DBC file's messages.

use std::time::Duration;

use super::incoming::placed;
use super::{Dbc, DbcError, Place};
use crate::outgoing::command::{Command, Payload};
use crate::outgoing::cycle::Cycle;
use crate::outgoing::hold::Patch;
use crate::table::bits::Bits;
use crate::table::checksum::ChecksumKind;
use crate::table::query::{Query, query};
use crate::wire::frame::Frame;

/// A frame to send, by message and signal values. Signals that are not named are unused bits.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FrameSpec {
    pub message: String,
    /// Signal names without their message, and a number or a name from the value table.
    pub signals: Vec<(String, String)>,
    pub remote: bool,
}

/// What makes a request cyclic. Signals are named without their message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CycleSpec {
    pub every: Option<Duration>,
    pub counter: Option<String>,
    /// The counter's highest value, where that is not all ones.
    pub counter_max: Option<u64>,
    pub checksum: Option<(String, ChecksumKind)>,
}

impl Dbc {
    /// The frames that are added from now on have ones in their unused bits, and not zeros.
    pub fn send_ones(&mut self) {
        self.unused = 0xFF;
    }

    /// Whether [`Self::send_ones`] makes a difference to the frames that have been added.
    pub fn has_unused_bits(&self) -> bool {
        self.has_unused_bits
    }

    /// Adds a frame to send at each poll: to each battery's id, or with `broadcast` once.
    pub fn add_request(&mut self, spec: &FrameSpec, broadcast: bool) -> Result<(), DbcError> {
        self.add_cyclic_request(spec, broadcast, &CycleSpec::default())
    }

    /// As [`Self::add_request`], with its own period, a counter or a checksum.
    pub fn add_cyclic_request(
        &mut self,
        spec: &FrameSpec,
        broadcast: bool,
        cycle: &CycleSpec,
    ) -> Result<(), DbcError> {
        let mut request = query(self.frame(spec)?, 0..=u32::MAX);
        request.cycle = self.cycle(spec, &request.frame, cycle)?;
        let is_stamped_otherwise = |other: &Query| {
            other.frame.id() == request.frame.id()
                && !other.cycle.stamps().eq(request.cycle.stamps())
        };
        if self.protocol.queries.iter().any(is_stamped_otherwise) {
            return Err(DbcError::new(format!(
                "the requests of {} need the same counter and checksum",
                spec.message
            )));
        }
        let [zeros, ones] = [self.filled(spec, 0)?, self.filled(spec, 0xFF)?];
        self.has_unused_bits |= request.stamped(zeros, 0) != request.stamped(ones, 0);
        self.named.push(self.raws(spec)?.into_iter().map(|(place, _)| place).collect());
        self.protocol.queries.push(if broadcast { request } else { request.addressed() });
        Ok(())
    }

    /// Add it after the requests: a cyclic one of its message carries it, once.
    pub fn add_command(
        &mut self,
        name: &str,
        spec: &FrameSpec,
        dangerous: bool,
    ) -> Result<(), DbcError> {
        let command = Command::new(name, self.frame(spec)?, Payload::Fixed);
        let patch = self.patch_once(spec, &command.frame)?;
        self.has_unused_bits |=
            patch.is_none() && self.filled(spec, 0)? != self.filled(spec, 0xFF)?;
        self.protocol.commands.push(Command { dangerous, patch, ..command });
        Ok(())
    }

    fn cycle(&self, spec: &FrameSpec, frame: &Frame, cycle: &CycleSpec) -> Result<Cycle, DbcError> {
        let mut taken =
            self.raws(spec)?.iter().map(|(place, _)| self.signal(*place).bits).collect();
        let mut stamp =
            |name: &str| self.stamp(self.place_in(&spec.message, name)?, frame, &mut taken);
        let mut made = Cycle { every: cycle.every, ..Cycle::default() };
        if let Some(name) = &cycle.counter {
            let bits = stamp(name)?;
            let of_profile = cycle.checksum.as_ref().and_then(|(_, kind)| kind.highest_count());
            let highest = cycle.counter_max.or(of_profile).unwrap_or(bits.all_ones());
            if highest > bits.all_ones() {
                return Err(DbcError::new(format!("{highest} does not fit the counter {name}")));
            }
            made.counter = Some((bits, highest));
        }
        if let Some((name, kind)) = &cycle.checksum {
            let counter = made.counter.map(|(bits, _)| bits);
            made.checksum = Some(placed(name, stamp(name)?, *kind, counter)?);
        }
        Ok(made)
    }

    /// The bits of a counter or a checksum, which then count as `taken`.
    fn stamp(&self, place: Place, frame: &Frame, taken: &mut Vec<Bits>) -> Result<Bits, DbcError> {
        let signal = self.signal(place);
        let name = self.protocol.vocabulary.name(signal.field);
        let others = Patch::new(0, taken.iter().map(|bits| (*bits, 0)));
        if signal.raw(frame.data()).is_none() {
            return Err(DbcError::new(format!("{name} is not in this request's frame")));
        } else if others.overlaps(&Patch::new(0, [(signal.bits, 0)])) {
            return Err(DbcError::new(format!("{name} is given two values in this request")));
        }
        taken.push(signal.bits);
        Ok(signal.bits)
    }

    /// The signals that `spec` names, with their raw values.
    pub(super) fn raws(&self, spec: &FrameSpec) -> Result<Vec<(Place, u64)>, DbcError> {
        let raw = |(name, value): &(String, String)| {
            let place = self.place_in(&spec.message, name)?;
            Ok((place, self.raw_value(place, value)?))
        };
        spec.signals.iter().map(raw).collect()
    }

    pub(super) fn frame(&mut self, spec: &FrameSpec) -> Result<Frame, DbcError> {
        let (index, frame) = (self.message_index(&spec.message)?, self.filled(spec, self.unused)?);
        self.sent.extend((!spec.remote).then_some(index));
        Ok(frame)
    }

    fn filled(&self, spec: &FrameSpec, unused: u8) -> Result<Frame, DbcError> {
        let message = &self.protocol.messages[self.message_index(&spec.message)?];
        if spec.remote {
            return match spec.signals.is_empty() {
                true => Ok(Frame::remote(message.id)),
                false => Err(DbcError::new("a remote frame carries no signals")),
            };
        }
        if message.is_paged() {
            let name = &spec.message;
            return Err(DbcError::new(format!(
                "{name} is longer than a frame, so it cannot be sent"
            )));
        }
        let mut frame = Frame::zeros(message.id, message.len);
        frame.data_mut().fill(unused);
        if let Some((_, spelt)) = self.spelt_frames.get(&spec.message) {
            frame = *spelt;
        }
        if message.is_fd {
            frame = frame.as_fd();
        }
        let mut rows = Vec::new();
        for ((name, _), (place, raw)) in spec.signals.iter().zip(self.raws(spec)?) {
            let signal = self.signal(place);
            signal.bits.replace(frame.data_mut(), raw);
            rows.push((name, signal, raw));
        }
        for (_, signal, _) in &rows {
            if signal.raw(frame.data()).is_none() {
                for selector in &signal.selectors {
                    if !selector.holds(frame.data()) {
                        selector.bits.replace(frame.data_mut(), 0);
                        selector.select(frame.data_mut());
                    }
                }
            }
        }
        if let Some((name, ..)) =
            rows.iter().find(|(_, signal, raw)| signal.raw(frame.data()) != Some(*raw))
        {
            return Err(DbcError::new(format!(
                "{name} does not go in one frame with the other signals"
            )));
        }
        Ok(frame)
    }
}
