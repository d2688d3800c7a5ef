//! Batteries that are known by an instance in their data, as in RV-C and NMEA 2000. Any device on
//! the bus may speak of an instance, from whichever source address it has claimed.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::table::bits::Bits;
use crate::table::message::Message;
use crate::table::protocol::{Address, Protocol};
use crate::table::signal::{Format, Signal};
use crate::wire::frame::{Frame, FrameKind};
use crate::wire::j1939::J1939Id;

/// A protocol's addressing, where it is by instance.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Instances {
    pub(crate) priority: Option<DevicePriority>,
    /// The longest that the standard lets a battery wait between two frames of one message.
    pub(crate) cycle: Duration,
}

/// Where each message ranks its sender against others that speak of the same instance.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DevicePriority {
    pub(crate) bits: Bits,
    /// That of a BMS.
    pub(crate) usual: u8,
    /// Those of chargers, inverters and meters lie below these. Those above are no priority.
    pub(crate) of_batteries: RangeInclusive<u8>,
}

/// The device that has sent a message about an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Sender {
    /// `None` where the protocol does not rank devices.
    pub priority: Option<u8>,
    pub source: Address,
}

impl std::fmt::Display for Sender {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "source {:#04X}", self.source)?;
        self.priority.iter().try_for_each(|priority| write!(f, " (device priority {priority})"))
    }
}

impl Protocol {
    /// Whether a battery's address is an instance in its messages' data.
    pub fn has_instances(&self) -> bool {
        self.instances.is_some()
    }

    /// The time within which a battery sends each of its messages, where a standard sets one.
    pub fn standard_cycle(&self) -> Option<Duration> {
        self.instances.as_ref().map(|instances| instances.cycle)
    }

    /// Who has sent an answer. `None` unless the protocol has instances.
    pub fn sender(&self, frame: &Frame) -> Option<Sender> {
        let priority = self.instances.as_ref()?.priority.as_ref().map(|priority| {
            let sent = priority.bits.get(frame.data()).and_then(|raw| u8::try_from(raw).ok());
            sent.filter(|sent| sent <= priority.of_batteries.end()).unwrap_or(0)
        });
        Some(Sender { priority, source: J1939Id::of(frame.id())?.source })
    }

    /// Whether its priority is that of a charger, an inverter or a meter.
    pub fn ranks_below_batteries(&self, sender: Sender) -> bool {
        let ranks = self.instances.as_ref().and_then(|instances| instances.priority.as_ref());
        ranks
            .zip(sender.priority)
            .is_some_and(|(ranks, priority)| priority < *ranks.of_batteries.start())
    }

    /// The address of the battery that a frame from `source` is about, if it is about any.
    pub(crate) fn address_in(
        &self,
        frame: &Frame,
        message: usize,
        source: Address,
    ) -> Option<Address> {
        let Some(instance) = self.messages[message].instance else { return Some(source) };
        let instance = Address::try_from(instance.get(frame.data())?).ok()?;
        self.addresses().contains(&instance).then_some(instance)
    }

    /// Completes a frame in which only `rows` are set: it gets its instance and its sender's rank,
    /// and all else is marked as not available.
    pub(crate) fn as_instance(
        &self,
        message: &Message,
        instance: Address,
        rows: &[(&Signal, u64)],
        mut frame: Frame,
    ) -> Frame {
        let (Some(instances), Some(place)) = (&self.instances, message.instance) else {
            return frame;
        };
        let has_value = |bits: Bits| rows.iter().any(|(row, _)| row.bits == bits);
        let blanks = (message.signals.iter().filter(|row| !has_value(row.bits)))
            .filter_map(|row| Some((row.bits, row.not_available?)));
        let set = (rows.iter().map(|(row, _)| (row.bits, 0)).chain(blanks))
            .chain([(place, instance.into())])
            .chain(instances.priority.iter().map(|priority| (priority.bits, priority.usual.into())))
            .chain(message.no_battery_if.iter().map(|test| (test.bits, 0)));
        let mut used = [0; 64];
        for (bits, raw) in set {
            bits.put(frame.data_mut(), raw);
            bits.put(&mut used, u64::MAX);
        }
        frame.data_mut().iter_mut().zip(used).for_each(|(byte, used)| *byte |= !used);
        let kind = if message.is_fast_packet { FrameKind::Fd } else { FrameKind::Data };
        Frame::new(frame.id(), kind, &frame.data()[..message.len]).unwrap_or(frame)
    }
}

impl Message {
    /// Whether this frame says what kind of thing its instance is, and if so, whether a battery.
    pub fn is_of_battery(&self, frame: &Frame) -> Option<bool> {
        self.no_battery_if.as_ref().map(|test| !test.holds(frame.data()))
    }
}

impl Signal {
    /// Its highest raw value is "not available", and those just below it are "error" and reserved.
    pub(crate) fn with_standard_marks(self) -> Self {
        let highest = self.bits.all_ones() >> u8::from(self.format == Format::Signed);
        let marks = if self.bits.len() < 8 { 2 } else { 3 };
        Self {
            unavailable: Some(highest + 1 - marks..=highest),
            not_available: Some(highest),
            ..self
        }
    }
}
