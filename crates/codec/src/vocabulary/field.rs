//! Fields: scalars, condition flags, series and DBC signals.

use std::ops::RangeInclusive;

use crate::vocabulary::{Group, Info, Kind, Scalar, Unit, Word};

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
    /// An index into the [`crate::Vocabulary`]'s signals.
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
