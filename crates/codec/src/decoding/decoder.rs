//! The engine that runs a protocol's table: it keeps each signal's last raw value.

use std::sync::Arc;
use std::time::Duration;

use crate::decoding::expectation::{Expectation, MessageState};
use crate::decoding::slots::{Content, Rows, Slot};
use crate::plausibility::dialect::DialectSigns;
use crate::plausibility::settling::DetectedScale;
use crate::plausibility::start_up::StartUpZeros;
use crate::table::message::Message;
use crate::table::protocol::{Address, Protocol};
use crate::table::shape::Shape;
use crate::table::signal::Signal;
use crate::vocabulary::{Direction, Field, Word};
use crate::wire::frame::Frame;

/// One battery's signals.
#[derive(Debug)]
pub struct Decoder {
    pub(crate) protocol: Arc<Protocol>,
    pub(crate) address: Address,
    pub(crate) slots: Vec<Slot>,
    pub(crate) messages: Vec<MessageState>,
    pub(crate) standing_changes: u64,
    pub(crate) detected_scale: DetectedScale,
    shown: DialectSigns,
    pub(crate) start_up: StartUpZeros,
    /// The messages whose frames this battery numbers from 0.
    from_zero: Vec<usize>,
}

impl Decoder {
    pub fn new(protocol: Arc<Protocol>) -> Self {
        Self::at_address(protocol, 0)
    }

    /// The address serves to name the frames that are missing.
    pub fn at_address(protocol: Arc<Protocol>, address: Address) -> Self {
        Self {
            address,
            slots: vec![Slot::default(); protocol.signals().count()],
            messages: protocol.messages.iter().map(MessageState::of).collect(),
            standing_changes: 0,
            protocol,
            detected_scale: DetectedScale::default(),
            shown: DialectSigns::default(),
            start_up: StartUpZeros::default(),
            from_zero: Vec::new(),
        }
    }

    /// From now on, missing frames are named with this address.
    pub fn set_address(&mut self, address: Address) {
        self.address = address;
    }

