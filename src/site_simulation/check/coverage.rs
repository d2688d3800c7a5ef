//! How often each check was put to the test, and how often each excuse was needed.

use std::collections::BTreeMap;

use super::excuses::Excuse;

/// The situations in which a check could have failed.
const SITUATIONS: &[&str] = &[
    "a rack that must be stopped",
    "a bank that must be stopped",
    "a bank figure that lacks a member",
    "bad news from before a restart",
    "a stale member whose relay may be welded",
    "a spread whose member has fallen silent",
    "start-up zeros",
    "a rack at its full limit",
    "an empty or full rack's way out",
    "a bank whose member returns",
    "a slow rack at its full limit",
    "a rack with a rare frame at its full limit",
    "a rack without a frame at its full limit",
    "a rack that pushes its permission",
    "a frozen rack",
    "a wrong checksum",
    "two batteries on one address",
    "a pushed trip",
    "a trip to be latched",
    "a stop to be logged",
    "a counted total",
    "a counter that jumped",
    "a restart",
    "a kill with a state folder",
    "a kill without a state folder",
    "a command on the wire",
    "a command that an early echo must not confirm",
    "a command caught in an adapter",
    "a write beyond a battery's share",
    "a flood of refused writes",
    "a contactor that closes after a write",
    "a wake that must stay held",
    "a held wake that a trip ends",
    "a held wake that a fall back ends",
    "a held wake that a stale battery ends",
    "a held wake that a gap in its frames ends",
    "a held wake that a dead controller ends",
    "a held wake that a refused sleep ends",
    "a held wake that a stall ends",
    "a stop with contactors closed on several buses",
    "a wake during a trip",
    "a wake at another voltage",
    "a wake that waited through a stall",
    "a wake that waits while a reload forbids it",
    "a joint wake that one rack cannot take",
    "a joint wake that must succeed",
    "a held setpoint",
    "a bank whose members share unevenly",
    "a bank that must offer its equal shares",
    "a bank that runs without a member that is told to stay open",
    "a site that has been started",
];

#[derive(Default)]
pub(crate) struct Coverage {
    situations: BTreeMap<&'static str, u64>,
    /// Once for each reading of a unit's direction, or for each total.
    excuses: BTreeMap<Excuse, u64>,
}

impl Coverage {
    pub(crate) fn count(&mut self, situation: &'static str) {
        assert!(SITUATIONS.contains(&situation));
        *self.situations.entry(situation).or_default() += 1;
    }

    pub(super) fn excuse(&mut self, excuse: Excuse) {
        *self.excuses.entry(excuse).or_default() += 1;
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (situation, count) in &other.situations {
            *self.situations.entry(situation).or_default() += count;
        }
        for (excuse, count) in &other.excuses {
            *self.excuses.entry(*excuse).or_default() += count;
        }
    }

    pub(crate) fn never_checked(&self) -> Vec<&'static str> {
        SITUATIONS.iter().copied().filter(|own| !self.situations.contains_key(own)).collect()
    }
}

impl std::fmt::Display for Coverage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(f, "Checked:")?;
        for (situation, count) in &self.situations {
            writeln!(f, "{count:>10} × {situation}")?;
        }
        writeln!(f, "Excused:")?;
        for (excuse, name) in Excuse::ALL {
            writeln!(f, "{:>10} × {name}", self.excuses.get(&excuse).unwrap_or(&0))?;
        }
        Ok(())
    }
}
