//! Growatt ARK and other high-voltage batteries for Growatt inverters.
//!
//! We found no document, and follow bms-to-inverter and Battery-Emulator. In the one real log that we
//! know, the control frame is all zeros.

use super::growatt_lv::{chemistry, state};
use crate::table::message::message;
use crate::table::protocol::{Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{Meaning, alarm, byte, fault, protection, text, u16_be, u32_be};
use crate::vocabulary::{Scalar::*, bit::*};
use crate::wire::frame::{CanId::Extended, Frame};

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let celsius = |at| u16_be(at).signed().scale(0.1);
    let messages = vec![
        message(Extended(0x3110), [
            u16_be(0).scale(0.1).to(ChargeVoltageLimit),
            u16_be(2).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
            u16_be(4).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
            byte(7).bit(2).to(fault(OTHER_FAULT)),
            byte(7).bit(5).means(Meaning::Equals(0)).to(DischargeAllowed),
            byte(7).bit(6).means(Meaning::Equals(0)).to(ChargeAllowed),
        ].into_iter().chain(state(7))),
        message(Extended(0x3120), [
            u32_be(0).bit(0).to(protection(OTHER)),
            u32_be(0).bit(1).to(protection(PACK_UNDERVOLTAGE)),
            u32_be(0).bit(2).to(protection(PACK_OVERVOLTAGE)),
            u32_be(0).bit(3).to(protection(CELL_UNDERVOLTAGE)),
            u32_be(0).bit(4).to(protection(CELL_OVERVOLTAGE)),
            u32_be(0).bit(5).to(protection(SHORT_CIRCUIT)),
            u32_be(0).bit(6).to(protection(CHARGE_OVERCURRENT)),
            u32_be(0).bit(7).to(protection(DISCHARGE_OVERCURRENT)),
            // No source says which of the rest is which.
            u32_be(0).bits(8..=31).to(protection(OTHER)),
            u32_be(4).bit(0).to(fault(INTERNAL_COMMUNICATION)),
            u32_be(4).bit(1).to(alarm(OTHER)),
            u32_be(4).bit(2).to(alarm(CELL_IMBALANCE)),
            u32_be(4).bit(3).to(alarm(OTHER)),
            u32_be(4).bit(4).to(alarm(CHARGE_UNDERTEMPERATURE)),
            u32_be(4).bit(5).to(alarm(DISCHARGE_UNDERTEMPERATURE)),
            u32_be(4).bit(6).to(alarm(CHARGE_OVERTEMPERATURE)),
            u32_be(4).bit(7).to(alarm(DISCHARGE_OVERTEMPERATURE)),
            u32_be(4).bits(8..=9).to(alarm(PACK_UNDERVOLTAGE)),
            u32_be(4).bit(10).to(alarm(PACK_OVERVOLTAGE)),
            u32_be(4).bit(11).to(alarm(CELL_UNDERVOLTAGE)),
            u32_be(4).bit(12).to(alarm(CELL_OVERVOLTAGE)),
            u32_be(4).bit(13).to(alarm(PACK_OVERVOLTAGE)),
            u32_be(4).bit(14).to(alarm(CHARGE_OVERCURRENT)),
            u32_be(4).bit(15).to(alarm(DISCHARGE_OVERCURRENT)),
            u32_be(4).bits(16..=31).to(alarm(OTHER)),
        ]),
        message(Extended(0x3130), [
            u16_be(0).scale(0.1).to(Voltage),
            u16_be(2).signed().scale(0.1).to(Current),
            celsius(4).to(CellTemperatureMax),
            byte(6).to(Soc),
            byte(7).bits(0..=6).to(Soh),
            byte(7).bit(7).optional().to(alarm(OTHER)), // worn beyond safe use
        ]),
        message(Extended(0x3140), [
            u16_be(0).scale(0.01).to(CapacityRemaining),
            u16_be(2).scale(0.01).to(CapacityFull),
            u16_be(6).to(Cycles),
        ]),
        message(Extended(0x3150), [
            u16_be(0).scale(0.1).optional().to(DischargeVoltageLimit),
            celsius(2).to(BmsTemperature),
            u16_be(4).to(CellCount),
            u16_be(6).to(ModuleCount),
        ]),
        message(Extended(0x3160), [
            // The one source that names these bits takes them from the other byte than the rest do.
            u16_be(0).to(fault(OTHER_FAULT)),
            byte(3).to(CellVoltageMaxIndex),
            byte(5).to(CellVoltageMinIndex),
            celsius(6).to(CellTemperatureMin),
        ]).optional(),
        message(Extended(0x3170), [
            byte(1).to(CellTemperatureMaxIndex),
            byte(3).to(CellTemperatureMinIndex),
        ]),
        message(Extended(0x3190), [
            chemistry(0),
            u16_be(1).scale(0.001).to(CellVoltageMax),
            u16_be(3).scale(0.001).to(CellVoltageMin),
        ]),
        message(Extended(0x3200), [
            text(0, 2).to(Manufacturer),
            byte(2).to(HardwareVariant),
        ]),
    ];
    Protocol {
        rating: Rating { voltage: 1000.0, current: 300.0, capacity: 655.0 },
        messages,
        // The inverter's heartbeat. Its control frame, 0x3020, is never sent.
        queries: vec![query(Frame::zeros(Extended(0x3010), 8), 0x3110..=0x3200).counting_in(u16_be(0))],
        ..Protocol::named("growatt-hv")
    }
}