    pub(crate) fn rows(&self) -> Rows<'_> {
        Rows { protocol: &self.protocol, slots: &self.slots }
    }

    /// Takes a frame that [`Protocol::classify`] found to be `message`.
    pub fn accept(&mut self, index: usize, frame: &Frame, received: Duration) {
        let renumbered = self.numbered_from_one(index, frame);
        let Some(message) = self.protocol.messages.get(index) else { return };
        let frame = renumbered.as_ref().unwrap_or(frame);
        let data = self.protocol.payload(message, frame.data()).unwrap_or(frame.data());
        let state = &mut self.messages[index];
        // Most frames say what they said before, which only makes their values younger.
        let is_repeat = state.fresh_whole().is_some_and(|bytes| bytes == data)
            && !self.start_up.is_filler(index);
        (state.accepted, state.has_come) = (Some(received), true);
        if is_repeat {
            let slots = &mut self.slots[message.first_slot..][..message.signals.len()];
            slots.iter_mut().flat_map(|slot| &mut slot.received).for_each(|at| *at = received);
        } else {
            self.take_bytes(index, &frame.data()[..data.len()], received);
        }
        self.shown.hear(&self.protocol.dialects, frame);
        for field in &self.protocol.messages[index].settles {
            self.detected_scale
                .update(*field, Rows { protocol: &self.protocol, slots: &self.slots });
        }
    }

    fn take_bytes(&mut self, index: usize, data: &[u8], received: Duration) {
        self.start_up.hear(&self.protocol, index, data);
        let (message, state) = (&self.protocol.messages[index], &mut self.messages[index]);
        // A signal that a config adds to a frame of the nameplate comes as seldom as that.
        let is_nameplate = !(message.vital
            || message.only_while_active
            || message.is_added
            || self.protocol.is_dbc());
        let lasts = state.lasts(message) || is_nameplate;
        let filler =
            data.len() > 1 && data.iter().all(|byte| *byte == 0xFF) && !self.protocol.is_dbc();
        let is_whole = message.is_plain && !lasts && !filler && !self.start_up.is_filler(index);
        state.whole = data.try_into().ok().filter(|_| is_whole);
        for &row in &*message.rows.rows_in(data) {
            let (signal, slot) = (&message.signals[row], &mut self.slots[message.first_slot + row]);
            let content = match signal.raw(data) {
                Some(_) if filler => Content::Filler,
                Some(raw) if signal.shape != Shape::General => Content::Raw(raw),
                // What a battery has never had is not missing. What it has lost is.
                raw @ Some(_) if raw == signal.not_available => match slot.content {
                    Content::Never => continue,
                    _ => Content::Invalid,
                },
                Some(_) if !signal.is_valid_in(data) => Content::Invalid,
                Some(raw) if signal.only_if.iter().all(|test| test.holds(data)) => {
                    Content::Raw(raw)
                }
                Some(_) => Content::LeftOut,
                None if message.ends_before(signal, data) => match signal.field {
                    Field::Condition(..) => Content::LeftOut,
                    _ => Content::Invalid,
                },
                None if signal.selectors.is_empty()
                    && matches!(signal.field, Field::Condition(..)) =>
                {
                    Content::LeftOut
                }
                None => continue,
            };
            if let (Shape::Scalar, Content::Raw(raw)) = (signal.shape, content)
                && content != slot.content
            {
                slot.decoded = signal.decode(raw);
            }
            self.standing_changes +=
                u64::from(slot.content == Content::Never && signal.not_available.is_some());
            let ages = !lasts && !signal.field.lasts();
            (slot.content, slot.received) = (content, ages.then_some(received));
        }
        let (has_pleas, may_forbid) = (message.has_pleas, message.may_forbid());
        if has_pleas {
            self.direct_pleas(index);
        }
        if may_forbid {
            self.note_standing(index, data);
        }
    }

    /// Takes from a frame that is dropped only whether the battery is starting, so that the zeros
    /// in its other frames do not pass for bad news.
    pub fn watch_start_up(&mut self, index: usize, frame: &Frame) {
        if index < self.protocol.messages.len() {
            self.start_up.hear(&self.protocol, index, frame.data());
            self.messages[index].whole = None;
        }
    }

    /// `None` where the frame is right as it is.
    fn numbered_from_one(&mut self, index: usize, frame: &Frame) -> Option<Frame> {
        let message = self.protocol.messages.get(index)?;
        let at = usize::from(message.number_from_zero_or_one?);
        if frame.data().get(at) == Some(&0) && !self.from_zero.contains(&index) {
            self.from_zero.push(index);
            // What came before was taken for its neighbour.
            self.slots[message.first_slot..][..message.signals.len()].fill(Slot::default());
        }
        let mut renumbered = Some(*frame).filter(|_| self.from_zero.contains(&index))?;
        let number = renumbered.data_mut().get_mut(at)?;
        *number = number.saturating_add(1);
        Some(renumbered)
    }

    /// Drops what was received at or before `cutoff`, apart from the nameplate.
    pub fn expire(&mut self, cutoff: Duration) {
        for message in 0..self.protocol.messages.len() {
            self.expire_message(message, Some(cutoff));
        }
    }

    /// The same for one message. It returns when the oldest value that is left was received.
    pub fn expire_message(&mut self, message: usize, cutoff: Option<Duration>) -> Option<Duration> {
        let state = self.messages.get_mut(message)?;
        state.accepted.take_if(|at| Some(*at) <= cutoff);
        if state.fresh_whole().is_some() {
            return state.accepted;
        }
        let message = &self.protocol.messages[message];
        let slots = &mut self.slots[message.first_slot..][..message.signals.len()];
        let mut oldest = None;
        for slot in slots {
            // The rows of one frame have one time, which needs judging once.
            if slot.received.is_none() || slot.received == oldest {
                continue;
            } else if slot.received <= cutoff {
                (slot.content, slot.received) = (Content::Expired, None);
            } else if oldest.is_none() || slot.received < oldest {
                oldest = slot.received;
            }
        }
        oldest
    }

    /// Drops every value. What the battery used to report is remembered, and counts as missing.
    /// Its bad news stands.
    pub fn forget(&mut self) {
        for (message, state) in self.protocol.messages.iter().zip(&mut self.messages) {
            (state.accepted, state.has_come) = (None, state.has_come && state.lasts(message));
            let rows = message.signals.iter().zip(&mut self.slots[message.first_slot..]);
            for (signal, slot) in rows.filter(|_| !state.lasts(message)) {
                let unmissed = slot.content == Content::Never || signal.field.lasts();
                slot.content = if unmissed { Content::Never } else { Content::Expired };
                slot.received = None;
            }
        }
        // It may be another battery that returns.
        (self.detected_scale, self.shown, self.start_up) = Default::default();
        self.from_zero.clear();
    }

    /// Takes what has expired of `message` as never sent. True if there was any of that.
    pub fn stop_missing(&mut self, message: usize) -> bool {
        let Some(message) = self.protocol.messages.get(message) else { return false };
        let slots = &mut self.slots[message.first_slot..][..message.signals.len()];
        let is_lost = |row: &Signal, content| {
            content == Content::Expired
                || content == Content::Invalid && row.not_available.is_some()
        };
        let lost =
            message.signals.iter().zip(slots).filter(|(row, slot)| is_lost(row, slot.content));
        lost.map(|(_, slot)| *slot = Slot { stop: slot.stop, ..Slot::default() }).count() > 0
    }

    /// Whether the protocol has a way to forbid a direction that this battery has not used yet:
    /// a limit, a permission, a switch, or the protections.
    pub fn may_yet_forbid(&self) -> bool {
        let has_come = |message: usize, slot: &Slot| {
            // A battery that is still starting allows nothing, so its zeros need no waiting for.
            let is_left_over = self.start_up.is_filler(message) && !self.start_up.is_starting;
            !matches!(slot.content, Content::Never | Content::Expired) && !is_left_over
        };
        let is_unheard = |fills: &dyn Fn(Field) -> bool| {
            let rows = self.protocol.messages.iter().enumerate().flat_map(|(index, message)| {
                let rows = message.signals.iter().zip(&self.slots[message.first_slot..]);
                let state = self.messages[index];
                let is_due = state.expectation != Expectation::Without && !state.lasts(message);
                rows.filter(move |(row, _)| is_due && fills(row.field))
                    .map(move |(_, slot)| has_come(index, slot))
            });
            rows.reduce(|one, other| one || other) == Some(false)
        };
        let stoppers = Direction::BOTH.into_iter().flat_map(Direction::stoppers).map(Field::Scalar);
        stoppers
            .filter(|stopper| stopper.says_stop(0.0))
            .any(|stopper| is_unheard(&|field| field == stopper))
            || is_unheard(&|field| matches!(field, Field::Condition(Word::Protection, _)))
    }

    /// Whether the frames so far are a battery's, and not a stray id of some other device.
    pub fn shows_battery(&self) -> bool {
        self.protocol.is_dbc() || self.detected_scale.shows_battery(self.rows())
    }

    /// Of the protocols that share these ids, the one that the battery evidently speaks.
    pub fn evident_dialect(&self) -> Option<&'static str> {
        Some(self.shown.dialect(&self.protocol.dialects)?.protocol)
    }

    /// The same, where this protocol would misread it.
    pub fn misread_dialect(&self) -> Option<&'static str> {
        let dialects = &self.protocol.dialects;
        let spoken = self.shown.dialect(dialects)?;
        let own = dialects.iter().find(|dialect| dialect.protocol == self.protocol.name)?;
        (spoken.meanings != own.meanings).then_some(spoken.protocol)
    }

    /// False for a message of nothing but cells or probes that the battery has not announced.
    pub fn is_announced(&self, message: usize) -> bool {
        self.announced(message).next().is_some()
    }

    /// How many frames of a numbered message the announced cells or probes take; else 1.
    pub fn frames_due(&self, message: usize) -> usize {
        if !self.protocol.messages.get(message).is_some_and(Message::is_multiplexed) {
            return 1;
        }
        let rows: Vec<_> = self.announced(message).collect();
        rows.chunk_by(|one, next| one.selectors == next.selectors).count()
    }

    fn announced(&self, message: usize) -> impl Iterator<Item = &Signal> {
        let signals = self.protocol.messages.get(message).map_or(&[][..], |m| &m.signals);
        signals.iter().filter(|signal| match signal.field {
            Field::Series(series, number) => match self.rows().row(series.count()) {
                Some((_, Content::Raw(count))) => u64::from(number) <= count,
                Some(_) => false,
                None => true,
            },
            _ => true,
        })
    }
}
