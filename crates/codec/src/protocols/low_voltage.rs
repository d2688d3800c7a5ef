//! What the Pylontech and SMA low-voltage protocols share.

use crate::frame::{CanId::Standard, Frame};
use crate::protocol::{Message, Protocol, Rating, message, query};
use crate::signal::{text, u16_le};
use crate::vocabulary::Scalar::*;

#[rustfmt::skip]
pub(super) fn table(name: &str, own: impl IntoIterator<Item = Message>) -> Protocol {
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
            u16_le(0).signed().scale(0.01).to(Voltage),
            u16_le(2).signed().scale(0.1).to(Current),
            u16_le(4).signed().scale(0.1).to(PackTemperature),
        ]).len(6),
        message(Standard(0x35E), [
            text(0, 8).to(Manufacturer),
        ]),
    ];
    messages.extend(own);
    messages.sort_by_key(|message| message.id);
    Protocol {
        rating: Rating { voltage: 64.0, current: 3200.0, capacity: 10_000.0 },
        short_frames: true,
        messages,
        // The inverter's keep-alive.
        queries: vec![query(Frame::zeros(Standard(0x305), 8), 0x351..=0x379)],
        ..Protocol::named(name)
    }
}
