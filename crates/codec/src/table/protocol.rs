//! A protocol as a table.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use crate::outgoing::command::Command;
use crate::outgoing::hold::Setpoint;
use crate::plausibility::dialect::Dialect;
use crate::table::classify::Index;
use crate::table::message::{Message, Pace};
use crate::table::query::Query;
use crate::table::signal::Signal;
use crate::vocabulary::{
    Direction, Extremes, Field, LIMITS_AS_SENT, Scalar, Series, Vocabulary, Word,
};
use crate::wire::frame::{CanId, Frame, FrameKind};
use crate::wire::instance::Instances;
use crate::wire::j1939::{EVERY_NODE, J1939, J1939Id};

/// A battery's address on its bus; 0 where the protocol has none.
pub type Address = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Polling {
    /// One query makes every battery answer.
    Broadcast,
    /// Each battery is asked one query at a time.
    Conversation { retry: bool },
    /// Batteries send on their own; queries only keep them going.
    Unsolicited,
}

/// The most that one battery of a protocol is expected to reach, in V, A and Ah.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rating {
    pub voltage: f64,
    pub current: f64,
    pub capacity: f64,
}

impl Default for Rating {
    fn default() -> Self {
        Self { voltage: 1500.0, current: 1000.0, capacity: 2000.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Checksum {
    None,
    /// CRC-16/MODBUS after the last value, in either byte order.
    Crc16,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Protocol {
    pub(crate) name: String,
    pub(crate) bitrate: u32,
    /// `None` where a bus holds one battery, without an address.
    pub(crate) addresses: Option<RangeInclusive<Address>>,
    /// What one step of address adds to an id.
    pub(crate) id_step: u32,
    /// In place of `id_step`: 29-bit ids match by PGN, and the address is their source.
    pub(crate) j1939: Option<J1939>,
    /// With `j1939`: the address is not the source, but an instance in each message.
    pub(crate) instances: Option<Instances>,
    pub(crate) polling: Polling,
    pub(crate) rating: Rating,
    pub(crate) checksum: Checksum,
    /// Whether a frame may end early, and carry only its first signals.
    pub(crate) short_frames: bool,
    /// Its `discharge_switch` is the main switch, and a battery need not have a charge switch.
    pub(crate) has_main_switch: bool,
    /// Its `capacity_full` is the rated one, worn by the SOH.
    pub(crate) has_worn_capacity: bool,
    /// The names of batteries that speak it, though their frames suggest a twin of it.
    pub(crate) makers: &'static [&'static str],
    pub(crate) poll_may_close: bool,
    /// Cars use all its ids, so a battery must show an SOC, and a voltage that fits its limits.
    pub(crate) needs_whole_proof: bool,
    /// Some of its alarms ask the others to stop.
    pub(crate) has_pleas: bool,
    /// Its remote queries go out as their one byte.
    pub(crate) asks_with_byte: bool,
    /// Probes before this one do not measure cells.
    pub(crate) first_cell_probe: u16,
    pub(crate) messages: Vec<Message>,
    pub(crate) queries: Vec<Query>,
    pub(crate) commands: Vec<Command>,
    pub(crate) setpoints: Vec<Setpoint>,
    /// A DBC file or a config describes it, and no built-in table.
    pub(crate) is_described: bool,
    /// What the config states, in place of the battery.
    pub(crate) constants: Vec<(Scalar, f64)>,
    pub(crate) constant_texts: Vec<(Scalar, String)>,
    pub(crate) vocabulary: Vocabulary,
    /// By message, for a DBC file.
    pub(crate) message_names: Vec<String>,
    /// The protocols that share its ids, itself included. The first that is evident is spoken.
    pub(crate) dialects: Vec<Dialect>,
    /// By scalar: the message and the row in it that first fill it.
    pub(crate) first_rows: Vec<Option<(usize, usize)>>,
    /// Every id at every address, sorted.
    pub(crate) index: Index,
}

impl Protocol {
    /// The defaults that a table starts from.
    pub(crate) fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            bitrate: 500_000,
            addresses: None,
            id_step: 1,
            j1939: None,
            instances: None,
            polling: Polling::Unsolicited,
            rating: Rating::default(),
            checksum: Checksum::None,
            short_frames: false,
            has_main_switch: false,
            has_worn_capacity: false,
            makers: &[],
            poll_may_close: false,
            needs_whole_proof: false,
            has_pleas: false,
            asks_with_byte: false,
            first_cell_probe: 1,
            messages: Vec::new(),
            queries: Vec::new(),
            commands: Vec::new(),
            setpoints: Vec::new(),
            is_described: false,
            constants: Vec::new(),
            constant_texts: Vec::new(),
            vocabulary: Vocabulary::default(),
            message_names: Vec::new(),
            dialects: Vec::new(),
            first_rows: Vec::new(),
            index: Index::default(),
        }
    }

    /// Completes a table for use, with ids for each of `addresses`.
    pub(crate) fn indexed(mut self, addresses: impl IntoIterator<Item = Address>) -> Self {
        let mut slots = 0;
        self.first_rows = vec![None; Scalar::ALL.len()];
        let is_open = self.signals().any(|row| row.other_scale.is_some());
        for (at, message) in self.messages.iter_mut().enumerate() {
            for (row, signal) in message.signals.iter().enumerate() {
                if let Field::Scalar(scalar) = signal.field {
                    self.first_rows[scalar as usize].get_or_insert((at, row));
                    message.settles.extend(is_open.then_some(scalar));
                }
            }
            let implied: Vec<_> = message.signals.iter().flat_map(Signal::implied_alarms).collect();
            message.signals.extend(implied);
            message.complete();
            message.first_slot = slots;
            slots += message.signals.len();
        }
        self.has_pleas = self.messages.iter().any(|message| message.has_pleas);
        self.mark_pulse();
        for query in &mut self.queries {
            let answers = |index: &usize| match &self.messages[*index] {
                Message { is_added: true, .. } => !query.nameplate,
                message => query.answer_ids.contains(&message.id.number()),
            };
            query.answers = (0..self.messages.len()).filter(answers).collect();
        }
        self.index = self.index_for(Vec::from_iter(addresses));
        self
    }

    fn mark_pulse(&mut self) {
        let voltage = self.first_rows[Scalar::Voltage as usize].map(|(message, _)| message);
        let standard_cycle = self.standard_cycle();
        for (index, message) in self.messages.iter_mut().enumerate() {
            let is_regular = message.vital && message.pace != Pace::OnChange;
            message.is_pulse = voltage.map_or(is_regular, |voltage| voltage == index);
            if let Some(cycle) = standard_cycle.filter(|_| !message.is_pulse) {
                message.pace = Pace::AtLeast(cycle);
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn bitrate(&self) -> u32 {
        self.bitrate
    }

    pub fn has_addresses(&self) -> bool {
        self.addresses.is_some()
    }

    pub fn addresses(&self) -> RangeInclusive<Address> {
        self.addresses.clone().unwrap_or(0..=0)
    }

    pub fn polling(&self) -> Polling {
        self.polling
    }

    pub fn rating(&self) -> Rating {
        self.rating
    }

    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    pub fn queries(&self) -> &[Query] {
        &self.queries
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// Whether it is a DBC file's, or `custom`.
    pub fn is_dbc(&self) -> bool {
        self.is_described
    }

    /// Whether a config has bound a shared field to a signal of its DBC file.
    pub fn has_bindings(&self) -> bool {
        self.is_dbc() && self.signals().any(|row| !matches!(row.field, Field::Signal(_)))
    }

    /// Whether a battery may take a query for the order to close its contactor.
    pub fn poll_may_close(&self) -> bool {
        self.poll_may_close
    }

    /// Whether any of its queries is a remote frame.
    pub fn asks_remotely(&self) -> bool {
        self.queries.iter().any(|query| query.frame.kind() == FrameKind::Remote)
    }

    /// The same protocol for a board that ignores remote frames, and wants a query of one byte.
    /// `None` where no such board is known.
    pub fn asking_with_one_byte(&self) -> Option<Self> {
        let has_byte = self.queries.iter().any(|query| query.or_byte.is_some());
        has_byte.then(|| Self { asks_with_byte: true, ..self.clone() })
    }

    /// Whether a battery of this name is known to speak it.
    pub fn is_spoken_by(&self, manufacturer: &str) -> bool {
        self.makers.iter().any(|maker| maker.eq_ignore_ascii_case(manufacturer))
    }

    /// Whether it has dialects that it would misread.
    pub fn has_dialects(&self) -> bool {
        !self.dialects.is_empty()
    }

    /// Cars and machines use the same 11-bit ids, and without a checksum nothing marks ours.
    pub(crate) fn is_easily_mistaken(&self) -> bool {
        self.checksum == Checksum::None
            && self.messages.first().is_some_and(|first| !first.id.is_extended())
    }

    /// The id with which the battery at `address` sends a message.
    pub(crate) fn id_at(&self, id: CanId, address: Address) -> Option<CanId> {
        match self.j1939 {
            Some(_) => Some(J1939Id::of(id).map_or(id, |id| id.sent_by(address).can_id())),
            None => id.plus(self.id_step.checked_mul(address.into())?),
        }
    }

    /// A frame of the table, as the gateway sends it to the battery at `address`.
    pub(crate) fn frame_at(&self, frame: Frame, address: Address) -> Option<Frame> {
        Some(frame.with_id(match &self.j1939 {
            Some(j1939) => j1939.outgoing(frame.id(), address)?,
            None => self.id_at(frame.id(), address)?,
        }))
    }

    /// The frame that asks `query` of `address`.
    pub fn query_frame(&self, query: &Query, address: Address) -> Option<Frame> {
        let id = match (&self.j1939, query.addressed) {
            (Some(j1939), true) => j1939.outgoing(query.frame.id(), address)?,
            (Some(j1939), false) => j1939.outgoing(query.frame.id(), EVERY_NODE)?,
            (None, true) => {
                let step = query.id_step.unwrap_or(self.id_step);
                query.frame.id().plus(step.checked_mul(address.into())?)?
            }
            (None, false) => query.frame.id(),
        };
        match query.or_byte.filter(|_| self.asks_with_byte) {
            Some(byte) => Frame::new(id, FrameKind::Data, &[byte]),
            None => Some(query.frame.with_id(id)),
        }
    }

    pub(crate) fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.messages.iter().flat_map(|message| &message.signals)
    }

    pub(crate) fn constant_fields(&self) -> impl Iterator<Item = Field> {
        let numbers = self.constants.iter().map(|(scalar, _)| *scalar);
        numbers.chain(self.constant_texts.iter().map(|(scalar, _)| *scalar)).map(Field::Scalar)
    }

    /// Whether its batteries, and not only a few of them, limit the current in `direction`.
    pub fn usually_limits(&self, direction: Direction) -> bool {
        let limits = [direction.current_limit, direction.power_limit()].map(Field::Scalar);
        let usual = self.messages.iter().filter(|message| !message.variant);
        usual.flat_map(|message| &message.signals).any(|row| limits.contains(&row.field))
    }

    /// Every field that a battery of this protocol can have, derived ones included.
    pub fn fields(&self) -> BTreeSet<Field> {
        let mut fields: BTreeSet<_> =
            self.signals().map(|signal| signal.field).chain(self.constant_fields()).collect();
        let has = |fields: &BTreeSet<Field>, scalar: Scalar| fields.contains(&scalar.into());
        let mut derived = vec![Scalar::ChargeAllowed, Scalar::DischargeAllowed];
        derived.extend(Word::ALL.map(Word::scalar));
        for direction in Direction::BOTH {
            if has(&fields, direction.current_limit) || has(&fields, direction.power_limit()) {
                derived.extend([direction.current_limit, LIMITS_AS_SENT[direction]]);
            }
        }
        derived.extend(self.has_worn_capacity.then_some(Scalar::CapacityFull));
        if has(&fields, Scalar::Current) {
            derived.push(Scalar::State);
            derived.extend(has(&fields, Scalar::Voltage).then_some(Scalar::Power));
        }
        for (series, extremes) in [
            (Series::CellVoltage, Extremes::CELL_VOLTAGE),
            (Series::Temperature, Extremes::CELL_TEMPERATURE),
        ] {
            if fields.contains(&Field::Series(series, 1)) {
                derived.extend([
                    extremes.max,
                    extremes.min,
                    extremes.max_index,
                    extremes.min_index,
                ]);
            }
        }
        fields.extend(derived.into_iter().map(Field::Scalar));
        fields
    }

    /// Bit times that one poll of `batteries` batteries takes, with every frame present.
    /// Cyclic requests are not part of a poll.
    pub fn bits_per_poll(&self, batteries: usize) -> u64 {
        let bits = |message: &Message| {
            let pages = message.signals.chunk_by(|one, next| one.selectors == next.selectors);
            let frames =
                if message.number_from_zero_or_one.is_some() { pages.count() as u64 } else { 1 };
            frames * u64::from(Frame::zeros(message.id, message.len).wire_bits())
        };
        let polls = self.queries.iter().filter(|query| !query.nameplate);
        let answers: u64 = match self.polling {
            Polling::Unsolicited => self
                .messages
                .iter()
                .filter(|m| m.vital || !self.is_dbc())
                .filter(|m| !m.variant)
                .map(bits)
                .sum(),
            _ => (polls.clone().flat_map(|query| &query.answers))
                .map(|index| &self.messages[*index])
                .filter(|message| !message.variant)
                .map(bits)
                .sum(),
        };
        let askers = |query: &Query| if query.addressed { batteries as u64 } else { 1 };
        let polls = polls.filter(|query| !query.is_cyclic());
        let queries: u64 =
            polls.map(|query| u64::from(query.frame.wire_bits()) * askers(query)).sum();
        queries + answers * batteries as u64
    }
}
