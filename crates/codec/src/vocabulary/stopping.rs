//! The one list of the fields that can stop a battery.

use crate::vocabulary::{Direction, Field, Kind, Scalar, State};

impl Direction {
    /// The fields that stop this direction by being 0, or by going missing. The state and the
    /// conditions are the only others that can stop it.
    pub fn stoppers(self) -> [Scalar; 5] {
        [self.power_limit(), self.current_limit, self.voltage_limit, self.switch, self.allowed]
    }
}

impl Field {
    /// Whether it is a limit, a permission or a switch.
    pub(crate) fn is_stopper(self) -> bool {
        let Self::Scalar(scalar) = self else { return false };
        Direction::BOTH.iter().any(|direction| direction.stoppers().contains(&scalar))
    }

    pub(crate) fn is_limit(self) -> bool {
        self.is_stopper() && self.info().kind == Kind::Measure
    }

    /// Whether any config can let it stop a direction.
    pub(crate) fn can_stop(self) -> bool {
        self.is_stopper() || matches!(self, Self::Condition(..) | Self::Scalar(Scalar::State))
    }

    /// Whether this value is bad news, in a field that [can stop](Self::can_stop).
    pub(crate) fn says_stop(self, number: f64) -> bool {
        match self {
            Self::Condition(..) => number != 0.0,
            Self::Scalar(Scalar::State) => State::STOPPING.map(State::number).contains(&number),
            // A floor of 0 V forbids nothing.
            Self::Scalar(Scalar::DischargeVoltageLimit) => false,
            _ => number == 0.0,
        }
    }
}
