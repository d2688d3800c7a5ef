//! Tags for Kepware's Modbus TCP/IP Ethernet driver. A unit id belongs to a device there, and a CSV
//! fills one device, so several units need a whole project.

use codec::tidy;
use register_map::{Table, Type};
use serde_json::{Value, json};

use super::{Tag, readable, tags};
use crate::console::{note, row};
use crate::export::csv::cell;
use crate::export::{Listing, Site};

const COLUMNS: &str = "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,Description,Negate Value";
const SCAN_MILLISECONDS: u16 = 1000;
/// Any two points give the line, since nothing is clamped.
const RAW_HIGH: f64 = 10_000.0;

/// A type's name in a CSV, and its number in a project.
type DataType = (&'static str, u8);
const DOUBLE: DataType = ("Double", 9);

struct Device<'a> {
    tags: Vec<(Tag<'a>, DataType)>,
    is_low_word_first: bool,
    swaps_bytes: bool,
}

/// What the raw values 0 and [`RAW_HIGH`] stand for. A falling line is a rising one, negated.
struct Scaling {
    low: f64,
    high: f64,
    negates: bool,
}

pub(in crate::export) fn render(site: &Site<'_>) -> String {
    let devices = Vec::from_iter(site.units.iter().map(Device::of));
    let mut tags = devices.iter().flat_map(|device| &device.tags);
    if tags.any(|(tag, _)| shown_marker(tag).is_some()) {
        note(
            "warning: Kepware cannot hide the marker of an integer register; each such tag's description names it",
        );
    }
    match (&site.units[..], &devices[..]) {
        ([listing], [device]) => csv(site, listing, device),
        _ => project(site, &devices),
    }
}

impl<'a> Device<'a> {
    /// The first wide tag sets the order of words and bytes. A float's NaN cannot pass for a value,
    /// as an integer's marker can.
    fn of(listing: &'a Listing) -> Self {
        let tags = tags(listing, |row| row.kind.is_float());
        let leading = tags.iter().find(|tag| tag.row.words > 1).or(tags.first());
        let order = leading.map_or("ABCD", |tag| listing.byte_order(tag.row));
        let swaps_bytes = leading.is_some_and(|tag| tag.traits.swaps_bytes);
        let fits = |tag: &Tag<'_>| match tag.row.words {
            1 => tag.row.kind == Type::Bit || tag.traits.swaps_bytes == swaps_bytes,
            _ => listing.byte_order(tag.row) == order,
        };
        let tags =
            readable(tags, listing, "Kepware", |tag| data_type(tag.row.kind).filter(|_| fits(tag)));
        Self { tags, is_low_word_first: matches!(order, "CDAB" | "DCBA"), swaps_bytes }
    }
}

fn data_type(kind: Type) -> Option<DataType> {
    Some(match kind {
        Type::Bit => ("Boolean", 1),
        Type::I16 => ("Short", 4),
        Type::U16 => ("Word", 5),
        Type::I32 => ("Long", 6),
        Type::U32 => ("DWord", 7),
        Type::F32 => ("Float", 8),
        Type::F64 => DOUBLE,
        Type::I64 => ("LLong", 13),
        Type::U64 => ("QWord", 14),
        Type::Text => return None,
    })
}

/// Six digits: the table's, and the address from 1.
fn address(tag: &Tag<'_>) -> String {
    let table = match tag.row.table {
        Table::Coil => 0,
        Table::Discrete => 1,
        Table::Input => 3,
        Table::Holding => 4,
    };
    format!("{table}{:05}", u32::from(tag.row.address) + 1)
}

fn scaling(tag: &Tag<'_>) -> Option<Scaling> {
    let (step, negates) = (tag.row.scale.abs(), tag.row.scale < 0.0);
    let low = if negates { 0.0 - tag.row.offset } else { tag.row.offset };
    tag.is_scaled().then_some(Scaling { low, high: low + RAW_HIGH * step, negates })
}

fn shown_marker(tag: &Tag<'_>) -> Option<f64> {
    let marker = tag.row.kind.decode(tag.traits.marker?);
    (!marker.is_nan()).then(|| tidy(marker * tag.row.scale + tag.row.offset))
}

/// Without the degree sign, which a CSV in another code page would garble.
fn unit(tag: &Tag<'_>) -> String {
    tag.row.unit.replace('°', "deg")
}

fn description(tag: &Tag<'_>) -> String {
    let unit = (!tag.row.unit.is_empty()).then(|| format!("In {}.", unit(tag)));
    let marker = shown_marker(tag).map(|marker| format!("Unavailable while {marker}."));
    Vec::from_iter(unit.into_iter().chain(marker)).join(" ")
}

