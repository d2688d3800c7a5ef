//! A value that a rack is made to report, and the others that must follow to stay believable.

use codec::{Direction, Extremes, Field, Scalar, Scalar::*, Series, Values};

use crate::report::number;

const SERIES: [(Series, Extremes); 2] = [
    (Series::CellVoltage, Extremes::CELL_VOLTAGE),
    (Series::Temperature, Extremes::CELL_TEMPERATURE),
];

pub(crate) fn state(values: &mut Values, field: Field, value: f64) {
    values.set(field, value);
    match field {
        Field::Scalar(scalar) => follow_scalar(values, scalar, value),
        Field::Series(series, place) => {
            for (_, extremes) in SERIES.into_iter().filter(|(known, _)| *known == series) {
                let (max, min) = (number(values, extremes.max), number(values, extremes.min));
                let ends = [
                    (value > max, extremes.max, extremes.max_index),
                    (value < min, extremes.min, extremes.min_index),
                ];
                for (_, end, index) in ends.into_iter().filter(|(is_beyond, ..)| *is_beyond) {
                    values.set(end, value);
                    values.set(index, f64::from(place));
                }
            }
        }
        _ => {}
    }
}

fn follow_scalar(values: &mut Values, scalar: Scalar, value: f64) {
    let volts = number(values, Voltage);
    match scalar {
        Voltage | Current => values.set(Power, volts * number(values, Current)),
        Soc => values.set(CapacityRemaining, number(values, CapacityFull) * value / 100.0),
        _ => {}
    }
    if scalar == Current
        && values.state().is_some_and(|state| !codec::State::STOPPING.contains(&state))
    {
        values.set(State, codec::State::from_current(value).number());
    }
    for direction in
        Direction::BOTH.into_iter().filter(|direction| direction.current_limit == scalar)
    {
        values.set(direction.power_limit(), value * volts);
    }
    for extremes in
        Extremes::ALL.into_iter().filter(|extremes| [extremes.max, extremes.min].contains(&scalar))
    {
        let is_max = scalar == extremes.max;
        let bounded = |other: f64| if is_max { other.min(value) } else { other.max(value) };
        [extremes.max, extremes.min]
            .into_iter()
            .for_each(|extreme| values.set(extreme, bounded(number(values, extreme))));
        let Some(series) = series_behind(scalar.into()) else { continue };
        let members = Vec::from_iter(values.series(series));
        let index = number(values, if is_max { extremes.max_index } else { extremes.min_index });
        let index = (index as u16).min(members.len() as u16);
        for (place, member) in (1..).zip(members) {
            let member = if place == index { Some(value) } else { member.map(bounded) };
            values.set(Field::Series(series, place), member);
        }
    }
}

/// The series from which the gateway derives an extreme that the frames lack.
pub(crate) fn series_behind(field: Field) -> Option<Series> {
    let has_it =
        |extremes: &Extremes| [extremes.max, extremes.min].map(Field::from).contains(&field);
    SERIES.into_iter().find(|(_, extremes)| has_it(extremes)).map(|(series, _)| series)
}
