//! A register list for spreadsheets and tag importers.

use register_map::WordOrder;

use super::{Listing, unavailable_text};
use crate::console::row;

pub(super) fn render(listing: &Listing<'_>) -> String {
    // Without the byte-order mark, Excel reads °C in the local code page.
    let mut text = "\u{FEFF}number,table,address,field,type,scale,offset,unit,registers,word_order,unavailable,name,description\r\n".to_owned();
    for row in &listing.rows {
        let field =
            row.field.map_or_else(|| row.name.clone(), |field| listing.vocabulary.name(field));
        let order = if row.word_order == WordOrder::Big { "big" } else { "little" };
        let cells = row![
            row.table.reference(row.address),
            row.table.name(),
            row.address,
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
        text += &(cells.join(",") + "\r\n");
    }
    text
}

/// Text that a spreadsheet will not run as a formula.
fn cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    match text.contains([',', ';', '"', '\t', '\r', '\n']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}
