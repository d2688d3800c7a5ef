//! The share of a bank's current that each member really carries.
//!
//! Members answer at different moments, so one look at a changing current gives false shares. The
//! bank therefore goes by rounds, in each of which every member answers anew. Between two rounds
//! each current lay between its two readings, and a share moves only as far as that proves.

use std::time::Duration;

use codec::Scalar;

use crate::member::Member;

/// Shares are measured while the bank carries this part of its limit, and at least so many amperes.
const LOADED: (f64, f64) = (0.1, 1.0);
/// In A: a current's step in most protocols. A share does not follow less than that.
const STEP: f64 = 0.1;
/// In parts of an equal share. With less than the first, a member is idle until it has the second.
/// A rack that is merely full has more.
const IDLE: [f64; 2] = [0.03, 0.1];
/// In A: what the others must carry each, for that to show.
const BUSY: f64 = 5.0;
/// A contactor that has just been told to close has done so by then.
const IDLE_ROUNDS: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Seat {
    /// The member's answer that ended the last round, and its current.
    last: Option<(Duration, f64)>,
    /// For charge, and for discharge. `None` if it had no part in the last measurement.
    shares: [Option<f64>; 2],
    idle_rounds: u8,
}

/// What a bank has measured, by the places of its members. It stands until the next measurement.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shares(Vec<Seat>);

/// The lowest and the highest that a current has been, in the direction that is measured.
type Range = [f64; 2];

impl Shares {
    /// The places of the members that were last seen to carry almost nothing beside the others.
    pub fn idle_members(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|place| self.0[*place].idle_rounds >= IDLE_ROUNDS)
    }

    /// The share of each of `willing`, if they carry all the current. A newcomer has an equal one.
    pub(crate) fn among(&self, willing: &[Member<'_>], side: usize) -> Vec<f64> {
        let share_of = |member: &Member<'_>| self.seat(member).shares[side];
        let all: f64 = self.0.iter().filter_map(|seat| seat.shares[side]).sum();
        let known = willing.iter().filter_map(share_of);
        let rest = 1.0 - (all - known.clone().sum::<f64>());
        let (count, equal) = (known.count() as f64, 1.0 / willing.len() as f64);
        // If those that are left carried next to nothing, their shares were noise.
        let scale = (rest > IDLE[1] * count * equal).then(|| count * equal / rest);
        willing
            .iter()
            .map(|it| share_of(it).zip(scale).map_or(equal, |(own, by)| own * by))
            .collect()
    }

    /// Takes the currents, if a round has ended. `loads` has, for each direction that is not
    /// stopped, the members that may carry it and the bank's limit.
    pub(crate) fn measure(
        &mut self,
        size: usize,
        in_service: &[Member<'_>],
        loads: [Option<(&[Member<'_>], f64)>; 2],
    ) {
        self.0.resize(size, Seat::default());
        for (place, seat) in self.0.iter_mut().enumerate() {
            if in_service.iter().all(|member| member.place != place) {
                (seat.last, seat.idle_rounds) = (None, 0);
            }
        }
        let is_new = |it: &Member<'_>| self.seat(it).last.is_none_or(|(heard, _)| heard < it.heard);
        if !in_service.iter().all(is_new) {
            return;
        }
        for (side, load) in loads.into_iter().enumerate() {
            if let Some((willing, limit)) = load
                && let Some(ranges) = self.ranges(willing, side)
                && ranges.iter().map(|[low, _]| low).sum::<f64>() >= LOADED.1.max(LOADED.0 * limit)
            {
                self.take(willing, side, &ranges, willing.len() == in_service.len());
            }
        }
        for member in in_service {
            let current = member.values.number(Scalar::Current);
            self.0[member.place].last = current.map(|current| (member.heard, current));
        }
    }

    fn seat(&self, member: &Member<'_>) -> Seat {
        self.0.get(member.place).copied().unwrap_or_default()
    }

    /// `None` if a member's current is unknown.
    fn ranges(&self, willing: &[Member<'_>], side: usize) -> Option<Vec<Range>> {
        let range = |member: &Member<'_>| {
            let now = member.values.number(Scalar::Current)?;
            let before = self.seat(member).last.map_or(now, |(_, current)| current);
            let [one, other] =
                [before, now].map(|current| if side == 0 { current } else { -current });
            Some([one.min(other), one.max(other)])
        };
        willing.iter().map(range).collect()
    }

    fn take(&mut self, willing: &[Member<'_>], side: usize, ranges: &[Range], are_all: bool) {
        let total = [0, 1].map(|end| ranges.iter().map(|range| range[end]).sum::<f64>());
        let (before, equal) = (self.among(willing, side), 1.0 / willing.len() as f64);
        self.0.iter_mut().for_each(|seat| seat.shares[side] = None);
        let mut is_one_way = are_all;
        for ((member, own), before) in willing.iter().zip(ranges).zip(before) {
            let others = [0, 1].map(|end| total[end] - own[end]);
            let corners = own.map(|own| others.map(|others| own / (own + others)));
            let corners = corners.as_flattened().iter().copied();
            let (least, most) =
                (corners.clone().fold(f64::MAX, f64::min), corners.fold(f64::MIN, f64::max));
            let seat = &mut self.0[member.place];
            let proven = before.max(least).min(most);
            let is_noise = (proven - before).abs() * total[0] <= STEP;
            seat.shares[side] = Some(if is_noise { before } else { proven });
            is_one_way &= least > -IDLE[1] * equal;
            let part = least.abs().max(most.abs()) / equal;
            if part >= IDLE[1] {
                seat.idle_rounds = 0;
            } else if part < IDLE[0] && others[0] >= BUSY * (willing.len() - 1) as f64 {
                seat.idle_rounds = seat.idle_rounds.saturating_add(1);
            }
        }
        // Then the shares come from the resistances, which are the same in both directions.
        if is_one_way {
            self.0.iter_mut().for_each(|seat| seat.shares[1 - side] = seat.shares[side]);
        }
    }
}
