//! The DBC rack again, known by a table and speaking J1939. Its status is a long message.
//!
//! Only the wire differs. Everything else knows its frames by the DBC rack's ids.

use std::fmt::Write;

use codec::{CanId, Frame, FrameKind};

use super::dbc_rack::{self, STATUS};
use super::plan::Bus;
use super::rack::{Pace, Rare};
use super::trips::Trip;

const TABLE: &str = r#"j1939: true, signals: {
      volts: { id: 0x18FF0000, byte: 0, type: u16, order: little, scale: 0.01, unit: V },
      amps: { id: 0x18FF0000, byte: 2, type: i16, order: little, scale: 0.1, unit: A },
      soc: { id: 0x18FF0000, byte: 4 }, alive: { id: 0x18FF0000, byte: 5 }, check: { id: 0x18FF0000, byte: 6 },
      most_in: { id: 0x18FF1000, byte: 0, type: u16, order: little, scale: 0.1 },
      most_out: { id: 0x18FF1000, byte: 2, type: u16, order: little, scale: 0.1 },
      may: { id: 0x18FF1000, byte: 4, bit: 0, length: 3 },
      mode: { id: 0x18FF2000, byte: 0 }, trips: { id: 0x18FF2000, byte: 15 },
      high: { id: 0x18FF3000, byte: 0, type: u16, order: little, unit: mV },
      low: { id: 0x18FF3000, byte: 2, type: u16, order: little, unit: mV } },
    fields: { voltage: volts, current: amps, soc: soc, charge_current_limit: most_in, discharge_current_limit: most_out,
      charge_allowed: { signal: may, bit: 0 }, discharge_allowed: { signal: may, bit: 1 },
      cell_voltage_max: high, cell_voltage_min: low, manufacturer: { value: SIM },
      state: { signal: mode, values: { 1: from_current, 2: sleep, 3: starting, 4: fault } }"#;

/// At source address 0.
pub(super) fn j1939_id(plain_id: u32) -> u32 {
    0x18FF_0000 | (plain_id & 0xF0) << 8
}

/// The keys of the bus, each with a comma after it.
pub(super) fn bus_keys(bus: &Bus) -> String {
    let mut keys = TABLE.to_owned();
    for (bit, Trip { name, .. }) in dbc_rack::flags() {
        let _ = write!(keys, ",\n      {name}: {{ signal: trips, equals: {} }}", 1 << bit);
    }
    keys += " },\n    messages: { 0x18FF0000: { counter: alive, checksum: { signal: check, kind: xor } }";
    if let Some(Rare { id, pace: Pace::Every(seconds), is_in_config: true }) = bus.rare {
        let _ = write!(keys, ", {:#X}: {{ every: {seconds}s }}", j1939_id(id));
    }
    keys + " },\n    "
}

/// The frames that carry one of the DBC rack's.
pub(super) fn on_the_wire(frame: &Frame) -> Vec<Frame> {
    let (plain_id, source) = (frame.id().number() & !0xF, frame.id().number() & 0xF);
    let made =
        |id, data: &[u8]| Frame::new(CanId::Extended(id | source), FrameKind::Data, data).unwrap();
    match (plain_id, frame.data()) {
        (STATUS, &[mode, trips]) => vec![
            made(0x1CEC_FF00, &[32, 16, 0, 3, 0xFF, 0x20, 0xFF, 0]),
            made(0x1CEB_FF00, &[1, mode, 0, 0, 0, 0, 0, 0]),
            made(0x1CEB_FF00, &[2, 0, 0, 0, 0, 0, 0, 0]),
            made(0x1CEB_FF00, &[3, 0, trips, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]),
        ],
        (_, data) => vec![made(j1939_id(plain_id), data)],
    }
}
