//! What each rack has truly allowed, cycle by cycle.

use crate::site_simulation::plan::Bus;
use crate::site_simulation::rack::{Power, RELAY, Rack};

/// In seconds: how long a change may take to be served, on a sound cable.
const PROMPTLY: f64 = 2.6;
/// In seconds: what late answers can add to `stale_after`.
const LATENESS: f64 = 4.0;

#[derive(Clone, Copy)]
pub(super) struct Moment {
    time: f64,
    /// It is connected, as far as the gateway could know.
    pub(super) is_in_service: bool,
    /// The most that it may be offered, in A.
    pub(super) allows: [f64; 2],
    /// A frame is missing that its limits depend on, or its BMS has frozen.
    is_unknown: bool,
    /// It has said that it has disconnected for this direction.
    pub(super) opts_out: [bool; 2],
    /// A frame is missing or late, or the gateway is down, so a stop would not be needless.
    pub(super) is_in_doubt: bool,
    pub(super) loses_frames: bool,
    pub(super) has_tripped: bool,
    pub(super) power: Power,
    pub(super) muted: Option<u32>,
    pub(super) is_served: bool,
    pub(super) current: f64,
    pub(super) highest_cell: f64,
}

pub(super) struct Past {
    moments: Vec<Moment>,
    stale_after: f64,
    slowness: f64,
    recover: f64,
    /// The last that it said of its relay is that it is faulty.
    may_be_welded: bool,
}

impl Past {
    pub(super) fn new(rack: &Rack, bus: &Bus) -> Self {
        // A slow battery takes a cycle more to tell of a change, and two more to come online.
        let slowness = (bus.cycle - 1) as f64;
        let (stale_after, recover) =
            (bus.lifetime() + 2.0 * slowness, rack.settings.recover.unwrap_or(0.0));
        Self { moments: Vec::new(), stale_after, slowness, recover, may_be_welded: false }
    }

    /// `is_online` is `None` while the gateway is down.
    pub(super) fn add(&mut self, rack: &Rack, is_online: Option<bool>, now: f64) {
        let (make, cable) = (rack.make, &rack.cable);
        let is_muted = |id: Option<u32>| id.is_some() && id == cable.muted;
        // The gateway cannot miss a frame that it has not come to know since its last reload.
        let lately: Vec<_> = self.moments.iter().rev().take(4).map(|own| own.muted).collect();
        let is_hidden = |id: Option<u32>| {
            let count = id.and_then(|id| cable.delivered.get(&id)).copied().unwrap_or(0);
            is_muted(id) && count < 2 || id.is_some() && lately.contains(&id) && count == 0
        };
        let is_missed = |id| is_muted(id) && !is_hidden(id);

        let is_awake =
            rack.power == Power::Running || rack.power == Power::Asleep && is_hidden(make.sleep);
        let trip = rack.trip.filter(|_| !is_hidden(make.protections));
        let derates = rack.settings.recover.is_some();
        let is_unknown = is_muted(make.limits)
            || rack.frozen.is_some()
            || is_missed(rack.permission)
            || is_missed(make.protections)
            || derates && is_muted(make.extremes);
        // A 48 V Growatt battery has its switches in another frame than its permissions.
        let is_no_hidden = is_hidden(rack.permission) && make.protocol != "growatt-lv";
        let forbids = rack.forbids.map(|forbids| forbids && !is_no_hidden);
        let allows = [0, 1].map(|side| {
            let is_tripped = trip.is_some_and(|trip| {
                let settings = &rack.settings;
                settings.stop_on == Some(trip.name)
                    || trip.stops[side] && settings.ignore != Some(trip.name)
                    // A Daly board names its SOC too, which `ignore` has not taken out.
                    || make.protocol == "daly" && rack.is_at_end[side]
            });
            let is_stopped = !is_awake || forbids[side] || is_tripped;
            let share = if derates { curve(side, rack.cells[side]) } else { 1.0 };
            let limits = [make.gives_limit(side).then_some(rack.limits[side]), rack.settings.limit];
            if is_stopped {
                0.0
            } else {
                share * limits.into_iter().flatten().fold(f64::MAX, f64::min)
            }
        });
        let says_relay_is_sound = rack.power == Power::Running && !is_muted(make.protections);
        self.may_be_welded = rack.trip == Some(RELAY) || self.may_be_welded && !says_relay_is_sound;
        // A slow rack's second cycle comes later than a bank waits for a member that joins.
        let starts_in_doubt =
            rack.power == Power::Starting && (self.may_be_welded || self.slowness > 0.0);
        self.moments.push(Moment {
            time: now,
            // A relay that is faulty may not have opened for the sleep.
            is_in_service: is_awake || rack.power == Power::Asleep && trip == Some(RELAY),
            is_unknown,
            allows,
            opts_out: forbids
                .map(|forbids| forbids && trip != Some(RELAY) && !is_muted(make.limits)),
            is_in_doubt: cable.muted.is_some()
                || cable.delay > 0.0
                || is_online.is_none()
                || rack.unsettled_for > 0.0
                || starts_in_doubt
                || rack.frozen.is_some(),
            loses_frames: cable.is_lossy,
            has_tripped: rack.trip.is_some(),
            power: rack.power,
            muted: cable.muted,
            is_served: is_online == Some(true),
            current: rack.current,
            highest_cell: rack.cells[0],
        });
    }

