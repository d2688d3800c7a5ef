//! Samsung SDI 48 V modules (ELPM482). One of them speaks for all the trays in parallel.
//!
//! We found no document. Two sources of three, bms-to-inverter among them, have little-endian numbers.
//! Battery-Emulator has big-endian ones, which give no voltage that fits the limits. Only one source
//! describes the cells.

use crate::table::message::{message, numbered};
use crate::table::protocol::{Protocol, Rating};
use crate::table::signal::{Signal, alarm, byte, fault, protection, u16_le};
use crate::vocabulary::{Field, Scalar::*, Series, Word, bit::*};
use crate::wire::frame::CanId::Standard;

const CELLS_PER_TRAY: u16 = 14;
/// As many as the 400 cell registers of the standard map hold.
const TRAYS: u16 = 28;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let mut messages = vec![
        message(Standard(0x500), [
            u16_le(0).scale(0.01).to(Voltage),
            u16_le(2).signed().to(Current),
            byte(4).to(Soc),
            byte(5).to(Soh),
        ]).with_life_counter(u16_le(6)),
        message(Standard(0x501), conditions(0, Word::Alarm).chain(conditions(2, Word::Protection)).chain([
            byte(1).to(alarm(OTHER)),
            byte(3).bit(0).to(fault(OTHER_FAULT)),
            byte(3).bit(1).to(fault(INTERNAL_COMMUNICATION)),
            byte(3).bit(2).to(fault(RELAY)),
            byte(3).bit(3).to(protection(OTHER)), // hot switches
            byte(3).bit(4).to(protection(PACK_UNDERVOLTAGE)),
            byte(3).bit(5).to(protection(CELL_IMBALANCE)),
            byte(3).bit(6).to(protection(PACK_OVERVOLTAGE)),
            byte(3).bit(7).to(protection(OTHER)),
            byte(4).to(ModuleCount),
            byte(6).to(ModulesOffline),
        ])),
        message(Standard(0x502), [
            u16_le(0).scale(0.1).to(ChargeVoltageLimit),
            u16_le(2).scale(0.1).to(ChargeCurrentLimit),
            u16_le(4).scale(0.1).to(DischargeCurrentLimit),
            u16_le(6).scale(0.1).to(DischargeVoltageLimit),
        ]),
        message(Standard(0x503), [
            u16_le(2).scale(0.001).to(CellVoltageMax),
            u16_le(4).scale(0.001).to(CellVoltageMin),
        ]),
        message(Standard(0x504), [
            byte(4).signed().to(PackTemperature),
            byte(5).signed().to(CellTemperatureMax),
            byte(6).signed().to(CellTemperatureMin),
        ]),
        message(Standard(0x505), [
            byte(0).to(SoftwareMajor),
            byte(1).to(SoftwareMinor),
            u16_le(2).to(fault(OTHER_FAULT)), // a permanent failure, or a blown fuse
        ]).optional(),
    ];
    // Three cells in each of five frames, once for each tray.
    messages.extend((0..5).map(|frame| numbered(Standard(0x5F0 + frame), 0, TRAYS, move |tray| {
        (0..3).zip(3 * frame + 1..=CELLS_PER_TRAY).map(move |(slot, cell)| {
            u16_le(2 + 2 * slot).scale(0.001).to(Field::Series(Series::CellVoltage, CELLS_PER_TRAY * (tray - 1) + cell))
        })
    }).optional()));
    Protocol {
        rating: Rating { voltage: 64.0, current: 3200.0, capacity: 4000.0 },
        messages,
        ..Protocol::named("samsung-sdi")
    }
}

fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    let rows = [
        (0, PACK_OVERVOLTAGE),
        (1, PACK_UNDERVOLTAGE),
        (2, CHARGE_OVERTEMPERATURE),
        (2, DISCHARGE_OVERTEMPERATURE),
        (3, CHARGE_UNDERTEMPERATURE),
        (3, DISCHARGE_UNDERTEMPERATURE),
        (4, CHARGE_OVERCURRENT),
        (5, DISCHARGE_OVERCURRENT),
        (6, OTHER), // hot switches
        (7, CELL_IMBALANCE),
    ];
    rows.into_iter().map(move |(bit, name)| byte(at).bit(bit).to(Field::Condition(word, name)))
}
