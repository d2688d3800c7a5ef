//! Turns what one unit says, and the verdicts on it, into latches, events and log lines.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::{Change, Verdict};
use can_poller::{BusStatus, Held};
use codec::{CanId, Conditions, Field, Values, Vocabulary, Word};

use super::events::Directions;
use super::stops::Stop;
use super::{Event, History, Kind, UnitHistory, locked};

/// A record, with what one config says of its unit.
pub(crate) struct EventRecorder {
    pub(crate) record: Arc<UnitHistory>,
    pub(crate) unit: u8,
    pub(crate) name: String,
    /// The bus whose frames a trip saves. A bank has none.
    pub(crate) bus: Option<Arc<BusStatus>>,
    pub(crate) history: Arc<History>,
}

impl EventRecorder {
    pub(crate) fn answered(&self, values: &Values, verdicts: &[Verdict; 2], now: Duration) {
        self.take_up_unfinished();
        let absent =
            values.absent_frames().iter().filter(|frame| frame.has_come).map(|frame| frame.id);
        let stops_nothing = |id: &CanId| values.absent_frames().iter().all(|frame| frame.id != *id);
        let missing = values.missing_frames().iter().copied().filter(stops_nothing).chain(absent);
        let missing = Vec::from_iter(missing);
        let (has_returned, changes, newly_missing) = self.record.change(|logged| {
            let new = missing.iter().filter(|id| !logged.missing_frames.contains(id));
            let new: Vec<_> = new.map(ToString::to_string).collect();
            logged.missing_frames = missing;
            (std::mem::take(&mut logged.is_lost), logged.update_latches(values), new)
        });
        if has_returned {
            self.history.add(self.event(Kind::Returned, values), now);
        }
        self.log_conditions(changes, values, now);
        let stops = self.judged(values, verdicts, now);
        let is_named = |frame: &String| stops.iter().any(|stop| stop.cause.contains(frame));
        if !newly_missing.iter().all(is_named) {
            let frames = newly_missing.join(", ");
            let mut causes = verdicts.iter().filter_map(Verdict::stop);
            let cause =
                causes.find(|cause| newly_missing.iter().any(|frame| cause.contains(frame)));
            let stands = cause.map(|cause| format!(", and stays stopped: {cause}"));
            let (label, stands) = (self.label(), stands.unwrap_or_default());
            tracing::warn!(target: "event", "{label} no longer sends frame {frames}{stands}");
        }
    }

    /// Values that are not served can start a condition, and cannot end one.
    pub(crate) fn withheld(&self, values: &Values, now: Duration) {
        self.take_up_unfinished();
        let mut only_set = Values::default();
        for word in Word::ALL {
            let set = values.conditions(word).set;
            only_set.set_conditions(word, Conditions { set, known: set });
        }
        let changes = self.record.change(|logged| logged.latches.update(&only_set));
        self.log_conditions(changes, values, now);
    }

    fn log_conditions(&self, changes: Vec<Change>, values: &Values, now: Duration) {
        for change in changes {
            let condition = Field::Condition(change.word, change.bit);
            let mut event = self.event(if change.is_set { Kind::Start } else { Kind::End }, values);
            event.condition = Some(Vocabulary::default().name(condition));
            if change.is_set && change.word != Word::Alarm {
                event.frames = self.save_frames(Some(condition), now);
            }
            self.history.add(event, now);
        }
    }

    pub(crate) fn lost(&self, last: &Values, now: Duration) {
        self.record.change(|logged| logged.is_lost = true);
        let frames = self.save_frames(None, now);
        self.history.add(Event { frames, ..self.event(Kind::Lost, last) }, now);
    }

    /// One event for each command or setpoint. `details` completes the cause.
    pub(crate) fn released(
        &self,
        ended: &[Held],
        details: Option<String>,
        last: Option<&Values>,
        now: Duration,
    ) {
        let details = details.map(|words| format!(": {words}")).unwrap_or_default();
        for held in ended {
            let event = Event {
                command: Some(held.name.clone()),
                client: Some(held.client.clone()),
                cause: held.released.map(|(cause, _)| format!("{cause}{details}")),
                ..Event::new(Kind::Release, self.unit, &self.name, last)
            };
            self.history.add(event, now);
        }
    }

