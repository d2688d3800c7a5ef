//! Telegraf's `inputs.modbus`, in its request style.

use register_map::{Row, Table, Type, WordOrder};

use super::{Listing, marker_number, quoted};
use crate::cli::Export;

pub(super) fn render(listing: &Listing<'_>) -> String {
    let Export { host, port, unit, .. } = listing.arguments;
    let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
    let mut text = format!(
        "[[inputs.modbus]]
  name = \"bmsgate_{unit}\"
  controller = \"tcp://{host}:{port}\"
  timeout = \"1s\"
  configuration_type = \"request\"
"
    );
    let tags = listing.tags();
    for (table, register) in
        [(Table::Input, "input"), (Table::Holding, "holding"), (Table::Discrete, "discrete")]
    {
        for (order, byte_order) in [(WordOrder::Big, "ABCD"), (WordOrder::Little, "CDAB")] {
            let own = tags.iter().filter(|(_, row)| (row.table, row.word_order) == (table, order));
            let fields: String = own.map(|(tag, row)| field(tag, row)).collect();
            if !fields.is_empty() {
                text += &format!(
                    "
  [[inputs.modbus.request]]
    slave_id = {unit}
    register = \"{register}\"
    byte_order = \"{byte_order}\"
    measurement = \"bmsgate\"
    fields = [
{fields}    ]
"
                );
            }
        }
    }
    text + &processor(&tags, *unit)
}

fn field(tag: &str, row: &Row) -> String {
    let bits = 16 * row.words;
    let kind = match row.kind {
        Type::Bit => String::new(),
        Type::Text => format!(", type = \"STRING\", length = {}", row.words),
        kind if kind.is_float() => format!(", type = \"FLOAT{bits}\""),
        kind if kind.is_signed() => format!(", type = \"INT{bits}\""),
        _ => format!(", type = \"UINT{bits}\""),
    };
    let scale = if row.scale == 1.0 { String::new() } else { format!(", scale = {:?}", row.scale) };
    format!("      {{ address = {}, name = {}{kind}{scale} }},\n", row.address, quoted(tag))
}

/// The input plugin knows neither markers nor offsets.
fn processor(tags: &[(String, &Row)], unit: u8) -> String {
    let (mut markers, mut offsets) = (String::new(), String::new());
    for (tag, row) in tags {
        if let Some(marker) = marker_number(row).filter(|marker| !marker.is_nan()) {
            markers += &format!(
                "    {}: ({:?}, {:?}),\n",
                quoted(tag),
                marker * row.scale,
                row.scale.abs() / 2.0
            );
        }
        if row.offset != 0.0 {
            offsets += &format!("    {}: {:?},\n", quoted(tag), row.offset);
        }
    }
    format!(
        "
# Drops each value that the gateway marks as unavailable, and adds offsets.
[[processors.starlark]]
  namepass = [\"bmsgate\"]
  source = '''
# Each marker after scaling, and half a step.
MARKERS = {{
{markers}}}
OFFSETS = {{
{offsets}}}

def is_unavailable(name, value):
    if type(value) == \"float\" and str(value) == \"nan\":
        return True
    if name not in MARKERS:
        return False
    marker, half_step = MARKERS[name]
    distance = value - marker
    return distance <= half_step and -distance <= half_step

def apply(metric):
    for name, value in metric.fields.items():
        if is_unavailable(name, value):
            metric.fields.pop(name)
        elif name in OFFSETS:
            metric.fields[name] = value + OFFSETS[name]
    return metric
'''
  [processors.starlark.tagpass]
    name = [\"bmsgate_{unit}\"]
"
    )
}
