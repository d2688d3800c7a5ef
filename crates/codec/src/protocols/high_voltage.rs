//! What the Pylontech and Solis high-voltage protocols share.
//!
//! Compared with bms-to-inverter, Battery-Emulator and Chavell3/Dyness-CAN-Monitoring, which agree on
//! no further frame. The current is taken as positive while charging, like the limits. The count in
//! 0x7320 is served only if it is the modules times their cells, since Deye may count towers there.

use crate::outgoing::command::{Command, Payload};
use crate::table::message::{Message, message};
use crate::table::protocol::{Polling, Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{Meaning, Signal, alarm, byte, fault, protection, text, u16_le};
use crate::vocabulary::{
    Extremes, Field,
    Scalar::{self, *},
    State, Word,
    bit::*,
};
use crate::wire::frame::{CanId::Extended, Frame};

/// Where the two differ.
pub(super) struct Dialect {
    pub(super) name: &'static str,
    /// How many of the states, from 0, the protocol defines.
    pub(super) states: usize,
    /// The faults in 0x4290, from bit 0.
    pub(super) extended_faults: &'static [u8],
    /// The frames of the name that every battery sends.
    pub(super) name_ids: &'static [u32],
    pub(super) mask: Payload,
}

#[rustfmt::skip]
pub(super) fn table(dialect: &Dialect) -> Protocol {
    let amperes = |at| u16_le(at).scale(0.1).offset(-3000.0);
    let celsius = |at| u16_le(at).scale(0.1).offset(-100.0);
    let millivolts = |at| u16_le(at).scale(0.001);
    let states = State::ALL.iter().take(dialect.states).map(|state| (*state as u64, Some(state.number())));
    let name = |id: u32, signal: Signal| {
        let message = message(Extended(id), [signal.to(Manufacturer)]);
        if dialect.name_ids.contains(&id) { message } else { message.variant() }
    };
    let messages = vec![
        message(Extended(0x4210), [
            u16_le(0).scale(0.1).to(Voltage),
            amperes(2).to(Current),
            celsius(4).to(BmsTemperature),
            byte(6).to(Soc),
            byte(7).to(Soh),
        ]),
        message(Extended(0x4220), [
            u16_le(0).scale(0.1).to(ChargeVoltageLimit),
            u16_le(2).scale(0.1).to(DischargeVoltageLimit),
            amperes(4).magnitude().to(ChargeCurrentLimit),
            // Most batteries send this limit negative, some positive.
            amperes(6).magnitude().to(DischargeCurrentLimit),
        ]),
        extremes(0x4230, millivolts, Extremes::CELL_VOLTAGE),
        extremes(0x4240, celsius, Extremes::CELL_TEMPERATURE),
        message(Extended(0x4250), [
            byte(0).bits(0..=2).means(Meaning::Codes(states.collect())).to(Scalar::State),
            byte(0).bit(3).to(ForceChargeRequest),
            byte(0).bit(4).to(BalanceChargeRequest),
            u16_le(1).to(Cycles),
            byte(3).bit(0).to(fault(VOLTAGE_SENSOR)),
            byte(3).bit(1).to(fault(TEMPERATURE_SENSOR)),
            byte(3).bit(2).to(fault(INTERNAL_COMMUNICATION)),
            byte(3).bit(3).to(fault(INPUT_OVERVOLTAGE)),
            byte(3).bit(4).to(fault(REVERSE_POLARITY)),
            byte(3).bit(5).to(fault(RELAY)),
            byte(3).bit(6).to(fault(CELL_DAMAGED)),
            byte(3).bit(7).to(fault(OTHER_FAULT)),
        ].into_iter().chain(conditions(4, Word::Alarm)).chain(conditions(6, Word::Protection)).chain([
            u16_le(4).bits(12..=15).to(alarm(OTHER)),
            u16_le(6).bits(13..=15).to(protection(OTHER)),
            // Reserved at Pylontech and Solis, and a second level at Dyness.
            u16_le(6).bit(12).to(protection(CELL_UNDERVOLTAGE)),
        ])),
        extremes(0x4260, millivolts, Extremes::MODULE_VOLTAGE),
        extremes(0x4270, celsius, Extremes::MODULE_TEMPERATURE),
        // Old firmware has neither of the next two.
        message(Extended(0x4280), [
            byte(0).means(Meaning::Differs(0xAA)).optional().to(ChargeAllowed),
            byte(1).means(Meaning::Differs(0xAA)).optional().to(DischargeAllowed),
        ]),
        message(Extended(0x4290), extended_faults(dialect.extended_faults)),
        // The name comes in one of three forms. Where several come, the later one here wins.
        name(0x42E0, text(0, 8)),
        name(0x42F0, text(0, 8).means(Meaning::TextEnd { alone: true })),
        name(0x7330, text(0, 8)),
        name(0x7340, text(0, 8).means(Meaning::TextEnd { alone: false })),
        message(Extended(0x7310), [
            byte(0).to(HardwareVariant),
            byte(2).to(HardwareMajor),
            byte(3).to(HardwareMinor),
            byte(4).to(SoftwareMajor),
            byte(5).to(SoftwareMinor),
            byte(6).to(DevelopmentMajor),
            byte(7).to(DevelopmentMinor),
        ]),
        message(Extended(0x7320), [
            // The specs call this a number of modules; real batteries send their cells.
            u16_le(0).to(CellCount),
            byte(2).to(ModuleCount),
            byte(3).to(CellsPerModule),
            u16_le(4).to(VoltageRated),
            u16_le(6).to(CapacityRated),
        ]),
    ];
    let frame = |id, head: &[u8]| Frame::padded(Extended(id), head);
    Protocol {
        addresses: Some(0..=15),
        polling: Polling::Broadcast,
        rating: Rating { voltage: 1500.0, current: 1000.0, capacity: 1000.0 },
        messages,
        queries: vec![
            query(frame(0x4200, &[2]), 0x7310..=0x7340).nameplate(),
            query(frame(0x4200, &[0]), 0x4210..=0x42F0),
        ],
        commands: vec![
            Command::new("wake", frame(0x8200, &[0xAA]), Payload::Fixed),
            Command::new("sleep", frame(0x8200, &[0x55]), Payload::Fixed),
            Command::new("charge", frame(0x8210, &[0xAA, 0]), Payload::Shared),
            Command::new("discharge", frame(0x8210, &[0, 0xAA]), Payload::Shared),
            Command {
                dangerous: true,
                consent: Some(Extended(0x8250)),
                ..Command::new("mask_comm_fault", frame(0x8240, &[0xAA]), dialect.mask)
            },
        ],
        ..Protocol::named(dialect.name)
    }
}

fn extremes(id: u32, value: impl Fn(u8) -> Signal, fields: Extremes) -> Message {
    let Extremes { max, min, max_index, min_index } = fields;
    let rows =
        [value(0).to(max), value(2).to(min), u16_le(4).to(max_index), u16_le(6).to(min_index)];
    message(Extended(id), rows)
}

/// Bits 0 to 11 are in the vocabulary's own order.
fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    (CELL_UNDERVOLTAGE..=MODULE_OVERVOLTAGE)
        .map(move |bit| u16_le(at).bit(bit).to(Field::Condition(word, bit)))
}

fn extended_faults(faults: &[u8]) -> impl Iterator<Item = Signal> {
    let reserved = byte(0).bits(faults.len() as u8..=7).to(fault(OTHER_FAULT));
    let defined = faults.iter().zip(0..).map(|(name, bit)| byte(0).bit(bit).to(fault(*name)));
    // Later versions put more conditions into the other bytes. None may pass unseen.
    let later = (1..8).map(|at| byte(at).reserved().to(fault(OTHER_FAULT)));
    defined.chain([reserved]).chain(later).map(Signal::optional)
}
