//! Energy in and out: the battery's own counters while they can be true, or else its power added
//! up. A total never falls, and never grows faster than the battery could deliver.

use std::time::Duration;

use codec::{Direction, ENERGY, Rating, Scalar, Values};

use crate::own_counter::{Interval, OwnCounter};

/// A battery's own counters may come in a slower frame than its power.
const OWN_COUNTERS_COME_WITHIN: Duration = Duration::from_secs(10);
/// In kWh. Nearly all that garbage decodes to is above this, and few batteries are.
const SELDOM_REACHED: f64 = 100_000.0;
/// A current beyond this many times the battery's rating is garbage, and is not counted.
const OVERLOAD: f64 = 1.5;
/// In kWh. From here on, rounding to the mWh could lower a total each time it is stored, or overflow.
const TOO_LARGE_TO_ROUND: f64 = 1e6;

/// One counter, in kWh.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Energy {
    Counted(f64),
    /// It follows the battery's own counter.
    Own(f64),
}

impl Energy {
    /// To the mWh, and never above what was counted.
    pub fn kwh(self) -> f64 {
        match self.exact() {
            kwh if kwh >= TOO_LARGE_TO_ROUND => kwh,
            kwh => (kwh * 1e6 + 1e-3).floor() / 1e6,
        }
    }

    fn exact(self) -> f64 {
        let (Self::Counted(kwh) | Self::Own(kwh)) = self;
        kwh
    }
}

#[derive(Clone, Debug)]
pub struct Meter {
    /// Charged, and discharged.
    pub counters: [Energy; 2],
    own: [OwnCounter; 2],
    /// Until a client may have seen a total, the battery's own counter can take its place.
    is_served: [bool; 2],
    rating: Rating,
    awaits_own: bool,
    first_heard: Option<Duration>,
    last_heard: Option<Duration>,
    last_kw: Option<f64>,
    /// The highest power that the battery has allowed or carried.
    most_kw: Option<f64>,
}

impl Default for Meter {
    fn default() -> Self {
        Self {
            counters: [Energy::Counted(0.0); 2],
            own: Default::default(),
            is_served: [false; 2],
            rating: Rating::default(),
            awaits_own: false,
            first_heard: None,
            last_heard: None,
            last_kw: None,
            most_kw: None,
        }
    }
}

impl Meter {
    /// Says what the battery can reach, and whether its protocol has energy counters.
    pub fn set_battery(&mut self, rating: Rating, may_have_own_counters: bool) {
        (self.rating, self.awaits_own) = (rating, may_have_own_counters);
    }

    /// The battery was stale, and nothing is known of that time.
    pub fn resume(&mut self) {
        self.last_kw = None;
    }

    /// Carries on from counters that were stored before this meter began.
    pub fn continue_from(&mut self, stored: [Energy; 2]) {
        for direction in
            Direction::BOTH.into_iter().filter(|direction| stored[*direction].exact() > 0.0)
        {
            let stored = stored[direction];
            let (counter, own) = (&mut self.counters[direction], &mut self.own[direction]);
            let before = counter.exact();
            *counter = match (*counter, stored) {
                (Energy::Own(kwh), _) => Energy::Own(kwh.max(stored.exact())),
                (Energy::Counted(kwh), Energy::Counted(earlier)) => Energy::Counted(earlier + kwh),
                (Energy::Counted(kwh), Energy::Own(earlier)) => Energy::Own(earlier + kwh),
            };
            let moved = own.offset.map(|offset| offset + counter.exact() - before);
            own.offset = moved.or(matches!(stored, Energy::Own(_)).then_some(0.0));
            self.is_served[direction] = true;
        }
    }

    /// The stored counters are this old, and the battery's own have run on meanwhile.
    pub fn was_off_for(&mut self, time: Duration) {
        self.own.iter_mut().for_each(|counter| counter.blind_hours += hours(time));
    }

    /// `heard` is when the battery gave `values`.
    pub fn apply(&mut self, values: &mut Values, heard: Duration) {
        let kw = self.believable_kw(values);
        let powers = std::mem::replace(&mut self.last_kw, kw).zip(kw);
        let hours = hours(heard.saturating_sub(self.last_heard.replace(heard).unwrap_or(heard)));
        let most_kw = self.most_kw(values, kw);
        let is_early = heard < *self.first_heard.get_or_insert(heard) + OWN_COUNTERS_COME_WITHIN;
        for direction in Direction::BOTH {
            let field = ENERGY[direction];
            // A total can never fall again, so it must not start from one frame of garbage.
            let is_doubted =
                |kwh: &f64| is_early && !self.is_served[direction] && *kwh > SELDOM_REACHED;
            let own = values.number(field).filter(|kwh| !is_doubted(kwh));
            let total = match own {
                Some(own) if !self.is_served[direction] => own,
                _ => self.counters[direction].exact(),
            };
            let measured = powers.map(|(before, now)| {
                hours * mean_above_zero(direction.along(before), direction.along(now))
            });
            let total =
                self.own[direction].advance(total, own, Interval { hours, measured }, most_kw);
            self.counters[direction] =
                if own.is_some() { Energy::Own } else { Energy::Counted }(total);
            // A battery that has never given its power has no count, rather than 0.
            let can_count = kw.is_some() && !(self.awaits_own && is_early);
            self.is_served[direction] |= own.is_some() || can_count;
            values.set(field, self.is_served[direction].then(|| self.counters[direction].kwh()));
        }
    }

    fn believable_kw(&self, values: &Values) -> Option<f64> {
        let Rating { voltage, current, .. } = self.rating;
        let is_within =
            |field, most: f64| values.number(field).is_none_or(|reading| reading.abs() <= most);
        let is_believable = is_within(Scalar::Current, OVERLOAD * current)
            // The voltage of a protocol's rating is only its usual one.
            && is_within(Scalar::Power, OVERLOAD * current * voltage.max(Rating::default().voltage));
        values.number(Scalar::Power).filter(|_| is_believable).map(|watts| watts / 1000.0)
    }

    fn most_kw(&mut self, values: &Values, kw: Option<f64>) -> f64 {
        let allowed = Direction::BOTH.map(|direction| {
            Some(values.number(Scalar::Voltage)? * values.number(direction.current_limit)? / 1000.0)
        });
        let all = allowed.into_iter().chain([kw.map(f64::abs), self.most_kw]);
        self.most_kw = all.flatten().reduce(f64::max);
        self.most_kw.unwrap_or(self.rating.voltage * self.rating.current / 1000.0)
    }
}

fn hours(time: Duration) -> f64 {
    time.as_secs_f64() / 3600.0
}

/// The mean of a straight line, with what is below zero taken as zero.
fn mean_above_zero(one: f64, other: f64) -> f64 {
    let (high, low) = (one.max(other), one.min(other));
    match (high > 0.0, low >= 0.0) {
        (false, _) => 0.0,
        (true, true) => (high + low) / 2.0,
        (true, false) => high / 2.0 * high / (high - low),
    }
}
