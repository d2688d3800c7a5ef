//! The rules by which parallel batteries become one.

use codec::{Direction, Field, Limits, Scalar, State, Values, Word, bit};

use crate::bank_fields::OnlineMembers;
use crate::bank_limit::BankVerdict;
use crate::member::{Member, StaleMember};
use crate::settings::BankRules;
use crate::shares::Shares;
use crate::verdict::{Reason, Verdict};
use crate::{bank_limit, spread};

/// What a bank's verdict needs of the one before.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BankPast {
    /// The names of each two members that were last seen too far apart.
    pub apart: Vec<[String; 2]>,
    /// It has heard out its members once. Until then, one that is still to come may have tripped.
    pub has_started: bool,
    pub shares: Shares,
}

/// Parallel batteries as one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bank {
    pub values: Values,
    pub verdicts: [Verdict; 2],
    /// Says which members are not in parallel, if any are.
    pub not_parallel: Option<String>,
    /// For the next [`Bank::after`].
    pub past: BankPast,
}

impl Bank {
    /// The bank, with the bad news that stands: that of its `past`, and of its `stale` members, in their order.
    /// `limits` are the bank's own.
    pub fn after(
        past: &BankPast,
        members: &[Option<Member<'_>>],
        stale: &[StaleMember<'_>],
        rules: BankRules,
        limits: &Limits,
    ) -> Self {
        let placed = members.iter().enumerate();
        let answering: Vec<_> =
            placed.filter_map(|(place, member)| Some(Member { place, ..(*member)? })).collect();
        let in_service: Vec<_> = answering.iter().copied().filter(Member::is_in_service).collect();
        let (apart, not_parallel) = spread::judge(&past.apart, &answering, stale, rules);
        let (count, needed) = (in_service.len(), rules.min_online.max(1));
        let too_few = (count < needed).then(|| {
            format!(
                "{count} of {} members are in service, and min_online is {needed}",
                members.len()
            )
        });
        let joining =
            answering.iter().filter(|member| member.is_joining()).map(|member| member.name);
        let mut due =
            joining.chain(stale.iter().filter(|member| member.is_due).map(|member| member.name));
        let waiting = (due.next().filter(|_| !past.has_started)).map(|name| {
            format!("the bank has not started yet, and waits for the frames of {name}")
        });
        let own_stop = not_parallel.as_ref().or(too_few.as_ref());
        let stale_places = (0..members.len()).filter(|place| members[*place].is_none());
        let (welded, welded_place) =
            stale.iter().zip(stale_places).find(|(member, _)| member.may_be_welded).unzip();
        let welded = welded.map(|member| {
            format!(
                "{}: it is stale, and was last heard with fault.relay; once it is disconnected, take it out of `members`",
                member.name
            )
        });
        let stop = (own_stop.map(|cause| (Reason::BANK, cause)))
            .or(welded.as_ref().map(|cause| (Reason::FAULT, cause)))
            .or(waiting.as_ref().map(|cause| (Reason::BANK, cause)));
        let mut shares = past.shares.clone();
        let verdicts = match stop {
            Some((reason, cause)) => {
                shares.measure(members.len(), &in_service, [None; 2]);
                let member = welded_place.filter(|_| reason == Reason::FAULT);
                [(); 2].map(|()| BankVerdict {
                    member,
                    ..BankVerdict::stopped(reason.clone(), cause.clone())
                })
            }
            None => by_members(&in_service, members.len(), &mut shares, rules, limits),
        };

        let online = OnlineMembers::new(&answering, members.len(), rules);
        let mut values = online.fields();
        let state = online.state(values.number(Scalar::Current), too_few.is_none());
        values.set(Scalar::State, state.map(State::number));
        values.set(Scalar::MembersInService, count as f64);
        if answering.len() < members.len() {
            values.set_flag(Field::Condition(Word::Fault, bit::INTERNAL_COMMUNICATION), true);
        }
        if not_parallel.is_some() {
            values.set(Scalar::Voltage, None);
            values.set_flag(Field::Condition(Word::Fault, bit::OTHER_FAULT), true);
        }
        for direction in Direction::BOTH {
            online.show_verdict(&mut values, &verdicts[direction], direction, limits);
        }
        let has_started = past.has_started || too_few.is_none() && waiting.is_none();
        let verdicts = verdicts.map(|judged| judged.verdict);
        Self { values, verdicts, not_parallel, past: BankPast { apart, has_started, shares } }
    }
}

/// The verdicts of a bank of `size` members that no rule of its own stops. It measures their shares.
fn by_members(
    in_service: &[Member<'_>],
    size: usize,
    shares: &mut Shares,
    rules: BankRules,
    limits: &Limits,
) -> [BankVerdict; 2] {
    let willing =
        Direction::BOTH.map(|direction| bank_limit::willing(in_service, direction, rules));
    let spare = in_service.len() - rules.min_online;
    let verdict = |direction: Direction, shares: &Shares| match &willing[direction] {
        Ok(willing) => {
            bank_limit::verdict(willing, direction, spare, shares, rules).within(limits, direction)
        }
        Err(stop) => BankVerdict::clone(stop),
    };
    let load = |direction: Direction| {
        Some((willing[direction].as_deref().ok()?, verdict(direction, shares).verdict.ceiling))
    };
    shares.measure(size, in_service, Direction::BOTH.map(load));
    Direction::BOTH.map(|direction| verdict(direction, shares))
}
