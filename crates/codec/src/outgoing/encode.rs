//! A protocol's table run backwards: the frames that a battery with given values would send.

use std::borrow::Cow;

use crate::table::classify::{CRC16, Heard};
use crate::table::protocol::{Address, Checksum, Protocol};
use crate::table::signal::{Meaning, Selector, Signal};
use crate::vocabulary::{Field, Group, Scalar, State, Values};
use crate::wire::frame::{CanId, Frame, FrameKind};

impl Protocol {
    /// One frame of `message`, or one for each page if it is multiplexed. None if `values` has
    /// nothing that the message carries. A fast packet is one frame, until [`Self::on_the_wire`].
    pub fn encode(&self, message: usize, address: Address, values: &Values) -> Vec<Frame> {
        let index = message;
        let Some(message) = self.messages.get(index) else { return Vec::new() };
        let Some(id) = self.id_at(message.id, address) else { return Vec::new() };
        // The bits of a plea are set by its alarm.
        let mut rows: Vec<_> = (message.signals.iter())
            .filter(|signal| signal.suits_maker(values) && signal.plea.is_none())
            .filter_map(|signal| Some((signal, raw_of(signal, values)?)))
            .collect();
        // Of two readings of the same bits, the first is the usual one.
        rows.dedup_by(|(row, _), (usual, _)| (row.field, row.bits) == (usual.field, usual.bits));
        if !self.vocabulary.signals.is_empty() {
            let guards = (self.signals().filter(|signal| values.get(signal.field).is_some()))
                .flat_map(|signal| &signal.guards)
                .filter(|guard| guard.message == index);
            rows.extend(guards.map(|guard| (&message.signals[guard.signal], guard.raw)));
        }
        if message.only_while_active && rows.iter().all(|(_, raw)| *raw == 0) {
            return Vec::new();
        }
        let pages = pages_of(rows.iter().map(|(signal, _)| *signal));
        raise_once(&mut rows, values);
        rows.sort_by_key(|(signal, raw)| precedence(signal, *raw));
        let frame_of = |page: &[Selector]| {
            let mut frame = blank(id, message.len, page);
            for (signal, raw) in &rows {
                let is_multiplexer = page.iter().any(|selector| selector.bits == signal.bits);
                if signal.raw(frame.data()).is_some() && !is_multiplexer {
                    let Signal { bits, only_if, valid_if, .. } = signal.placed_in(frame.data());
                    bits.replace(frame.data_mut(), *raw);
                    only_if.iter().chain(valid_if).for_each(|test| test.select(frame.data_mut()));
                }
            }
            if self.checksum == Checksum::Crc16 {
                let (body, crc) = frame.data_mut().split_at_mut(message.len - 2);
                crc.copy_from_slice(&CRC16.checksum(body).to_be_bytes());
            }
            self.as_instance(message, address, &rows, frame)
        };
        pages.iter().map(|page| frame_of(page)).collect()
    }

    /// A message of a DBC file or of a config, with every signal at raw 0, in one frame for each page. None if the gateway
    /// sends that message, or would take it for another.
    pub fn encode_zeros(&self, index: usize, address: Address) -> Vec<Frame> {
        let Some(message) = self.messages.get(index) else { return Vec::new() };
        let queries = self.queries.iter().map(|query| query.frame);
        let mut ours = queries.chain(self.commands.iter().map(|command| command.frame));
        let is_ours =
            ours.any(|frame| frame.id() == message.id && frame.kind() != FrameKind::Remote);
        let id = self
            .id_at(message.id, address)
            .filter(|_| (self.is_dbc() || message.is_added) && !is_ours);
        let pages = pages_of(message.signals.iter());
        let is_itself = |frame: &Frame| {
            self.classify(&message.stamped(*frame, 0)) == Heard::Answer { address, message: index }
        };
        pages
            .iter()
            .filter_map(|page| Some(blank(id?, message.len, page)))
            .filter(is_itself)
            .collect()
    }
}

