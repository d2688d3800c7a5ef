//! High-voltage batteries for SolaX and FoxESS inverters: the two frames on which all sources agree.
//!
//! We found no document, and follow FozzieUK/FoxESS-Canbus-Protocol, rand12345/solax_can_bus and
//! Battery-Emulator. They differ on 0x1874 to 0x1876, and none shows the current's sign on a FoxESS.

use crate::table::message::message;
use crate::table::protocol::{Protocol, Rating};
use crate::table::query::query;
use crate::table::signal::{byte, u16_le};
use crate::vocabulary::Scalar::*;
use crate::wire::frame::{CanId::Extended, Frame};

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    Protocol {
        rating: Rating { voltage: 1000.0, current: 200.0, capacity: 300.0 },
        poll_may_close: true,
        messages: vec![
            message(Extended(0x1872), [
                u16_le(0).scale(0.1).to(ChargeVoltageLimit),
                u16_le(2).scale(0.1).to(DischargeVoltageLimit),
                u16_le(4).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
                u16_le(6).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
            ]),
            message(Extended(0x1873), [
                u16_le(0).scale(0.1).to(Voltage),
                u16_le(2).signed().scale(0.1).to(Current),
                byte(4).to(Soc),
                u16_le(6).scale(0.01).to(EnergyRemaining),
            ]),
        ],
        // An inverter sends other requests with this id too, which get other answers or none.
        queries: vec![query(Frame::padded(Extended(0x1871), &[1, 0, 1]), 0x1872..=0x1873)],
        ..Protocol::named("solax-hv")
    }
}
