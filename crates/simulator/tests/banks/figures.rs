//! What the racks have truly carried, beside what the bank was offered. It knows no rule of the bank.

use std::collections::VecDeque;

use simulator::Pack;

use crate::plant::TICK;

/// A limit hunts if it turns round three times by this part of itself, within so many ticks. One
/// step with its overshoot turns twice.
const SWING: (f64, usize) = (0.05, 60);

/// Of one plant. Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Figures {
    /// For how long on end a rack was more than 5 % over its own limit.
    longest_overload: f64,
    /// The sums of what was offered, and of what the racks could have carried.
    offered: f64,
    bearable: f64,
    swings: usize,
    pub(crate) trips: usize,
    /// How far the mean charge was from full or from empty, at the worst end.
    unused_charge: f64,
    /// The ticks in which a rack that conducts was called idle.
    false_warnings: usize,
}

pub(crate) struct Moment<'a> {
    pub(crate) racks: &'a [Pack],
    /// Each rack's own.
    pub(crate) limits: &'a [f64],
    pub(crate) side: usize,
    pub(crate) offer: f64,
    pub(crate) idle: &'a [usize],
}

/// Follows one charge or one discharge.
pub(crate) struct Watch {
    rated_current: f64,
    overloads: Vec<f64>,
    offers: VecDeque<f64>,
}

impl Watch {
    pub(crate) fn new(racks: usize, rated_current: f64) -> Self {
        Self { rated_current, overloads: vec![0.0; racks], offers: VecDeque::new() }
    }

    pub(crate) fn add(&mut self, moment: Moment<'_>, figures: &mut Figures) {
        let Moment { racks, limits, side, offer, idle } = moment;
        let sign = if side == 0 { 1.0 } else { -1.0 };
        let lasting =
            |so_far: f64, holds: bool| if holds { so_far + TICK.as_secs_f64() } else { 0.0 };
        for ((rack, limit), overload) in racks.iter().zip(limits).zip(&mut self.overloads) {
            // Less than a register's step is no overload.
            *overload = lasting(*overload, sign * rack.current() > 1.05 * limit + 0.1);
            figures.longest_overload = figures.longest_overload.max(*overload);
        }
        // The busbar may move until the first rack is at its limit.
        let conducting = racks.iter().zip(limits).filter(|(rack, _)| rack.conducts());
        let reach =
            |(rack, limit): (&Pack, &f64)| sign * rack.open_circuit_volts() + limit * rack.ohms();
        let busbar = conducting.clone().map(reach).fold(f64::MAX, f64::min);
        let bearable: f64 =
            conducting.map(|(it, _)| (busbar - sign * it.open_circuit_volts()) / it.ohms()).sum();
        figures.offered += offer.min(bearable.max(0.0));
        figures.bearable += bearable.max(0.0);
        figures.false_warnings += idle.iter().filter(|place| racks[**place].conducts()).count();

        self.offers.push_back(offer);
        if self.offers.len() > SWING.1 {
            self.offers.pop_front();
        }
        if turns(&self.offers, SWING.0 * offer.max(self.rated_current)) >= 3 {
            figures.swings += 1;
            self.offers.clear();
        }
    }
}

/// How often the offers turn round by more than `least`.
fn turns(offers: &VecDeque<f64>, least: f64) -> usize {
    let (mut lowest, mut highest, mut rises, mut turns) = (offers[0], offers[0], None, 0);
    for offer in offers.iter().copied() {
        (lowest, highest) = (lowest.min(offer), highest.max(offer));
        let has_turned = match rises {
            Some(true) => offer < highest - least,
            Some(false) => offer > lowest + least,
            None => highest - lowest > least,
        };
        if has_turned {
            turns += usize::from(rises.is_some());
            (rises, lowest, highest) =
                (Some(rises.map_or(offer == highest, |rose| !rose)), offer, offer);
        }
    }
    turns
}

impl Figures {
    pub(crate) fn end_direction(&mut self, racks: &[Pack], side: usize) {
        let charges = Vec::from_iter(racks.iter().filter(|it| it.conducts()).map(Pack::charge));
        let mean = charges.iter().sum::<f64>() / charges.len().max(1) as f64;
        let unused = if side == 0 || charges.is_empty() { 1.0 - mean } else { mean };
        self.unused_charge = self.unused_charge.max(unused);
    }

    pub(crate) fn are_good(&self) -> bool {
        self.longest_overload <= 10.0
            && self.offered >= 0.9 * self.bearable
            && self.unused_charge <= 0.06
            && (self.swings, self.trips, self.false_warnings) == (0, 0, 0)
    }

    pub(crate) fn summary(all: &[Self]) -> String {
        let most = |of: fn(&Self) -> f64| all.iter().map(of).fold(0.0, f64::max);
        let count = |is: fn(&Self) -> bool| all.iter().filter(|it| is(it)).count();
        format!(
            "{} plants\n\
             overloaded for over 10 s: {} plants, and {} s at the most\n\
             offered: {:.1} % of the bearable at the least, and under 90 % in {} plants\n\
             hunting: {} plants\ntrips: {} plants\n\
             not full or empty: {} plants, and {:.1} % unused at the most\n\
             a rack wrongly called idle: {} plants",
            all.len(),
            count(|it| it.longest_overload > 10.0),
            most(|it| it.longest_overload),
            100.0 * (1.0 - most(|it| 1.0 - it.offered / it.bearable)),
            count(|it| it.offered < 0.9 * it.bearable),
            count(|it| it.swings > 0),
            count(|it| it.trips > 0),
            count(|it| it.unused_charge > 0.06),
            100.0 * most(|it| it.unused_charge),
            count(|it| it.false_warnings > 0),
        )
    }
}
