//! A register list for spreadsheets and tag importers.

use std::collections::{HashMap, HashSet};

use register_map::{Row, Table, WordOrder};

use super::listing::{identifier, unavailable_text};
use super::{Listing, Site};
use crate::console::row;

const COLUMNS: &str = "number,table,address,field,type,scale,offset,unit,registers,word_order,unavailable,name,description";
const SITE_COLUMNS: &str = ",unit_id,unit_name,map,protocol";
/// Last, so that no earlier column moves.
const LATER_COLUMNS: &str = ",byte_order,tag";

pub(super) fn render(site: &Site<'_>) -> String {
    let site_columns = if site.config.is_some() { SITE_COLUMNS } else { "" };
    // Without the byte-order mark, Excel reads °C in the local code page.
    let mut text = format!("\u{FEFF}{COLUMNS}{site_columns}{LATER_COLUMNS}\r\n");
    let mut taken = HashSet::new();
    let mut unique = |wanted: String| {
        let numbered = (2_u32..).map(|number| format!("{wanted}_{number}"));
        let mut candidates = [wanted.clone()].into_iter().chain(numbered);
        candidates.find(|tag| taken.insert(tag.clone())).unwrap_or_default()
    };
    for listing in &site.units {
        let prefix = site.config.map(|_| site.identifier_of(listing) + "_").unwrap_or_default();
        for (tag, row) in tagged_rows(listing) {
            text += &line(listing, listing.unit, row, row.address, &unique(prefix.clone() + &tag));
        }
    }
    for array in site.arrays {
        for (start, member) in array.places() {
            let Some(listing) = site.units.iter().find(|listing| listing.unit == member.id) else {
                continue;
            };
            let prefix = format!("{}_{}_", identifier(&array.name), site.identifier_of(listing));
            for (tag, row) in tagged_rows(listing) {
                if row.address < array.stride && row.words <= array.stride - row.address {
                    let tag = unique(prefix.clone() + &tag);
                    text += &line(listing, array.id, row, start + row.address, &tag);
                }
            }
        }
    }
    text
}

/// Every row, under the name that the other exports give it where they have it.
fn tagged_rows(listing: &Listing) -> Vec<(String, &Row)> {
    let place = |table: Table, row: &Row| (table as u8, row.address);
    let tags: HashMap<_, _> =
        listing.tags().into_iter().map(|(tag, row)| (place(row.table, row), tag)).collect();
    let tag = |table, row: &Row| {
        tags.get(&place(table, row)).cloned().unwrap_or_else(|| identifier(&row.name))
    };
    let tagged = |row| match listing.is_mirror(row) {
        true => (tag(Table::Input, row) + "_holding", row),
        false => (tag(row.table, row), row),
    };
    listing.rows.iter().map(tagged).collect()
}

/// `address` is where `unit` has the row.
fn line(listing: &Listing, unit: u8, row: &Row, address: u16, tag: &str) -> String {
    let field = row.field.map_or_else(|| row.name.clone(), |field| listing.vocabulary.name(field));
    let order = if row.word_order == WordOrder::Big { "big" } else { "little" };
    let mut cells = row![
        row.table.reference(address),
        row.table.name(),
        address,
        cell(&field),
        row.kind.name(),
        row.scale,
        row.offset,
        cell(&row.unit),
        row.words,
        order,
        unavailable_text(row),
        cell(&row.name),
        cell(&row.description),
    ];
    if let Some(served) = &listing.served {
        cells.extend(row![
            unit,
            cell(&served.config.name),
            cell(&listing.map_name),
            cell(&served.source)
        ]);
    }
    cells.extend(row![if listing.traits(row).swaps_bytes { "little" } else { "big" }, tag]);
    cells.join(",") + "\r\n"
}

/// Text that a spreadsheet will not run as a formula.
pub(super) fn cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    match text.contains([',', ';', '"', '\t', '\r', '\n']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}
