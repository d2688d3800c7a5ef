//! 48 V batteries for Growatt inverters, protocol version 1.04.
//!
//! Compared with bms-to-inverter and Battery-Emulator. An ARK 2.5L sends its voltage in 0.1 V. Three
//! makes send 0x322, which only one source defines; a JK board sends a minimum of 0 there.

use crate::table::message::message;
use crate::table::protocol::{Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{Meaning, Signal, alarm, byte, fault, protection, text, u16_be};
use crate::vocabulary::{
    Field,
    Scalar::{self, *},
    Series, State, Word,
    bit::*,
};
use crate::wire::frame::{CanId::Standard, Frame};

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let mut messages = vec![
        message(Standard(0x311), [
            u16_be(0).scale(0.1).to(ChargeVoltageLimit),
            u16_be(2).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
            u16_be(4).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
            byte(7).bit(5).to(DischargeSwitch),
            byte(7).bit(6).to(ChargeSwitch),
        ].into_iter().chain(state(7))),
        message(Standard(0x312), conditions(0, Word::Protection).chain(conditions(2, Word::Alarm)).chain([
            byte(0).bit(0).to(fault(OTHER_FAULT)), // soft start
            byte(0).bit(5).to(protection(SHORT_CIRCUIT)),
            byte(1).bits(0..=1).to(protection(OTHER)),
            byte(1).bit(2).to(protection(CELL_IMBALANCE)),
            byte(1).bit(3).to(fault(OTHER_FAULT)), // system error
            byte(2).bit(0).to(alarm(OTHER)),
            byte(2).bit(5).to(alarm(OTHER)),
            byte(3).bit(0).to(fault(INTERNAL_COMMUNICATION)),
            byte(3).bit(1).to(alarm(OTHER)), // about to turn off
            byte(3).bit(2).to(alarm(CELL_IMBALANCE)),
            byte(3).bit(3).to(alarm(OTHER)),
            byte(4).to(ModuleCount),
        ])),
        message(Standard(0x313), [
            u16_be(0).signed().scale(0.01).or_scale(0.1).to(Voltage),
            u16_be(2).signed().scale(0.1).to(Current),
            u16_be(4).signed().scale(0.1).to(CellTemperatureMax),
            byte(6).to(Soc),
            byte(7).bits(0..=6).to(Soh),
            byte(7).bit(7).optional().to(alarm(OTHER)), // worn beyond safe use
        ]),
        message(Standard(0x314), [
            u16_be(0).scale(0.01).to(CapacityRemaining),
            u16_be(2).scale(0.01).to(CapacityFull),
            u16_be(6).to(Cycles),
        ]),
        message(Standard(0x319), [
            byte(0).bit(7).to(ChargeAllowed),
            byte(0).bit(6).to(DischargeAllowed),
            byte(0).bits(4..=5).to(ForceChargeRequest),
            chemistry(0),
            u16_be(1).scale(0.001).to(CellVoltageMax),
            u16_be(3).scale(0.001).to(CellVoltageMin),
            byte(5).to(CellVoltageMaxIndex),
            byte(6).to(CellVoltageMinIndex),
        ]).optional(),
        message(Standard(0x320), [
            text(0, 2).to(Manufacturer),
            byte(2).to(HardwareMajor),
            byte(3).to(SoftwareMajor),
        ]),
        message(Standard(0x322), [
            u16_be(0).signed().scale(0.1).to(CellTemperatureMax),
            u16_be(2).signed().scale(0.1).unless_makers(&["JK"]).to(CellTemperatureMin),
            u16_be(2).signed().scale(0.1).for_maker("JK").blank_at(0).to(CellTemperatureMin),
        ]).optional(),
    ];
    // Not every battery sends its cells.
    messages.extend((0..4).map(|frame| {
        let cell = |slot: u8| u16_be(2 * slot).scale(0.001).to(Field::Series(Series::CellVoltage, 4 * frame + u16::from(slot) + 1));
        message(Standard(0x315 + frame), (0..4).map(cell)).optional()
    }));
    Protocol {
        rating: Rating { voltage: 64.0, current: 3200.0, capacity: 655.0 },
        messages,
        // The inverter's keep-alive, which the document gives in decimal.
        queries: vec![query(Frame::padded(Standard(0x301), &[11, 22, 33, 44, 55, 66, 77, 88]), 0x311..=0x322)],
        ..Protocol::named("growatt-lv")
    }
}

/// The status byte, which the high-voltage protocol has too. Sleep overrides the rest.
pub(super) fn state(at: u8) -> [Signal; 2] {
    let states = [State::Starting, State::Idle, State::Charging, State::Discharging];
    let running = (0..).zip(states.map(|state| Some(state.number()))).collect();
    let asleep = vec![(0, None), (1, Some(State::Sleep.number()))];
    [
        byte(at).bits(0..=1).means(Meaning::Codes(running)).to(Scalar::State),
        byte(at).bit(4).means(Meaning::Codes(asleep)).to(Scalar::State),
    ]
}

/// The vocabulary has a number for LFP alone.
pub(super) fn chemistry(at: u8) -> Signal {
    byte(at)
        .bits(0..=1)
        .means(Meaning::Codes(vec![(0, Some(1.0)), (1, None), (2, None)]))
        .to(CellChemistry)
}

/// The bits that protections and alarms have in common.
fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    let rows = [
        (byte(at).bit(1), PACK_UNDERVOLTAGE),
        (byte(at).bit(2), PACK_OVERVOLTAGE),
        (byte(at).bit(3), CELL_UNDERVOLTAGE),
        (byte(at).bit(4), CELL_OVERVOLTAGE),
        (byte(at).bit(6), CHARGE_OVERCURRENT),
        (byte(at).bit(7), DISCHARGE_OVERCURRENT),
        (byte(at + 1).bit(4), CHARGE_UNDERTEMPERATURE),
        (byte(at + 1).bit(5), DISCHARGE_UNDERTEMPERATURE),
        (byte(at + 1).bit(6), CHARGE_OVERTEMPERATURE),
        (byte(at + 1).bit(7), DISCHARGE_OVERTEMPERATURE),
    ];
    rows.into_iter().map(move |(signal, bit)| signal.to(Field::Condition(word, bit)))
}
