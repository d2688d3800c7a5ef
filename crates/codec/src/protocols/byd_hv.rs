//! BYD Battery-Box Premium HVS and HVM. Nobody has decoded their alarms, in 0x190.
//!
//! We found no document and no recording, and follow two emulators, one derived from the other:
//! SunshadeCorp/can-service and Battery-Emulator. Only one names the capacities, and says which limit
//! is which.

use std::time::Duration;

use crate::table::message::message;
use crate::table::protocol::{Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{text, u16_be};
use crate::vocabulary::Scalar::*;
use crate::wire::frame::{CanId::Standard, Frame};

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let tenths = |at| u16_be(at).signed().scale(0.1);
    let seconds = Duration::from_secs;
    Protocol {
        rating: Rating { voltage: 600.0, current: 200.0, capacity: 200.0 },
        poll_may_close: true,
        needs_whole_proof: true,
        messages: vec![
            message(Standard(0x110), [
                u16_be(0).scale(0.1).to(ChargeVoltageLimit),
                u16_be(2).scale(0.1).to(DischargeVoltageLimit),
                tenths(4).magnitude().to(DischargeCurrentLimit),
                tenths(6).magnitude().to(ChargeCurrentLimit),
            ]).every(seconds(2)),
            message(Standard(0x150), [
                u16_be(0).scale(0.01).to(Soc),
                u16_be(2).scale(0.01).to(Soh),
                u16_be(4).scale(0.1).to(CapacityRemaining),
                u16_be(6).scale(0.1).to(CapacityFull),
            ]).every(seconds(10)),
            message(Standard(0x1D0), [
                tenths(0).to(Voltage),
                tenths(2).to(Current),
                tenths(4).to(PackTemperature),
            ]).every(seconds(10)),
            message(Standard(0x210), [
                tenths(0).to(CellTemperatureMax),
                tenths(2).to(CellTemperatureMin),
            ]).every(seconds(10)),
            message(Standard(0x2D0), [text(1, 7).to(Manufacturer)]),
        ],
        // The inverter's greeting, which asks for the name.
        queries: vec![query(Frame::padded(Standard(0x151), &[1]), 0x110..=0x2D0)],
        ..Protocol::named("byd-hv")
    }
}
