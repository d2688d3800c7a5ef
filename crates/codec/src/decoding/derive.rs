//! What follows from a battery's fields taken together, and from its config.

use crate::compat::apply_configured;
use crate::decoding::power_limit::fold_into_current_limit;
use crate::plausibility::contradictions::{
    uncross_level_cells, withhold_crossed, withhold_tenfold_voltage, withhold_wrong_cell_count,
};
use crate::plausibility::filler::drop_filler;
use crate::table::linear::tidy;
use crate::table::protocol::Protocol;
use crate::vocabulary::{
    Direction, Extremes, Field, LIMITS_AS_SENT, Scalar, ScalarSet, Series, State, Values,
};

/// Limits from the config, in A and V.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub charge_current: Option<f64>,
    pub discharge_current: Option<f64>,
    pub charge_voltage: Option<f64>,
    pub discharge_voltage: Option<f64>,
}

impl Limits {
    pub fn get(&self, limit: Scalar) -> Option<f64> {
        match limit {
            Scalar::ChargeCurrentLimit => self.charge_current,
            Scalar::DischargeCurrentLimit => self.discharge_current,
            Scalar::ChargeVoltageLimit => self.charge_voltage,
            Scalar::DischargeVoltageLimit => self.discharge_voltage,
            _ => None,
        }
    }
}

/// What the config changes in a battery's values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Adjustments {
    pub invert_current: bool,
    #[deprecated(since = "0.3.0", note = "give them to the judge, in `BatteryRules`")]
    pub limits: Limits,
}

/// Why fields are unavailable.
#[derive(Default)]
pub(crate) struct Gaps {
    /// The battery should have given these. The config must not stand in for them.
    pub(crate) missing: ScalarSet,
    /// The battery did give these, once or unusably. Nothing is derived in their place.
    withheld: ScalarSet,
    pub(crate) impossible: Vec<Field>,
}

impl Gaps {
    pub(crate) fn withhold(&mut self, field: Field, impossible: bool) {
        if let Field::Scalar(scalar) = field {
            self.missing.insert(scalar);
            self.withheld.insert(scalar);
        }
        if impossible {
            self.impossible.push(field);
        }
    }
}

pub(crate) fn complete(
    values: &mut Values,
    gaps: &mut Gaps,
    protocol: &Protocol,
    adjustments: &Adjustments,
) {
    // A config that binds the three counts may mean modules in parallel.
    if !protocol.is_dbc() {
        withhold_wrong_cell_count(values, gaps);
    }
    cut_series(values, gaps);
    drop_filler(values, protocol.rating.voltage);
    uncross_level_cells(values);
    withhold_crossed(values, gaps);
    withhold_tenfold_voltage(values, gaps);
    if protocol.has_worn_capacity && !gaps.missing.contains(Scalar::Soh) {
        let health = values.number(Scalar::Soh).unwrap_or(100.0) / 100.0;
        let worn = values.number(Scalar::CapacityRated).map(|rated| tidy(rated * health));
        values.set(Scalar::CapacityFull, worn);
    }
    if adjustments.invert_current {
        for field in [Scalar::Current, Scalar::Power] {
            values.set(field, values.number(field).map(|number| 0.0 - number));
        }
    }
    let current = values.number(Scalar::Current);
    let power = current.zip(values.number(Scalar::Voltage)).map(|(i, u)| tidy(i * u));
    fill(values, gaps, Scalar::Power, power);
    fill(values, gaps, Scalar::State, current.map(|current| State::from_current(current).number()));
    fill_extremes(values, gaps, Series::CellVoltage, 1, Extremes::CELL_VOLTAGE);
    fill_extremes(
        values,
        gaps,
        Series::Temperature,
        protocol.first_cell_probe,
        Extremes::CELL_TEMPERATURE,
    );
    // Cells that are all blank give extremes that are.
    drop_filler(values, protocol.rating.voltage);
    if protocol.has_main_switch {
        follow_main_switch(values, gaps);
    }
    for direction in Direction::BOTH {
        fold_into_current_limit(values, gaps, direction, adjustments.old_limits());
        values.set(LIMITS_AS_SENT[direction], values.number(direction.current_limit));
        sum_up_permission(values, gaps, direction);
        apply_configured(values, gaps, direction, adjustments.old_limits());
    }
    values.missing.scalars = gaps.missing;
}

