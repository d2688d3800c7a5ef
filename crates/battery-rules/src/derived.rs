//! Fields that follow from others.

use codec::{Scalar::*, Values, tidy};

use crate::settings::BatteryRules;

pub(crate) fn add_cell_voltage_spread(values: &mut Values) {
    let extremes = values.number(CellVoltageMax).zip(values.number(CellVoltageMin));
    values.set(CellVoltageSpread, extremes.map(|(highest, lowest)| tidy(highest - lowest)));
}

/// The battery's own figures come first, and nothing stands in for one that it owes.
pub(crate) fn add_stored_energy(values: &mut Values, rules: &BatteryRules) {
    let positive = |field| values.number(field).filter(|number| *number > 0.0);
    let capacity = positive(CapacityFull).or(positive(CapacityRated)).or(rules.rated_capacity);
    let watt_hours =
        capacity.zip(positive(VoltageRated).or(rules.rated_voltage)).map(|(ah, volts)| ah * volts);
    let soc = values.number(Soc);
    for (field, percent) in [(EnergyRemaining, soc), (EnergyToFull, soc.map(|soc| 100.0 - soc))] {
        if values.number(field).is_none() && !values.is_missing(field) {
            values.set(
                field,
                watt_hours
                    .zip(percent)
                    .map(|(whole, percent)| (whole * percent / 100.0).round() / 1000.0),
            );
        }
    }
}
