//! Alarms, protections and faults: three words of flags.

use crate::vocabulary::{Field, Scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Word {
    Alarm,
    Protection,
    Fault,
}

/// The bits of `alarms` and `protections`, and of `faults`, by the names that the tables use.
pub mod bit {
    macro_rules! bits {
        ($names:ident: $($constant:ident = $bit:literal $name:literal,)*) => {
            $(pub const $constant: u8 = $bit;)*
            pub(super) const $names: &[(u8, &str)] = &[$(($constant, $name),)*];
        };
    }

    bits! { CONDITION_NAMES:
        CELL_UNDERVOLTAGE = 0 "cell_undervoltage",
        CELL_OVERVOLTAGE = 1 "cell_overvoltage",
        PACK_UNDERVOLTAGE = 2 "pack_undervoltage",
        PACK_OVERVOLTAGE = 3 "pack_overvoltage",
        CHARGE_UNDERTEMPERATURE = 4 "charge_undertemperature",
        CHARGE_OVERTEMPERATURE = 5 "charge_overtemperature",
        DISCHARGE_UNDERTEMPERATURE = 6 "discharge_undertemperature",
        DISCHARGE_OVERTEMPERATURE = 7 "discharge_overtemperature",
        CHARGE_OVERCURRENT = 8 "charge_overcurrent",
        DISCHARGE_OVERCURRENT = 9 "discharge_overcurrent",
        MODULE_UNDERVOLTAGE = 10 "module_undervoltage",
        MODULE_OVERVOLTAGE = 11 "module_overvoltage",
        SHORT_CIRCUIT = 12 "short_circuit",
        CELL_IMBALANCE = 13 "cell_imbalance",
        OTHER = 15 "other",
    }

    bits! { FAULT_NAMES:
        VOLTAGE_SENSOR = 0 "voltage_sensor",
        TEMPERATURE_SENSOR = 1 "temperature_sensor",
        INTERNAL_COMMUNICATION = 2 "internal_communication",
        INPUT_OVERVOLTAGE = 3 "input_overvoltage",
        REVERSE_POLARITY = 4 "reverse_polarity",
        RELAY = 5 "relay",
        CELL_DAMAGED = 6 "cell_damaged",
        OTHER_FAULT = 7 "other",
        SHUTDOWN_CIRCUIT = 8 "shutdown_circuit",
        FRONT_END = 9 "front_end",
        INTERNAL_BUS = 10 "internal_bus",
        SELF_TEST = 11 "self_test",
        SAFETY_FUNCTION = 12 "safety_function",
        SWITCH_LOCKED = 13 "switch_locked",
        INSULATION = 14 "insulation",
    }
}

impl Word {
    pub const ALL: [Self; 3] = [Self::Alarm, Self::Protection, Self::Fault];

    pub fn prefix(self) -> &'static str {
        ["alarm", "protection", "fault"][self as usize]
    }

    /// The field that holds the whole word.
    pub fn scalar(self) -> Scalar {
        [Scalar::Alarms, Scalar::Protections, Scalar::Faults][self as usize]
    }

    pub fn bits(self) -> &'static [(u8, &'static str)] {
        if self == Self::Fault { bit::FAULT_NAMES } else { bit::CONDITION_NAMES }
    }

    pub fn flags(self) -> impl Iterator<Item = Field> {
        self.bits().iter().map(move |(bit, _)| Field::Condition(self, *bit))
    }

    pub fn bit_name(self, bit: u8) -> &'static str {
        self.bits().iter().find(|(known, _)| *known == bit).map_or("reserved", |(_, name)| name)
    }
}
