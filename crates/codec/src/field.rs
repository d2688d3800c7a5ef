//! Fields: scalars, condition flags, series and DBC signals, and their names.

use std::ops::RangeInclusive;

use crate::vocabulary::{Group, Info, Kind, Scalar, Unit};

pub const ENERGY: [Scalar; 2] = [Scalar::EnergyCharged, Scalar::EnergyDischarged];
/// The current limits before the config and any rule, for charge and for discharge.
pub(crate) const LIMITS_AS_SENT: [Scalar; 2] =
    [Scalar::BatteryChargeCurrentLimit, Scalar::BatteryDischargeCurrentLimit];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    Scalar(Scalar),
    /// One bit of a word.
    Condition(Word, u8),
    /// Numbered from 1.
    Series(Series, u16),
    /// An index into the [`Vocabulary`]'s signals.
    Signal(u32),
}

impl From<Scalar> for Field {
    fn from(scalar: Scalar) -> Self {
        Self::Scalar(scalar)
    }
}

impl Field {
    pub fn info(self) -> Info {
        let info = |group, kind, unit, meaning| Info { group, kind, unit, meaning };
        match self {
            Self::Scalar(scalar) => *scalar.info(),
            Self::Condition(word, _) => {
                let meaning = ["Warning", "Tripped protection", "Fault"][word as usize];
                info(Group::Conditions, Kind::Flag, Unit::None, meaning)
            }
            Self::Series(Series::CellVoltage, _) => {
                info(Group::Series, Kind::Measure, Unit::Volt, "Voltage of one cell")
            }
            Self::Series(Series::CellBalancing, _) => {
                info(Group::Series, Kind::Flag, Unit::None, "The cell is being balanced")
            }
            Self::Series(Series::Temperature, _) => {
                info(Group::Series, Kind::Measure, Unit::Celsius, "Temperature of one probe")
            }
            Self::Signal(_) => info(Group::Signals, Kind::Measure, Unit::None, "DBC signal"),
        }
    }

    /// Whether this is a counter of energy.
    pub fn is_energy(self) -> bool {
        matches!(self, Self::Scalar(scalar) if ENERGY.contains(&scalar))
    }

    /// Whether its unit is kWh, for which [`Unit`] has no variant.
    pub fn is_kwh(self) -> bool {
        self.is_energy()
            || matches!(self, Self::Scalar(Scalar::EnergyRemaining | Scalar::EnergyToFull))
    }

    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::Scalar(Scalar::InsulationResistance) => "kΩ",
            _ if self.is_kwh() => "kWh",
            _ => self.info().unit.symbol(),
        }
    }

    /// Nameplate fields last while the battery is online; the others expire.
    pub(crate) fn lasts(self) -> bool {
        let Self::Scalar(scalar) = self else { return false };
        matches!(scalar.info().group, Group::Nameplate | Group::Versions)
    }

    /// Whether this is what zero bytes decode to, in a field that cannot be zero.
    pub(crate) fn is_blank_at(self, value: f64) -> bool {
        use Scalar::*;
        match self {
            Self::Scalar(
                DischargeVoltageLimit
                | CapacityFull
                | CapacityRated
                | CellCapacityRated
                | VoltageRated
                | CellVoltageRated
                | CellCount
                | ModuleCount
                | CellsPerModule
                | CellsParallel,
            ) => value == 0.0,
            Self::Scalar(CellTemperatureMax | CellTemperatureMin) => {
                (-273.2..=-273.0).contains(&value)
            }
            _ => false,
        }
    }

    /// Whether any battery can have this value. An alarming value is possible.
    pub(crate) fn is_possible(self, value: f64) -> bool {
        self.possible().contains(&value)
    }

    pub(crate) fn possible(self) -> RangeInclusive<f64> {
        use Scalar::*;
        match (self, self.info().unit) {
            (Self::Scalar(Current | Power) | Self::Signal(_), _) => f64::MIN..=f64::MAX,
            (Self::Scalar(CellVoltageMax | CellVoltageMin | CellVoltageRated), _)
            | (Self::Series(Series::CellVoltage, _), _) => -5.0..=10.0,
            (Self::Scalar(ProductionMonth), _) => 1.0..=12.0,
            (Self::Scalar(ProductionDay), _) => 1.0..=31.0,
            (_, Unit::Percent) => 0.0..=100.0,
            (_, Unit::Celsius) => -150.0..=1000.0,
            _ => 0.0..=f64::MAX,
        }
    }
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Series {
    CellVoltage,
    CellBalancing,
    Temperature,
}

impl Series {
    pub const ALL: [Self; 3] = [Self::CellVoltage, Self::CellBalancing, Self::Temperature];
    /// The highest number in a series.
    pub const MAX: u16 = 4096;

    pub fn name(self) -> &'static str {
        ["cell_voltage", "cell_balancing", "temperature"][self as usize]
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|series| series.name().eq_ignore_ascii_case(name))
    }

    /// The field that says how many there are.
    pub(crate) fn count(self) -> Scalar {
        if self == Self::Temperature { Scalar::TemperatureCount } else { Scalar::CellCount }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Sleep,
    Charging,
    Discharging,
    Idle,
    Starting,
    Fault,
}

impl State {
    /// The states in which a battery takes no current.
    pub const STOPPING: [Self; 3] = [Self::Sleep, Self::Starting, Self::Fault];

    pub const ALL: [Self; 6] =
        [Self::Sleep, Self::Charging, Self::Discharging, Self::Idle, Self::Starting, Self::Fault];
    pub const NAMES: [&str; 6] = ["sleep", "charging", "discharging", "idle", "starting", "fault"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }

    pub fn number(self) -> f64 {
        f64::from(self as u8)
    }

