//! From a DBC file's units to the vocabulary's.

use crate::vocabulary::{Field, Scalar, Unit};

/// Whether `written` names a unit, and one that converts to the field's.
pub fn is_unit_of(written: &str, field: Field) -> bool {
    let has_unit = !field.symbol().is_empty();
    has_unit && !["", "-"].contains(&written.trim()) && conversion(written, field).is_some()
}

/// The scale and offset that turn `written` into the field's unit; `None` if nothing does.
pub(super) fn conversion(written: &str, field: Field) -> Option<(f64, f64)> {
    let written: String = written.chars().filter(|c| !" []°º".contains(*c)).collect();
    if written.is_empty() || written == "-" {
        return Some((1.0, 0.0));
    }
    let lower = written.to_lowercase();
    if field.is_kwh() {
        let mwh = if written.starts_with('M') { 1e3 } else { 1e-6 };
        let scales = [("wh", 1e-3), ("kwh", 1.0), ("mwh", mwh)];
        return scales.iter().find(|(name, _)| *name == lower).map(|(_, scale)| (*scale, 0.0));
    }
    if field == Scalar::InsulationResistance.into() {
        // No insulation is measured in milliohms, so "mohm" is a careless megohm.
        let prefix = ["ohms", "ohm", "ω", "欧"].iter().find_map(|name| lower.strip_suffix(name))?;
        let scales = [("", 1e-3), ("k", 1.0), ("千", 1.0), ("m", 1e3)];
        return scales.iter().find(|(known, _)| *known == prefix).map(|(_, scale)| (*scale, 0.0));
    }
    let unit = field.info().unit;
    let names: &[&str] = match unit {
        Unit::None => return Some((1.0, 0.0)),
        Unit::Celsius => {
            return match lower.trim_start_matches("degrees").trim_start_matches("deg") {
                "c" | "celsius" | "℃" | "摄氏度" => Some((1.0, 0.0)),
                "k" | "kelvin" => Some((1.0, -273.15)),
                "f" | "fahrenheit" => Some((5.0 / 9.0, -160.0 / 9.0)),
                _ => None,
            };
        }
        Unit::Percent if lower == "‰" => return Some((0.1, 0.0)),
        Unit::Percent => &["%", "percent", "pct", "％"],
        Unit::Volt => &["v", "volt", "volts", "vdc", "伏"],
        Unit::Ampere => &["a", "amp", "amps", "ampere", "amperes", "安"],
        Unit::Watt => &["w", "watt", "watts"],
        Unit::AmpereHour => &["ah", "ahr", "amphours"],
        Unit::Second => &["s"],
    };
    if names.contains(&lower.as_str()) {
        return Some((1.0, 0.0));
    }
    let mut characters = written.chars();
    let scale = match characters.next()? {
        'k' | 'K' => 1e3,
        'm' => 1e-3,
        'u' | 'µ' | 'μ' => 1e-6,
        'M' if unit == Unit::Watt => 1e6,
        _ => return None,
    };
    names.contains(&characters.as_str().to_lowercase().as_str()).then_some((scale, 0.0))
}
