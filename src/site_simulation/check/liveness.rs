//! No stop outlasts its cause: what a rack has been heard to allow is offered.

use super::excuses::Excuse;
use super::load::{LEEWAY, Load};
use super::past::{Moment, Part, Past};
use super::served::Served;
use super::spread::Spread;
use super::start::Start;
use super::{Coverage, Finding, truth};
use crate::site_simulation::DIRECTIONS;
use crate::site_simulation::plan::{Bank, Site};

pub(super) fn check(
    site: &Site,
    pasts: &[Past],
    (spreads, starts, loads): (&[Spread], &[Start], &[Load]),
    served: &Served,
    coverage: &mut Coverage,
) -> Result<(), Finding> {
    for side in [0, 1] {
        for (rack, past) in site.racks.iter().zip(pasts) {
            let id = rack.settings.unit;
            let ramp = if past.recovery() > 0.0 {
                past.last(past.recovery())
            } else {
                std::slice::from_ref(past.now())
            };
            let least = ramp.iter().map(|moment| moment.least[side].0).fold(f64::MAX, f64::min);
            is_offered(served, id, side, least)?;
            // A ramp is what the config asks for, and needs no excuse.
            let (unramped, excuse) = past.now().least[side];
            let (offered, allows) =
                (served.offered(id, side) + served.rounding(id), truth::allows(rack, side));
            if offered < allows && unramped < allows {
                let name = &rack.settings.name;
                coverage.excuse(excuse.ok_or_else(|| {
                    format!("liveness: nothing excuses that {name} offers less than {allows} A")
                })?);
            }
            if least == 0.0 {
                continue;
            } else if rack.state.is_at_end[1 - side] {
                coverage.count("an empty or full rack's way out");
            } else if site.buses[rack.bus].cycle > 1 {
                coverage.count("a slow rack at its full limit");
            } else if rack.rare.is_some() {
                coverage.count("a rack with a rare frame at its full limit");
            } else if rack.chatters {
                coverage.count("a rack that pushes its permission");
            } else if rack.settings.without.is_some() {
                coverage.count("a rack without a frame at its full limit");
            } else {
                coverage.count("a rack at its full limit");
            }
        }
        for (((bank, spread), start), load) in site.banks.iter().zip(spreads).zip(starts).zip(loads)
        {
            if start.is_surely_over {
                let least = least_for_bank(bank, pasts, (spread, load), side, coverage);
                is_offered(served, bank.unit, side, least.unwrap_or(0.0))?;
            }
            let offered = served.offered(bank.unit, side) + served.rounding(bank.unit);
            if offered < truth::bank_allows(bank, &site.racks, side) {
                let excuses =
                    bank.members.iter().filter_map(|place| pasts[*place].now().least[side].1);
                excuses.max().into_iter().for_each(|excuse: Excuse| coverage.excuse(excuse));
            }
        }
    }
    Ok(())
}

fn is_offered(served: &Served, id: u8, side: usize, least: f64) -> Result<(), Finding> {
    let (offered, own) = (served.offered(id, side), served.unit(id));
    if offered < least - served.rounding(id) {
        return Err(format!(
            "liveness: {} offers {offered} A of {} for the reason {:?} ({}), and {least} A is due",
            own.unit.name, DIRECTIONS[side], own.reasons[side], own.causes[side]
        ));
    }
    Ok(())
}

/// What the members that have been there all along allow. Those that come and go take nothing from
/// that, unless their own limits do. `None` where some member has given cause for a stop.
fn least_for_bank(
    bank: &Bank,
    pasts: &[Past],
    (spread, load): (&Spread, &Load),
    side: usize,
    coverage: &mut Coverage,
) -> Option<f64> {
    let members = || bank.members.iter().map(|place| &pasts[*place]);
    let ramp = members().map(|past| past.recovery()).fold(0.0, f64::max);
    let (mut steady, mut in_service, mut weakest, mut has_returned) =
        (Vec::new(), 0, f64::MAX, false);
    for past in members() {
        let moments = past.last(ramp);
        let part = |moment: &Moment| moment.parts[usize::from(bank.excludes)][side];
        let mut lowest = f64::MAX;
        for moment in moments {
            let (Part::Counts(limit) | Part::MayCount(limit)) = part(moment) else { return None };
            lowest = lowest.min(limit);
        }
        let is_steady = moments.iter().all(|moment| matches!(part(moment), Part::Counts(_)));
        weakest = weakest.min(lowest);
        steady.extend(is_steady.then_some(lowest));
        in_service += usize::from(moments.iter().all(|moment| moment.is_surely_in_service));
        has_returned |= !is_steady && matches!(part(past.now()), Part::Counts(_));
    }
    if in_service < bank.min_online
        || steady.is_empty()
        || spread.last_doubt.is_some_and(|last| pasts[0].now().time <= last + ramp)
    {
        return None;
    } else if has_returned {
        coverage.count("a bank whose member returns");
    }
    let if_even = weakest * steady.len() as f64;
    let bearable = load
        .bearable(side, steady.iter().copied(), LEEWAY)
        .filter(|_| steady.len() == bank.members.len());
    Some(match bearable {
        _ if bank.sums => steady.iter().sum(),
        Some(bearable) => bearable.min(if_even),
        // A member that feeds another carries more than the whole, down to the 2 A that measure it.
        None if load.may_seem_fed => {
            coverage.excuse(Excuse::ShortFreeze);
            weakest.min(2.0)
        }
        // One member may have been seen to carry it all.
        None if load.may_be_uneven => weakest,
        None => {
            coverage.count("a bank that must offer its equal shares");
            if_even
        }
    })
}
