//! Daly boards, which answer one data id at a time.
//!
//! Compared with dbus-serialbattery and bms-to-inverter. Real frames show a current that is positive
//! while charging; the state byte lags, and plays no part. Cell frames count from 0 in the document,
//! and from 1 on real boards. The cycles are not read, since the sources differ on their place.

use crate::table::message::{message, numbered};
use crate::table::protocol::{Polling, Protocol, Rating};
use crate::table::query::{Query, query};
use crate::table::signal::{
    Concern, Meaning, Signal, alarm, byte, fault, protection, u16_be, u32_be,
};
use crate::vocabulary::{
    Field,
    Scalar::{self, *},
    Series, State, Word,
    bit::*,
};
use crate::wire::frame::{CanId, CanId::Extended, Frame};

/// The gateway's own address.
const HOST: u32 = 0x40;

/// The first bytes of 0x98: for each, a bit for level 1, which warns, and one for level 2.
const LEVELLED: [u8; 14] = [
    CELL_OVERVOLTAGE,
    CELL_UNDERVOLTAGE,
    PACK_OVERVOLTAGE,
    PACK_UNDERVOLTAGE,
    CHARGE_OVERTEMPERATURE,
    CHARGE_UNDERTEMPERATURE,
    DISCHARGE_OVERTEMPERATURE,
    DISCHARGE_UNDERTEMPERATURE,
    CHARGE_OVERCURRENT,
    DISCHARGE_OVERCURRENT,
    OTHER, // high SOC
    OTHER, // low SOC
    CELL_IMBALANCE,
    OTHER, // temperature spread
];
/// Places in that list.
const HIGH_SOC: u8 = 10;
const LOW_SOC: u8 = 11;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let celsius = |at| byte(at).offset(-40.0);
    let states = [State::Idle, State::Charging, State::Discharging].map(|state| Some(state.number()));
    let member = |series, frame: u16, each: u16, slot: u8| Field::Series(series, each * (frame - 1) + u16::from(slot) + 1);
    let messages = vec![
        message(answer(0x90), [
            u16_be(0).scale(0.1).to(Voltage),
            u16_be(4).scale(0.1).offset(-3000.0).blank_at(0).to(Current),
            u16_be(6).scale(0.1).to(Soc),
        ]),
        message(answer(0x91), [
            u16_be(0).scale(0.001).to(CellVoltageMax),
            byte(2).to(CellVoltageMaxIndex),
            u16_be(3).scale(0.001).to(CellVoltageMin),
            byte(5).to(CellVoltageMinIndex),
        ]),
        message(answer(0x92), [
            celsius(0).to(CellTemperatureMax),
            byte(1).to(CellTemperatureMaxIndex),
            celsius(2).to(CellTemperatureMin),
            byte(3).to(CellTemperatureMinIndex),
        ]),
        message(answer(0x93), [
            byte(0).means(Meaning::Codes((0..).zip(states).collect())).to(Scalar::State),
            byte(1).to(ChargeSwitch),
            byte(2).to(DischargeSwitch),
            u32_be(4).scale(0.001).to(CapacityRemaining),
        ]).with_life_counter(byte(3)),
        message(answer(0x94), [
            byte(0).to(CellCount),
            byte(1).to(TemperatureCount),
        ]),
        numbered(answer(0x95), 0, 16, |frame| (0..3).map(move |slot| {
            u16_be(1 + 2 * slot).scale(0.001).to(member(Series::CellVoltage, frame, 3, slot))
        })).or_from_zero(0),
        numbered(answer(0x96), 0, 3, |frame| (0..7).map(move |slot| {
            celsius(1 + slot).to(member(Series::Temperature, frame, 7, slot))
        })).or_from_zero(0),
        message(answer(0x97), (0..48).map(|cell| {
            byte(cell / 8).bit(cell % 8).to(member(Series::CellBalancing, 1, 48, cell))
        })),
        // No recording of a real board has this one. A trip opens a switch of 0x93 too.
        message(answer(0x98), levels(0, Word::Alarm).chain(levels(1, Word::Protection)).chain([
            byte(3).bits(4..=7).to(alarm(OTHER)),
            byte(4).bits(0..=1).to(alarm(OTHER)), // hot switches
            byte(4).bits(2..=3).to(fault(TEMPERATURE_SENSOR)),
            byte(4).bits(4..=7).to(fault(RELAY)), // a switch stuck closed or open
            byte(5).bit(0).to(fault(FRONT_END)),
            byte(5).bit(1).to(fault(VOLTAGE_SENSOR)),
            byte(5).bit(2).to(fault(TEMPERATURE_SENSOR)),
            byte(5).bits(3..=6).to(fault(OTHER_FAULT)), // memory; clock; precharge; outside link
            byte(5).bit(7).to(fault(INTERNAL_COMMUNICATION)),
            byte(6).bit(0).to(fault(OTHER_FAULT)), // current sensor
            byte(6).bit(1).to(fault(VOLTAGE_SENSOR)),
            byte(6).bit(2).to(protection(SHORT_CIRCUIT)),
            byte(6).bit(3).to(protection(OTHER)), // too low to be charged
            byte(6).bits(4..=7).to(fault(OTHER_FAULT)),
        ])).optional(),
        // The document lacks this one, so it is read only where another poller asks for it.
        message(answer(0x50), [
            u32_be(0).scale(0.001).to(CapacityRated),
            u32_be(4).scale(0.001).to(CellVoltageRated),
        ]).variant(),
    ];
    Protocol {
        bitrate: 250_000,
        addresses: Some(1..=HOST as u8 - 1),
        // A sleeping board ignores the first request.
        polling: Polling::Conversation { retry: true },
        rating: Rating { voltage: 210.0, current: 1000.0, capacity: 2000.0 },
        messages,
        queries: (0x90..=0x98).map(ask).collect(),
        ..Protocol::named("daly")
    }
}

/// An id is 0x18, the data id, the receiver and the sender.
fn answer(data_id: u32) -> CanId {
    Extended(0x1800_0000 | data_id << 16 | HOST << 8)
}

fn ask(data_id: u32) -> Query {
    let answer = answer(data_id).number();
    query(Frame::zeros(Extended(0x1800_0000 | data_id << 16 | HOST), 8), answer..=answer)
        .addressed_in_steps_of(0x100)
}

fn levels(level: u8, word: Word) -> impl Iterator<Item = Signal> {
    let concern = |at| match at {
        HIGH_SOC => Concern::Charge,
        LOW_SOC => Concern::Discharge,
        _ => Concern::Unknown,
    };
    (0..).zip(LEVELLED).map(move |(at, bit)| {
        let row = byte(at / 4).bit(at % 4 * 2 + level);
        row.concerning(concern(at)).to(Field::Condition(word, bit))
    })
}
