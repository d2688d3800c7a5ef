//! An [`Event`] is the same in the API and on the disk.

use codec::{Direction, Scalar::*, Values, Word};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Start,
    End,
    Lost,
    Returned,
    Command,
    CommandFailed,
    Stop,
    Resume,
    Release,
    Idle,
    IdleEnd,
}

/// How much an event matters. None takes the room or the saves of one that matters more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    Command,
    /// A client can cause these too, by `sleep` and `wake`.
    Stop,
    /// An alarm, or the loss of a battery.
    Warning,
    /// A protection or a fault.
    Trip,
}

/// What an event is about: one direction, or both at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Directions {
    Charge,
    Discharge,
    Both,
}

impl From<Direction> for Directions {
    fn from(direction: Direction) -> Self {
        Self::EACH[direction]
    }
}

impl Directions {
    pub(super) const EACH: [Self; 2] = [Self::Charge, Self::Discharge];

    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::Charge => "charging",
            Self::Discharge => "discharging",
            Self::Both => "charging and discharging",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct MainValues {
    voltage: Option<f64>,
    current: Option<f64>,
    soc: Option<f64>,
    cell_voltage_max: Option<f64>,
    cell_voltage_min: Option<f64>,
    cell_temperature_max: Option<f64>,
    cell_temperature_min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cell_voltage_max_index: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cell_voltage_min_index: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Event {
    pub(crate) id: u64,
    /// Seconds since 1970.
    pub(crate) time: f64,
    pub(crate) unit: u8,
    pub(crate) name: String,
    pub(crate) kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) condition: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) command: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) client: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) outcome: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) direction: Option<Directions>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) member: Option<String>,
    /// How many such events this one stands for.
    pub(crate) times: u64,
    pub(crate) values: MainValues,
    /// The file with the bus's frames.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) frames: Option<String>,
}

impl Event {
    pub(crate) fn new(kind: Kind, unit: u8, name: &str, values: Option<&Values>) -> Self {
        // A bank's index is that of a member, and no cell's.
        let of_battery = values.filter(|values| values.number(ChargeLimitMember).is_none());
        let cell = |index| Some(of_battery?.number(index)? as u16);
        let values = values.map(|values| MainValues {
            cell_voltage_max_index: cell(CellVoltageMaxIndex),
            cell_voltage_min_index: cell(CellVoltageMinIndex),
            voltage: values.number(Voltage),
            current: values.number(Current),
            soc: values.number(Soc),
            cell_voltage_max: values.number(CellVoltageMax),
            cell_voltage_min: values.number(CellVoltageMin),
            cell_temperature_max: values.number(CellTemperatureMax),
            cell_temperature_min: values.number(CellTemperatureMin),
        });
        Self {
            id: 0,
            time: super::wall_clock().as_millis() as f64 / 1000.0,
            unit,
            name: name.to_owned(),
            kind,
            condition: None,
            command: None,
            client: None,
            outcome: None,
            direction: None,
            reason: None,
            cause: None,
            member: None,
            times: 1,
            values: values.unwrap_or_default(),
            frames: None,
        }
    }

    pub(crate) fn priority(&self) -> Priority {
        let is_alarm = |name: &str| name.starts_with(Word::Alarm.prefix());
        match self.kind {
            Kind::Start | Kind::End if !self.condition.as_deref().is_some_and(is_alarm) => {
                Priority::Trip
            }
            Kind::Start | Kind::End | Kind::Lost | Kind::Returned | Kind::Idle | Kind::IdleEnd => {
                Priority::Warning
            }
            Kind::Stop | Kind::Resume | Kind::Release => Priority::Stop,
            Kind::Command | Kind::CommandFailed => Priority::Command,
        }
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let command = |event: &Self| event.command.as_deref().map(without_values);
        let cause = |event: &Self| event.cause.as_deref().map(without_values);
        (self.unit, self.kind, self.direction) == (other.unit, other.kind, other.direction)
            && (&self.name, &self.condition, &self.reason, &self.member)
                == (&other.name, &other.condition, &other.reason, &other.member)
            && (self.command == other.command || command(self) == command(other))
            && (self.kind != Kind::Release || cause(self) == cause(other))
    }
}

/// With `#` for each number that stands alone, as a setpoint's value and a voltage do.
pub(crate) fn without_values(text: &str) -> String {
    const ENDS: [char; 5] = [' ', '=', '+', '"', ','];
    let outline = |piece: &str| {
        let word = piece.trim_end_matches(ENDS);
        let is_value = word.parse::<f64>().is_ok();
        if is_value { piece.replacen(word, "#", 1) } else { piece.to_owned() }
    };
    text.split_inclusive(ENDS).map(outline).collect()
}
