//! JBD protection boards, which answer one remote frame at a time.
//!
//! The document has the CRC in both byte orders, so both are accepted.

use crate::table::message::{Message, message};
use crate::table::protocol::{Checksum, Polling, Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{Signal, byte, fault, protection, u16_be};
use crate::vocabulary::{Field, Scalar::*, Series, bit::*};
use crate::wire::frame::{CanId::Standard, Frame};

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let balancing = (0..32).map(|cell: u8| {
        u16_be(cell / 16 * 2).bit(cell % 16).to(Field::Series(Series::CellBalancing, u16::from(cell) + 1))
    });
    let mut messages = vec![
        message(Standard(0x100), [
            u16_be(0).scale(0.01).to(Voltage),
            u16_be(2).signed().scale(0.01).to(Current),
            u16_be(4).scale(0.01).to(CapacityRemaining),
        ]),
        message(Standard(0x101), [
            u16_be(0).scale(0.01).to(CapacityFull),
            u16_be(2).to(Cycles),
            u16_be(4).to(Soc),
        ]),
        message(Standard(0x102), balancing.chain([
            u16_be(4).bit(0).to(protection(CELL_OVERVOLTAGE)),
            u16_be(4).bit(1).to(protection(CELL_UNDERVOLTAGE)),
            u16_be(4).bit(2).to(protection(PACK_OVERVOLTAGE)),
            u16_be(4).bit(3).to(protection(PACK_UNDERVOLTAGE)),
            u16_be(4).bit(4).to(protection(CHARGE_OVERTEMPERATURE)),
            u16_be(4).bit(5).to(protection(CHARGE_UNDERTEMPERATURE)),
            u16_be(4).bit(6).to(protection(DISCHARGE_OVERTEMPERATURE)),
            u16_be(4).bit(7).to(protection(DISCHARGE_UNDERTEMPERATURE)),
            u16_be(4).bit(8).to(protection(CHARGE_OVERCURRENT)),
            u16_be(4).bit(9).to(protection(DISCHARGE_OVERCURRENT)),
            u16_be(4).bit(10).to(protection(SHORT_CIRCUIT)),
            u16_be(4).bit(11).to(fault(FRONT_END)),
            u16_be(4).bit(12).to(fault(SWITCH_LOCKED)),
            u16_be(4).bits(13..=15).to(protection(OTHER)),
        ])),
        message(Standard(0x103), [
            u16_be(0).bit(0).to(ChargeSwitch),
            u16_be(0).bit(1).to(DischargeSwitch),
            u16_be(2).bits(0..=4).to(ProductionDay),
            u16_be(2).bits(5..=8).to(ProductionMonth),
            u16_be(2).bits(9..=15).offset(2000.0).to(ProductionYear),
            u16_be(4).to(SoftwareVersion),
        ]),
        message(Standard(0x104), [
            byte(0).to(CellCount),
            byte(1).to(TemperatureCount),
        ]).len(4),
    ];
    messages.extend(triples(0x105, 2, Series::Temperature, |at| u16_be(at).scale(0.1).offset(-273.1)));
    messages.extend(triples(0x107, 10, Series::CellVoltage, |at| u16_be(at).scale(0.001)));
    let ask = |message: &Message| query(Frame::remote(message.id), message.id.number()..=message.id.number()).or_byte(0x5A);
    Protocol {
        // A sleeping board ignores the first request.
        polling: Polling::Conversation { retry: true },
        rating: Rating { voltage: 130.0, current: 327.0, capacity: 655.0 },
        checksum: Checksum::Crc16,
        // The last frames of cells and probes leave their unused slots out.
        short_frames: true,
        queries: messages.iter().map(ask).collect(),
        messages,
        ..Protocol::named("jbd")
    }
}

/// `frames` frames from `first_id` on, with three members of the series in each.
fn triples(
    first_id: u16,
    frames: u16,
    series: Series,
    value: fn(u8) -> Signal,
) -> impl Iterator<Item = Message> {
    (0..frames).map(move |frame| {
        let slot =
            |slot: u8| value(2 * slot).to(Field::Series(series, 3 * frame + u16::from(slot) + 1));
        message(Standard(first_id + frame), (0..3).map(slot))
    })
}
