//! All that has reached the gateway from one rack, and how long the manual lets each frame count.

use super::counter::Counter;
use super::message::{Entry, Message, Worth};
use super::word::Word;
use crate::site_simulation::makes::JK_ALARMS;
use crate::site_simulation::plan::Bus;
use crate::site_simulation::rack::{Pace, Power, Rack, Rare, State};
use crate::site_simulation::wire::{Arrival, Sender};

/// In seconds: the manual's 20 ms, and the timer's step.
pub(in crate::site_simulation) const BAD_NEWS_WITHIN: f64 = 0.021;
/// In seconds: any other news waits for the end of its answer.
const ANSWER_WITHIN: f64 = 1.2;
/// In seconds: `stale_after`, at which an answer ends that is late, or waits for a lost frame.
const SLOW_ANSWER_WITHIN: f64 = 5.0;
/// In seconds: frames this close belong to one answer.
pub(super) const ONE_ANSWER: f64 = 0.05;
/// In seconds: answers that are closer than this are not those of two polls.
const SHORTEST_POLL: f64 = 0.4;
const NEVER: f64 = f64::NEG_INFINITY;

/// The least and the most that the manual allows, in seconds.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) least: f64,
    pub(super) most: f64,
}

pub(super) struct Heard {
    /// The voltage's is the first.
    pub(super) messages: Vec<Message>,
    pub(super) counter: Counter,
    stale_after: Option<f64>,
    /// No frame from before this counts as fresh.
    pub(super) gateway_started: f64,
    /// The first frame since then.
    pub(super) first_frame: Option<f64>,
    /// When it last came back from what may have been a stale spell, or from its zeros.
    pub(super) perhaps_returned: f64,
    /// The same for what was one beyond doubt.
    pub(super) surely_returned: f64,
    /// Its last voltage may have been dropped, as that of a frozen BMS or of two batteries.
    was_withheld: bool,
    /// When it last said that it sleeps or starts.
    pub(super) last_away: f64,
    /// Whether the gateway surely tells it to stay open, and whether it lately may have.
    pub(super) is_told_open: [bool; 2],
    only_listens: bool,
    /// The polls in a row that have shown a second battery, and when enough of them had.
    doubled_polls: u32,
    pub(super) twin_proven: Option<f64>,
    pub(super) polls_since_twin: Option<u32>,
    pub(super) last_late: f64,
    /// When an answer may last have been dropped, or drawn out.
    last_disturbed: f64,
}

impl Heard {
    pub(super) fn new(rack: &Rack, bus: &Bus) -> Self {
        let (make, stopping) = (rack.make, rack.make.stopping_frames());
        let mut ids = vec![make.voltage];
        for id in stopping.iter().copied().chain(make.extremes).chain(make.soc) {
            ids.extend(Some(id).filter(|id| !ids.contains(id)));
        }
        let is_ignored = |id: u32| {
            make.second_trips.is_some_and(|(second, trips)| {
                second == id && trips.iter().all(|trip| rack.settings.ignore == Some(trip.name))
            })
        };
        let message = |id| Message::new(id, stopping.contains(&id) && !is_ignored(id));
        Self {
            messages: ids.into_iter().map(message).collect(),
            counter: Counter::default(),
            stale_after: bus.stale_after,
            gateway_started: 0.0,
            first_frame: None,
            perhaps_returned: NEVER,
            surely_returned: NEVER,
            was_withheld: false,
            last_away: NEVER,
            is_told_open: [false; 2],
            only_listens: bus.listens,
            doubled_polls: 0,
            twin_proven: None,
            polls_since_twin: None,
            last_late: NEVER,
            last_disturbed: NEVER,
        }
    }

    pub(super) fn voltage(&self) -> &Message {
        &self.messages[0]
    }

    pub(super) fn message(&self, id: u32) -> &Message {
        self.messages.iter().find(|message| message.id == id).unwrap()
    }

