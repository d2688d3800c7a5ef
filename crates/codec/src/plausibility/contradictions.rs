//! Values that are each possible, but cannot all be true.

use crate::decoding::derive::Gaps;
use crate::table::linear::tidy;
use crate::vocabulary::{
    Extremes,
    Scalar::{self, *},
    Values,
};

fn withhold(values: &mut Values, gaps: &mut Gaps, fields: &[Scalar], is_impossible: bool) {
    for field in fields {
        values.set(*field, None);
        gaps.withhold((*field).into(), is_impossible);
    }
}

/// A board may pick its extreme cells in one scan, and send their voltages from the next.
pub(crate) fn uncross_level_cells(values: &mut Values) {
    /// In V.
    const NOISE: f64 = 0.010;
    let Extremes { max, min, max_index, min_index } = Extremes::CELL_VOLTAGE;
    let overlap = values.number(min).zip(values.number(max)).map(|(min, max)| tidy(min - max));
    if overlap.is_some_and(|overlap| overlap > 0.0 && overlap <= NOISE) {
        for (one, other) in [(max, min), (max_index, min_index)] {
            let (first, second) = (values.number(one), values.number(other));
            values.set(one, second);
            values.set(other, first);
        }
    }
}

/// A minimum above its maximum: one of them is wrong, and nothing says which.
pub(crate) fn withhold_crossed(values: &mut Values, gaps: &mut Gaps) {
    let crossed = |values: &Values, min, max| {
        values.number(min).zip(values.number(max)).is_some_and(|(min, max)| min > max)
    };
    for Extremes { max, min, max_index, min_index } in Extremes::ALL {
        if crossed(values, min, max) {
            withhold(values, gaps, &[min, max], true);
            withhold(values, gaps, &[min_index, max_index], false);
        }
    }
    let (floor, ceiling) = (DischargeVoltageLimit, ChargeVoltageLimit);
    // A charge voltage of 0 is a way to say "do not charge".
    if crossed(values, floor, ceiling) && values.number(ceiling) != Some(0.0) {
        withhold(values, gaps, &[floor, ceiling], true);
    }
}

/// The voltage or its limits have the wrong scale, and nothing says which. A voltage that is lower
/// still is served: it is that behind an open contactor.
pub(crate) fn withhold_tenfold_voltage(values: &mut Values, gaps: &mut Gaps) {
    /// In V: a tenth of what a pack of 12 V has. Less than that only stops the charger.
    const LEAST_LIMIT: f64 = 1.0;
    let limits = [ChargeVoltageLimit, DischargeVoltageLimit];
    let limit = limits
        .into_iter()
        .find_map(|field| values.number(field).filter(|volts| *volts >= LEAST_LIMIT));
    let Some(ratio) = values.number(Voltage).zip(limit).map(|(volts, limit)| volts / limit) else {
        return;
    };
    if ratio >= 5.0 || (0.05..=0.2).contains(&ratio) {
        withhold(values, gaps, &[Voltage], true);
        withhold(values, gaps, &limits, false);
    }
}

/// Some firmware counts its modules, or its towers, where the cells belong.
pub(crate) fn withhold_wrong_cell_count(values: &mut Values, gaps: &mut Gaps) {
    let counts = [CellCount, ModuleCount, CellsPerModule].map(|field| values.number(field));
    if let [Some(cells), Some(modules), Some(each)] = counts
        && cells != modules * each
    {
        withhold(values, gaps, &[CellCount], false);
    }
}
