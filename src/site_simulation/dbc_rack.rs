//! A rack that is known by its DBC file. It has a counter and a checksum of its own.

use std::fmt::Write;

use codec::{CanId, Frame};

use super::contactor::OWN_HEATER;
use super::plan::Bus;
use super::rack::{Pace, Power, Rack, Rare, State};
use super::trips::{self, COMMON, Trip};

pub(super) const PROTOCOL: &str = "dbc:rack.dbc";
pub(super) const PACK: u32 = 0x100;
pub(super) const LIMITS: u32 = 0x110;
pub(super) const STATUS: u32 = 0x120;
pub(super) const CELLS: u32 = 0x130;
pub(super) const CONTROL: u32 = 0x200;

pub(super) const FILE: &str = r#"
BO_ 256 Pack: 7 BMS
 SG_ Voltage : 0|16@1+ (0.01,0) [0|0] "V" PLC
 SG_ Current : 16|16@1- (0.1,0) [0|0] "A" PLC
 SG_ Soc : 32|8@1+ (1,0) [0|0] "%" PLC
 SG_ Alive : 40|8@1+ (1,0) [0|0] "" PLC
 SG_ Check : 48|8@1+ (1,0) [0|0] "" PLC
BO_ 272 Limits: 5 BMS
 SG_ Charge : 0|16@1+ (0.1,0) [0|0] "A" PLC
 SG_ Discharge : 16|16@1+ (0.1,0) [0|0] "A" PLC
 SG_ MayCharge : 32|1@1+ (1,0) [0|0] "" PLC
 SG_ MayDischarge : 33|1@1+ (1,0) [0|0] "" PLC
BO_ 288 Status: 2 BMS
 SG_ Mode : 0|8@1+ (1,0) [0|0] "" PLC
 SG_ Trips : 8|8@1+ (1,0) [0|0] "" PLC
BO_ 304 Cells: 4 BMS
 SG_ Highest : 0|16@1+ (0.001,0) [0|0] "V" PLC
 SG_ Lowest : 16|16@1+ (0.001,0) [0|0] "V" PLC
BO_ 512 Control: 4 PLC
 SG_ Contactor : 0|2@1+ (1,0) [0|0] "" BMS
 SG_ Count : 4|4@1+ (1,0) [0|0] "" BMS
 SG_ Heater : 8|8@1+ (10,0) [0|0] "W" BMS
 SG_ Sum : 24|8@1+ (1,0) [0|0] "" BMS
VAL_ 512 Contactor 1 "Open" 2 "Close" ;
"#;

/// In seconds.
pub(super) const CONTROLLER_TIMEOUT: f64 = 3.0;
const HELD: &str = "commands: {
      wake: { message: Control, signals: { Contactor: Close }, hold: true, dangerous: true },
      sleep: { message: Control, signals: { Contactor: Open }, hold: true } },
    setpoints: { heater: { signal: Control.Heater, min: 0, max: 2000 } }";

const FIELDS: &str = "voltage: Pack.Voltage, current: Pack.Current, soc: Pack.Soc,
      charge_current_limit: Limits.Charge, discharge_current_limit: Limits.Discharge,
      charge_allowed: Limits.MayCharge, discharge_allowed: Limits.MayDischarge,
      cell_voltage_max: Cells.Highest, cell_voltage_min: Cells.Lowest,
      state: { signal: Status.Mode, values: { 1: from_current, 2: sleep, 3: starting, 4: fault } }";

/// By their bits in `Status.Trips`.
pub(super) fn flags() -> impl Iterator<Item = (u8, Trip)> {
    (0..).zip(COMMON.into_iter().chain([trips::RELAY, trips::SHORT_CIRCUIT]))
}

pub(super) fn message_name(id: u32) -> &'static str {
    ["Pack", "Limits", "Status", "Cells"][(id - PACK) as usize / 0x10]
}

/// The keys of the bus, each with a comma after it.
pub(super) fn bus_keys(bus: &Bus) -> String {
    let mut keys = format!("id_step: 1,\n    fields: {{ {FIELDS}");
    for (bit, Trip { name, .. }) in flags() {
        let _ = write!(keys, ",\n      {name}: {{ signal: Status.Trips, bit: {bit} }}");
    }
    keys += " },\n    messages: { Pack: { counter: Alive, checksum: { signal: Check, kind: xor } }";
    if let Some(Rare { id, pace: Pace::Every(seconds), is_in_config: true }) = bus.rare {
        let _ = write!(keys, ", {}: {{ every: {seconds}s }}", message_name(id));
    }
    keys += " },\n    ";
    if let Some(every) = bus.control_ms {
        let _ = write!(
            keys,
            "{HELD},
    requests: [{{ message: Control, every: {every}ms, counter: Count,
      signals: {{ Contactor: Open, Heater: {OWN_HEATER} }}, checksum: {{ signal: Sum, kind: xor }} }}],
    "
        );
    }
    if bus.control_ms.is_some() && !bus.listens {
        let _ = write!(keys, "controller_timeout: {CONTROLLER_TIMEOUT}s, ");
    }
    keys
}

pub(super) fn frames(rack: &Rack, state: &State) -> Vec<Frame> {
    let steps = |value: f64, step: f64| ((value / step).round() as i32 as u16).to_le_bytes();
    let mut pack = [steps(state.voltage, 0.01), steps(state.current, 0.1)].concat();
    pack.extend([state.soc() as u8, state.count]);
    pack.push(pack.iter().fold(u8::from(rack.cable.spoils_checksum), |all, byte| all ^ byte));

    let mut limits = state.limits.map(|limit| steps(limit, 0.1)).concat();
    limits.push(u8::from(!state.forbids[0]) | u8::from(!state.forbids[1]) << 1);

    let mode = match state.power {
        Power::Asleep => 2,
        Power::Preparing => 3,
        _ if state.trip == Some(trips::STATE_FAULT) => 4,
        _ => 1,
    };
    let tripped = flags().find(|(_, trip)| state.trip == Some(*trip));
    let status = vec![mode, tripped.map_or(0, |(bit, _)| 1 << bit)];

    let cells = state.cells.map(|volts| steps(volts, 0.001)).concat();
    let frame = |(id, data): (u32, Vec<u8>)| {
        let id = CanId::Standard(id as u16 + u16::from(rack.address));
        Frame::new(id, codec::FrameKind::Data, &data).unwrap()
    };
    [(PACK, pack), (LIMITS, limits), (STATUS, status), (CELLS, cells)].map(frame).into()
}
