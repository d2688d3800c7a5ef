//! The `modbus` section of Home Assistant's configuration.yaml.

use codec::{Field, Scalar};
use register_map::{Row, Type, WordOrder};

use super::{Listing, Site, quoted};

pub(super) fn render(site: &Site<'_>) -> String {
    let hub = match &site.units[..] {
        [listing] => format!("bmsgate_{}", listing.unit),
        _ => "bmsgate".to_owned(),
    };
    let mut text = format!(
        "# For configuration.yaml. Each entity is one request, so remove those that you do not need.
# A stale battery's entities become unavailable. So does a value that it lacks, or else unknown.
modbus:
  - name: {hub}
    type: tcp
    host: {}
    port: {}
",
        quoted(&site.host),
        site.port
    );
    let (mut sensors, mut binary_sensors) = (String::new(), String::new());
    for listing in &site.units {
        for (tag, row) in listing.tags() {
            match row.kind {
                // Home Assistant would keep the zero bytes that pad a text, and PostgreSQL then
                // refuses the recorder's whole batch of states.
                Type::Text => {}
                Type::Bit => binary_sensors += &entity(listing, &tag, row),
                _ => sensors += &entity(listing, &tag, row),
            }
        }
    }
    for (section, entities) in [("sensors", sensors), ("binary_sensors", binary_sensors)] {
        if !entities.is_empty() {
            text += &format!("    {section}:\n{entities}");
        }
    }
    text
}

fn entity(listing: &Listing, tag: &str, row: &Row) -> String {
    let unit = listing.unit;
    let owner = listing.name().map_or_else(|| format!("Battery {unit}"), str::to_owned);
    let input_type = ["input", "holding", "discrete_input", "coil"][row.table as usize];
    let mut keys = vec![
        ("unique_id", format!("bmsgate_{unit}_{tag}")),
        ("slave", unit.to_string()),
        ("address", row.address.to_string()),
        ("input_type", input_type.to_owned()),
    ];
    keys.extend(value_keys(listing, row));
    let keys: String =
        keys.iter().map(|(key, value)| format!("        {key}: {value}\n")).collect();
    format!("      - name: {}\n{keys}", quoted(&format!("{owner} {}", tag.replace('_', " "))))
}

fn value_keys(listing: &Listing, row: &Row) -> Vec<(&'static str, String)> {
    let family = match row.kind {
        Type::Bit | Type::Text => return Vec::new(),
        kind if kind.is_float() => "float",
        kind if kind.is_signed() => "int",
        _ => "uint",
    };
    let mut keys = vec![("data_type", format!("{family}{}", 16 * row.words))];
    let swaps_words = row.words > 1 && row.word_order == WordOrder::Little;
    let swap = match (swaps_words, listing.traits(row).swaps_bytes) {
        (true, true) => Some("word_byte"),
        (true, false) => Some("word"),
        (false, true) => Some("byte"),
        (false, false) => None,
    };
    keys.extend(swap.map(|swap| ("swap", swap.to_owned())));
    keys.extend((row.scale != 1.0).then(|| ("scale", row.scale.to_string())));
    keys.extend((row.offset != 0.0).then(|| ("offset", row.offset.to_string())));
    // Without a precision, Home Assistant rounds an integer type to whole units.
    let decimals = |number: f64| {
        number.to_string().split_once('.').map_or(0, |(_, digits)| digits.len().min(6))
    };
    let precision =
        if row.kind.is_float() { 3 } else { decimals(row.scale).max(decimals(row.offset)) };
    keys.push(("precision", precision.to_string()));
    // It compares with this value and its negative, and knows NaN by itself.
    let nan_value = |marker: f64| {
        if row.kind == Type::U64 {
            listing.traits(row).marker.unwrap_or_default()
        } else {
            marker.abs() as u64
        }
    };
    keys.extend(
        listing
            .marker_number(row)
            .filter(|marker| !marker.is_nan())
            .map(|marker| ("nan_value", format!("0x{:X}", nan_value(marker)))),
    );
    if !row.unit.is_empty() {
        let is_counter = row.field.is_some_and(Field::is_energy) && row.scale > 0.0;
        keys.extend([
            ("unit_of_measurement", quoted(&row.unit)),
            ("state_class", if is_counter { "total_increasing" } else { "measurement" }.to_owned()),
        ]);
    }
    let class = match row.unit.as_str() {
        "%" if row.field == Some(Field::Scalar(Scalar::Soc)) && row.scale > 0.0 => "battery",
        "V" => "voltage",
        "A" => "current",
        "W" => "power",
        "kWh" if keys.iter().any(|(_, value)| value == "total_increasing") => "energy",
        "kWh" if row.field.is_some_and(|field| !field.is_energy()) => "energy_storage",
        "°C" => "temperature",
        _ => return keys,
    };
    keys.push(("device_class", class.to_owned()));
    keys
}
