//! RV-C, the bus of motorhomes and caravans: the messages that it calls DC_SOURCE_STATUS.
//!
//! Checked against the standard of November 2023, rvc-monitor-py and thomasonw/RV-C. The
//! BATTERY_STATUS messages of single packs are not read, nor the cells, which come only on request.

use std::time::Duration;

use crate::table::message::{Message, message};
use crate::table::protocol::{Protocol, Rating};
use crate::table::signal::{Concern, Meaning, Signal, alarm, byte, protection, u16_le, u32_le};
use crate::vocabulary::{Scalar::*, bit::*};
use crate::wire::frame::CanId::Extended;
use crate::wire::instance::{DevicePriority, Instances};
use crate::wire::j1939::J1939;

const DO_NOT_CHARGE: u64 = 1;
const LITHIUM_IRON_PHOSPHATE: u64 = 3;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let volts = |at| u16_le(at).scale(0.05);
    let percent = |at| byte(at).scale(0.5);
    let flag = |at, bit: u8| byte(at).bits(bit..=bit + 1);
    let charge_states = (0..=7).map(|code| (code, Some(f64::from(code != DO_NOT_CHARGE)))).collect();
    let battery_type = || byte(7).bits(0..=3);
    let messages = vec![
        status(0x1FFFD, [
            volts(2).to(Voltage),
            // The bus counts a discharge as positive.
            u32_le(4).scale(-0.001).offset(2_000_000.0).to(Current),
        ]),
        status(0x1FFFC, [
            u16_le(2).scale(0.03125).offset(-273.0).blank_at(0).to(PackTemperature),
            percent(4).to(Soc),
        ]),
        status(0x1FFFB, [
            percent(2).to(Soh),
            u16_le(3).to(CapacityRemaining),
        ]),
        status(0x1FEC9, [
            byte(2).means(Meaning::Codes(charge_states)).to(ChargeAllowed),
            volts(3).to(ChargeVoltageLimit),
            u16_le(5).scale(0.05).offset(-1600.0).to(ChargeCurrentLimit),
            battery_type().means(Meaning::Codes(vec![(LITHIUM_IRON_PHOSPHATE, Some(1.0))]))
                .only_if(battery_type().is(LITHIUM_IRON_PHOSPHATE..=LITHIUM_IRON_PHOSPHATE))
                .to(CellChemistry),
        ]),
        // For each quantity: a limit is reached, and the battery has disconnected for it.
        status(0x1FEC7, [
            flag(2, 0).to(alarm(PACK_OVERVOLTAGE)),           flag(2, 2).to(protection(PACK_OVERVOLTAGE)),
            flag(2, 4).to(alarm(PACK_UNDERVOLTAGE)),          flag(2, 6).to(protection(PACK_UNDERVOLTAGE)),
            // A low SOC.
            flag(3, 0).to(alarm(OTHER)),                      flag(3, 2).concerning(Concern::Discharge).to(protection(OTHER)),
            flag(3, 4).to(alarm(CHARGE_UNDERTEMPERATURE)),    flag(3, 6).to(protection(CHARGE_UNDERTEMPERATURE)),
            flag(3, 4).to(alarm(DISCHARGE_UNDERTEMPERATURE)), flag(3, 6).to(protection(DISCHARGE_UNDERTEMPERATURE)),
            flag(4, 0).to(alarm(CHARGE_OVERTEMPERATURE)),     flag(4, 2).to(protection(CHARGE_OVERTEMPERATURE)),
            flag(4, 0).to(alarm(DISCHARGE_OVERTEMPERATURE)),  flag(4, 2).to(protection(DISCHARGE_OVERTEMPERATURE)),
            flag(4, 4).to(alarm(CHARGE_OVERCURRENT)),         flag(4, 6).to(protection(CHARGE_OVERCURRENT)),
            flag(4, 4).to(alarm(DISCHARGE_OVERCURRENT)),      flag(4, 6).to(protection(DISCHARGE_OVERCURRENT)),
            // A limit that is reached asks the chargers to stop, or the loads.
            flag(2, 0).forbids(ChargeAllowed),
            flag(2, 4).forbids(DischargeAllowed),
            flag(3, 0).forbids(DischargeAllowed),
            // A cell that is too cold to give current is too cold to take it.
            flag(3, 4).forbids(ChargeAllowed),                flag(3, 4).forbids(DischargeAllowed).by_current(),
            flag(4, 0).forbids(ChargeAllowed).by_current(),   flag(4, 0).forbids(DischargeAllowed).by_current(),
            flag(4, 4).forbids(ChargeAllowed).by_current(),   flag(4, 4).forbids(DischargeAllowed).by_current(),
        ]),
        status(0x1FEA5, [
            flag(2, 0).to(DischargeSwitch),
            flag(2, 2).to(ChargeSwitch),
            u16_le(3).to(CapacityRated),
        ]),
    ];
    let priority = DevicePriority { bits: byte(1).bits, usual: 120, of_batteries: 101..=250 };
    Protocol {
        bitrate: 250_000,
        addresses: Some(1..=250),
        j1939: Some(J1939::new(&messages, None)),
        instances: Some(Instances { priority: Some(priority), cycle: Duration::from_secs(5) }),
        rating: Rating { voltage: 64.0, current: 1600.0, capacity: 10_000.0 },
        short_frames: true,
        has_main_switch: true,
        has_worn_capacity: true,
        messages,
        ..Protocol::named("rv-c")
    }
}

/// A device may lack any value, and any condition.
fn status(group: u32, rows: impl IntoIterator<Item = Signal>) -> Message {
    let rows = rows.into_iter().map(Signal::with_standard_marks);
    message(Extended(6 << 26 | group << 8), rows).instance_in(byte(0)).optional()
}
