//! When a `wake` may be held no longer.

use std::time::Duration;

use codec::{Order, State, Values};

use crate::conditions::state_name;
use crate::verdict::Verdict;

/// For this long after a `wake`, a battery's state may be the one that it had while it was open.
const ANSWERS_WAKE_WITHIN: Duration = Duration::from_secs(1);

/// Why a held `wake` must end. The battery has opened, and would close again by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opening {
    /// Otherwise it has fallen back to `sleep` or `starting`.
    pub is_trip: bool,
    /// Their names, as `ignore` takes them.
    pub conditions: String,
}

/// The protections, faults and state that stop a battery, if they stop both directions.
pub fn trip_in([charge, discharge]: &[Verdict; 2]) -> Option<String> {
    let mut names = charge.trips.clone();
    names.extend(discharge.trips.iter().filter(|name| !charge.trips.contains(name)).cloned());
    (!charge.trips.is_empty() && !discharge.trips.is_empty()).then(|| names.join(", "))
}

/// How far a battery has come since its `wake` was held.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum StartUp {
    #[default]
    NotWoken,
    WokenAt(Duration),
    Starting,
    HasRun,
    FellBackTo(State),
}

impl StartUp {
    /// `rest` is the battery's state, if that is `sleep` or `starting` and is not ignored.
    pub(crate) fn next(self, values: &Values, rest: Option<State>, now: Duration) -> Self {
        match (self, rest) {
            _ if values.order() != Some(Order::Close) => Self::NotWoken,
            (Self::HasRun, Some(state)) => Self::FellBackTo(state),
            (Self::NotWoken | Self::WokenAt(_), Some(_)) => Self::Starting,
            (Self::NotWoken, None) => Self::WokenAt(now),
            (_, None) if values.state().is_none() => self,
            (Self::WokenAt(at), None) if values.state_heard() >= Some(at + ANSWERS_WAKE_WITHIN) => {
                Self::HasRun
            }
            (Self::Starting, None) => Self::HasRun,
            _ => self,
        }
    }

    pub(crate) fn opening(self, verdicts: &[Verdict; 2]) -> Option<Opening> {
        match (self, trip_in(verdicts)) {
            (Self::NotWoken, _) => None,
            (_, Some(conditions)) => Some(Opening { is_trip: true, conditions }),
            (Self::FellBackTo(state), None) => {
                Some(Opening { is_trip: false, conditions: state_name(state) })
            }
            _ => None,
        }
    }
}
