//! Values that are each possible, but together can only be blanks.

use crate::vocabulary::{
    Extremes,
    Scalar::{self, *},
    Values,
};

/// The least and the most that one cell of any chemistry adds to a pack, in V.
const CELL_VOLTS: (f64, f64) = (1.5, 5.0);
/// Zero bytes under a temperature's offset give this or less.
const OFFSET_ZERO: f64 = -40.0;
/// From this SOC on, some charge must remain.
const NOT_EMPTY: f64 = 5.0;

/// `highest_voltage` is the most that a pack of the protocol reaches.
pub(crate) fn drop_filler(values: &mut Values, highest_voltage: f64) {
    let voltage = values.number(Voltage).unwrap_or(0.0);
    let most_cells = highest_voltage.max(voltage) / CELL_VOLTS.0;
    // Some firmware counts its modules where the cells belong.
    let cells = values.number(CellCount).filter(|cells| cells * CELL_VOLTS.1 >= voltage);
    for (volts, degrees, count) in [
        (Extremes::CELL_VOLTAGE, Extremes::CELL_TEMPERATURE, cells.unwrap_or(most_cells)),
        (Extremes::MODULE_VOLTAGE, Extremes::MODULE_TEMPERATURE, most_cells),
    ] {
        // Not even the highest, times their number, comes near the pack's voltage.
        let no_volts = values.number(volts.max).is_some_and(|max| max * count <= voltage / 2.0);
        if no_volts {
            drop_extremes(values, volts);
        }
        let [max, min, max_index, min_index] = fields(degrees).map(|field| values.number(field));
        let is_zero = max == min && max.is_some_and(|max| max == 0.0 || max <= OFFSET_ZERO);
        let is_nowhere = max_index.zip(min_index).map_or(no_volts, |places| places == (0.0, 0.0));
        if is_zero && is_nowhere {
            drop_extremes(values, degrees);
        }
    }
    let is_zero = |values: &Values, field| values.number(field) == Some(0.0);
    if is_zero(values, EnergyCharged) && is_zero(values, EnergyDischarged) {
        values.set(EnergyCharged, None);
        values.set(EnergyDischarged, None);
    }
    if is_zero(values, CapacityRemaining) && values.number(Soc).is_some_and(|soc| soc >= NOT_EMPTY)
    {
        values.set(CapacityRemaining, None);
    }
    for field in [TemperatureCount, Soh] {
        if is_zero(values, field) {
            values.set(field, None);
        }
    }
}

fn fields(Extremes { max, min, max_index, min_index }: Extremes) -> [Scalar; 4] {
    [max, min, max_index, min_index]
}

fn drop_extremes(values: &mut Values, extremes: Extremes) {
    fields(extremes).into_iter().for_each(|field| values.set(field, None));
}
