//! 48 V batteries for SMA and Victron inverters.

use super::low_voltage;
use crate::field::{Field, Word, bit::*};
use crate::frame::CanId::Standard;
use crate::protocol::{Protocol, message};
use crate::signal::{Meaning, Signal, byte, fault, u16_le};
use crate::vocabulary::Scalar::*;

/// Two bits each, from the low end of the first byte.
const CONDITIONS: [u8; 13] = [
    OTHER, // general
    PACK_OVERVOLTAGE,
    PACK_UNDERVOLTAGE,
    DISCHARGE_OVERTEMPERATURE,
    DISCHARGE_UNDERTEMPERATURE,
    CHARGE_OVERTEMPERATURE,
    CHARGE_UNDERTEMPERATURE,
    DISCHARGE_OVERCURRENT,
    CHARGE_OVERCURRENT,
    OTHER, // contactor
    SHORT_CIRCUIT,
    OTHER, // internal
    CELL_IMBALANCE,
];

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    low_voltage::table("sma-lv", [
        message(Standard(0x35A), [
            pair(0, 9).to(fault(RELAY)),
            pair(0, 11).to(fault(OTHER_FAULT)),
        ].into_iter().chain(conditions(0, Word::Protection)).chain(conditions(4, Word::Alarm))),
        message(Standard(0x35F), [
            byte(2).to(SoftwareMajor),
            byte(3).to(SoftwareMinor),
            u16_le(4).to(CapacityFull),
        ]),
        message(Standard(0x372), [
            u16_le(0).to(ModuleCount),
        ]),
        message(Standard(0x373), [
            u16_le(0).scale(0.001).to(CellVoltageMin),
            u16_le(2).scale(0.001).to(CellVoltageMax),
            u16_le(4).offset(-273.0).to(CellTemperatureMin),
            u16_le(6).offset(-273.0).to(CellTemperatureMax),
        ]),
        message(Standard(0x379), [
            u16_le(0).to(CapacityRated),
        ]).len(2),
    ])
}

/// Only `01` is active.
fn pair(at: u8, index: u8) -> Signal {
    let lowest = index % 4 * 2;
    byte(at + index / 4).bits(lowest..=lowest + 1).means(Meaning::Equals(1))
}

fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    (0..).zip(CONDITIONS).map(move |(index, bit)| pair(at, index).to(Field::Condition(word, bit)))
}
