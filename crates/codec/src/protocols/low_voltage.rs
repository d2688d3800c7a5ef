//! The 48 V family on ids 0x351 to 0x382. Real batteries mix Pylontech's frames with SMA's, so
//! both of those protocols read all of them.
//!
//! Compared with OpenDTU-OnBattery, diyBMS, esphome-yambms and dfch/BydCanProtocol. Bytes 4 to 7 of
//! 0x355, 0x370 and 0x371 are not read, since each maker uses them otherwise.

use crate::plausibility::dialect::{Dialect, hint, proof};
use crate::table::message::{Message, message};
use crate::table::protocol::{Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{Concern, Meaning, Signal, byte, fault, text, u16_le, u32_le};
use crate::vocabulary::{Field, Scalar::*, Word, bit::*};
use crate::wire::frame::{CanId::Standard, Frame};

/// The conditions of 0x35A: two bits each, from the low end of the first byte.
const PAIRS: [u8; 13] = [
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

/// Their 0x35F has the capacity that remains. Of Dyness's models, only some have.
const NO_FULL_CAPACITY: [&str; 4] = ["BYD", "PYTES", "JK-BMS", "DYNESS"];

/// What every dialect shares, with `own` beside it. `amperes` is the step of the current.
#[rustfmt::skip]
pub(super) fn family(name: &str, amperes: f64, own: impl IntoIterator<Item = Message>) -> Protocol {
    let mut messages = vec![
        message(Standard(0x351), [
            u16_le(0).scale(0.1).to(ChargeVoltageLimit),
            u16_le(2).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
            u16_le(4).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
            u16_le(6).scale(0.1).optional().to(DischargeVoltageLimit),
        ]),
        message(Standard(0x355), [
            u16_le(0).to(Soc),
            u16_le(2).optional().to(Soh),
        ]).len(4),
        message(Standard(0x356), [
            u16_le(0).signed().scale(0.01).or_scale(0.1).to(Voltage),
            u16_le(2).signed().scale(amperes).dialectal().to(Current),
            u16_le(4).signed().scale(0.1).to(PackTemperature),
        ]).len(6),
        message(Standard(0x35C), [
            byte(0).bit(7).to(ChargeAllowed),
            byte(0).bit(6).to(DischargeAllowed),
            byte(0).bits(4..=5).to(ForceChargeRequest),
            byte(0).bit(3).to(BalanceChargeRequest),
        ]).len(2).optional(),
    ];
    messages.extend(own);
    // The frames that only another dialect sends are heard for their signs.
    for id in [0x35A, 0x361, 0x363, 0x364].map(Standard) {
        if messages.iter().all(|message| message.id != id) {
            messages.push(message(id, []).len(0).variant());
        }
    }
    messages.sort_by_key(|message| message.id);
    Protocol {
        rating: Rating { voltage: 64.0, current: 3200.0, capacity: 10_000.0 },
        short_frames: true,
        messages,
        // The inverter's keep-alive.
        queries: vec![query(Frame::zeros(Standard(0x305), 8), 0x351..=0x382)],
        dialects: dialects(),
        ..Protocol::named(name)
    }
}

#[rustfmt::skip]
fn dialects() -> Vec<Dialect> {
    let pair = |at, text: &[u8; 2]| u16_le(at).is(u16::from_le_bytes(*text).into()..=u16::from_le_bytes(*text).into());
    let between = |at, first: u8, last: u8| byte(at).is(first.into()..=last.into());
    let name = Standard(0x35E);
    vec![
        Dialect { protocol: "deye-lv", meanings: "deye", signs: vec![
            proof(name, [pair(0, b"DY"), between(2, b'0', b'9')]),
            hint(Standard(0x361)),
            hint(Standard(0x363)),
            hint(Standard(0x364)),
        ] },
        Dialect { protocol: "pylontech-lv", meanings: "pylontech", signs: vec![
            proof(Standard(0x359), [pair(5, b"PN")]),
        ] },
        Dialect { protocol: "sma-lv", meanings: "pylontech", signs: vec![
            proof(Standard(0x35A), []),
        ] },
        // Any name but Deye's `DY` and a number. `DYNESS` is another maker.
        Dialect { protocol: "pylontech-lv", meanings: "pylontech", signs: vec![
            proof(name, [between(0, b'A', b'C')]),
            proof(name, [between(0, b'E', b'z')]),
            proof(name, [between(0, b'D', b'D'), between(2, b'A', b'z')]),
        ] },
    ]
}

/// `usual` has the ids that a battery of this name sends; the others are read all the same.
#[rustfmt::skip]
pub(super) fn table(name: &str, usual: &[u32]) -> Protocol {
    // Discover sends a short 0x372 that means something else.
    let count = |at| u16_le(at).only_if(byte(7).is(0..=0));
    // MG's document has 0.01 kWh.
    let energy = |at, field| [
        u32_le(at).scale(0.1).unless_makers(&["MG-BMS"]).to(field),
        u32_le(at).scale(0.01).for_maker("MG-BMS").to(field),
    ];
    // A Deye battery in its Victron mode.
    let ends_in_dy = u16_le(6).is(0x5944..=0x5944);
    let mut table = family(name, 0.1, [
        message(Standard(0x359), [
            byte(1).bit(3).to(fault(OTHER_FAULT)),
            byte(3).bit(3).to(fault(INTERNAL_COMMUNICATION)),
            byte(4).to(ModuleCount),
        ].into_iter().chain(flags(0, Word::Protection)).chain(flags(2, Word::Alarm)).map(Signal::dialectal)).optional(),
        message(Standard(0x35A), [
            pair(0, 9).to(fault(RELAY)),
            pair(0, 11).to(fault(OTHER_FAULT)),
        ].into_iter().chain(pairs(0, Word::Protection)).chain(pairs(4, Word::Alarm))).optional(),
        message(Standard(0x35E), [
            text(0, 8).to(Manufacturer),
        ]),
        message(Standard(0x35F), [
            byte(2).to(SoftwareMajor),
            byte(3).to(SoftwareMinor),
            u16_le(4).unless_makers(&NO_FULL_CAPACITY).to(CapacityFull),
            u16_le(4).scale(0.1).only_if(ends_in_dy).unless_makers(&NO_FULL_CAPACITY).to(CapacityFull),
            u16_le(4).for_maker("BYD").to(CapacityRemaining),
            u16_le(4).for_maker("PYTES").to(CapacityRemaining),
            u16_le(4).for_maker("JK-BMS").to(CapacityRemaining),
        ]),
        message(Standard(0x372), [
            u16_le(0).to(ModuleCount),
            count(2).to(ModulesBlockingCharge),
            count(4).to(ModulesBlockingDischarge),
            count(6).to(ModulesOffline),
        ]),
        message(Standard(0x373), [
            u16_le(0).scale(0.001).to(CellVoltageMin),
            u16_le(2).scale(0.001).to(CellVoltageMax),
            u16_le(4).offset(-273.0).to(CellTemperatureMin),
            u16_le(6).offset(-273.0).to(CellTemperatureMax),
        ]),
        message(Standard(0x378), energy(0, EnergyCharged).into_iter().chain(energy(4, EnergyDischarged))),
        message(Standard(0x379), [
            u16_le(0).to(CapacityRated),
        ]).len(2),
        message(Standard(0x380), [text(0, 8).to(SerialNumber)]),
        message(Standard(0x381), [text(0, 8).means(Meaning::TextEnd { alone: false }).to(SerialNumber)]),
        message(Standard(0x382), [text(0, 8).to(Model)]),
        message(Standard(0x70D), [u16_le(6).for_maker("DYNESS").to(CapacityRated)]),
    ]);
    table.messages.iter_mut().for_each(|message| message.variant = !usual.contains(&message.id.number()));
    table
}

fn flags(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    let rows = [
        (byte(at).bit(1), PACK_OVERVOLTAGE),
        (byte(at).bit(2), PACK_UNDERVOLTAGE),
        (byte(at).bit(3), CHARGE_OVERTEMPERATURE),
        (byte(at).bit(3), DISCHARGE_OVERTEMPERATURE),
        (byte(at).bit(4), CHARGE_UNDERTEMPERATURE),
        (byte(at).bit(4), DISCHARGE_UNDERTEMPERATURE),
        (byte(at).bit(7), DISCHARGE_OVERCURRENT),
        (byte(at + 1).bit(0), CHARGE_OVERCURRENT),
        (byte(at).bit(0), OTHER),
        (byte(at).bits(5..=6), OTHER),
        (byte(at + 1).bits(1..=2), OTHER),
        (byte(at + 1).bits(4..=7), OTHER),
    ];
    rows.into_iter().map(move |(signal, bit)| signal.to(Field::Condition(word, bit)))
}

/// Only `01` is active.
fn pair(at: u8, index: u8) -> Signal {
    let lowest = index % 4 * 2;
    byte(at + index / 4).bits(lowest..=lowest + 1).means(Meaning::Equals(1))
}

fn pairs(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    (0..).zip(PAIRS).map(move |(index, bit)| {
        let concern = if index == 0 { Concern::Summary } else { Concern::Unknown };
        pair(at, index).concerning(concern).to(Field::Condition(word, bit))
    })
}
