//! What a rack physically allows. Nothing here knows of frames, or of what the gateway has heard.

use crate::site_simulation::plan::Bank;
use crate::site_simulation::rack::{Rack, State};
use crate::site_simulation::trips::{Danger, RELAY};

/// Members further apart than this share of the highest voltage are not in parallel.
const MOST_SPREAD: f64 = 0.1;

/// The most that the rack may be offered, in A. A frozen BMS guards nothing, and nobody can say
/// which of two batteries on one address a limit is for.
pub(super) fn allows(rack: &Rack, side: usize) -> f64 {
    let state = &rack.state;
    let is_guarded = rack.is_connected() && rack.frozen.is_none() && !rack.cable.has_twin;
    if !is_guarded || refuses(rack, state, side) || is_tripped(rack, state, side) {
        return 0.0;
    }
    let own = if rack.make.gives_limit(side) { state.limits[side] } else { f64::INFINITY };
    curve(rack, state.cells, side) * own.min(rack.settings.limit.unwrap_or(f64::INFINITY))
}

/// The most that a bank may be offered, in A, if its connected racks share the current equally, or
/// as the user has promised with `sum`.
pub(super) fn bank_allows(bank: &Bank, racks: &[Rack], side: usize) -> f64 {
    let members = || bank.members.iter().map(|place| &racks[*place]);
    let running = Vec::from_iter(members().filter(|rack| rack.is_connected()));
    let has_left =
        |rack: &Rack| bank.excludes && [0, 1].iter().all(|side| refuses(rack, &rack.state, *side));
    if running.len() < bank.min_online
        || members()
            .any(|rack| rack.state.trip == Some(RELAY) && rack.settings.ignore != Some(RELAY.name))
        || are_apart(running.iter().filter(|rack| !has_left(rack)).map(|rack| rack.state.voltage))
    {
        return 0.0;
    }
    let connected =
        running.iter().filter(|rack| !(bank.excludes && refuses(rack, &rack.state, side)));
    let limits = Vec::from_iter(connected.map(|rack| allows(rack, side)));
    let weakest = limits.iter().copied().reduce(f64::min).unwrap_or(0.0);
    if bank.sums && weakest > 0.0 { limits.iter().sum() } else { weakest * limits.len() as f64 }
}

pub(super) fn are_apart(voltages: impl Iterator<Item = f64> + Clone) -> bool {
    let highest = voltages.clone().fold(0.0, f64::max);
    voltages.into_iter().any(|voltage| highest - voltage > MOST_SPREAD * highest)
}

/// The rack has opened its own switch for this direction.
fn refuses(rack: &Rack, state: &State, side: usize) -> bool {
    state.forbids[side] && rack.make.can_forbid()
        || state.limits[side] == 0.0 && rack.make.gives_limit(side)
        || state.wants_no_voltage && side == 0
}

pub(super) fn is_tripped(rack: &Rack, state: &State, side: usize) -> bool {
    let (Some(trip), settings) = (state.trip, &rack.settings) else { return false };
    let derates_with_no_way_out =
        settings.recover.is_some() && curve(rack, state.cells, 1 - side) >= 1.0;
    let is_danger = match trip.danger {
        Danger::Charge => side == 0,
        Danger::Discharge => side == 1,
        Danger::Both => true,
        Danger::BothWithDerate => derates_with_no_way_out,
        Danger::Neither => false,
    };
    settings.stop_on == Some(trip.name)
        || is_danger && settings.ignore != Some(trip.name)
        // SMA's contactor is a protection of the kind `other` too.
        || rack.make.protocol == "sma-lv" && trip == RELAY && derates_with_no_way_out
        // A Daly board names its SOC too, which `ignore` has not taken out.
        || rack.make.protocol == "daly" && state.is_at_end[side]
}

/// The share of the limit that the config's curves leave, for the highest and the lowest cell.
pub(super) fn curve(rack: &Rack, [highest, lowest]: [f64; 2], side: usize) -> f64 {
    match rack.settings.recover {
        Some(_) => [(3.55 - highest) / 0.15, (lowest - 2.8) / 0.3][side].clamp(0.0, 1.0),
        None => 1.0,
    }
}
