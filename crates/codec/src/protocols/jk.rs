//! JK (Jikong) boards: the four frames of the first protocol, and the extended ones of version 2.1.
//!
//! Compared with dbus-serialbattery and Jikong-BMS-CAN. The error bits of 0x18F328F4 are numbered
//! without a gap, as in the document's table and in JK's Modbus protocol; the document's example has
//! a gap at bit 8. 0x1806E5F4 is not read, since it is a charger's setpoint and no limit.

use crate::table::message::message;
use crate::table::protocol::{Protocol, Rating};
use crate::table::signal::{Meaning, Signal, alarm, byte, fault, protection, u16_le, u32_le};
use crate::vocabulary::{Field, Scalar::*, Series, bit::*};
use crate::wire::frame::CanId::{Extended, Standard};

const MOST_SEVERE: u64 = 1;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let celsius = |at| byte(at).offset(-50.0);
    let probe = |number: u8| {
        // Byte 0 has a bit for each probe. Without that of the first it is no such mask: inverter
        // boards send 0x10 before five good probes.
        let is_listed = byte(0).when(|mask| mask >> (number - 1) & 1 == 1 || mask & 1 == 0);
        celsius(number).only_if(is_listed).blank_at(0).blank_at(0xFF)
            .to(Field::Series(Series::Temperature, number.into()))
    };
    let level = |at| u32_le(0).bits(at..=at + 1);
    // JK's level 1 is the most severe, and our 3.
    let severity = |at| level(at).means(Meaning::Codes([(0, 0.0), (1, 3.0), (2, 2.0), (3, 1.0)].map(|(code, ours)| (code, Some(ours))).into()));
    let trip = |at, bit| level(at).means(Meaning::Equals(MOST_SEVERE)).to(protection(bit));
    let mut messages = vec![
        message(Standard(0x2F4), [
            u16_le(0).scale(0.1).to(Voltage),
            u16_le(2).scale(0.1).offset(-400.0).to(Current),
            byte(4).to(Soc),
        ]),
        message(Standard(0x4F4), [
            u16_le(0).scale(0.001).to(CellVoltageMax),
            byte(2).to(CellVoltageMaxIndex),
            u16_le(3).scale(0.001).to(CellVoltageMin),
            byte(5).to(CellVoltageMinIndex),
        ]),
        message(Standard(0x5F4), [
            celsius(0).to(CellTemperatureMax),
            byte(1).to(CellTemperatureMaxIndex),
            celsius(2).to(CellTemperatureMin),
            byte(3).to(CellTemperatureMinIndex),
            celsius(4).to(PackTemperature),
        ]),
        message(Standard(0x7F4), [
            severity(0).to(LevelCellOvervoltage),        trip(0, CELL_OVERVOLTAGE),
            severity(2).to(LevelCellUndervoltage),       trip(2, CELL_UNDERVOLTAGE),
            level(4).to(alarm(PACK_OVERVOLTAGE)),        trip(4, PACK_OVERVOLTAGE),
            level(6).to(alarm(PACK_UNDERVOLTAGE)),       trip(6, PACK_UNDERVOLTAGE),
            level(8).to(alarm(CELL_IMBALANCE)),          trip(8, CELL_IMBALANCE),
            severity(10).to(LevelDischargeOvercurrent),  trip(10, DISCHARGE_OVERCURRENT),
            severity(12).to(LevelChargeOvercurrent),     trip(12, CHARGE_OVERCURRENT),
            severity(14).to(LevelOvertemperature),       trip(14, CHARGE_OVERTEMPERATURE), trip(14, DISCHARGE_OVERTEMPERATURE),
            severity(16).to(LevelUndertemperature),      trip(16, CHARGE_UNDERTEMPERATURE), trip(16, DISCHARGE_UNDERTEMPERATURE),
            u32_le(0).bits(18..=21).to(alarm(OTHER)), // temperature spread; low SOC
            u32_le(0).bits(22..=27).to(fault(OTHER_FAULT)), // insulation; interlock; outside link
            level(28).to(fault(INTERNAL_COMMUNICATION)),
            level(30).to(alarm(OTHER)),
        ]).only_while_active(),
        // Only version 2.1 sends the rest.
        message(Extended(0x18F1_28F4), [
            u16_le(0).scale(0.1).to(CapacityRemaining),
            u16_le(2).scale(0.1).to(CapacityFull),
            // The document's example has the other byte order, which would read as 25,600.
            u16_le(6).only_if(u16_le(6).is(0..=20_000)).to(Cycles),
        ]).optional(),
        message(Extended(0x18F2_28F4), (1..=5).map(probe)).optional(),
        message(Extended(0x18F3_28F4), [
            byte(0).bit(0).to(alarm(OTHER)), // a balance lead's resistance
            byte(0).bit(1).to(protection(OTHER)), // hot switches
            byte(0).bits(2..=3).to(fault(OTHER_FAULT)), // cell count; current sensor
            byte(0).bit(4).to(protection(CELL_OVERVOLTAGE)),
            byte(0).bit(5).to(protection(PACK_OVERVOLTAGE)),
            byte(0).bit(6).to(protection(CHARGE_OVERCURRENT)),
            byte(0).bit(7).to(protection(SHORT_CIRCUIT)),
            byte(1).bit(0).to(protection(CHARGE_OVERTEMPERATURE)),
            byte(1).bit(1).to(protection(CHARGE_UNDERTEMPERATURE)),
            byte(1).bit(2).to(fault(INTERNAL_COMMUNICATION)),
            byte(1).bit(3).to(protection(CELL_UNDERVOLTAGE)),
            byte(1).bit(4).to(protection(PACK_UNDERVOLTAGE)),
            byte(1).bit(5).to(protection(DISCHARGE_OVERCURRENT)),
            byte(1).bit(6).to(protection(SHORT_CIRCUIT)),
            byte(1).bit(7).to(protection(DISCHARGE_OVERTEMPERATURE)),
            byte(2).bits(0..=1).to(fault(RELAY)),
            byte(2).bits(2..=7).to(fault(OTHER_FAULT)),
        ]).optional(),
        message(Extended(0x18F4_28F4), [
            byte(6).to(Soh),
        ]).with_life_counter(u32_le(0)).optional(), // the seconds that it has run
        message(Extended(0x18F5_28F4), [
            byte(0).bit(0).to(ChargeSwitch),
            byte(0).bit(1).to(DischargeSwitch),
        ]).optional(),
    ];
    messages.extend((0..7).map(|frame| message(Extended(0x18E0_28F4 + (u32::from(frame) << 16)), cells(frame)).optional()));
    Protocol {
        bitrate: 250_000,
        // One more, and the alarm frame's id would not fit 11 bits.
        addresses: Some(0..=11),
        rating: Rating { voltage: 140.0, current: 1000.0, capacity: 2000.0 },
        short_frames: true,
        messages,
        ..Protocol::named("jk")
    }
}

/// Four in each frame, and 25 in all.
fn cells(frame: u16) -> impl Iterator<Item = Signal> {
    let numbers = (4 * frame + 1..=25).take(4);
    (0..).zip(numbers).map(|(slot, number)| {
        u16_le(2 * slot).scale(0.001).to(Field::Series(Series::CellVoltage, number))
    })
}
