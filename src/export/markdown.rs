//! A register list to read.

use codec::Field;
use register_map::{Row, Table, Type, WordOrder};

use super::{Listing, unavailable_text};

pub(super) fn render(listing: &Listing<'_>) -> String {
    let mut text = format!(
        "# Registers of the map `{}`

An address is the one on the wire, from 0. A number is what PLC tools show for it, from 1.
A value is `register × scale + offset`. Wider types have their high word first unless marked.
",
        escaped(&listing.arguments.map)
    );
    let holding: Vec<_> = listing.table(Table::Holding).collect();
    let mirrored = holding.len() == listing.table(Table::Input).count()
        && holding.iter().all(|row| listing.is_mirror(row));
    for (table, title) in Table::ALL.into_iter().zip([
        "Input registers",
        "Holding registers",
        "Discrete inputs",
        "Coils",
    ]) {
        let rows: Vec<_> = listing.table(table).collect();
        if rows.is_empty() || mirrored && table == Table::Holding {
            continue;
        }
        let both = mirrored && table == Table::Input;
        text += &format!("\n## {}\n\n", if both { "Input and holding registers" } else { title });
        text += "| Address | Number | Field | Type | Scale | Unit | Unavailable | Meaning |\n|---|---|---|---|---|---|---|---|\n";
        rows.chunk_by(|one, next| continues_series(one, next))
            .for_each(|run| text += &line(run, both));
    }
    text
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
fn line(run: &[&Row], both: bool) -> String {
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
    let kind = format!("{}{}", first.kind.name(), if swapped { ", low word first" } else { "" });
    let scale = match (first.scale, first.offset) {
        (1.0, 0.0) => String::new(),
        (scale, 0.0) => scale.to_string(),
        (scale, offset) => format!("{scale}, offset {offset}"),
    };
    let [unit, meaning] = [&first.unit, &first.description].map(|text| escaped(text));
    format!(
        "| {address} | {number} | {name} | {kind} | {scale} | {unit} | {} | {meaning} |\n",
        unavailable_text(first)
    )
}

fn escaped(text: &str) -> String {
    text.replace('|', "\\|").replace('`', "'").replace('<', "&lt;")
}
