//! The conditions that a rack can have, with the manual's word on what each is a danger to.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Danger {
    Charge,
    Discharge,
    Both,
    BothWithDerate,
    /// It is only reported, unless the config's `stop_on` names it.
    Neither,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Trip {
    pub(super) name: &'static str,
    pub(super) danger: Danger,
    /// Its bit in register 36, 37 or 38.
    bit: u8,
}

impl Trip {
    /// A state is not latched, and `stop_on` does not take it.
    pub(super) fn is_condition(self) -> bool {
        self != STATE_FAULT
    }

    pub(super) fn is_latched(self, [alarms, protections, faults]: [u16; 3]) -> bool {
        let word = match self.name.split('.').next() {
            Some("alarm") => alarms,
            Some("protection") => protections,
            _ => faults,
        };
        word >> self.bit & 1 == 1
    }
}

impl std::fmt::Debug for Trip {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

macro_rules! trips {
    ($($constant:ident $name:literal $danger:ident $bit:literal;)*) => {
        $(pub(super) const $constant: Trip =
            Trip { name: $name, danger: Danger::$danger, bit: $bit };)*
    };
}

trips! {
    CELL_LOW "protection.cell_undervoltage" Discharge 0;
    CELL_HIGH "protection.cell_overvoltage" Charge 1;
    UNDERVOLTAGE "protection.pack_undervoltage" Discharge 2;
    OVERVOLTAGE "protection.pack_overvoltage" Charge 3;
    CHARGE_COLD "protection.charge_undertemperature" Charge 4;
    CHARGE_HOT "protection.charge_overtemperature" Charge 5;
    DISCHARGE_COLD "protection.discharge_undertemperature" Discharge 6;
    DISCHARGE_HOT "protection.discharge_overtemperature" Discharge 7;
    CHARGE_CURRENT "protection.charge_overcurrent" Charge 8;
    DISCHARGE_CURRENT "protection.discharge_overcurrent" Discharge 9;
    MODULE_LOW "protection.module_undervoltage" Discharge 10;
    MODULE_HIGH "protection.module_overvoltage" Charge 11;
    SHORT_CIRCUIT "protection.short_circuit" Both 12;
    IMBALANCE "protection.cell_imbalance" BothWithDerate 13;
    OTHER "protection.other" BothWithDerate 15;
    SENSOR "fault.temperature_sensor" Neither 1;
    POLARITY "fault.reverse_polarity" Both 4;
    RELAY "fault.relay" Both 5;
    CELL_DAMAGED "fault.cell_damaged" Both 6;
    SHUTDOWN "fault.shutdown_circuit" Both 8;
    SAFETY_FUNCTION "fault.safety_function" Both 12;
    WARNING "alarm.pack_overvoltage" Neither 3;
    LIMIT_REACHED "alarm.pack_overvoltage" Charge 3;
    STATE_FAULT "state.fault" Both 0;
}

/// The protections that nearly every make has.
pub(super) const COMMON: [Trip; 4] = [OVERVOLTAGE, UNDERVOLTAGE, CHARGE_CURRENT, DISCHARGE_CURRENT];
