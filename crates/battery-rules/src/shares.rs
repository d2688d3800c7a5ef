//! The share of a bank's current that each member really carries.
//!
//! Members answer at different moments, so one look at a changing current gives false shares. The
//! bank therefore goes by rounds, in each of which every member answers anew. Between two rounds
//! each current lay between its two readings, and a share moves only as far as that proves.

use std::time::Duration;

use codec::Scalar;

use crate::member::Member;

/// Shares are measured while the bank carries this part of its limit, and at least so many amperes.
pub(crate) const LOADED: (f64, f64) = (0.1, 1.0);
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
    /// Its current in the round before that.
    earlier: Option<f64>,
    /// For charge, and for discharge. `None` if it had no part in the last measurement.
    shares: [Option<f64>; 2],
    idle_rounds: u8,
}

/// What a bank has measured, by the places of its members. It stands until the next measurement.
/// Seats beyond the members are those of racks that a reload has taken out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shares(Vec<Seat>);

/// The lowest and the highest that a current has been, in the direction that is measured.
type Range = [f64; 2];

/// A member's current since the last round.
struct Reading<'a> {
    member: Member<'a>,
    range: Range,
}

impl Reading<'_> {
    /// The least and the most that its share can be.
    fn share_of(&self, total: Range) -> Range {
        let others = [0, 1].map(|end| total[end] - self.range[end]);
        let corners = self.range.map(|own| others.map(|others| own / (own + others)));
        let corners = corners.as_flattened().iter().copied();
        [corners.clone().fold(f64::MAX, f64::min), corners.fold(f64::MIN, f64::max)]
    }
}

impl Shares {
    /// The places of the members that were last seen to carry almost nothing beside the others.
    pub fn idle_members(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|place| self.0[*place].idle_rounds >= IDLE_ROUNDS)
    }

    /// For a bank whose members had these `places`; `None` for a new one.
    pub fn rearranged(&self, places: &[Option<usize>]) -> Self {
        let seat = |place: &Option<usize>| place.and_then(|at| self.0.get(at).copied());
        let gone = (0..self.0.len()).filter(|at| !places.contains(&Some(*at)));
        let gone = gone.map(|at| Seat { shares: self.0[at].shares, ..Seat::default() });
        let kept = places.iter().map(|place| seat(place).unwrap_or_default());
        Self(kept.chain(gone.filter(|seat| *seat != Seat::default())).collect())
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
        self.0.resize(size.max(self.0.len()), Seat::default());
        for (place, seat) in self.0.iter_mut().enumerate() {
            if in_service.iter().all(|member| member.place != place) {
                *seat = Seat { shares: seat.shares, ..Seat::default() };
            }
        }
        let is_new = |it: &Member<'_>| self.seat(it).last.is_none_or(|(heard, _)| heard < it.heard);
        if !in_service.iter().all(is_new) {
            return;
        }
        for (side, load) in loads.into_iter().enumerate() {
            let Some((willing, limit)) = load else { continue };
            let readings = Vec::from_iter(willing.iter().filter_map(|it| self.reading(it, side)));
            let total = [0, 1].map(|end| readings.iter().map(|it| it.range[end]).sum::<f64>());
            let is_loaded = total[0] >= LOADED.1.max(LOADED.0 * limit);
            if is_loaded {
                self.take(&readings, total, side, willing.len() == in_service.len());
            }
            if is_loaded || total[0] >= BUSY {
                self.watch_for_idle(&readings, total);
            }
            self.raise_the_overloaded(willing, &readings, side);
        }
        for member in in_service {
            let (seat, current) =
                (&mut self.0[member.place], member.values.number(Scalar::Current));
            seat.earlier = seat.last.map(|(_, current)| current);
            seat.last = current.map(|current| (member.heard, current));
        }
    }

    fn seat(&self, member: &Member<'_>) -> Seat {
        self.0.get(member.place).copied().unwrap_or_default()
    }

    /// `None` if its current is unknown. Such a member keeps an equal share.
    fn reading<'a>(&self, member: &Member<'a>, side: usize) -> Option<Reading<'a>> {
        let now = along(side, member.values.number(Scalar::Current)?);
        let before = self.seat(member).last.map_or(now, |(_, current)| along(side, current));
        Some(Reading { member: *member, range: [before.min(now), before.max(now)] })
    }

    fn take(&mut self, readings: &[Reading<'_>], total: Range, side: usize, are_all: bool) {
        let members = Vec::from_iter(readings.iter().map(|reading| reading.member));
        let (mut shares, equal) = (self.among(&members, side), 1.0 / members.len() as f64);
        let mut is_one_way = are_all;
        for (reading, share) in readings.iter().zip(&mut shares) {
            let [least, most] = reading.share_of(total);
            let proven = share.max(least).min(most);
            if (proven - *share).abs() * total[0] > STEP {
                *share = proven;
            }
            is_one_way &= least > -IDLE[1] * equal;
        }
        self.keep(&members, &shares, side);
        // Then the shares come from the resistances, which are the same in both directions.
        if is_one_way {
            self.keep(&members, &shares, 1 - side);
        }
    }

    /// A load that pulses proves nothing by two answers. But a current above a member's limit in the
    /// last round was at least its share of the most that can have flowed: what equal shares give,
    /// or what the members showed in the rounds on both sides of it.
    fn raise_the_overloaded(
        &mut self,
        willing: &[Member<'_>],
        readings: &[Reading<'_>],
        side: usize,
    ) {
        let ceiling = |member: &Member<'_>| member.verdicts[side].ceiling;
        let offered = willing.iter().map(ceiling).fold(f64::MAX, f64::min) * willing.len() as f64;
        let peak = |reading: &Reading<'_>| {
            let earlier = self.seat(&reading.member).earlier;
            earlier.map_or(reading.range[1], |it| reading.range[1].max(along(side, it)))
        };
        let (total, mut shares) =
            (offered.max(readings.iter().map(peak).sum()), self.among(willing, side));
        let mut has_risen = false;
        for (member, share) in willing.iter().zip(&mut shares) {
            let own = self.seat(member).last.map_or(0.0, |(_, current)| along(side, current));
            if own > ceiling(member).max(*share * total) + STEP && total >= own {
                (*share, has_risen) = (own / total, true);
            }
        }
        if has_risen {
            self.keep(willing, &shares, side);
        }
    }

    fn keep(&mut self, members: &[Member<'_>], shares: &[f64], side: usize) {
        self.0.iter_mut().for_each(|seat| seat.shares[side] = None);
        for (member, share) in members.iter().zip(shares) {
            self.0[member.place].shares[side] = Some(*share);
        }
    }

    fn watch_for_idle(&mut self, readings: &[Reading<'_>], total: Range) {
        let count = readings.len() as f64;
        for reading in readings {
            let [least, most] = reading.share_of(total);
            let part = least.abs().max(most.abs()) * count;
            let rounds = &mut self.0[reading.member.place].idle_rounds;
            if part >= IDLE[1] {
                *rounds = 0;
            } else if part < IDLE[0] && total[0] - reading.range[0] >= BUSY * (count - 1.0) {
                *rounds = rounds.saturating_add(1);
            }
        }
    }
}

/// A current, as positive in the direction of `side`.
fn along(side: usize, current: f64) -> f64 {
    if side == 0 { current } else { -current }
}