    pub(super) fn add(&mut self, rack: &Rack, arrival: &Arrival) {
        let Arrival { id, sender, state, at, .. } = *arrival;
        self.first_frame.get_or_insert(at);
        let Some(place) = self.messages.iter().position(|message| message.id == id) else { return };
        let word = Word::of(rack, id, &state);
        let is_starting = self.voltage().entries.last().is_some_and(|last| last.word.is_zeros);
        let is_live = self.is_surely_fresh(rack, self.voltage(), at, at);
        let may_be_frozen = rack.make.life_counter.is_some() && !self.counter.surely_counts();
        let may_be_dropped =
            may_be_frozen || self.may_be_shared() || rack.cable.has_twin || rack.cable.delay > 0.0;
        let worth = match (sender, word.is_zeros) {
            (Sender::Twin | Sender::Stray, _) => Worth::Doubtful,
            _ if place == 0 => Worth::Sure,
            (_, true) if is_starting && is_live => Worth::Filler,
            (_, true) => Worth::Doubtful,
            (_, false) if is_starting => Worth::Doubtful,
            (_, false) if may_be_dropped => Worth::OnlyBadNews,
            (_, false) => Worth::Sure,
        };
        if place == 0 {
            self.hear_voltage(rack, arrival, word.is_zeros, is_starting);
        }
        if rack.make.life_counter.is_some_and(|(own, _)| own == id) && sender == Sender::Rack {
            let last = self.messages[place].last_came();
            if at > last + self.lifetime(rack).most + self.answer_time(at)
                && last < self.surely_returned
            {
                self.counter.interrupt();
            }
            let count = if word.is_zeros { 0 } else { state.count };
            self.counter.add(
                at,
                count,
                !word.is_zeros,
                self.lifetime(rack).least - 2.0 * ONE_ANSWER,
            );
        }
        if place == 0 {
            let is_withheld = may_be_frozen || self.may_be_shared();
            if std::mem::replace(&mut self.was_withheld, is_withheld) || is_withheld {
                self.perhaps_returned = at;
            }
        }
        if word.is_away {
            self.last_away = at;
        }
        let last_stale = if is_live { self.perhaps_returned } else { at };
        if !self.is_surely_fresh(rack, &self.messages[place], at, at + self.answer_time(at)) {
            self.messages[place].resumed = at;
        }
        let message = &mut self.messages[place];
        let is_news = message.entries.last().is_some_and(|last| last.state.trip != state.trip);
        let is_sure = matches!(worth, Worth::Sure | Worth::OnlyBadNews) && !word.is_zeros;
        message.pace.add(at, is_sure, word.is_zeros, last_stale);
        message.entries.push(Entry { at, worth, word, state });
        if is_news && rack.pushes.is_some() {
            self.last_disturbed = at;
        }
    }

    fn hear_voltage(&mut self, rack: &Rack, arrival: &Arrival, is_zeros: bool, was_zeros: bool) {
        let at = arrival.at;
        let has_started = was_zeros && !is_zeros;
        let is_stale = !self.is_perhaps_fresh(rack, self.voltage(), at);
        if has_started || !self.is_surely_fresh(rack, self.voltage(), at, at + self.answer_time(at))
        {
            self.perhaps_returned = at;
        }
        if has_started || is_stale {
            self.surely_returned = at;
        }
        if self.perhaps_returned == at {
            self.counter.doubt();
        }
        if is_zeros {
            let others = self.messages[1..].iter_mut().filter_map(|own| own.entries.last_mut());
            for entry in others.filter(|entry| entry.word.is_zeros && at < entry.at + ONE_ANSWER) {
                entry.worth = Worth::Filler;
            }
        }
        let before = self.voltage().entries.last().map(|last| (last.at, last.worth));
        // To a listener, other measurements may be one battery's answer to a query that it missed.
        let is_told_apart =
            !self.only_listens || rack.state.trip.is_some() && rack.cable.muted.is_none();
        match (arrival.sender, before) {
            (Sender::Twin, Some((_, Worth::Sure))) if !is_zeros && is_told_apart => {
                self.doubled_polls += 1;
            }
            (Sender::Rack, Some((_, Worth::Doubtful))) if !is_stale => {}
            _ => (self.doubled_polls, self.twin_proven) = (0, None),
        }
        if self.doubled_polls == if self.only_listens { 10 } else { 3 } {
            self.twin_proven.get_or_insert(at);
        }
        if arrival.sender == Sender::Twin {
            self.polls_since_twin = Some(0);
        } else if before.is_none_or(|(last, _)| at > last + SHORTEST_POLL) {
            self.polls_since_twin = self.polls_since_twin.map(|polls| polls + 1);
        }
    }

    /// Three clean polls end the suspicion. The poll before them may be that of a backlog, and
    /// the one after them is the first to be served.
    pub(super) fn may_be_shared(&self) -> bool {
        self.polls_since_twin.is_some_and(|polls| polls <= 5)
    }

    pub(super) fn note_open(&mut self, is_told_open: [bool; 2], now: f64) {
        self.is_told_open = is_told_open;
        if is_told_open[1] {
            self.last_away = now;
        }
    }

    /// An answer that is still open ends only after the stall, when the one before may be too old.
    pub(super) fn stall(&mut self, rack: &Rack, from: f64, until: f64) {
        if !self.is_surely_fresh(rack, self.voltage(), from - self.answer_time(from), until) {
            self.perhaps_returned = until;
        }
        self.disturb(until);
    }

    /// Answers may have been cut or lost until then.
    pub(super) fn disturb(&mut self, until: f64) {
        self.last_disturbed = self.last_disturbed.max(until);
    }

    /// Call it in every cycle.
    pub(super) fn watch_cable(&mut self, rack: &Rack, now: f64) {
        if rack.cable.delay > 0.0 {
            self.last_late = now;
        }
        let converses = !rack.make.broadcasts && !rack.make.takes_commands();
        let is_cut_off =
            rack.state.power == Power::Off && now < self.voltage().last_came() + ONE_ANSWER;
        let loses_frames = !rack.cable.is_sound() || is_cut_off;
        if rack.cable.delay > 0.0 || rack.cable.has_twin || converses && loses_frames {
            self.last_disturbed = now;
        }
    }

