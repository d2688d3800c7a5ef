//! IEC 61131-3 structured text: a structure, and the function that fills it from registers.

use register_map::{Row, Table, Type, WordOrder};

use super::{Listing, marker};

/// Words that a name of one part could collide with.
const KEYWORDS: &str = "abs action add and array at bool by byte case class constant date dint div do dt dword else \
    exit false final find for from function if in int interface left len limit lint ln log lreal lword max method mid \
    min mod move mul mux not null of on or override private program public real ref repeat resource retain return \
    right sel sin sint step string struct sub super task then this time to tod transition true type udint uint \
    ulint until usint using var while with word xor";

/// Vendors disagree on whether DWORD_TO_REAL copies bits or converts, so this does neither.
const FLOAT_FUNCTION: &str = "
(* An IEEE 754 number from its sign, exponent and fraction; bias is 127 or 1023. *)
FUNCTION BmsgateFloat : LREAL
VAR_INPUT
    negative : BOOL;
    exponent : DINT;
    fraction : LREAL;
    bias : DINT;
END_VAR
    IF exponent = 0 OR exponent > 2 * bias THEN
        BmsgateFloat := 0.0;
    ELSE
        BmsgateFloat := (1.0 + fraction) * EXPT(LREAL#2.0, DINT_TO_LREAL(exponent - bias));
    END_IF;
    IF negative THEN
        BmsgateFloat := -BmsgateFloat;
    END_IF;
END_FUNCTION
";

pub(super) fn render(listing: &Listing<'_>) -> String {
    let mut tags = listing.tags();
    tags.retain(|(_, row)| !matches!(row.kind, Type::Bit | Type::Text));
    let (mut members, mut statements, mut arrays) = (String::new(), String::new(), String::new());
    for table in [Table::Input, Table::Holding] {
        let own = tags.iter().filter(|(_, row)| row.table == table);
        if let Some((first, last)) = own.clone().next().zip(own.clone().next_back()) {
            let end = last.1.address + (last.1.words - 1);
            arrays += &format!(
                "    {} : ARRAY[{}..{end}] OF WORD; (* by address on the wire *)\n",
                table.name(),
                first.1.address
            );
        }
    }
    for (tag, row) in &tags {
        let name = if KEYWORDS.split_whitespace().any(|keyword| keyword == tag) {
            format!("{tag}_value")
        } else {
            tag.clone()
        };
        let (kind, value) = value(row);
        let comment: String = format!("{} {}", row.description, row.unit)
            .chars()
            .filter(|c| c.is_ascii() && !"*{}".contains(*c))
            .collect();
        members +=
            &format!("    {name} : {kind}; (* {} *)\n    {name}_valid : BOOL;\n", comment.trim());
        statements += &format!("    battery.{name}_valid := {};\n", validity(row));
        statements += &format!(
            "    IF battery.{name}_valid THEN battery.{name} := {value}; ELSE battery.{name} := {kind}#{}; END_IF;\n",
            if kind == "LREAL" { "0.0" } else { "0" }
        );
    }
    let helper = if tags.iter().any(|(_, row)| row.kind.is_float()) { FLOAT_FUNCTION } else { "" };
    format!(
        "(* A value counts only while its _valid flag is TRUE. Texts and discrete inputs are left out. *)
TYPE BmsgateBattery :
STRUCT
{members}END_STRUCT;
END_TYPE
{helper}
(* Pass read_ok := FALSE after an exception or a timeout: the array then holds old values. *)
FUNCTION BmsgateDecode : BOOL
VAR_INPUT
    read_ok : BOOL;
END_VAR
VAR_IN_OUT
{arrays}    battery : BmsgateBattery;
END_VAR
{statements}    BmsgateDecode := read_ok;
END_FUNCTION
"
    )
}

/// The row's registers, the high word first.
fn words(row: &Row) -> Vec<String> {
    let mut words: Vec<_> = (0..row.words)
        .map(|word| format!("{}[{}]", row.table.name(), row.address + word))
        .collect();
    if row.word_order == WordOrder::Little {
        words.reverse();
    }
    words
}

fn validity(row: &Row) -> String {
    let Some(marker) = marker(row) else { return "read_ok".to_owned() };
    let places = (0..row.words).rev();
    let equal: Vec<_> = words(row)
        .iter()
        .zip(places)
        .map(|(word, place)| format!("({word} = 16#{:04X})", (marker >> (16 * place)) as u16))
        .collect();
    format!("read_ok AND NOT ({})", equal.join(" AND "))
}

/// The member's type, and the expression for it.
fn value(row: &Row) -> (&'static str, String) {
    let words = words(row);
    let unsigned = |word: &str| format!("UINT_TO_LREAL(WORD_TO_UINT({word}))");
    // Arithmetic in LREAL needs no 64-bit types, which small PLCs lack.
    let joined = |high: String| {
        words[1..].iter().fold(high, |sum, word| format!("({sum} * 65536.0 + {})", unsigned(word)))
    };
    let high = &words[0];
    let number = match row.kind {
        Type::U16 if (row.scale, row.offset) == (1.0, 0.0) => {
            return ("UINT", format!("WORD_TO_UINT({high})"));
        }
        Type::F32 | Type::F64 => {
            let (shift, bias, steps) = if row.kind == Type::F32 {
                (7, 127, "8388608.0")
            } else {
                (4, 1023, "4503599627370496.0")
            };
            let fraction = joined(unsigned(&format!("{high} AND 16#{:04X}", (1 << shift) - 1)));
            let exponent = format!("UINT_TO_DINT(WORD_TO_UINT(SHR({high} AND 16#7FFF, {shift})))");
            format!(
                "BmsgateFloat(({high} AND 16#8000) <> 16#0000, {exponent}, {fraction} / {steps}, {bias})"
            )
        }
        kind if kind.is_signed() => joined(format!("INT_TO_LREAL(WORD_TO_INT({high}))")),
        _ => joined(unsigned(high)),
    };
    let literal = |number: f64| {
        if number.fract() == 0.0 { format!("({number:.1})") } else { format!("({number})") }
    };
    let scale = if row.scale == 1.0 { String::new() } else { format!(" * {}", literal(row.scale)) };
    let offset =
        if row.offset == 0.0 { String::new() } else { format!(" + {}", literal(row.offset)) };
    ("LREAL", format!("{number}{scale}{offset}"))
}
