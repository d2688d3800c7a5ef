//! Deye 48 V batteries, protocol version 3.3: the 48 V family's ids, with other meanings.
//!
//! Compared with esphome-deye-bms and esphome-yambms.

use super::low_voltage;
use crate::table::message::message;
use crate::table::protocol::Protocol;
use crate::table::signal::{Signal, byte, fault, protection, text, u16_le};
use crate::vocabulary::{Field, Scalar::*, Word, bit::*};
use crate::wire::frame::CanId::Standard;

/// Protections from byte 0 of 0x359, and alarms from byte 4.
const CONDITIONS: [u8; 14] = [
    CELL_OVERVOLTAGE,
    CELL_UNDERVOLTAGE,
    PACK_OVERVOLTAGE,
    PACK_UNDERVOLTAGE,
    CHARGE_OVERCURRENT,
    DISCHARGE_OVERCURRENT,
    CHARGE_OVERTEMPERATURE,
    CHARGE_UNDERTEMPERATURE,
    DISCHARGE_OVERTEMPERATURE,
    DISCHARGE_UNDERTEMPERATURE,
    CELL_IMBALANCE,
    OTHER, // temperature spread
    OTHER, // hot switches
    OTHER, // hot heating film
];

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    // The current is positive while discharging.
    low_voltage::family("deye-lv", -0.1, [
        message(Standard(0x359), conditions(0, Word::Protection).chain(conditions(4, Word::Alarm)).chain([
            // The front end's own trips.
            byte(1).bits(6..=7).to(protection(DISCHARGE_OVERCURRENT)),
            byte(2).bit(0).to(protection(CELL_UNDERVOLTAGE)),
            byte(2).bit(1).to(protection(CELL_OVERVOLTAGE)),
            byte(2).bit(2).to(protection(DISCHARGE_OVERCURRENT)),
            byte(2).bit(3).to(protection(CHARGE_OVERCURRENT)),
            byte(2).bit(4).to(protection(SHORT_CIRCUIT)),
            byte(2).bits(5..=6).to(protection(OTHER)),
            byte(2).bit(7).to(protection(SHORT_CIRCUIT)),
            byte(3).bit(0).to(fault(FRONT_END)),
            byte(3).bit(1).to(fault(VOLTAGE_SENSOR)),
            byte(3).bit(2).to(fault(TEMPERATURE_SENSOR)),
            byte(3).bit(3).to(fault(RELAY)),
            byte(3).bit(4).to(fault(OTHER_FAULT)), // memory
            byte(3).bit(5).to(fault(INTERNAL_COMMUNICATION)),
            byte(3).bits(6..=7).to(fault(OTHER_FAULT)), // no inverter; two masters
            byte(5).bits(6..=7).to(fault(OTHER_FAULT)), // heater
            byte(6).bits(0..=1).to(protection(OTHER)), // hot connector or terminal
            byte(6).bit(2).to(fault(OTHER_FAULT)), // precharge
            byte(6).bit(3).to(fault(REVERSE_POLARITY)),
            byte(6).bit(4).to(fault(OTHER_FAULT)), // fuse
            byte(6).bit(5).to(fault(VOLTAGE_SENSOR)),
            byte(6).bit(6).to(fault(TEMPERATURE_SENSOR)),
            byte(6).bit(7).to(fault(OTHER_FAULT)), // charger's voltage too low
        ]).map(Signal::dialectal)),
        message(Standard(0x35E), [
            text(0, 2).dialectal().to(Manufacturer),
            u16_le(6).scale(0.1).dialectal().to(CapacityRated),
        ]),
        message(Standard(0x361), [
            u16_le(0).scale(0.001).to(CellVoltageMax),
            u16_le(2).scale(0.001).to(CellVoltageMin),
            u16_le(4).signed().scale(0.1).to(CellTemperatureMax),
            u16_le(6).signed().scale(0.1).to(CellTemperatureMin),
        ].map(Signal::dialectal)),
        message(Standard(0x363), [
            u16_le(0).dialectal().to(SoftwareVersion),
        ]),
        message(Standard(0x364), [
            byte(1).to(ModulesBlockingCharge),
            byte(2).to(ModulesBlockingDischarge),
            byte(3).to(ModulesOffline),
            byte(4).to(ModuleCount),
        ].map(Signal::dialectal)),
        // The limits on the grid. Those of 0x351 apply off it, and the lower ones are served.
        message(Standard(0x371), [
            u16_le(0).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
            u16_le(2).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
        ].map(Signal::dialectal)).optional(),
    ])
}

fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    (0..)
        .zip(CONDITIONS)
        .map(move |(bit, name)| u16_le(at).bit(bit).to(Field::Condition(word, name)))
}
