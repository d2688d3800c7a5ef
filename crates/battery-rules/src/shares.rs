//! The share of a bank's current that each member really carries.
//!
//! Members answer at different moments, so one look at a changing current gives false shares. The
//! bank therefore goes by rounds, in each of which every member answers anew. Between two rounds
//! each current lay between its two readings, and a share moves only as far as that proves.

use std::collections::BTreeSet;
use std::time::Duration;

use codec::{Direction, Scalar};

use crate::member::Member;

/// Shares are measured while the bank carries this part of its limit, and at least so many amperes.
const LOADED_PART: f64 = 0.1;
pub(crate) const LOADED_AMPERES: f64 = 1.0;
/// In A: a current's step in most protocols. A share does not follow less than that.
const STEP: f64 = 0.1;
/// In parts of an equal share. With less than the first, a member is idle until it has the second.
/// A rack that is merely full has more.
const IDLE_BELOW: f64 = 0.03;
const IDLE_UNTIL: f64 = 0.1;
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
#[derive(Clone, Copy)]
struct Range {
    low: f64,
    high: f64,
}

/// A member's current since the last round.
struct Reading<'a> {
    member: Member<'a>,
    range: Range,
}

impl Reading<'_> {
    /// The least and the most that its share can be.
    fn share_of(&self, total: Range) -> [f64; 2] {
        let Range { low, high } = self.range;
        let others = [total.low - low, total.high - high];
        let corners = [low, high].map(|current| others.map(|others| current / (current + others)));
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
        let staying = BTreeSet::from_iter(places.iter().flatten());
        let gone = (0..self.0.len()).filter(|at| !staying.contains(at));
        let gone = gone.map(|at| Seat { shares: self.0[at].shares, ..Seat::default() });
        let kept = places.iter().map(|place| seat(place).unwrap_or_default());
        Self(kept.chain(gone.filter(|seat| *seat != Seat::default())).collect())
    }

    /// The share of each of `willing`, if they carry all the current. A newcomer has an equal one.
    pub(crate) fn among(&self, willing: &[Member<'_>], direction: Direction) -> Vec<f64> {
        let share_of = |member: &Member<'_>| self.seat(member).shares[direction];
        let all: f64 = self.0.iter().filter_map(|seat| seat.shares[direction]).sum();
        let known = willing.iter().filter_map(share_of);
        let rest = 1.0 - (all - known.clone().sum::<f64>());
        let (count, equal) = (known.count() as f64, 1.0 / willing.len() as f64);
        // If those that are left carried next to nothing, their shares were noise.
        let scale = (rest > IDLE_UNTIL * count * equal).then(|| count * equal / rest);
        willing
            .iter()
            .map(|member| share_of(member).zip(scale).map_or(equal, |(share, by)| share * by))
            .collect()
    }

    /// Takes the currents, if a round has ended. `loads` has, for each direction that is not
    /// stopped, the members that may carry it and the bank's limit. `in_service` is in the bank's order.
    pub(crate) fn measure(
        &mut self,
        size: usize,
        in_service: &[Member<'_>],
        loads: [Option<(&[Member<'_>], f64)>; 2],
    ) {
        self.0.resize(size.max(self.0.len()), Seat::default());
        for (place, seat) in self.0.iter_mut().enumerate() {
            if in_service.binary_search_by_key(&place, |member| member.place).is_err() {
                *seat = Seat { shares: seat.shares, ..Seat::default() };
            }
        }
        let is_new = |member: &Member<'_>| {
            self.seat(member).last.is_none_or(|(heard, _)| heard < member.heard)
        };
        if !in_service.iter().all(is_new) {
            return;
        }
        for direction in Direction::BOTH {
            let Some((willing, limit)) = loads[direction] else { continue };
            let readings =
                Vec::from_iter(willing.iter().filter_map(|member| self.reading(member, direction)));
            let total = Range {
                low: readings.iter().map(|reading| reading.range.low).sum(),
                high: readings.iter().map(|reading| reading.range.high).sum(),
            };
            let is_loaded = total.low >= LOADED_AMPERES.max(LOADED_PART * limit);
            if is_loaded {
                self.take(&readings, total, direction, willing.len() == in_service.len());
            }
            if is_loaded || total.low >= BUSY {
                self.watch_for_idle(&readings, total);
            }
            self.raise_the_overloaded(willing, &readings, direction);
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
    fn reading<'a>(&self, member: &Member<'a>, direction: Direction) -> Option<Reading<'a>> {
        let now = direction.along(member.values.number(Scalar::Current)?);
        let before = self.seat(member).last.map_or(now, |(_, current)| direction.along(current));
        Some(Reading {
            member: *member,
            range: Range { low: before.min(now), high: before.max(now) },
        })
    }

    fn take(
        &mut self,
        readings: &[Reading<'_>],
        total: Range,
        direction: Direction,
        are_all: bool,
    ) {
        let members = Vec::from_iter(readings.iter().map(|reading| reading.member));
        let (mut shares, equal) = (self.among(&members, direction), 1.0 / members.len() as f64);
        let mut is_one_way = are_all;
        for (reading, share) in readings.iter().zip(&mut shares) {
            let [least, most] = reading.share_of(total);
            let proven = share.max(least).min(most);
            if (proven - *share).abs() * total.low > STEP {
                *share = proven;
            }
            is_one_way &= least > -IDLE_UNTIL * equal;
        }
        self.keep(&members, &shares, direction);
        // Then the shares come from the resistances, which are the same in both directions.
        if is_one_way {
            self.keep(&members, &shares, direction.opposite());
        }
    }

    /// A load that pulses proves nothing by two answers. But a current above a member's limit in the
    /// last round was at least its share of the most that can have flowed: what equal shares give,
    /// or what the members showed in the rounds on both sides of it.
    fn raise_the_overloaded(
        &mut self,
        willing: &[Member<'_>],
        readings: &[Reading<'_>],
        direction: Direction,
    ) {
        let ceiling = |member: &Member<'_>| member.verdicts[direction].ceiling;
        let offered = willing.iter().map(ceiling).fold(f64::MAX, f64::min) * willing.len() as f64;
        let peak = |reading: &Reading<'_>| {
            let earlier = self.seat(&reading.member).earlier;
            earlier.map_or(reading.range.high, |current| {
                reading.range.high.max(direction.along(current))
            })
        };
        let (total, mut shares) =
            (offered.max(readings.iter().map(peak).sum()), self.among(willing, direction));
        let mut has_risen = false;
        for (member, share) in willing.iter().zip(&mut shares) {
            let own = self.seat(member).last.map_or(0.0, |(_, current)| direction.along(current));
            if own > ceiling(member).max(*share * total) + STEP && total >= own {
                (*share, has_risen) = (own / total, true);
            }
        }
        if has_risen {
            self.keep(willing, &shares, direction);
        }
    }

    fn keep(&mut self, members: &[Member<'_>], shares: &[f64], direction: Direction) {
        self.0.iter_mut().for_each(|seat| seat.shares[direction] = None);
        for (member, share) in members.iter().zip(shares) {
            self.0[member.place].shares[direction] = Some(*share);
        }
    }

    fn watch_for_idle(&mut self, readings: &[Reading<'_>], total: Range) {
        let count = readings.len() as f64;
        for reading in readings {
            let [least, most] = reading.share_of(total);
            let part = least.abs().max(most.abs()) * count;
            let rounds = &mut self.0[reading.member.place].idle_rounds;
            if part >= IDLE_UNTIL {
                *rounds = 0;
            } else if part < IDLE_BELOW && total.low - reading.range.low >= BUSY * (count - 1.0) {
                *rounds = rounds.saturating_add(1);
            }
        }
    }
}
