//! 48 V modules of 15 or 16 cells, at 100 kbit/s.
//!
//! A position such as "141.5.7" in the document is read as frame, byte and bit, counted from 1 and
//! with the low bit first. The current is taken as signed, and as positive while charging.

use crate::table::message::{Message, message};
use crate::table::protocol::{Polling, Protocol, Rating};
use crate::table::query::{Query, query};
use crate::table::signal::{Meaning, Signal, alarm, byte, text, u16_le};
use crate::vocabulary::{
    Field,
    Scalar::{self, *},
    Series, State,
    bit::OTHER,
};
use crate::wire::frame::{CanId::Extended, Frame};

const TO_BATTERY: u32 = 0x1800_0000;
const FROM_BATTERY: u32 = 0x1A00_0000;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let run_state = Meaning::Codes(vec![(0, Some(State::Starting.number())), (1, None)]);
    let switch = Meaning::Codes(vec![(2, Some(0.0)), (3, Some(1.0))]);
    let probe = |at: u8| byte(at).signed().to(Field::Series(Series::Temperature, u16::from(at) + 1));
    let messages = vec![
        pdu(0x121, [
            byte(0).to(CellChemistry),
            byte(1).to(CellCase),
            byte(2).to(CellsParallel),
            byte(3).to(CellCount),
            u16_le(4).scale(0.001).to(CellVoltageRated),
            u16_le(6).to(CellCapacityRated),
        ]),
        pdu(0x122, [
            u16_le(0).scale(0.1).to(VoltageRated),
            u16_le(2).to(CapacityRated),
        ]),
        pdu(0x128, [
            text(0, 4).to(SoftwareName),
            byte(4).to(SoftwareMajor),
            byte(5).to(SoftwareMinor),
            u16_le(6).to(SoftwareBuild),
        ]),
        // 0x129 is the serial number, which the spec says not to use.
        pdu(0x141, [
            byte(0).bits(0..=1).means(run_state).to(Scalar::State),
            byte(0).bits(2..=3).means(switch.clone()).to(ChargeSwitch),
            byte(0).bits(4..=5).means(switch).to(DischargeSwitch),
            byte(4).bits(0..=3).to(alarm(OTHER)),
            byte(4).bits(4..=5).to(LevelCellOvervoltage),
            byte(4).bits(6..=7).to(LevelCellUndervoltage),
            byte(5).bits(0..=1).to(LevelOvertemperature),
            byte(5).bits(2..=3).to(LevelUndertemperature),
            byte(5).bits(4..=5).to(LevelChargeOvercurrent),
            byte(5).bits(6..=7).to(LevelDischargeOvercurrent),
        ]),
        pdu(0x142, [
            u16_le(0).scale(0.1).to(Voltage),
            u16_le(2).signed().scale(0.1).to(Current),
            u16_le(4).scale(0.001).to(CellVoltageMax),
            u16_le(6).scale(0.001).to(CellVoltageMin),
        ]),
        pdu(0x143, [
            byte(0).to(CellVoltageMaxIndex),
            byte(1).to(CellVoltageMinIndex),
            byte(2).to(Soc),
            byte(3).to(Soh),
            u16_le(4).to(Cycles),
        ]),
        pdu(0x161, cells(1)),
        pdu(0x162, cells(5)),
        pdu(0x163, cells(9)),
        pdu(0x164, cells(13)),
        pdu(0x168, (0..5).map(probe).chain([byte(0).signed().to(BmsTemperature)])),
    ];
    Protocol {
        bitrate: 100_000,
        addresses: Some(0..=63),
        polling: Polling::Conversation { retry: false },
        rating: Rating { voltage: 64.0, current: 500.0, capacity: 1000.0 },
        // The first probe is on the heat sink.
        first_cell_probe: 2,
        messages,
        queries: vec![group(0x12).nameplate(), group(0x14), group(0x16)],
        ..Protocol::named("module-48v")
    }
}

fn pdu(number: u32, signals: impl IntoIterator<Item = Signal>) -> Message {
    message(Extended(FROM_BATTERY | number << 12), signals)
}

/// Frame number 0 asks for a whole group.
fn group(number: u32) -> Query {
    let answers = FROM_BATTERY | number << 16;
    query(Frame::zeros(Extended(TO_BATTERY | number << 16), 8), answers..=answers | 0xF000)
        .addressed()
}

fn cells(first: u16) -> impl Iterator<Item = Signal> {
    (0..4).map(move |slot| {
        u16_le(2 * slot)
            .scale(0.001)
            .to(Field::Series(Series::CellVoltage, first + u16::from(slot)))
    })
}
