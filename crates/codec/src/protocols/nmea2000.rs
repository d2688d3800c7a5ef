//! NMEA 2000, the bus of boats. Its battery messages have no conditions.
//!
//! We have not seen the standard, and follow canboat and ttlappalainen/NMEA2000. Only canboat
//! describes PGN 127491, as incomplete; its identifier is taken as the instance.

use std::time::Duration;

use crate::table::message::{Message, message};
use crate::table::protocol::{Protocol, Rating};
use crate::table::signal::{Meaning, Signal, byte, u16_le};
use crate::vocabulary::Scalar::*;
use crate::wire::frame::CanId::Extended;
use crate::wire::instance::Instances;
use crate::wire::j1939::J1939;

/// An alternator, a converter, a solar panel or a wind generator. Real battery monitors send 0,
/// which is a battery, or "not available".
const OTHER_DC_TYPES: std::ops::RangeInclusive<u64> = 1..=4;
const NOMINAL_VOLTS: [f64; 7] = [6.0, 12.0, 24.0, 32.0, 36.0, 42.0, 48.0];

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    let of_battery = |row: Signal| row.only_if(byte(2).when(|kind| !OTHER_DC_TYPES.contains(&kind)));
    // Some devices send 0 K where they have no probe.
    let celsius = |at| u16_le(at).scale(0.01).offset(-273.15).blank_at(0);
    let nominal_volts = (0..).zip(NOMINAL_VOLTS.map(Some)).collect();
    let messages = vec![
        pgn(127_508, [
            u16_le(1).signed().scale(0.01).to(Voltage),
            u16_le(3).signed().scale(0.1).to(Current),
            celsius(5).to(PackTemperature),
        ]).instance_in(byte(0)),
        // Older devices end it after nine bytes.
        pgn(127_506, [
            byte(3).to(Soc),
            byte(4).to(Soh),
            u16_le(9).to(CapacityRemaining),
        ].map(of_battery)).instance_in(byte(1)).no_battery_if(byte(2).is(OTHER_DC_TYPES)).fast_packet(11),
        // It comes only when another node asks for it.
        pgn(127_513, [
            byte(2).bits(0..=3).means(Meaning::Codes(nominal_volts)).to(VoltageRated),
            u16_le(3).to(CapacityRated),
        ]).instance_in(byte(0)).fast_packet(8).variant(),
        // Only the batteries of electric drives send it.
        pgn(127_491, [
            byte(1).to(Soc),
            celsius(4).to(CellTemperatureMax),
            celsius(6).to(CellTemperatureMin),
            u16_le(10).signed().scale(0.1).magnitude().to(DischargeCurrentLimit),
            u16_le(12).signed().scale(0.1).magnitude().to(ChargeCurrentLimit),
        ]).instance_in(byte(0)).fast_packet(15).variant(),
    ];
    Protocol {
        bitrate: 250_000,
        addresses: Some(0..=252),
        j1939: Some(J1939::new(&messages, None)),
        instances: Some(Instances { priority: None, cycle: Duration::from_millis(1500) }),
        rating: Rating { voltage: 130.0, current: 3200.0, capacity: 10_000.0 },
        short_frames: true,
        messages,
        ..Protocol::named("nmea2000")
    }
}

/// A device may lack any value.
fn pgn(number: u32, rows: impl IntoIterator<Item = Signal>) -> Message {
    let rows = rows.into_iter().map(Signal::with_standard_marks);
    message(Extended(6 << 26 | number << 8), rows).optional()
}
