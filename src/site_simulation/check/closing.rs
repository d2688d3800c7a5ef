//! Whether a `wake` must be refused, and whether it must succeed, by what has been heard.

use super::bounds::Bounds;
use super::truth::are_apart;
use crate::site_simulation::plan::{Bank, Site};

fn voltages(own: Bounds<'_>) -> impl Iterator<Item = f64> + Clone {
    own.heard.voltage().words(own.answered()).filter_map(|word| word.voltage)
}

fn has_voltage(own: Bounds<'_>) -> bool {
    let mut words = own.heard.voltage().words(own.answered());
    own.doubt_of_life().is_none() && words.all(|word| !word.is_zeros)
}

fn is_too_far(bank: &Bank, one: f64, other: f64) -> bool {
    bank.join_within.map_or(are_apart([one, other].into_iter()), |it| (one - other).abs() > it)
}

pub(super) fn is_surely_tripped(own: Bounds<'_>) -> bool {
    own.doubt_of_life().is_none() && own.surely_says(|word| word.is_tripped == [true; 2])
}

/// It is apart from every other member of a bank, and one of those is connected or closes with it.
pub(super) fn is_surely_apart(
    site: &Site,
    racks: &[Bounds<'_>],
    held: &[bool],
    (place, together): (usize, &[usize]),
) -> bool {
    let is_there = |other: &usize| {
        let own = racks[*other];
        let is_in_service =
            own.rack.contactor.is_none() && !own.may_miss_frame() && !own.may_be_away();
        has_voltage(own) && (held[*other] || is_in_service || together.contains(other))
    };
    let is_apart_in = |bank: &Bank| {
        let mut others = bank.members.iter().copied().filter(|other| *other != place);
        let mut theirs = others.clone().flat_map(|other| voltages(racks[other]));
        theirs.all(|volts| voltages(racks[place]).all(|own| is_too_far(bank, own, volts)))
            && others.any(|other| is_there(&other))
    };
    let mut banks = site.banks.iter().filter(|bank| bank.members.contains(&place));
    !held[place] && has_voltage(racks[place]) && banks.any(is_apart_in)
}

/// Every member of its banks has a known voltage, and all are near to each other.
pub(super) fn is_surely_near(site: &Site, racks: &[Bounds<'_>], place: usize) -> bool {
    site.banks.iter().filter(|bank| bank.members.contains(&place)).all(|bank| {
        let members = bank.members.iter().map(|member| racks[*member]);
        let all = members.clone().flat_map(voltages);
        members.clone().all(has_voltage)
            && all.clone().all(|one| all.clone().all(|other| !is_too_far(bank, one, other)))
    })
}

pub(super) fn is_surely_well(own: Bounds<'_>) -> bool {
    own.doubt_of_life().is_none() && !own.perhaps_says(|word| word.is_tripped == [true; 2])
}
