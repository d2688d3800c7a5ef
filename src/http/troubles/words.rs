//! The readings and numbers in the words of a trouble.

use codec::{Scalar, Scalar::*, Values};

pub(super) fn joined(parts: impl IntoIterator<Item = String>) -> Option<String> {
    parts.into_iter().reduce(|one, other| format!("{one}; {other}"))
}

/// Rounded as a register of 0.1 A is.
pub(super) fn amperes(limit: f64) -> String {
    format!("{:.1} A", (10.0 * limit).round() / 10.0)
}

/// The measurement that a condition, or a curve's field, of this name is about.
pub(super) fn reading_behind(condition: &str, values: &Values) -> Option<String> {
    let cell = |volts: Scalar, index: Scalar| {
        let number = values.number(index).map(|number| format!(", cell {number}"));
        Some(format!("{:.3} V{}", values.number(volts)?, number.unwrap_or_default()))
    };
    let (highest, lowest) = (
        || cell(CellVoltageMax, CellVoltageMaxIndex),
        || cell(CellVoltageMin, CellVoltageMinIndex),
    );
    let amount = |field: Scalar, unit: &str| Some(format!("{:.1} {unit}", values.number(field)?));
    match condition.rsplit('.').next()? {
        "cell_undervoltage" | "cell_voltage_min" => {
            lowest().map(|cell| format!("its lowest cell is at {cell}"))
        }
        "cell_overvoltage" | "cell_voltage_max" => {
            highest().map(|cell| format!("its highest cell is at {cell}"))
        }
        "cell_imbalance" => Some(format!("its cells are between {} and {}", lowest()?, highest()?)),
        "insulation" => {
            amount(InsulationResistance, "kΩ").map(|ohms| format!("its insulation has {ohms}"))
        }
        name if name.starts_with("pack_") && name.ends_with("voltage") => {
            amount(Voltage, "V").map(|volts| format!("it is at {volts}"))
        }
        name if name.ends_with("overtemperature") || name == "cell_temperature_max" => {
            amount(CellTemperatureMax, "°C")
                .map(|degrees| format!("its hottest cell is at {degrees}"))
        }
        name if name.ends_with("undertemperature") || name == "cell_temperature_min" => {
            amount(CellTemperatureMin, "°C")
                .map(|degrees| format!("its coldest cell is at {degrees}"))
        }
        _ => None,
    }
}
