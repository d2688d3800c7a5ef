//! The frames of a table that a battery sends.

use std::time::Duration;

use crate::table::bits::Bits;
use crate::table::checksum::PlacedChecksum;
use crate::table::row_index::RowIndex;
use crate::table::shape::Shape;
use crate::table::signal::{Concern, Selector, Signal, byte};
use crate::vocabulary::{Field, Scalar, Value, Word};
use crate::wire::frame::{CanId, Frame};

/// What is known beforehand of how often a message comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    Unknown,
    /// A document's cycle time. A battery that keeps a slower one is believed.
    AtLeast(Duration),
    Every(Duration),
    /// Its last word stands, and it is clear until it first comes.
    OnChange,
}

/// A frame that a battery sends.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// At address 0.
    pub(crate) id: CanId,
    pub(crate) len: usize,
    pub(crate) signals: Vec<Signal>,
    /// Whether it is a measurement that shows the battery to be alive.
    pub(crate) vital: bool,
    /// Only some firmware sends it, so nobody waits for it.
    pub(crate) variant: bool,
    /// Where its signals start among those of all messages.
    pub(crate) first_slot: usize,
    /// It comes only while one of its conditions is set, so its absence means that none is.
    pub(crate) only_while_active: bool,
    /// The byte that numbers its frames, where some firmware starts at 0 and some at 1.
    pub(crate) number_from_zero_or_one: Option<u8>,
    /// Where the BMS counts up while it runs.
    pub(crate) life_counter: Option<Bits>,
    pub(crate) checksum: Option<PlacedChecksum>,
    pub(crate) pace: Pace,
    /// The battery is live while this message comes.
    pub(crate) is_pulse: bool,
    /// Its multiplexers, and where its frames say which members of a series they carry.
    pub(crate) page_bits: Vec<Bits>,
    pub(crate) rows: RowIndex,
    /// Its fields that are evidence of a scale.
    pub(crate) settles: Vec<Scalar>,
    /// Where it says which battery it is about.
    pub(crate) instance: Option<Bits>,
    /// How it says that its instance is something else than a battery.
    pub(crate) no_battery_if: Option<Selector>,
    pub(crate) is_fast_packet: bool,
    /// It comes by J1939's transport, in any length, and as one frame while that is enough.
    pub(crate) is_long: bool,
    /// Its file says that it is a CAN FD frame, however short.
    pub(crate) is_fd: bool,
    /// Only a config names it. It is as long as its signals need, and its frames may be longer.
    pub(crate) is_added: bool,
    pub(crate) has_pleas: bool,
    /// No row needs a test, and each one ages.
    pub(crate) is_plain: bool,
    may_forbid: bool,
    is_expected: bool,
}

pub(crate) fn message(id: CanId, signals: impl IntoIterator<Item = Signal>) -> Message {
    let signals: Vec<_> = signals.into_iter().collect();
    let vital = signals.iter().any(|signal| !signal.field.lasts());
    Message {
        id,
        len: 8,
        signals,
        vital,
        variant: false,
        first_slot: 0,
        only_while_active: false,
        number_from_zero_or_one: None,
        life_counter: None,
        checksum: None,
        pace: Pace::Unknown,
        is_pulse: false,
        page_bits: Vec::new(),
        rows: RowIndex::default(),
        settles: Vec::new(),
        instance: None,
        no_battery_if: None,
        is_fast_packet: false,
        is_long: false,
        is_fd: false,
        is_added: false,
        has_pleas: false,
        is_plain: false,
        may_forbid: false,
        is_expected: false,
    }
}

/// Frames of one id, told apart by a number from 1 to `frames` in the byte `at`.
pub(crate) fn numbered<R: IntoIterator<Item = Signal>>(
    id: CanId,
    at: u8,
    frames: u16,
    rows: impl Fn(u16) -> R,
) -> Message {
    let page = |number: u16| {
        rows(number).into_iter().map(move |mut row| {
            row.selectors.push(byte(at).is(number.into()..=number.into()));
            row
        })
    };
    message(id, (1..=frames).flat_map(page))
}

impl Message {
    pub(crate) fn len(self, len: usize) -> Self {
        Self { len, ..self }
    }

    pub(crate) fn every(self, cycle: Duration) -> Self {
        Self { pace: Pace::AtLeast(cycle), ..self }
    }

    pub(crate) fn variant(self) -> Self {
        Self { variant: true, ..self }
    }

    pub(crate) fn optional(self) -> Self {
        Self { signals: self.signals.into_iter().map(Signal::optional).collect(), ..self }
    }

    pub(crate) fn only_while_active(self) -> Self {
        Self { only_while_active: true, vital: false, ..self }
    }

    pub(crate) fn or_from_zero(self, at: u8) -> Self {
        Self { number_from_zero_or_one: Some(at), ..self }
    }

    pub(crate) fn instance_in(self, instance: Signal) -> Self {
        Self { instance: Some(instance.bits), ..self }
    }

    pub(crate) fn no_battery_if(self, test: Selector) -> Self {
        Self { no_battery_if: Some(test), ..self }
    }

