//! The config's `limits`, which supply a limit that the protocol lacks and tighten one that it has.

use codec::{Direction, Limits, Values, tidy};

use crate::verdict::LEAST_CURRENT;

/// A limit that the battery owes stays missing: the config must not stand in for it.
pub(crate) fn apply(limits: &Limits, values: &mut Values, direction: Direction) {
    let Direction { allowed, current_limit, voltage_limit, tighter_voltage, .. } = direction;
    let power = direction.power_limit();
    // A voltage behind an open contactor is far too low, and turns watts into a huge current.
    if let Some(((watts, floor), amperes)) =
        values.number(power).zip(limits.discharge_voltage).zip(values.number(current_limit))
    {
        values.set(current_limit, amperes.min(tidy(watts / floor)));
    }
    let lower: fn(f64, f64) -> f64 = f64::min;
    for (limit, tighter) in [(current_limit, lower), (voltage_limit, tighter_voltage)] {
        if let Some(configured) = limits.get(limit).filter(|_| !values.is_missing(limit)) {
            let own = values.number(limit);
            values.set(limit, own.map_or(configured, |reported| tighter(reported, configured)));
        }
    }
    if values.flag(allowed).is_none() && limits.get(current_limit).is_some() {
        values.set_flag(allowed, true);
    }
}

/// Whether `limits` leaves no current for the direction.
pub(crate) fn forbid(limits: &Limits, direction: Direction) -> bool {
    limits.get(direction.current_limit).is_some_and(|limit| limit < LEAST_CURRENT)
        || direction.is_charge() && limits.charge_voltage == Some(0.0)
}