    /// For a bank, whose conditions are its members'.
    pub(crate) fn combined(&self, values: &Values, verdicts: &[Verdict; 2], now: Duration) {
        self.take_up_unfinished();
        self.judged(values, verdicts, now);
    }

    /// For a bank: those of its members that carry almost no current now.
    pub(crate) fn idle_members(&self, names: Vec<String>, values: &Values, now: Duration) {
        let before =
            self.record.change(|logged| std::mem::replace(&mut logged.idle_members, names.clone()));
        let add = |kind, name: &String, words: String| {
            let (cause, member) = (Some(words), Some(name.clone()));
            self.history.add(Event { cause, member, ..self.event(kind, values) }, now);
        };
        for name in names.iter().filter(|name| !before.contains(name)) {
            tracing::warn!(target: "event", "{} {}", self.label(), idle_warning(name));
            add(Kind::Idle, name, idle_warning(name));
        }
        for name in before.iter().filter(|name| !names.contains(name)) {
            let words = format!("no longer counts {name} as idle");
            tracing::info!(target: "event", "{} {words}", self.label());
            add(Kind::IdleEnd, name, words);
        }
    }

    /// Logs the stops that begin or end, and returns those that begin.
    fn judged(&self, values: &Values, verdicts: &[Verdict; 2], now: Duration) -> Vec<Stop> {
        let changes =
            self.record.change(|logged| logged.stops.update(verdicts, self.bus.is_none()));
        for (direction, stop) in &changes {
            let (label, words) = (self.label(), direction.words());
            let is_at_end = |verdict: &Verdict| {
                verdict.is_at_end() && verdict.stop() == stop.as_ref().map(|stop| &*stop.cause)
            };
            match stop {
                Some(Stop { cause, .. }) if verdicts.iter().any(is_at_end) => {
                    tracing::info!(target: "event", "{label} has stopped {words}: {cause}")
                }
                Some(Stop { cause, .. }) => {
                    tracing::warn!(target: "event", "{label} has stopped {words}: {cause}")
                }
                None => tracing::info!(target: "event", "{label} allows {words} again"),
            }
            self.history.add(self.stop_event(*direction, stop.clone(), values), now);
        }
        changes.into_iter().filter_map(|(_, stop)| stop).collect()
    }

    fn stop_event(&self, direction: Directions, stop: Option<Stop>, values: &Values) -> Event {
        let kind = if stop.is_some() { Kind::Stop } else { Kind::Resume };
        let (reason, cause) = stop.map(|Stop { reason, cause }| (reason, cause)).unzip();
        Event { direction: Some(direction), reason, cause, ..self.event(kind, values) }
    }

    /// What began before a restart is not news, and its end is.
    fn take_up_unfinished(&self) {
        for event in self.history.take_unfinished(&self.name, self.unit) {
            let condition = event.condition.and_then(|name| Vocabulary::default().field(&name));
            let stop = event.reason.zip(event.cause).map(|(reason, cause)| Stop { reason, cause });
            self.record.change(|logged| match (condition, event.direction) {
                (Some(Field::Condition(word, bit)), _) => logged.latches.assume_active(word, bit),
                (_, Some(direction)) => {
                    let [charge, discharge] = &mut logged.stops.0;
                    let known = if direction == Directions::Discharge { discharge } else { charge };
                    *known = known.take().or(stop);
                }
                _ => logged.is_lost |= event.kind == Kind::Lost,
            });
        }
    }

    fn label(&self) -> String {
        format!("{} (unit {})", self.name, self.unit)
    }

    fn event(&self, kind: Kind, values: &Values) -> Event {
        Event::new(kind, self.unit, &self.name, Some(values))
    }

    /// The name of the file that will hold the bus's frames around this moment.
    fn save_frames(&self, condition: Option<Field>, now: Duration) -> Option<String> {
        let (bus, storage) = self.bus.as_ref().zip(self.history.storage.get())?;
        let mut trips = locked(&self.history.trips);
        trips.open(bus, (self.unit, condition), now, |frames| storage.save(frames))
    }
}

/// In words that follow the bank's name.
pub(crate) fn idle_warning(members: &str) -> String {
    format!(
        "has almost no current in {members} while the others are loaded; look for an open breaker or fuse"
    )
}