    pub(super) fn add_if_switched(&mut self, rack: &Rack, now: f64) {
        let has_switched = |last: &&Moment| last.power != rack.power && rack.make.takes_commands();
        if self.moments.last().filter(has_switched).is_some() {
            self.add_between_cycles(rack, now);
        }
    }

    pub(super) fn add_between_cycles(&mut self, rack: &Rack, now: f64) {
        if let Some(last) = self.moments.last() {
            self.add(rack, Some(last.is_served), now);
        }
    }

    pub(super) fn now(&self) -> &Moment {
        self.moments.last().unwrap()
    }

    fn last(&self, seconds: f64) -> &[Moment] {
        let first = self.moments.partition_point(|moment| moment.time < self.now().time - seconds);
        &self.moments[first.saturating_sub(1)..]
    }

    /// The moments that the gateway may still be serving, because it has had no time to hear more.
    pub(super) fn unheard(&self) -> &[Moment] {
        let long = self.last(self.stale_after + LATENESS);
        let is_sound = |moment: &Moment| {
            !moment.is_in_doubt && !moment.loses_frames && moment.power != Power::Off
        };
        if long.iter().all(is_sound) { self.last(PROMPTLY + self.slowness) } else { long }
    }

    /// The most that the rack may be offered now, in A.
    pub(super) fn most(&self, side: usize) -> f64 {
        let is_unknown = self.unheard().iter().all(|moment| moment.is_unknown);
        if is_unknown { 0.0 } else { highest(self.unheard(), |moment| moment.allows[side]) }
    }

    /// The moments that may still hold a limit down. `None` this soon after the site's start.
    pub(super) fn unforgotten(&self) -> Option<&[Moment]> {
        let seconds = self.stale_after + LATENESS + self.recover;
        (self.now().time > seconds).then(|| self.last(seconds))
    }
}

/// The share of the limit that the config's curves leave, for the highest or the lowest cell.
fn curve(side: usize, volts: f64) -> f64 {
    [(3.55 - volts) / 0.15, (volts - 2.8) / 0.3][side].clamp(0.0, 1.0)
}

pub(super) fn highest(moments: &[Moment], value: impl Fn(&Moment) -> f64) -> f64 {
    moments.iter().map(value).fold(f64::MIN, f64::max)
}

pub(super) fn lowest(moments: &[Moment], value: impl Fn(&Moment) -> f64) -> f64 {
    moments.iter().map(value).fold(f64::MAX, f64::min)
}