    /// Its bytes are counted through the whole packet, which has `len` of them.
    pub(crate) fn fast_packet(self, len: usize) -> Self {
        Self { is_fast_packet: true, len, ..self }
    }

    pub(crate) fn with_life_counter(self, counter: Signal) -> Self {
        Self { life_counter: Some(counter.bits), ..self }
    }

    /// Works out once what would otherwise be asked of its rows for every frame.
    pub(crate) fn complete(&mut self) {
        self.signals.iter_mut().for_each(|row| row.shape = Shape::of(row));
        let is_protection =
            |row: &Signal| matches!(row.field, Field::Condition(Word::Protection, _));
        let protections =
            Vec::from_iter(self.signals.iter().filter(|row| is_protection(row)).cloned());
        for row in self.signals.iter_mut().filter(|row| is_protection(row)) {
            if protections.iter().any(|other| other.is_counterpart_of(row)) {
                row.concern = Concern::Either;
            }
        }
        for selector in self.signals.iter().flat_map(|row| &row.selectors) {
            if !self.page_bits.contains(&selector.bits) {
                self.page_bits.push(selector.bits);
            }
        }
        self.rows = RowIndex::of(&self.signals);
        self.has_pleas = self.signals.iter().any(|row| row.plea.is_some());
        self.may_forbid = self.signals.iter().any(|row| row.field.can_stop());
        self.is_plain = !self.signals.is_empty()
            && self.signals.iter().all(|row| row.shape != Shape::General && !row.field.lasts());
        self.is_expected = !self.variant
            && self.has_pace()
            && self.signals.iter().any(|row| row.field.can_stop() && !row.optional);
    }

    /// Whether a long message has ended before this row, as a list of faults does when it shrinks.
    pub(crate) fn ends_before(&self, row: &Signal, data: &[u8]) -> bool {
        self.is_long
            && row.member.is_none()
            && row.bits.end() > data.len()
            && row.selectors.iter().all(|selector| selector.holds(data))
    }

    /// The BMS's life counter in a frame of this message, and the highest that it can be.
    pub fn life_count(&self, frame: &Frame) -> Option<(u64, u64)> {
        let counter = self.life_counter?;
        Some((counter.get(frame.data())?, counter.all_ones()))
    }

    /// `frame` as a running BMS sends it for the `count`th time, with its counter and checksum.
    pub fn stamped(&self, mut frame: Frame, count: u64) -> Frame {
        self.life_counter.iter().for_each(|counter| counter.replace(frame.data_mut(), count));
        self.checksum.iter().for_each(|checksum| checksum.stamp(frame.data_mut()));
        frame
    }

    /// Whether it has a limit, a permission, a switch, the state or a condition.
    pub fn may_forbid(&self) -> bool {
        self.may_forbid
    }

    pub(crate) fn has_binding(&self) -> bool {
        self.signals.iter().any(|row| !matches!(row.field, Field::Signal(_)))
    }

    pub fn has_state(&self) -> bool {
        self.signals.iter().any(|row| row.field == Scalar::State.into())
    }

    /// Whether it may forbid, and every battery of the protocol sends it or the config binds it.
    pub fn is_expected(&self) -> bool {
        self.is_expected
    }

    /// Whether it shows the battery to be live: it has the voltage, or no message has.
    pub fn is_pulse(&self) -> bool {
        self.is_pulse
    }

    pub fn pace(&self) -> Pace {
        self.pace
    }

    /// False where only an event makes it come.
    pub fn has_pace(&self) -> bool {
        !self.only_while_active && self.pace != Pace::OnChange
    }

    pub fn has_life_counter(&self) -> bool {
        self.life_counter.is_some()
    }

    /// At address 0.
    pub fn id(&self) -> CanId {
        self.id
    }

    /// Whether it comes only during an alarm, so that its absence means clear.
    pub fn comes_only_while_active(&self) -> bool {
        self.only_while_active
    }

    pub fn is_vital(&self) -> bool {
        self.vital
    }

    pub fn is_variant(&self) -> bool {
        self.variant
    }

    pub fn is_multiplexed(&self) -> bool {
        !self.page_bits.is_empty()
    }

    /// Whether two frames of this message carry the same signals.
    pub fn same_page(&self, one: &Frame, other: &Frame) -> bool {
        self.page_bits.iter().all(|bits| bits.get(one.data()) == bits.get(other.data()))
    }

    /// What two frames of this message have in common if they carry the same signals.
    pub fn page(&self, frame: &Frame) -> Vec<Option<u64>> {
        self.page_bits.iter().map(|bits| bits.get(frame.data())).collect()
    }

    /// The DBC signals in one frame of this message.
    pub fn signals_in(&self, frame: &Frame) -> impl Iterator<Item = (Field, Value<'static>)> {
        let rows = self.rows.rows_in(frame.data());
        ((0..rows.len()).map(move |at| &self.signals[rows[at]]))
            .filter(|signal| matches!(signal.field, Field::Signal(_)))
            .filter_map(|signal| Some((signal.field, signal.exact(signal.raw(frame.data())?)?)))
    }
}
