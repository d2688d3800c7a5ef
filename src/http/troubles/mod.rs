//! What is wrong at a site: where, and how badly.

mod of_bank;
mod of_unit;
mod words;

use std::time::Duration;

use codec::Field;
use serde::Serialize;

use self::of_bank::{low_limits, missed_members};
use self::of_unit::Found;
use crate::gateway::{Origin, Site};
use crate::history::Directions;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Severity {
    /// A protection or a fault stops it.
    Tripped,
    Stale,
    Stopped,
    Warning,
    /// Nothing is wrong now, as with a battery that sleeps or is full.
    Note,
}

/// What makes two troubles of one unit the same, though their words change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    Silence,
    /// A stop of both directions goes by the charge.
    Stop(Directions),
    Condition(Field),
    Config,
    MissingFrames,
    LowLimit(Directions),
    NoLimit,
    Latches,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Trouble {
    pub(super) unit: u8,
    pub(super) name: String,
    pub(super) severity: Severity,
    /// In words that follow the name.
    pub(super) what: String,
    /// A reading that explains it, or the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) detail: Option<String>,
    /// In seconds.
    pub(super) age: Option<u64>,
    #[serde(skip)]
    pub(super) topic: Topic,
}

/// By severity, and then batteries before the banks that they stop.
pub(super) fn of_site(site: &Site, now: Duration) -> Vec<Trouble> {
    let mut all = Vec::new();
    for unit in &site.units {
        std::thread::yield_now();
        let mut found = Found { unit, all: &mut all };
        unit.read(now, |reading| found.look(site, reading, now));
        if let Origin::Bank(_) = unit.origin {
            low_limits(site, unit, now, &mut all);
            missed_members(unit, now, &mut all);
        }
    }
    all.sort_by_key(|trouble| trouble.severity);
    all
}
