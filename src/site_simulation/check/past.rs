//! What was true of a rack, and what was due to it, cycle by cycle.

use super::bounds::Bounds;
use super::excuses::Excuse;
use super::heard::Heard;
use super::word::Word;
use crate::site_simulation::plan::Bus;
use crate::site_simulation::rack::{Power, Rack};

/// What a bank must make of a member, for one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    /// It counts with at least so many amperes.
    Counts(f64),
    /// It is left out, or counts with at least so many amperes.
    MayCount(f64),
    /// It may stop the bank.
    MayBlock,
}

#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) time: f64,
    pub(super) power: Power,
    pub(super) is_served: bool,
    /// In A, and why that may be less than the truth.
    pub(super) least: [(f64, Option<Excuse>); 2],
    /// For a bank that stops for a member that forbids, and for one that excludes it.
    pub(super) parts: [[Part; 2]; 2],
    pub(super) is_surely_in_service: bool,
    pub(super) may_be_joining: bool,
}

pub(super) struct Past {
    pub(super) heard: Heard,
    moments: Vec<Moment>,
    /// In seconds: how long its limit may take to rise.
    ramp: f64,
}

impl Past {
    pub(super) fn new(rack: &Rack, bus: &Bus) -> Self {
        // The limit rises with the rack's answers, of which one may be lost.
        let ramp = rack.settings.recover.filter(|seconds| *seconds > 0.0);
        let ramp = ramp.map_or(0.0, |seconds| seconds + 2.0 * bus.cycle as f64);
        Self { heard: Heard::new(rack, bus), moments: Vec::new(), ramp }
    }

    pub(super) fn add(&mut self, rack: &Rack, bus: &Bus, is_served: bool, now: f64) {
        self.heard.watch_cable(rack, now);
        let bounds = Bounds { rack, bus, heard: &self.heard, now };
        let may_await_frame = bounds.is_joining()[1]
            && bounds.may_be_left_standing(|word| word.stops(0) || word.stops(1));
        let is_surely_in_service = bounds.doubt_of_life().is_none()
            && !may_await_frame
            && !bounds.may_miss_frame()
            && !self.heard.is_told_open[1]
            && !bounds.perhaps_says(|word| word.is_away);
        let part = |excludes, side| part(bounds, is_surely_in_service, excludes, side);
        self.moments.push(Moment {
            time: now,
            power: rack.state.power,
            is_served,
            least: [0, 1].map(|side| bounds.least(side)),
            parts: [false, true].map(|excludes| [0, 1].map(|side| part(excludes, side))),
            is_surely_in_service,
            may_be_joining: bounds.is_joining()[1],
        });
    }

    pub(super) fn now(&self) -> &Moment {
        self.moments.last().unwrap()
    }

    /// In seconds: how far back a stop may still hold its limit down. A limit rises only with
    /// an answer.
    pub(super) fn recovery(&self) -> f64 {
        let silence = self.now().time - self.heard.voltage().last_came();
        if self.ramp > 0.0 && self.now().is_served { self.ramp + silence } else { self.ramp }
    }

    pub(super) fn was_served(&self) -> bool {
        self.moments.last().is_some_and(|moment| moment.is_served)
    }

    pub(super) fn was_served_at(&self, time: f64) -> bool {
        self.moments.iter().find(|moment| moment.time > time).is_none_or(|moment| moment.is_served)
    }

    pub(super) fn has_been_served_since(&self, time: f64) -> bool {
        self.moments.iter().rev().take_while(|own| own.time > time).any(|own| own.is_served)
    }

    /// With the moment before them.
    pub(super) fn last(&self, seconds: f64) -> &[Moment] {
        let first = self.moments.partition_point(|moment| moment.time < self.now().time - seconds);
        &self.moments[first.saturating_sub(1)..]
    }
}

fn part(bounds: Bounds<'_>, is_surely_in_service: bool, excludes: bool, side: usize) -> Part {
    let is_away = bounds.surely_says(|word| word.is_away)
        && !bounds.may_be_left_standing(|word| word.is_away)
        || bounds.heard.is_told_open[0];
    // A bank does not wait for the frames of a member that it knows to be stopped.
    let is_joining = bounds.is_joining()[0]
        && !bounds.perhaps_says(|word| word.is_tripped != [false; 2] || word.refuses != [false; 2])
        && !bounds.may_refuse_by_zeros();
    // Only a member whose frames are all there can show that it has disconnected.
    let may_refuse = bounds.perhaps_says(|word| word.refuses[side]);
    let is_unproven = |word: &Word| word.is_away || may_refuse && (word.stops(0) || word.stops(1));
    let lacks_frame = bounds.may_miss_frame() || bounds.may_be_left_standing(is_unproven);
    if bounds.may_be_welded() {
        return Part::MayBlock;
    } else if bounds.staleness().is_some() || is_away || bounds.is_surely_starting() {
        return Part::MayCount(f64::INFINITY);
    } else if lacks_frame && !is_joining || bounds.doubt_of_life() == Some(Excuse::LateAnswers) {
        return Part::MayBlock;
    } else if excludes && bounds.surely_says(|word| word.refuses[side]) && !bounds.may_miss_frame()
    {
        return Part::MayCount(f64::INFINITY);
    }
    let limit = bounds.lowest_limit(side);
    if may_refuse && !excludes || bounds.perhaps_says(|word| word.is_tripped[side]) || limit == 0.0
    {
        Part::MayBlock
    } else if is_surely_in_service && !may_refuse {
        Part::Counts(limit)
    } else {
        Part::MayCount(limit)
    }
}
