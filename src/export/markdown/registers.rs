//! The tables of one map.

use std::collections::BTreeMap;

use codec::Field;
use register_map::{Row, Table, Type, WordOrder};

use super::{escaped, ranges};
use crate::export::Listing;
use crate::export::listing::unavailable_text;

const TITLES: [&str; 5] = [
    "Input and holding registers",
    "Input registers",
    "Holding registers",
    "Discrete inputs",
    "Coils",
];

/// For the units that have this map. A line that not all of them have says which do.
/// `level` starts each heading.
pub(super) fn tables(listings: &[&Listing], level: &str) -> String {
    let mut units_by_line = BTreeMap::<_, Vec<u8>>::new();
    for listing in listings {
        lines(listing)
            .into_iter()
            .for_each(|line| units_by_line.entry(line).or_default().push(listing.unit));
    }
    let lines = Vec::from_iter(units_by_line);
    let mut text = String::new();
    for table in lines.chunk_by(|((one, ..), _), ((next, ..), _)| one == next) {
        let differ = table.iter().any(|(_, units)| units.len() < listings.len());
        let (heading, rule) = if differ { (" Units |", "---|") } else { ("", "") };
        text += &format!("\n{level} {}\n\n", TITLES[table[0].0.0]);
        text += &format!(
            "| Address | Number | Field | Type | Scale | Unit | Unavailable | Meaning |{heading}\n"
        );
        text += &format!("|---|---|---|---|---|---|---|---|{rule}\n");
        for ((.., line), units) in table {
            text += &match (differ, units.len() < listings.len()) {
                (false, _) => format!("{line}\n"),
                (true, false) => format!("{line} all |\n"),
                (true, true) => format!("{line} {} |\n", ranges(units)),
            };
        }
    }
    text
}

/// Each with the place of its table in [`TITLES`], and its address.
fn lines(listing: &Listing) -> Vec<(usize, u16, String)> {
    let mirrors = listing.table(Table::Holding).filter(|row| listing.is_mirror(row)).count();
    let mirrored = mirrors == listing.table(Table::Input).count();
    let rows = listing.rows.iter().filter(|row| !(mirrored && listing.is_mirror(row)));
    let rows = Vec::from_iter(rows);
    let runs = rows.chunk_by(|one, next| one.table == next.table && continues_series(one, next));
    let placed = |run: &[&Row]| {
        let both = mirrored && run[0].table == Table::Input;
        (if both { 0 } else { 1 + run[0].table as usize }, run[0].address, line(listing, run, both))
    };
    runs.map(placed).collect()
}

fn continues_series(one: &Row, next: &Row) -> bool {
    let (Some(Field::Series(series, number)), Some(field)) = (one.field, next.field) else {
        return false;
    };
    field == Field::Series(series, number + 1)
        && (one.address + one.words, one.kind, one.scale, one.offset)
            == (next.address, next.kind, next.scale, next.offset)
}

/// One line for a value, or for a whole series.
fn line(listing: &Listing, run: &[&Row], both: bool) -> String {
    let (Some(first), Some(last)) = (run.first(), run.last()) else { return String::new() };
    let end = last.address + (last.words - 1);
    let address =
        if end == first.address { end.to_string() } else { format!("{}–{end}", first.address) };
    let holding =
        if both { format!(", {}", Table::Holding.reference(first.address)) } else { String::new() };
    let number = first.table.reference(first.address) + &holding;
    let name = if run.len() > 1 {
        format!("`{}` to `{}`", escaped(&first.name), escaped(&last.name))
    } else {
        format!("`{}`", escaped(&first.name))
    };
    let swapped =
        first.word_order == WordOrder::Little && first.words > 1 && first.kind != Type::Text;
    let traits = listing.traits(first);
    let words = if swapped { ", low word first" } else { "" };
    let bytes = if traits.swaps_bytes { ", low byte first" } else { "" };
    let kind = format!("{}{words}{bytes}", first.kind.name());
    let scale = match (traits.scale_factor.filter(|_| !listing.knows_scales()), first.scale) {
        (Some((name, exponent)), scale) => match codec::tidy(scale / 10_f64.powi(exponent)) {
            1.0 => format!("10^{}", escaped(&name)),
            own => format!("{own} × 10^{}", escaped(&name)),
        },
        (None, 1.0) if first.offset == 0.0 => String::new(),
        (None, scale) => scale.to_string(),
    };
    let scale =
        if first.offset == 0.0 { scale } else { format!("{scale}, offset {}", first.offset) };
    let meaning = match traits.exponent_of.filter(|_| !listing.knows_scales()) {
        Some(_) => "A power of ten, by the unit's `rating`".to_owned(),
        None => escaped(&first.description),
    };
    let unit = escaped(&first.unit);
    format!(
        "| {address} | {number} | {name} | {kind} | {scale} | {unit} | {} | {meaning} |",
        unavailable_text(first)
    )
}