fn csv(site: &Site<'_>, listing: &Listing, device: &Device<'_>) -> String {
    let state = |is_on| if is_on { "enabled" } else { "disabled" };
    note(format_args!(
        "Import this CSV into a device with the ID <{}>.{} and port {}. Set First Word Low and First DWord Low to {}, Modbus Byte Order to {}, and the channel's float handling to Unmodified.",
        site.host,
        listing.unit,
        site.port,
        state(device.is_low_word_first),
        state(!device.swaps_bytes)
    ));
    let line = |(tag, (kind, _)): &(Tag<'_>, DataType)| {
        let scaling = scaling(tag);
        let mut cells = row![tag.name, address(tag), kind, 1, "RO", SCAN_MILLISECONDS];
        cells.extend(match &scaling {
            Some(Scaling { low, high, .. }) => {
                row!["Linear", 0, RAW_HIGH, low, high, DOUBLE.0, 0, 0, cell(&unit(tag))]
            }
            None => vec![String::new(); 9],
        });
        let negates =
            scaling.map(|scaling| u8::from(scaling.negates).to_string()).unwrap_or_default();
        cells.extend([cell(&description(tag)), negates]);
        cells.join(",") + "\r\n"
    };
    format!("{COLUMNS}\r\n{}", device.tags.iter().map(line).collect::<String>())
}

fn project(site: &Site<'_>, devices: &[Device<'_>]) -> String {
    const DRIVER: &str = "Modbus TCP/IP Ethernet";
    note(
        "This is a Kepware project in JSON, with a device for each unit. With --unit, the export is the CSV of one device.",
    );
    let device = |(listing, device): (&Listing, &Device<'_>)| {
        json!({
            "common.ALLTYPES_NAME": site.identifier_of(listing),
            "servermain.MULTIPLE_TYPES_DEVICE_DRIVER": DRIVER,
            "servermain.DEVICE_ID_STRING": format!("<{}>.{}", site.host, listing.unit),
            "modbus_ethernet.DEVICE_ETHERNET_PORT_NUMBER": site.port,
            "modbus_ethernet.DEVICE_ZERO_BASED_ADDRESSING": true,
            "modbus_ethernet.DEVICE_MODBUS_BYTE_ORDER": !device.swaps_bytes,
            "modbus_ethernet.DEVICE_FIRST_WORD_LOW": device.is_low_word_first,
            "modbus_ethernet.DEVICE_FIRST_DWORD_LOW": device.is_low_word_first,
            "tags": Value::from_iter(device.tags.iter().map(project_tag)),
        })
    };
    let channel = json!({
        "common.ALLTYPES_NAME": site.prefix,
        "servermain.MULTIPLE_TYPES_DEVICE_DRIVER": DRIVER,
        // Unmodified. The default turns NaN into 0.
        "servermain.CHANNEL_NON_NORMALIZED_FLOATING_POINT_HANDLING": 1,
        "devices": Value::from_iter(site.units.iter().zip(devices).map(device)),
    });
    format!("{:#}\n", json!({ "project": { "channels": [channel] } }))
}

fn project_tag((tag, (_, kind)): &(Tag<'_>, DataType)) -> Value {
    let mut keys = json!({
        "common.ALLTYPES_NAME": tag.name,
        "common.ALLTYPES_DESCRIPTION": description(tag),
        "servermain.TAG_ADDRESS": address(tag),
        "servermain.TAG_DATA_TYPE": kind,
        "servermain.TAG_READ_WRITE_ACCESS": 0,
        "servermain.TAG_SCAN_RATE_MILLISECONDS": SCAN_MILLISECONDS,
    });
    if let Some(Scaling { low, high, negates }) = scaling(tag) {
        for (key, value) in [
            // Linear.
            ("TYPE", json!(1)),
            ("RAW_LOW", json!(0)),
            ("RAW_HIGH", json!(RAW_HIGH)),
            ("SCALED_DATA_TYPE", json!(DOUBLE.1)),
            ("SCALED_LOW", json!(low)),
            ("SCALED_HIGH", json!(high)),
            ("CLAMP_LOW", json!(false)),
            ("CLAMP_HIGH", json!(false)),
            ("NEGATE_VALUE", json!(negates)),
            ("UNITS", json!(unit(tag))),
        ] {
            keys[format!("servermain.TAG_SCALING_{key}")] = value;
        }
    }
    keys
}
