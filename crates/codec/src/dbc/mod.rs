//! A protocol from a DBC file or a config's own signals, and from what the config binds to them.

mod bind;
mod frame_formats;
mod holding;
mod incoming;
mod j1939;
mod long_names;
mod lookup;
mod nameplate;
mod near_misses;
mod outgoing;
mod parse;
mod repeats;
mod series;
mod statements;
mod table;
mod units;

use std::collections::{HashMap, HashSet};

pub use bind::{Binding, BindingOptions, Interpretation};
pub use incoming::MessageSpec;
pub use near_misses::HeardIds;
pub use outgoing::{CycleSpec, FrameSpec};
pub use table::SignalSpec;
pub use units::is_unit_of;

use crate::table::protocol::{Address, Protocol};
use crate::table::signal::Signal;
use crate::vocabulary::Field;
use crate::wire::frame::Frame;

/// Something wrong with the file, or with what was asked of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DbcError {
    pub message: String,
    /// The line in the DBC file, where the problem is in the file.
    pub line: Option<usize>,
    /// A name that was not found, and the names that exist.
    pub unknown: Option<(String, Vec<String>)>,
}

impl DbcError {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    fn unknown(what: &str, name: &str, known: impl Iterator<Item = String>) -> Self {
        let unknown = Some((name.to_owned(), known.collect()));
        Self { unknown, ..Self::new(format!("unknown {what} {name:?}")) }
    }
}

/// Where a signal is: its message, and its row there.
type Place = (usize, usize);

/// A DBC file on its way to becoming a [`Protocol`].
#[derive(Clone, Debug)]
pub struct Dbc {
    protocol: Protocol,
    message_names: Vec<String>,
    /// The long names of those messages that have one.
    long_message_names: HashMap<String, usize>,
    /// By `Message.Signal`.
    places: HashMap<String, Place>,
    value_tables: HashMap<Place, Vec<(i64, String)>>,
    /// Signals that cannot be decoded, by name.
    skipped: Vec<(String, DbcError)>,
    /// By series: the last member that a pattern has bound.
    series_ends: [u16; 3],
    /// Messages that the gateway sends, and so not the battery.
    sent: Vec<usize>,
    /// By request: the signals that it gives a value.
    named: Vec<Vec<Place>>,
    /// The byte from which a frame that is sent starts.
    unused: u8,
    has_unused_bits: bool,
    /// The frames whose bytes a config gives, by their name, each with its message.
    spelt_frames: HashMap<String, (usize, Frame)>,
    /// What a built-in protocol fills by itself.
    own_fields: HashSet<Field>,
    bound_fields: HashSet<Field>,
}

impl Dbc {
    fn of(protocol: Protocol) -> Self {
        Self {
            protocol,
            message_names: Vec::new(),
            long_message_names: HashMap::new(),
            places: HashMap::new(),
            value_tables: HashMap::new(),
            skipped: Vec::new(),
            series_ends: Default::default(),
            sent: Vec::new(),
            named: Vec::new(),
            unused: 0,
            has_unused_bits: false,
            spelt_frames: HashMap::new(),
            own_fields: HashSet::new(),
            bound_fields: HashSet::new(),
        }
    }

    /// One problem for each signal or message that was left out because it cannot be decoded.
    pub fn skipped(&self) -> impl Iterator<Item = &DbcError> {
        // A name such as `Blank` may stand for every gap of a message.
        let mut told = HashSet::new();
        let problems = self.skipped.iter().map(|(_, problem)| problem);
        problems.filter(move |problem| told.insert(&problem.message))
    }

    fn place(&self, name: &str) -> Result<Place, DbcError> {
        self.places.get(name).copied().ok_or_else(|| {
            let known = self.protocol.vocabulary.signals.iter();
            let known = known.map(|signal| signal.name.trim_start_matches("signal.").to_owned());
            match self.skipped.iter().find(|(skipped, _)| skipped == name) {
                Some((_, problem)) => DbcError::new(&problem.message),
                None => DbcError::unknown("signal", name, known),
            }
        })
    }

    /// A signal that is named without its message.
    fn place_in(&self, message: &str, signal: &str) -> Result<Place, DbcError> {
        let index = self.message_index(message)?;
        let is_from_file = !self.protocol.messages[index].is_added;
        match self.places.get(signal) {
            Some(place) if place.0 == index => Ok(*place),
            Some(_) => {
                Err(DbcError::new(format!("{signal} is not in {}", self.message_names[index])))
            }
            None if is_from_file => self
                .place(&format!("{}.{signal}", self.message_names[index]))
                .or_else(|_| self.place(&format!("{message}.{signal}"))),
            None => self.place(signal),
        }
    }