    pub fn from_current(current: f64) -> Self {
        match current {
            0.0 => Self::Idle,
            0.0.. => Self::Charging,
            _ => Self::Discharging,
        }
    }
}

/// The fields that govern charging, or discharging.
#[derive(Clone, Copy, Debug)]
pub struct Direction {
    pub allowed: Scalar,
    pub switch: Scalar,
    pub current_limit: Scalar,
    pub voltage_limit: Scalar,
    /// The safer of two voltage limits.
    pub tighter_voltage: fn(f64, f64) -> f64,
}

impl Direction {
    pub const BOTH: [Self; 2] = [
        Self {
            allowed: Scalar::ChargeAllowed,
            switch: Scalar::ChargeSwitch,
            current_limit: Scalar::ChargeCurrentLimit,
            voltage_limit: Scalar::ChargeVoltageLimit,
            tighter_voltage: f64::min,
        },
        Self {
            allowed: Scalar::DischargeAllowed,
            switch: Scalar::DischargeSwitch,
            current_limit: Scalar::DischargeCurrentLimit,
            voltage_limit: Scalar::DischargeVoltageLimit,
            tighter_voltage: f64::max,
        },
    ];

    pub fn power_limit(self) -> Scalar {
        match self.current_limit {
            Scalar::ChargeCurrentLimit => Scalar::ChargePowerLimit,
            _ => Scalar::DischargePowerLimit,
        }
    }
}

/// A maximum and a minimum, and where each is.
#[derive(Clone, Copy, Debug)]
pub struct Extremes {
    pub max: Scalar,
    pub min: Scalar,
    pub max_index: Scalar,
    pub min_index: Scalar,
}

impl Extremes {
    pub const CELL_VOLTAGE: Self = Self::starting_at(Scalar::CellVoltageMax);
    pub const CELL_TEMPERATURE: Self = Self::starting_at(Scalar::CellTemperatureMax);
    pub const MODULE_VOLTAGE: Self = Self::starting_at(Scalar::ModuleVoltageMax);
    pub const MODULE_TEMPERATURE: Self = Self::starting_at(Scalar::ModuleTemperatureMax);
    pub const ALL: [Self; 4] = [
        Self::CELL_VOLTAGE,
        Self::CELL_TEMPERATURE,
        Self::MODULE_VOLTAGE,
        Self::MODULE_TEMPERATURE,
    ];

    /// The vocabulary lists each set of four in this order.
    const fn starting_at(max: Scalar) -> Self {
        let (all, at) = (Scalar::ALL, max as usize);
        Self { max, min: all[at + 1], max_index: all[at + 2], min_index: all[at + 3] }
    }
}

/// A DBC signal as a field.
#[derive(Clone, Debug, PartialEq)]
pub struct SignalInfo {
    /// `Message.Signal`
    pub name: String,
    pub unit: String,
    pub bits: u32,
    pub signed: bool,
    pub float: bool,
    pub scale: f64,
    pub offset: f64,
}

/// Field names: those that every protocol shares, and the signals of one DBC file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vocabulary {
    pub(crate) signals: Vec<SignalInfo>,
    pub(crate) shortened: Vec<Field>,
}

impl Vocabulary {
    pub fn signals(&self) -> &[SignalInfo] {
        &self.signals
    }

    /// Whether the same signal is a field under its long name too.
    pub fn is_shortened(&self, field: Field) -> bool {
        self.shortened.contains(&field)
    }

    /// Every field, with the first of each series standing for the rest.
    pub fn fields(&self) -> impl Iterator<Item = Field> + use<> {
        (Scalar::ALL.iter().map(|scalar| Field::Scalar(*scalar)))
            .chain(Word::ALL.into_iter().flat_map(Word::flags))
            .chain(Series::ALL.map(|series| Field::Series(series, 1)))
            .chain((0..self.signals.len() as u32).map(Field::Signal))
    }

    /// Signal names match exactly, the shared names in any letter case.
    pub fn field(&self, name: &str) -> Option<Field> {
        if let Some(index) = self.signals.iter().position(|signal| signal.name == name) {
            return Some(Field::Signal(index as u32));
        }
        let is = |known: &str, typed: &str| known.eq_ignore_ascii_case(typed);
        if let Some(scalar) = Scalar::ALL.iter().find(|scalar| is(scalar.name(), name)) {
            return Some(Field::Scalar(*scalar));
        }
        let (prefix, rest) = name.split_once('.')?;
        if let Some(series) = Series::from_name(prefix) {
            let number = rest.parse().ok().filter(|number| (1..=Series::MAX).contains(number))?;
            return Some(Field::Series(series, number));
        }
        let word = Word::ALL.into_iter().find(|word| is(word.prefix(), prefix))?;
        let (bit, _) = word.bits().iter().find(|(_, known)| is(known, rest))?;
        Some(Field::Condition(word, *bit))
    }

    pub fn name(&self, field: Field) -> String {
        let mut name = String::new();
        self.push_name(field, &mut name);
        name
    }

    /// Names are letters, digits, `_` and `.`, and so need no escaping in any format.
    pub fn push_name(&self, field: Field, text: &mut String) {
        match field {
            Field::Scalar(scalar) => text.push_str(scalar.name()),
            Field::Condition(word, bit) => text.extend([word.prefix(), ".", word.bit_name(bit)]),
            Field::Series(series, number) => text.extend([series.name(), ".", &number.to_string()]),
            Field::Signal(_) => text.extend(self.signal(field).map(|signal| signal.name.as_str())),
        }
    }

    pub fn unit(&self, field: Field) -> &str {
        self.signal(field).map_or(field.symbol(), |signal| &signal.unit)
    }

    pub fn signal(&self, field: Field) -> Option<&SignalInfo> {
        let Field::Signal(index) = field else { return None };
        self.signals.get(index as usize)
    }
}