    /// The gateway has stopped, or the rack has gone to another adapter.
    pub(super) fn interrupt(&mut self, remembers: bool, now: f64) {
        let answer_time = self.answer_time(now);
        for message in &mut self.messages {
            // What has not counted yet may be lost: bad news for 20 ms, and good news for longer.
            for entry in message.entries.iter_mut().filter(|entry| entry.worth == Worth::Sure) {
                let is_bad = entry.word.stops(0) || entry.word.stops(1);
                if now <= entry.at + if is_bad { BAD_NEWS_WITHIN } else { answer_time } {
                    entry.worth = Worth::Doubtful;
                }
            }
            message.pace.interrupt();
            if !remembers {
                let was_forgotten = message.was_forgotten || !message.entries.is_empty();
                *message = Message { was_forgotten, ..Message::new(message.id, message.can_stop) };
            }
        }
        self.counter.interrupt();
        self.counter.is_trusted &= remembers;
        (self.gateway_started, self.first_frame) = (now, None);
        (self.doubled_polls, self.twin_proven) = (0, None);
    }

    /// The bad news that may stand, as the frames that brought it.
    pub(super) fn bad_news(&self, now: f64) -> Vec<(u32, State)> {
        let entries =
            self.messages.iter().flat_map(|own| own.since(now).iter().map(|entry| (own.id, entry)));
        let is_bad =
            |word: &Word| word.trip.is_some() || word.is_zeros || word.stops(0) || word.stops(1);
        entries
            .filter(|(_, entry)| is_bad(&entry.word))
            .map(|(id, entry)| (id, entry.state))
            .collect()
    }

    /// The rack has taken the place of one whose bad news may be its own.
    pub(super) fn inherit(&mut self, rack: &Rack, id: u32, state: State) {
        let (at, word) = (self.gateway_started, Word::of(rack, id, &state));
        let message = self.messages.iter_mut().find(|message| message.id == id).unwrap();
        message.entries.push(Entry { at, worth: Worth::Doubtful, word, state });
    }

    /// The seconds within which a frame's answer has ended.
    pub(super) fn answer_time(&self, now: f64) -> f64 {
        let is_disturbed = now < self.last_disturbed + SLOW_ANSWER_WITHIN;
        if is_disturbed { SLOW_ANSWER_WITHIN } else { ANSWER_WITHIN }
    }

    /// Of the voltage, and so of the battery.
    pub(super) fn lifetime(&self, rack: &Rack) -> Span {
        let pace = &self.voltage().pace;
        let lifetime = |period: f64| match self.stale_after {
            Some(seconds) => seconds,
            None if rack.make.broadcasts => f64::max(5.0, 2.5 * period.min(10.5)),
            None => 5.0,
        };
        Span { least: lifetime(pace.shortest_period()), most: lifetime(pace.longest_period()) }
    }

    pub(super) fn period(&self, rack: &Rack, message: &Message) -> Span {
        let is_slow_rv_c = rack.make.protocol == "rv-c" && message.id != rack.make.voltage;
        let floor = if is_slow_rv_c { 5.0 } else { 0.0 };
        match rack.rare.filter(|rare| rare.id == message.id) {
            Some(Rare { pace: Pace::Every(seconds), is_in_config: true, .. }) => {
                Span { least: seconds as f64, most: seconds as f64 }
            }
            _ => Span {
                least: message.pace.shortest_period().max(floor),
                most: message.pace.longest_period().max(floor),
            },
        }
    }

    fn life(&self, rack: &Rack, message: &Message) -> Span {
        let (voltage, period) = (self.lifetime(rack), self.period(rack, message));
        if message.id == rack.make.voltage || message.id == JK_ALARMS {
            return voltage;
        }
        Span {
            least: voltage.least.max(2.5 * period.least),
            most: voltage.most.max(2.5 * period.most),
        }
    }

    /// Whether the last frame that had surely counted by `counted` lives at `now`.
    pub(super) fn is_surely_fresh(
        &self,
        rack: &Rack,
        message: &Message,
        counted: f64,
        now: f64,
    ) -> bool {
        // Extremes that are derived need every frame of cells, and the last poll may lack some.
        let is_derived = rack.make.sends_cells && rack.make.extremes == Some(message.id);
        let life = self.life(rack, message).least
            - if is_derived { ANSWER_WITHIN } else { 2.0 * ONE_ANSWER };
        message
            .settled(counted)
            .is_some_and(|last| last.at > self.gateway_started && now < last.at + life)
    }

    pub(super) fn is_perhaps_fresh(&self, rack: &Rack, message: &Message, now: f64) -> bool {
        let last = message.last_came();
        last > self.gateway_started
            && now <= last + self.life(rack, message).most + self.answer_time(last)
    }

    /// Whether the rack stops without it, as it does without a limit or the input of a curve.
    pub(super) fn is_needed(&self, rack: &Rack, message: &Message, is_steady: bool) -> bool {
        let (make, settings, id) = (rack.make, &rack.settings, message.id);
        let is_expected = message.can_stop
            && (!make.optional.contains(&id) || settings.expect == Some(id) || is_steady);
        settings.recover.is_some() && make.extremes == Some(id)
            || is_expected && settings.without != Some(id) && id != JK_ALARMS
    }
}
