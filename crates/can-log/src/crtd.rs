//! The CRTD format of Open Vehicles: `1700000000.000000 1R11 351 14 02`.

use codec::CanId;

use super::parsing::{self, BAD_ID, ENDS_EARLY, Outcome, Parsed, SECOND};

pub(super) fn is_comment(line: &str) -> bool {
    let mut words = line.split_ascii_whitespace();
    words.next().is_some_and(|time| parsing::time(time, SECOND).is_ok())
        && matches!(words.next(), Some("CXX" | "CVR"))
}

pub(super) fn parse(line: &str) -> Outcome<'_> {
    let mut words = line.split_ascii_whitespace();
    let time = Some(parsing::time(words.next().unwrap_or_default(), SECOND)?);
    let kind = words.next().ok_or(ENDS_EARLY)?;
    let (interface, kind) = kind.split_at(kind.bytes().take_while(u8::is_ascii_digit).count());
    let extended = match kind {
        "R11" | "T11" => false,
        "R29" | "T29" => true,
        _ if kind.starts_with('C') => return Ok(None),
        _ => return Err("its kind of record is not known"),
    };
    let id = CanId::from_hex(words.next().ok_or(ENDS_EARLY)?, extended).ok_or(BAD_ID)?;
    let frame = parsing::frame(id, false, words.clone().count(), words, 16)?;
    Ok(Some(Parsed { time, interface, frame }))
}
