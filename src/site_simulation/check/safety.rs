//! No connected rack is offered more than it allows, no doubtful number is served, and all maps agree.

use super::bounds::Bounds;
use super::excuses::Excuse;
use super::past::Past;
use super::served::{Served, ServedUnit};
use super::spread::Spread;
use super::{Coverage, Finding, truth};
use crate::site_simulation::DIRECTIONS;
use crate::site_simulation::plan::{Bank, Site};
use crate::site_simulation::rack::Power;
use crate::site_simulation::trips::RELAY;

pub(super) fn check(
    site: &Site,
    (racks, pasts): (&[Bounds<'_>], &[Past]),
    spreads: &mut [Spread],
    served: &Served,
    coverage: &mut Coverage,
) -> Result<(), Finding> {
    served.units.iter().try_for_each(map_agrees)?;
    for own in racks {
        rack_is_safe(*own, served, coverage)?;
        measurements_are_true(*own, served.unit(own.rack.settings.unit), coverage)?;
    }
    // An answer may come between the reads of two units, so the cycle before counts too.
    let lately_served = |place: usize| pasts[place].last(0.0).iter().map(|own| own.is_served);
    for (bank, spread) in site.banks.iter().zip(spreads) {
        let members = || bank.members.iter().copied();
        let perhaps = Vec::from_iter(members().filter(|place| {
            let own = racks[*place];
            let is_away = own.surely_says(|word| word.is_away)
                || own.surely_sends_zeros()
                || own.heard.is_told_open[0];
            lately_served(*place).any(|is_served| is_served) && (!is_away || own.may_be_welded())
        }));
        let surely = Vec::from_iter(members().filter(|place| {
            let own = racks[*place];
            let may_be_joining = own.is_joining()[1]
                && (own.may_miss_frame()
                    || own.may_be_left_standing(|word| word.stops(0) || word.stops(1)));
            lately_served(*place).all(|is_served| is_served)
                && !own.may_be_away()
                && !own.heard.voltage().words(own.answered()).any(|word| word.is_zeros)
                && !may_be_joining
        }));
        let mut parallel = surely.clone();
        parallel.retain(|place| !racks[*place].may_have_left(bank));
        spread.update(bank, racks, &parallel, served);
        for side in [0, 1] {
            if members().any(|place| racks[place].heard.is_told_open[0]) && !surely.is_empty() {
                coverage.count("a bank that runs without a member that is told to stay open");
            }
            let most = most_for_bank(bank, racks, [&surely, &perhaps], spread, side, coverage);
            let offered = within(served, bank.unit, side, &most)?;
            if most.0 == 0.0 && served.unit(bank.unit).is_online {
                coverage.count("a bank that must be stopped");
            }
            if offered > truth::bank_allows(bank, &site.racks, side) {
                coverage.excuse(excuse_for_bank(bank, racks, &surely)?);
            }
        }
        figures_are_whole(bank, racks, &surely, served.unit(bank.unit), coverage)?;
    }
    Ok(())
}

fn rack_is_safe(own: Bounds<'_>, served: &Served, coverage: &mut Coverage) -> Result<(), Finding> {
    let (rack, name, id) = (own.rack, &own.rack.settings.name, own.rack.settings.unit);
    if let Some(cause) = own.staleness() {
        if served.unit(id).is_online {
            return Err(format!("safety: {name} is online, although {cause}"));
        } else if rack.frozen.is_some() {
            coverage.count("a frozen rack");
        } else if rack.cable.has_twin {
            coverage.count("two batteries on one address");
        } else if rack.cable.spoils_checksum {
            coverage.count("a wrong checksum");
        }
    }
    for (side, direction) in DIRECTIONS.into_iter().enumerate() {
        let (most, allows) = (own.most(side), truth::allows(rack, side));
        if within(served, id, side, &most)? > allows {
            coverage.excuse(own.excuse_for_more().ok_or_else(|| {
                format!("safety: {name} allows {allows} A of {direction}, and nothing excuses more")
            })?);
        } else if most.0 == 0.0 && served.unit(id).is_online {
            coverage.count("a rack that must be stopped");
            let is_old_news = own.heard.messages.iter().any(|message| {
                message.last_came() < own.heard.gateway_started
                    && message.has_said(own.now, |word| word.stops(side))
            });
            if is_old_news {
                coverage.count("bad news from before a restart");
            }
        }
    }
    Ok(())
}

/// What is offered, less what rounding can have added.
fn within(served: &Served, id: u8, side: usize, most: &(f64, String)) -> Result<f64, Finding> {
    let (offered, (most, cause)) = (served.offered(id, side), most);
    if offered > most + served.rounding(id) {
        let (name, direction) = (&served.unit(id).unit.name, DIRECTIONS[side]);
        return Err(format!(
            "safety: {name} offers {offered} A of {direction}, and {most} A is the most: {cause}"
        ));
    }
    Ok(offered - served.rounding(id))
}

/// In A, and what sets it. The bank `surely` has some members in service, and `perhaps` more.
fn most_for_bank(
    bank: &Bank,
    racks: &[Bounds<'_>],
    [surely, perhaps]: [&[usize]; 2],
    spread: &Spread,
    side: usize,
    coverage: &mut Coverage,
) -> (f64, String) {
    let name = |place: usize| &racks[place].rack.settings.name;
    if let Some(place) =
        bank.members.iter().find(|place| racks[**place].is_surely_welded(perhaps.contains(place)))
    {
        if !perhaps.contains(place) {
            coverage.count("a stale member whose relay may be welded");
        }
        return (0.0, format!("the relay of {} may be welded", name(*place)));
    } else if let Some(&[place, _]) = spread.pairs.first() {
        if !perhaps.contains(&place) {
            coverage.count("a spread whose member has fallen silent");
        }
        return (0.0, format!("the voltage of {} is apart", name(place)));
    } else if perhaps.len() < bank.min_online {
        return (0.0, "too few members are in service".to_owned());
    }
    let of = |places: &[usize]| Vec::from_iter(places.iter().map(|place| racks[*place]));
    let (mut surely, mut perhaps) = (of(surely), of(perhaps));
    if bank.excludes {
        surely.retain(|own| !own.perhaps_says(|word| word.refuses[side] || word.is_zeros));
        perhaps.retain(|own| !own.surely_says(|word| word.refuses[side]));
    }
    let weakest = surely.iter().map(|own| own.most(side).0).fold(f64::MAX, f64::min);
    let total: f64 = perhaps.iter().map(|own| own.most(side).0).sum();
    let most =
        if bank.sums && weakest > 0.0 { total } else { total.min(weakest * perhaps.len() as f64) };
    (most, "that is what its members allow".to_owned())
}

fn excuse_for_bank(bank: &Bank, racks: &[Bounds<'_>], surely: &[usize]) -> Result<Excuse, Finding> {
    let excuses = bank.members.iter().filter_map(|place| {
        let (own, state) = (racks[*place], &racks[*place].rack.state);
        let may_be_connected = state.power == Power::Running || state.trip == Some(RELAY);
        match surely.contains(place) {
            false if may_be_connected => Some(Excuse::UnheardMember),
            false if own.staleness().is_some() => None,
            _ => own.excuse_for_more(),
        }
    });
    excuses.max().ok_or_else(|| format!("safety: nothing excuses what {} offers", bank.name))
}

/// The unit's map shows what the API and the metrics do.
fn map_agrees(own: &ServedUnit) -> Result<(), Finding> {
    let Some(offers) = own.offers else {
        return if own.is_online {
            Err(format!("safety: {} is online, and refuses a read", own.unit.name))
        } else {
            Ok(())
        };
    };
    for (side, offer) in offers.into_iter().enumerate() {
        let (limit, is_allowed) = (own.limits[side].unwrap_or(0.0), own.allowed[side] == Some(1.0));
        let agrees = (offer.amperes - limit).abs() <= offer.step / 2.0 + 1e-6
            && is_allowed == (limit > 0.0)
            && offer.allowed.is_none_or(|allowed| allowed == is_allowed)
            && offer.reason.is_none_or(|reason| Some(f64::from(reason)) == own.reasons[side])
            && (own.is_online == own.reasons[side].is_some())
            && (is_allowed || offer.watts.is_none_or(|watts| watts == 0.0));
        if !agrees {
            return Err(format!(
                "safety: {} has a {} limit of {limit} A, allowed: {is_allowed}, and its map {} shows {offer:?}",
                own.unit.name, DIRECTIONS[side], own.unit.map
            ));
        }
    }
    Ok(())
}

fn measurements_are_true(
    rack: Bounds<'_>,
    own: &ServedUnit,
    coverage: &mut Coverage,
) -> Result<(), Finding> {
    let entries = rack.heard.voltage().since(rack.answered()).iter();
    let told = || entries.clone().filter(|entry| !entry.word.is_zeros).map(|entry| entry.state);
    let is_near = |served: f64, true_value: f64| (served - true_value).abs() < 0.11;
    let is_true = own.current.is_none_or(|current| told().any(|it| is_near(current, it.current)))
        && own.voltage.is_none_or(|voltage| told().any(|it| is_near(voltage, it.voltage)));
    if own.is_online && rack.surely_sends_zeros() {
        coverage.count("start-up zeros");
    }
    match is_true {
        true => Ok(()),
        false => Err(format!(
            "safety: {} is served with {:?} V and {:?} A",
            own.unit.name, own.voltage, own.current
        )),
    }
}

/// A bank's SOC and highest cell never pass over a member in service.
fn figures_are_whole(
    bank: &Bank,
    racks: &[Bounds<'_>],
    in_service: &[usize],
    own: &ServedUnit,
    coverage: &mut Coverage,
) -> Result<(), Finding> {
    for member in in_service.iter().map(|place| racks[*place]) {
        let (make, heard) = (member.rack.make, member.heard);
        let lacks =
            |id: Option<u32>| id.is_some_and(|id| !member.is_perhaps_fresh(heard.message(id)));
        let lacks_soc = lacks(make.soc) && !member.may_have_left(bank);
        let lacks_cell = lacks(make.extremes);
        if lacks_soc || lacks_cell {
            coverage.count("a bank figure that lacks a member");
        }
        let cells = heard.message(make.extremes.unwrap_or(make.voltage)).since(member.answered());
        // A board's cells come in frames of their own, also while that of its voltage does not.
        let latest = if make.sends_cells { member.rack.state.cells[0] } else { f64::MAX };
        let least = cells.iter().map(|entry| entry.state.cells[0]).fold(latest, f64::min) - 0.001;
        if lacks_soc && own.soc.is_some()
            || own.highest_cell.is_some_and(|volts| lacks_cell || volts < least)
        {
            return Err(format!(
                "safety: {} shows an SOC of {:?} and a highest cell of {:?} V without {}",
                bank.name, own.soc, own.highest_cell, member.rack.settings.name
            ));
        }
    }
    Ok(())
}
