//! The troubles of a member that show only beside the others.

use std::time::Duration;

use codec::Direction;

use super::of_unit::Found;
use super::words::amperes;
use super::{Severity, Topic, Trouble};
use crate::gateway::{Site, Unit};
use crate::history::Directions;

/// A member whose limit is under half of its bank's usual one costs the whole bank that much.
pub(super) fn low_limits(site: &Site, bank: &Unit, now: Duration, all: &mut Vec<Trouble>) {
    let members = bank.batteries().iter().filter_map(|member| site.unit(member.config.unit.id));
    let limits = |unit: &Unit| {
        unit.read(now, |reading| {
            Direction::BOTH
                .map(|direction| reading.live().number(direction.current_limit).unwrap_or(0.0))
        })
    };
    let members = Vec::from_iter(members.map(|unit| (unit, limits(unit))));
    for direction in Direction::BOTH {
        let way = Directions::from(direction);
        let mut running = Vec::from_iter(
            members.iter().map(|(_, limits)| limits[direction]).filter(|limit| *limit > 0.0),
        );
        running.sort_by(f64::total_cmp);
        let Some(usual) = running.get(running.len() / 2) else { continue };
        for (unit, limits) in members
            .iter()
            .filter(|(_, limits)| limits[direction] > 0.0 && limits[direction] < usual / 2.0)
        {
            let reason = unit
                .verdicts(now)
                .map(|verdicts| verdicts[direction].limited_by().replace('_', " "))
                .unwrap_or_default();
            let topic = Topic::LowLimit(direction.into());
            // It may be in several banks. A limit from the config is no surprise.
            if reason != "config"
                && !all
                    .iter()
                    .any(|trouble| (trouble.unit, trouble.topic) == (unit.config.id, topic))
            {
                let what =
                    format!("limits {} to {} ({reason})", way.words(), amperes(limits[direction]));
                Found { unit, all }.add(topic, Severity::Warning, what).detail =
                    Some(format!("the others of {} allow {}", bank.config.name, amperes(*usual)));
            }
        }
    }
}

/// A member that sleeps is no mere note while its bank runs without it.
pub(super) fn missed_members(bank: &Unit, now: Duration, all: &mut [Trouble]) {
    let runs = bank.verdicts(now).into_iter().flatten().any(|verdict| verdict.stop().is_none());
    for battery in bank.batteries().iter().filter(|battery| runs && !battery.is_in_service(now)) {
        let its_stop = (battery.config.unit.id, Topic::Stop(Directions::Charge));
        for trouble in all.iter_mut().filter(|trouble| (trouble.unit, trouble.topic) == its_stop) {
            trouble.severity = trouble.severity.min(Severity::Warning);
        }
    }
}