fn pages_of<'a>(signals: impl Iterator<Item = &'a Signal>) -> Vec<Cow<'a, [Selector]>> {
    let mut pages = Vec::new();
    for signal in signals {
        let page = match &signal.member {
            Some(member) => Cow::from(member.page()),
            None => Cow::from(&signal.selectors),
        };
        if !pages.contains(&page) {
            pages.push(page);
        }
    }
    pages
}

fn blank(id: CanId, len: usize, page: &[Selector]) -> Frame {
    let mut frame = Frame::zeros(id, len);
    page.iter().for_each(|selector| selector.select(frame.data_mut()));
    frame
}

/// A condition such as `other` has many rows, of which some mean a second condition too. One row is
/// enough to raise it: the first that has its bits to itself.
fn raise_once(rows: &mut [(&Signal, u64)], values: &Values) {
    let is_raised = |row: &Signal| {
        matches!(row.field, Field::Condition(..)) && values.flag(row.field) == Some(true)
    };
    let all = Vec::from_iter(rows.iter().map(|(row, _)| *row));
    let shares_bits =
        |row: &Signal| all.iter().any(|other| other.bits == row.bits && other.field != row.field);
    for (row, raw) in rows.iter_mut().filter(|(row, _)| is_raised(row)) {
        let alike = all.iter().filter(|other| other.field == row.field);
        if alike
            .min_by_key(|other| shares_bits(other))
            .is_some_and(|other| !std::ptr::eq(*other, *row))
        {
            *raw = raw_for(row, 0.0).unwrap_or(*raw);
        }
    }
}

/// Where rows share bits, the last one is written over the others.
fn precedence(signal: &Signal, raw: u64) -> u8 {
    match signal.field {
        Field::Condition(word, _) if Some(raw) != raw_for(signal, 0.0) => 2 + 2 * word as u8,
        Field::Condition(..) => 0,
        // A level says more than its alarm, and less than a trip.
        Field::Scalar(scalar) if scalar.info().group == Group::Levels && raw != 0 => 3,
        Field::Scalar(_) | Field::Series(..) => 1,
        Field::Signal(_) => u8::MAX,
    }
}

impl Selector {
    /// Sets the multiplexer to a value that selects the signal.
    pub(crate) fn select(&self, data: &mut [u8]) {
        self.bits.put(data, self.values.first().map_or(0, |range| *range.start()));
    }
}

fn raw_of(signal: &Signal, values: &Values) -> Option<u64> {
    let text_from = |skipped: usize| {
        let Field::Scalar(scalar) = signal.field else { return None };
        let mut bytes = [0; 8];
        let text = values.text(scalar)?.bytes().skip(skipped);
        bytes.iter_mut().zip(text).for_each(|(byte, character)| *byte = character);
        Some(u64::from_le_bytes(bytes))
    };
    match &signal.meaning {
        Meaning::Text | Meaning::TextEnd { alone: true } => text_from(0),
        Meaning::TextEnd { alone: false } => text_from(8),
        Meaning::TextPart { start } => text_from(*start),
        _ => raw_for(signal, values.number(signal.field)?),
    }
}

fn raw_for(signal: &Signal, number: f64) -> Option<u64> {
    match &signal.meaning {
        Meaning::Text | Meaning::TextEnd { .. } | Meaning::TextPart { .. } => None,
        Meaning::Scaled => Some(signal.nearest_raw(number).0),
        Meaning::Magnitude => match [number, -number].map(|signed| signal.nearest_raw(signed)) {
            [(_, false), (raw, true)] | [(raw, _), _] => Some(raw),
        },
        Meaning::Equals(code) => Some(if number != 0.0 { *code } else { u64::from(*code == 0) }),
        Meaning::Differs(code) => Some(if number == 0.0 { *code } else { u64::from(*code == 0) }),
        Meaning::Codes(codes) => {
            let code_for = |wanted| codes.iter().find(|(_, value)| *value == wanted);
            // A battery may have one code for all the states in which it runs.
            let running = [State::Idle, State::Charging, State::Discharging].map(State::number);
            let is_running = signal.field == Scalar::State.into() && running.contains(&number);
            let alike = running.into_iter().filter(|_| is_running).map(Some);
            [Some(number), None].into_iter().chain(alike).find_map(code_for).map(|(code, _)| *code)
        }
    }
}
