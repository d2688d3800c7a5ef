//! What is held, as people see it.

use std::fmt;
use std::time::Duration;

use codec::Address;

/// Why the gateway has let go of what was held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Release {
    Stale,
    LinkLost,
    /// No frame left for three periods.
    Gap,
    ControllerSilent,
    /// The gateway stops, or a reload ends the bus or the battery.
    Stop,
    /// A reload has taken the command out of `dangerous_commands`.
    Forbidden,
    /// A protection or a fault stops both directions.
    Trip,
    /// The battery has run, and is asleep or starting again.
    FallBack,
    /// A write has named `sleep`, whatever became of that write.
    Sleep,
    /// A frame had carried it, and then its write failed.
    WriteFailed,
    Stall,
    /// The battery has not closed yet, and its bank is now at another voltage.
    Apart,
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Stale => "the battery went stale",
            Self::LinkLost => "the link to the adapter was lost",
            Self::Gap => "its frames stopped leaving, so the battery may have opened",
            Self::ControllerSilent => "controller_timeout ended",
            Self::Stop => "the gateway stops sending to it",
            Self::Forbidden => "it is no longer in dangerous_commands",
            Self::Trip => "the battery has tripped",
            Self::FallBack => "the battery has stopped running",
            Self::Sleep => "a write has named sleep",
            Self::WriteFailed => "its write has failed",
            Self::Apart => "the battery has not closed, and may no longer join",
            Self::Stall => "the gateway has stood still, so the battery may have opened",
        })
    }
}

/// A command or a setpoint that is in a battery's cyclic frames, or was until the gateway let go.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Held {
    pub address: Address,
    pub name: String,
    /// A setpoint's.
    pub value: Option<f64>,
    pub client: String,
    pub since: Duration,
    /// Why and when it ended. It is listed until the battery's next such write.
    pub released: Option<(Release, Duration)>,
}

pub(super) fn log_release(bus: &str, battery: &str, ended: &[Held]) {
    let names = Vec::from_iter(ended.iter().map(|held| held.name.as_str())).join(" and ");
    let Some((cause, _)) = ended.first().and_then(|first| first.released) else { return };
    let line = format!(
        "{battery} gets the request's own values in place of {names}, until a new write: {cause}"
    );
    match cause {
        Release::Sleep => tracing::info!(target: "event", bus, "{line}"),
        _ => tracing::warn!(target: "event", bus, "{line}"),
    }
}