fn fill(values: &mut Values, gaps: &Gaps, field: Scalar, derived: Option<f64>) {
    if values.number(field).is_none() && !gaps.withheld.contains(field) {
        values.set(field, derived);
    }
}

/// Frames have fixed slots; those past the battery's count are padding.
fn cut_series(values: &mut Values, gaps: &mut Gaps) {
    for series in Series::ALL {
        let len = match values.number(series.count()) {
            Some(count) => count as usize,
            // Until the count is known, trailing cells at 0 V are taken for padding.
            None if series == Series::CellVoltage && gaps.missing.contains(series.count()) => {
                let cells = values.series(series).enumerate();
                let live = cells.filter(|(_, cell)| cell.is_some_and(|volts| volts != 0.0));
                live.last().map_or(0, |(index, _)| index + 1)
            }
            None => continue,
        };
        values.truncate(series, len);
        gaps.impossible.retain(
            |field| !matches!(*field, Field::Series(of, n) if of == series && usize::from(n) > len),
        );
    }
}

/// Only a whole series has known extremes: the missing cell may be the highest.
fn fill_extremes(values: &mut Values, gaps: &Gaps, series: Series, first: u16, extremes: Extremes) {
    let len = values.series(series).len();
    let uncounted = gaps.missing.contains(series.count());
    if uncounted || values.number(series.count()).is_some_and(|count| count as usize != len) {
        return;
    }
    let (mut max, mut min) = (None::<(f64, u16)>, None::<(f64, u16)>);
    for number in first..=len as u16 {
        let Some(value) = values.number(Field::Series(series, number)) else { return };
        max = max.filter(|(max, _)| *max >= value).or(Some((value, number)));
        min = min.filter(|(min, _)| *min <= value).or(Some((value, number)));
    }
    for (found, field, index) in
        [(max, extremes.max, extremes.max_index), (min, extremes.min, extremes.min_index)]
    {
        if values.number(field).is_none() && !gaps.withheld.contains(field) {
            values.set(field, found.map(|(value, _)| value));
            values.set(index, found.map(|(_, number)| f64::from(number)));
        }
    }
}

/// The main switch carries the charge too, unless the battery says that its charge switch conducts.
fn follow_main_switch(values: &mut Values, gaps: &mut Gaps) {
    if values.flag(Scalar::ChargeSwitch) == Some(true) {
        return;
    }
    if values.flag(Scalar::DischargeSwitch) == Some(false) {
        values.set_flag(Scalar::ChargeAllowed, false);
    } else if gaps.missing.contains(Scalar::DischargeSwitch) {
        gaps.missing.insert(Scalar::ChargeAllowed);
    }
}

/// A battery says "no" by its permission, its switch or a limit of 0, and the flag sums those up.
/// While one of them is missing the battery has not said "yes", so the flag is false and missing.
fn sum_up_permission(values: &mut Values, gaps: &mut Gaps, direction: Direction) {
    let Direction { allowed, switch, current_limit, .. } = direction;
    let parts = direction.stoppers();
    let says_no = (parts.into_iter().map(Field::Scalar))
        .any(|field| values.number(field).is_some_and(|number| field.says_stop(number)));
    if says_no {
        values.set_flag(allowed, false);
        gaps.missing.remove(allowed);
    } else if parts.into_iter().any(|field| gaps.missing.contains(field)) {
        values.set_flag(allowed, false);
        gaps.missing.insert(allowed);
    } else if [switch, current_limit].into_iter().any(|field| values.number(field).is_some()) {
        values.set_flag(allowed, true);
    }
}
