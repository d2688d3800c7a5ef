//! A limit in watts, as the current that it allows.

use crate::decoding::derive::{Gaps, Limits};
use crate::plausibility::settling::LOWEST_PACK;
use crate::table::linear::tidy;
use crate::vocabulary::{
    Direction,
    Scalar::{DischargeVoltageLimit, Voltage},
    Values,
};

/// Makes the direction's current limit the lower of the battery's two. While either is unknown, so
/// is the lower.
pub(crate) fn fold_into_current_limit(
    values: &mut Values,
    gaps: &mut Gaps,
    direction: Direction,
    configured: &Limits,
) {
    let (power, current) = (direction.power_limit(), direction.current_limit);
    let own = values.number(current);
    let has_power_limit = values.number(power).is_some() || gaps.missing.contains(power);
    if !has_power_limit || own == Some(0.0) {
        return;
    }
    let volts = dividing_voltage(values, configured);
    if volts.is_none() {
        gaps.missing.insert(Voltage);
    }
    let allowed = match values.number(power) {
        Some(0.0) => Some(0.0),
        _ if gaps.missing.contains(current) => None,
        watts => watts.zip(volts).map(|(watts, volts)| tidy(watts / volts)),
    };
    values
        .set(current, allowed.map(|amperes| own.map_or(amperes, |reported| reported.min(amperes))));
    match allowed {
        Some(_) => gaps.missing.remove(current),
        None => gaps.missing.insert(current),
    }
}

/// A voltage behind an open contactor is far too low, and would give a huge current.
fn dividing_voltage(values: &Values, configured: &Limits) -> Option<f64> {
    let volts = values.number(Voltage).filter(|volts| *volts >= LOWEST_PACK)?;
    let floors = [values.number(DischargeVoltageLimit), configured.discharge_voltage];
    Some(floors.into_iter().flatten().fold(volts, f64::max))
}
