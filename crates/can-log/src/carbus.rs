//! CarBus Analyzer's trace: time, channel, flags, id, length and data, between tabs.

use codec::CanId;

use super::parsing::{self, BAD_DATA, BAD_ID, ENDS_EARLY, Outcome, Parsed, SECOND};

pub(super) fn is_header(line: &str) -> bool {
    line.starts_with("@ TEXT @")
}

pub(super) fn parse(line: &str) -> Outcome<'_> {
    if is_header(line) {
        return Ok(None);
    }
    let cells: Vec<_> = line.split('\t').collect();
    let [time, interface, flags, id, len, ref rest @ ..] = cells[..] else {
        return Err(ENDS_EARLY);
    };
    // Version 2 has four digits, and version 3 has eight.
    if ![4, 8].contains(&flags.len()) {
        return Err("its flags are neither four nor eight digits");
    }
    let id = CanId::from_hex(id, id.len() > 3).ok_or(BAD_ID)?;
    let len = len.parse().map_err(|_| BAD_DATA)?;
    let frame =
        parsing::frame(id, len > 8, len, rest.first().unwrap_or(&"").split_ascii_whitespace(), 16)?;
    Ok(Some(Parsed { time: Some(parsing::time(time, SECOND)?), interface, frame }))
}
