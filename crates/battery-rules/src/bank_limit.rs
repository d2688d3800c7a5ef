//! A bank's verdict on one direction, from its members' verdicts.

use codec::{Direction, Limits, tidy};

use crate::member::Member;
use crate::settings::BankRules;
use crate::shares::{LOADED_AMPERES, Shares};
use crate::verdict::{Absence, MemberStatus, Reason, Verdict};

/// A bank's verdict, and the place of the member that holds it down.
#[derive(Clone)]
pub(crate) struct BankVerdict {
    pub(crate) verdict: Verdict,
    pub(crate) member: Option<usize>,
}

impl BankVerdict {
    pub(crate) fn stopped(reason: Reason, cause: String) -> Self {
        Self { verdict: Verdict::stopped(reason, MemberStatus::Blocking, cause), member: None }
    }

    fn limited(limit: f64, reason: Reason, why: String, member: Option<usize>) -> Self {
        let verdict = Verdict::limited(reason, MemberStatus::Willing, limit, limit);
        Self { verdict: Verdict { explanation: Some(why), ..verdict }, member }
    }

    fn limited_by(member: &Member<'_>, direction: Direction, limit: f64, how: &str) -> Self {
        let (name, own) = (member.name, &member.verdicts[direction]);
        let amperes = (10.0 * limit_of(own)).round() / 10.0;
        let why = format!("{name} allows {amperes} A ({}), {how}", own.limited_by());
        Self::limited(tidy(limit), own.reason.clone(), why, Some(member.place))
    }

    /// With the bank's own `limits`.
    pub(crate) fn within(self, limits: &Limits, direction: Direction) -> Self {
        match limits.get(direction.current_limit) {
            _ if crate::limits::forbid(limits, direction) => {
                Self::stopped(Reason::CONFIG, "`limits` has 0 for it".to_owned())
            }
            Some(limit) if limit < limit_of(&self.verdict) => Self::limited(
                limit,
                Reason::CONFIG,
                format!("the bank's `limits` has {limit} A"),
                None,
            ),
            _ => self,
        }
    }
}

/// The members that may carry this direction. The error is the stop, if there are none or one blocks.
pub(crate) fn willing<'a>(
    in_service: &[Member<'a>],
    direction: Direction,
    rules: BankRules,
) -> Result<Vec<Member<'a>>, Box<BankVerdict>> {
    let mut willing = in_service.to_vec();
    willing.retain(|member| !member.is_excluded(direction, rules));
    let blocks = |member: &&Member<'_>| {
        !matches!(
            member.verdicts[direction].member_status,
            MemberStatus::Willing | MemberStatus::Returning(_)
        )
    };
    if let Some(member) = willing.iter().find(blocks) {
        let own = &member.verdicts[direction];
        let cause = own.stop().unwrap_or("it has no current limit, so give it `limits`");
        let stop = BankVerdict::stopped(own.reason.clone(), format!("{}: {cause}", member.name));
        return Err(BankVerdict { member: Some(member.place), ..stop }.into());
    } else if willing.is_empty() {
        let stop =
            BankVerdict::stopped(Reason::BATTERY, "every member in service forbids it".into());
        return Err(
            BankVerdict { member: in_service.first().map(|member| member.place), ..stop }.into()
        );
    }
    Ok(willing)
}

/// `willing` is not empty. `spare` is how many members the bank could lose, and still have `min_online`.
pub(crate) fn verdict(
    willing: &[Member<'_>],
    direction: Direction,
    spare: usize,
    shares: &Shares,
    rules: BankRules,
) -> BankVerdict {
    let verdicts = Vec::from_iter(willing.iter().map(|member| &member.verdicts[direction]));
    let lowest = &willing[place_of_least(verdicts.iter().map(|verdict| limit_of(verdict)))];
    if rules.sum_limits {
        let sum = verdicts.iter().map(|verdict| limit_of(verdict)).sum();
        return BankVerdict::limited_by(
            lowest,
            direction,
            sum,
            "the lowest of the limits that are summed",
        );
    }
    let if_equal = equally_shared(&verdicts, spare, rules);
    let shares = shares.among(willing, direction);
    // A share is at most the whole, and what other racks feed in.
    let most = 1.0 - shares.iter().map(|share| share.min(0.0)).sum::<f64>();
    // A ramp is no limit of the rack. The bank always offers enough to measure again.
    let bearable = |at: usize| {
        let ceiling = verdicts[at].ceiling;
        (ceiling / shares[at].clamp(f64::MIN_POSITIVE, most)).max(ceiling.min(2.0 * LOADED_AMPERES))
    };
    let most_loaded = place_of_least((0..willing.len()).map(bearable));
    match bearable(most_loaded) {
        limit if tidy(limit) < tidy(if_equal) => {
            let how = format!("and carries {:.0} % of the current", 100.0 * shares[most_loaded]);
            BankVerdict::limited_by(&willing[most_loaded], direction, limit, &how)
        }
        _ => BankVerdict::limited_by(
            lowest,
            direction,
            if_equal,
            "the lowest of the members' limits",
        ),
    }
}

/// The first, of several that are equal.
fn place_of_least(numbers: impl Iterator<Item = f64>) -> usize {
    numbers.enumerate().min_by(|(_, one), (_, other)| one.total_cmp(other)).map_or(0, |(at, _)| at)
}

fn limit_of(verdict: &Verdict) -> f64 {
    verdict.limit.unwrap_or(0.0)
}

/// If racks share the current equally, the lowest limit counts for each.
///
/// A member that returns has a limit that rises from 0, which is no limit of the rack. So the bank
/// offers the most that it would with or without each returning member, up to what all can take.
fn equally_shared(willing: &[&Verdict], mut spare: usize, rules: BankRules) -> f64 {
    let lowest_ceiling = willing.iter().map(|member| member.ceiling).fold(f64::MAX, f64::min);
    let mut counted = willing.to_vec();
    counted.sort_by(|one, other| limit_of(other).total_cmp(&limit_of(one)));
    let mut most = 0.0_f64;
    while let Some(lowest) = counted.last() {
        most = most.max(limit_of(lowest) * counted.len() as f64);
        match lowest.member_status {
            MemberStatus::Returning(Absence::OutOfService) if spare > 0 => spare -= 1,
            MemberStatus::Returning(Absence::Forbidding) if rules.exclude_forbidding => {}
            // Without this member the bank was stopped, and must rise with it.
            _ => break,
        }
        counted.pop();
    }
    most.min(lowest_ceiling * willing.len() as f64)
}
