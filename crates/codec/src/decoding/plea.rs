//! Alarms by which a battery asks the chargers, or the loads, to stop.

use crate::decoding::decoder::Decoder;
use crate::decoding::slots::{Content, Slot};
use crate::table::signal::{Meaning, Signal};
use crate::vocabulary::{Direction, Scalar};

/// The raw values of such an alarm.
const CLEAR: u64 = 0;
const SET: u64 = 1;
/// In A. Less is the offset of a shunt, and has no direction.
const LEAST_FLOW: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plea {
    Always,
    /// It stops each direction in which current has flowed since it came, or both if none has.
    ByCurrent,
}

impl Signal {
    /// These bits are an alarm's, and withdraw `permission` too.
    pub(crate) fn forbids(self, permission: Scalar) -> Self {
        Self { plea: Some(Plea::Always), ..self.means(Meaning::Differs(SET)).to(permission) }
    }

    pub(crate) fn by_current(self) -> Self {
        Self { plea: Some(Plea::ByCurrent), ..self }
    }
}

impl Decoder {
    /// For charge and for discharge: whether pleas alone withdraw the permission.
    pub(crate) fn only_asks(&self) -> [bool; 2] {
        Direction::BOTH.map(|direction| {
            let rows = self.protocol.signals().zip(&self.slots);
            let stops = rows
                .filter(|(row, slot)| row.field == direction.allowed.into() && slot.stop.is_some());
            stops.map(|(row, _)| row.plea.is_some()).reduce(|one, other| one && other) == Some(true)
        })
    }

    /// Call it once the slots hold a frame, and before its bad news is noted. That news tells
    /// which directions were stopped before, so a stop outlasts the current that it has ended.
    pub(crate) fn direct_pleas(&mut self, index: usize) {
        let message = &self.protocol.messages[index];
        let current = self.rows().number(Scalar::Current).unwrap_or(0.0);
        let slots = &mut self.slots[message.first_slot..][..message.signals.len()];
        for (at, row) in message.signals.iter().enumerate() {
            if row.plea != Some(Plea::ByCurrent) || slots[at].content != Content::Raw(SET) {
                continue;
            }
            let is_opposite = |(other, _): &(&Signal, &Slot)| {
                other.plea.is_some() && other.bits == row.bits && other.field != row.field
            };
            let mut opposite = message.signals.iter().zip(&*slots).filter(is_opposite);
            let flows = match row.field == Scalar::ChargeAllowed.into() {
                _ if current.abs() < LEAST_FLOW => opposite.all(|(_, slot)| slot.stop.is_none()),
                is_charge => is_charge == (current > 0.0),
            };
            if !flows && slots[at].stop.is_none() {
                slots[at].content = Content::Raw(CLEAR);
            }
        }
    }
}
