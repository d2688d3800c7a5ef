//! Members whose voltages are too far apart for them to be in parallel.

use codec::{Order, Scalar, State, Values, tidy};

use crate::member::{Member, StaleMember};
use crate::settings::BankRules;

pub(crate) fn are_apart(low: f64, high: f64, rules: BankRules) -> bool {
    rules.max_voltage_spread.is_some_and(|spread| tidy(100.0 * (high - low)) > tidy(spread * high))
}

/// The places of the members with the lowest and the highest voltage, if those are too far apart.
pub fn not_parallel(members: &[Option<&Values>], rules: BankRules) -> Option<[usize; 2]> {
    let voltages = members
        .iter()
        .enumerate()
        .filter_map(|(place, member)| Some((place, (*member)?.number(Scalar::Voltage)?)));
    let by_voltage = |one: &(usize, f64), other: &(usize, f64)| one.1.total_cmp(&other.1);
    let (lowest, low) = voltages.clone().min_by(by_voltage)?;
    let (highest, high) = voltages.max_by(by_voltage)?;
    are_apart(low, high, rules).then_some([lowest, highest])
}

/// The names of each two members in service that are apart, the lower one first.
pub(crate) fn pairs(in_service: &[Member<'_>], rules: BankRules) -> Vec<[String; 2]> {
    let known = in_service.iter().filter_map(|own| Some((own.name, own.voltage()?)));
    let both = known.clone().flat_map(|low| known.clone().map(move |high| (low, high)));
    let apart = both.filter(|((_, low), (_, high))| are_apart(*low, *high, rules));
    apart.map(|((low, _), (high, _))| [low, high].map(str::to_owned)).collect()
}

/// Whether two members that were apart have not been seen to be otherwise. `online` has every
/// member that answers.
pub(crate) fn stands(
    pair: &[String; 2],
    online: &[Member<'_>],
    stale: &[StaleMember<'_>],
    rules: BankRules,
) -> bool {
    let members = pair.each_ref().map(|name| online.iter().find(|own| own.name == name));
    let is_member = |(name, member): (&String, Option<&Member<'_>>)| {
        member.is_some() || stale.iter().any(|own| own.name == name)
    };
    let rests = |member: &Member<'_>| {
        let says_so = matches!(member.values.state(), Some(State::Sleep | State::Starting));
        (says_so || member.values.order() == Some(Order::Open)) && !member.is_in_service()
    };
    match members.map(|member| member?.voltage()) {
        [Some(one), Some(other)] => {
            are_apart(one.min(other), one.max(other), rules)
                && !members.into_iter().flatten().any(rests)
        }
        _ => rules.max_voltage_spread.is_some() && pair.iter().zip(members).all(is_member),
    }
}
