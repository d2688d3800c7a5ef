//! Members whose voltages are too far apart for them to be in parallel.

use codec::{Order, Scalar, State, Values, tidy};

use crate::member::{Member, StaleMember};
use crate::settings::BankRules;

pub(crate) fn are_apart(low: f64, high: f64, rules: BankRules) -> bool {
    rules.max_voltage_spread.is_some_and(|spread| tidy(100.0 * (high - low)) > tidy(spread * high))
}

/// The places of the members with the lowest and the highest voltage, if those are too far apart.
pub(crate) fn furthest_apart(members: &[Option<&Values>], rules: BankRules) -> Option<[usize; 2]> {
    let voltages = members
        .iter()
        .enumerate()
        .filter_map(|(place, member)| Some((place, (*member)?.number(Scalar::Voltage)?)));
    let by_voltage = |one: &(usize, f64), other: &(usize, f64)| one.1.total_cmp(&other.1);
    let (lowest, low) = voltages.clone().min_by(by_voltage)?;
    let (highest, high) = voltages.max_by(by_voltage)?;
    are_apart(low, high, rules).then_some([lowest, highest])
}

/// Each two members that are apart, by name, and the stop for that in words. `before` has the
/// pairs of the last verdict, and `answering` every member that is online.
pub(crate) fn judge(
    before: &[[String; 2]],
    answering: &[Member<'_>],
    stale: &[StaleMember<'_>],
    rules: BankRules,
) -> (Vec<[String; 2]>, Option<String>) {
    let parallel =
        Vec::from_iter(answering.iter().copied().filter(|member| member.is_parallel(rules)));
    let voltages = Vec::from_iter(parallel.iter().map(|member| Some(member.values)));
    let mut apart = before.to_vec();
    apart.retain(|pair| stands(pair, answering, stale, rules));
    let Some(places) = furthest_apart(&voltages, rules) else {
        let cause = apart.first().map(|[low, high]| {
            format!(
                "the voltage of {low} was below that of {high} by more than max_voltage_spread, and that stands until both are known again or one is taken out of `members`"
            )
        });
        return (apart, cause);
    };
    apart.extend(pairs(&parallel, rules));
    apart.sort();
    apart.dedup();
    let [lowest, highest] = places.map(|place| parallel[place].name);
    let cause = format!(
        "the voltage of {lowest} is below that of {highest} by more than max_voltage_spread"
    );
    (apart, Some(cause))
}

/// The names of each two of them that are apart, the lower one first.
fn pairs(parallel: &[Member<'_>], rules: BankRules) -> Vec<[String; 2]> {
    let known = parallel.iter().filter_map(|member| Some((member.name, member.voltage()?)));
    let both = known.clone().flat_map(|low| known.clone().map(move |high| (low, high)));
    let apart = both.filter(|((_, low), (_, high))| are_apart(*low, *high, rules));
    apart.map(|((low, _), (high, _))| [low, high].map(str::to_owned)).collect()
}

/// Whether two members that were apart have not been seen to be otherwise. `online` has every
/// member that answers.
fn stands(
    pair: &[String; 2],
    online: &[Member<'_>],
    stale: &[StaleMember<'_>],
    rules: BankRules,
) -> bool {
    let members = pair.each_ref().map(|name| online.iter().find(|member| member.name == name));
    let is_member = |(name, member): (&String, Option<&Member<'_>>)| {
        member.is_some() || stale.iter().any(|member| member.name == name)
    };
    let rests = |member: &Member<'_>| {
        let says_so = matches!(member.values.state(), Some(State::Sleep | State::Starting));
        (says_so || member.values.order() == Some(Order::Open)) && !member.is_in_service()
            || rules.disconnects(member.verdicts)
    };
    match members.map(|member| member?.voltage()) {
        [Some(one), Some(other)] => {
            are_apart(one.min(other), one.max(other), rules)
                && !members.into_iter().flatten().any(rests)
        }
        _ => rules.max_voltage_spread.is_some() && pair.iter().zip(members).all(is_member),
    }
}
