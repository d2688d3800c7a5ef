//! The troubles that one battery or bank shows by itself.

use std::time::Duration;

use battery_rules::Verdict;
use can_poller::Release;
use codec::{Direction, Field, Reading, Scalar::Soc, Values, Vocabulary, Word};

use super::words::{amperes, joined, reading_behind};
use super::{Severity, Topic, Trouble};
use crate::gateway::{Origin, Site, Unit};
use crate::history::Directions;
use crate::http::diagnostics;

/// In % of SOC. A curve that ends further from full or empty shows a weak cell.
const NEAR_THE_END: f64 = 30.0;

pub(super) struct Found<'a> {
    pub(super) unit: &'a Unit,
    pub(super) all: &'a mut Vec<Trouble>,
}

impl Found<'_> {
    pub(super) fn add(&mut self, topic: Topic, severity: Severity, what: String) -> &mut Trouble {
        let (unit, name) = (self.unit.config.id, self.unit.config.name.clone());
        self.all.push(Trouble { unit, name, severity, what, detail: None, age: None, topic });
        let last = self.all.len() - 1;
        &mut self.all[last]
    }

    pub(super) fn look(&mut self, site: &Site, reading: Reading<'_>, now: Duration) {
        let (warning, is_battery) =
            (self.unit.warning(now), matches!(self.unit.origin, Origin::Battery(_)));
        let values = reading.values.filter(|_| reading.link.online);
        if let Some((values, verdicts)) = values.zip(self.unit.verdicts(now)) {
            self.stops(values, &verdicts);
            if is_battery {
                self.conditions(values, &verdicts);
                self.lacks(values, &verdicts);
                self.heat_and_cold(values, &verdicts);
            }
            warning
                .into_iter()
                .for_each(|words| _ = self.add(Topic::Config, Severity::Warning, words));
        } else {
            let what = match reading.link.age {
                _ if !is_battery => "has no member online",
                _ if warning.is_some() => "is not served",
                Some(_) => "has stopped answering",
                None => "has not answered yet",
            };
            let parts = [self.last_words(reading.values), self.cause_of_silence(site, warning)];
            let detail = joined(parts.into_iter().flatten());
            let trouble = self.add(Topic::Silence, Severity::Stale, what.to_owned());
            (trouble.detail, trouble.age) = (detail, reading.link.age.map(|age| age.as_secs()));
        }
        if is_battery {
            self.latches(reading.link.latched, values);
        }
    }

    /// What matters of a stale unit's last values: a trip, and limits that clients still read.
    fn last_words(&self, last: Option<&Values>) -> Option<String> {
        let last = last?;
        let is_trip = |flag: &Field| last.flag(*flag) == Some(true);
        let trip =
            [Word::Fault, Word::Protection].into_iter().flat_map(Word::flags).find(is_trip).map(
                |flag| {
                    let name = Vocabulary::default().name(flag);
                    let reading = reading_behind(&name, last).map(|words| format!(" ({words})"));
                    format!("it was last heard with {name}{}", reading.unwrap_or_default())
                },
            );
        let [charge, discharge] =
            Direction::BOTH.map(|direction| last.number(direction.current_limit).unwrap_or(0.0));
        let held = self.unit.config.map.holds_when_stale().then(|| {
            format!(
                "its map has `when_stale: hold`, so clients still read limits of {} and {}",
                amperes(charge),
                amperes(discharge)
            )
        });
        joined(trip.into_iter().chain(held))
    }

    /// Why the gateway has let go of a held `wake`, unless a client asked for that.
    fn unasked_release(&self) -> Option<String> {
        let Origin::Battery(battery) = &self.unit.origin else { return None };
        let (cause, _) = battery.held().into_iter().find(|held| held.name == "wake")?.released?;
        (cause != Release::Sleep)
            .then(|| format!("its wake was released, and needs a new write: {cause}"))
    }

    fn cause_of_silence(&self, site: &Site, warning: Option<String>) -> Option<String> {
        let Origin::Battery(battery) = &self.unit.origin else { return None };
        let bus = site.buses.iter().find(|bus| bus.name == battery.bus)?;
        let of_bus = Some(diagnostics::state_of(bus).1).filter(|words| !words.is_empty());
        let own = warning.map(|words| format!("{} {words}", self.unit.config.name));
        let causes =
            own.into_iter().chain(of_bus.map(|words| format!("bus {}: {words}", bus.name)));
        let remedy = || format!("check its power, its cable and its address on bus {}", bus.name);
        Some(joined(causes).unwrap_or_else(remedy))
    }

    fn stops(&mut self, values: &Values, verdicts: &[Verdict; 2]) {
        let is_both = verdicts[Direction::CHARGE].stop() == verdicts[Direction::DISCHARGE].stop();
        for direction in Direction::BOTH.into_iter().take(if is_both { 1 } else { 2 }) {
            let verdict = &verdicts[direction];
            let Some(cause) = verdict.stop() else { continue };
            let is_near_the_end =
                values.number(Soc).is_none_or(|soc| [100.0 - soc, soc][direction] <= NEAR_THE_END);
            let release = self.unasked_release().filter(|_| !verdict.is_connected());
            let severity = match verdict.trips() {
                [_, ..] => Severity::Tripped,
                [] if verdict.is_at_end() && is_near_the_end => Severity::Note,
                [] if !verdict.is_connected() && release.is_none() => Severity::Note,
                [] => Severity::Stopped,
            };
            let way = if is_both { Directions::Both } else { direction.into() }.words();
            let is_battery = matches!(self.unit.origin, Origin::Battery(_));
            let causes = verdict.trips().iter().map(String::as_str).chain([verdict.limited_by()]);
            let reading =
                causes.filter(|_| is_battery).find_map(|name| reading_behind(name, values));
            self.add(
                Topic::Stop(direction.into()),
                severity,
                format!("has stopped {way}: {cause}"),
            )
            .detail = reading.or(release);
        }
    }

    /// A curve of the voltage or the SOC acts in every cycle. One of a temperature does not.
    fn heat_and_cold(&mut self, values: &Values, verdicts: &[Verdict; 2]) {
        for (direction, verdict) in Direction::BOTH.into_iter().zip(verdicts) {
            let (cause, limit) = (verdict.limited_by(), values.number(direction.current_limit));
            if let Some(limit) =
                limit.filter(|_| verdict.stop().is_none() && cause.contains("temperature"))
            {
                let what = format!(
                    "limits {} to {} ({cause})",
                    Directions::from(direction).words(),
                    amperes(limit)
                );
                self.add(Topic::LowLimit(direction.into()), Severity::Warning, what).detail =
                    reading_behind(cause, values);
            }
        }
    }

    /// Those that stop nothing.
    fn conditions(&mut self, values: &Values, verdicts: &[Verdict; 2]) {
        let flags = Word::ALL.into_iter().rev().flat_map(Word::flags);
        for flag in flags.filter(|flag| values.flag(*flag) == Some(true)) {
            let name = Vocabulary::default().name(flag);
            if !verdicts.iter().any(|verdict| verdict.trips().contains(&name)) {
                self.add(Topic::Condition(flag), Severity::Warning, format!("reports {name}"))
                    .detail = reading_behind(&name, values);
            }
        }
    }

    fn lacks(&mut self, values: &Values, verdicts: &[Verdict; 2]) {
        let ids = Vec::from_iter(values.missing_frames().iter().map(ToString::to_string));
        if !ids.is_empty() {
            self.add(
                Topic::MissingFrames,
                Severity::Warning,
                format!("is not sending frame {}", ids.join(", ")),
            );
        }
        let has_none = |direction: &Direction| {
            values.number(direction.current_limit).is_none()
                && verdicts[*direction].stop().is_none()
        };
        let keys = Direction::BOTH
            .into_iter()
            .filter(has_none)
            .map(|direction| ["charge_current: AMPERES", "discharge_current: AMPERES"][direction]);
        if let keys @ [_, ..] = &Vec::from_iter(keys)[..] {
            let what = "sends no current limit, so a controller reads 0 A".to_owned();
            self.add(Topic::NoLimit, Severity::Note, what).detail = Some(format!(
                "give it those of its data sheet: `limits: {{ {} }}`",
                keys.join(", ")
            ));
        }
    }

    fn latches(&mut self, latched: [u16; 3], values: Option<&Values>) {
        let is_over = |flag: &Field| {
            matches!(*flag, Field::Condition(word, bit) if latched[word as usize] >> bit & 1 == 1)
                && values.is_none_or(|values| values.flag(*flag) != Some(true))
        };
        let over =
            [Word::Fault, Word::Protection].into_iter().flat_map(Word::flags).filter(is_over);
        if let names @ [_, ..] =
            &Vec::from_iter(over.map(|flag| Vocabulary::default().name(flag)))[..]
        {
            self.add(
                Topic::Latches,
                Severity::Note,
                format!("had {}, which is not acknowledged", names.join(", ")),
            );
        }
    }
}