    fn message_index(&self, name: &str) -> Result<usize, DbcError> {
        (self.message_names.iter().position(|known| known == name))
            .or_else(|| self.long_message_names.get(name).copied())
            .or_else(|| self.spelt_frames.get(name).map(|(index, _)| *index))
            .or_else(|| self.protocol.message_named(name))
            .ok_or_else(|| DbcError::unknown("message", name, self.message_names.iter().cloned()))
    }

    fn signal(&self, (message, row): Place) -> &Signal {
        &self.protocol.messages[message].signals[row]
    }

    /// The raw value for a number in the signal's unit, or for a name in its value table.
    fn raw_value(&self, place: Place, text: &str) -> Result<u64, DbcError> {
        self.raw_value_of(self.signal(place), self.value_table(place), text)
    }

    fn value_table(&self, place: Place) -> &[(i64, String)] {
        self.value_tables.get(&place).map_or(&[], Vec::as_slice)
    }

    fn raw_value_of(
        &self,
        signal: &Signal,
        table: &[(i64, String)],
        text: &str,
    ) -> Result<u64, DbcError> {
        if let Some((raw, _)) = table.iter().find(|(_, name)| name.eq_ignore_ascii_case(text)) {
            return Ok(*raw as u64 & signal.bits.all_ones());
        }
        let names = table.iter().map(|(_, name)| name.clone());
        let number = text.parse().map_err(|_| DbcError::unknown("value", text, names))?;
        match signal.nearest_raw(number) {
            (raw, true) => Ok(raw),
            _ => {
                let name = self.protocol.vocabulary.name(signal.field);
                Err(DbcError::new(format!("{text} does not fit the signal {name}")))
            }
        }
    }

    /// The protocol. With `id_step`, each of `addresses` adds that many steps to every id.
    pub fn finish(
        mut self,
        id_step: Option<u32>,
        addresses: &[Address],
    ) -> Result<Protocol, DbcError> {
        self.mark_vital_messages();
        let mut messages = self.protocol.messages.iter().zip(&self.message_names);
        if let Some((_, name)) =
            messages.find(|(message, _)| message.is_paged() && message.has_binding())
        {
            return Err(DbcError::new(format!(
                "{name} is longer than a frame, so it can only come by J1939's transport; set `j1939: true`"
            )));
        }
        let Some(id_step) = id_step else { return self.checked([0]) };
        self.protocol.id_step = id_step;
        self.protocol.addresses = Some(0..=Address::MAX);
        let highest = addresses.iter().copied().max().unwrap_or(0);
        let mut messages = self.protocol.messages.iter().zip(&self.message_names);
        if let Some((_, name)) =
            messages.find(|(m, _)| self.protocol.id_at(m.id, highest).is_none())
        {
            return Err(DbcError::new(format!(
                "at address {highest}, the id of {name} is too large for CAN"
            )));
        }
        self.checked(addresses.iter().copied())
    }

    /// A DBC file lists other nodes' messages too. Those must not keep a silent battery online.
    fn mark_vital_messages(&mut self) {
        let is_bound = |signal: &Signal| !matches!(signal.field, Field::Signal(_));
        let is_live = |signal: &Signal| is_bound(signal) && !signal.field.lasts();
        let any_bound = self.protocol.signals().any(is_live);
        for (index, message) in self.protocol.messages.iter_mut().enumerate() {
            message.vital = match any_bound {
                true => message.has_life_counter() || message.signals.iter().any(is_live),
                false => !message.signals.is_empty() && !self.sent.contains(&index),
            };
        }
    }

    fn checked(
        mut self,
        addresses: impl IntoIterator<Item = Address>,
    ) -> Result<Protocol, DbcError> {
        let addresses = Vec::from_iter(addresses);
        self.settle_patches(addresses.len())?;
        let protocol = Protocol { message_names: self.message_names, ..self.protocol };
        let protocol = protocol.indexed(addresses);
        match protocol.ambiguous_id() {
            Some(id) => Err(DbcError::new(format!("the id 0x{id} would stand for two messages"))),
            None => Ok(protocol),
        }
    }
}
