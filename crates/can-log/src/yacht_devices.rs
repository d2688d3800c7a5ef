//! The raw log of Yacht Devices' gateways: `09:15:00.008 R 19F21200 00 09 F8`.

use codec::CanId;

use super::parsing::{self, BAD_ID, ENDS_EARLY, Outcome, Parsed};

pub(super) fn parse(line: &str) -> Outcome<'_> {
    let mut words = line.split_ascii_whitespace();
    let time = Some(parsing::time_of_day(words.next().unwrap_or_default())?);
    if !matches!(words.next(), Some("R" | "T")) {
        return Err("it is not a CAN frame");
    }
    let id = words.next().ok_or(ENDS_EARLY)?;
    let id = CanId::from_hex(id, id.len() > 3).ok_or(BAD_ID)?;
    let frame = parsing::frame(id, false, words.clone().count(), words, 16)?;
    Ok(Some(Parsed { time, interface: "", frame }))
}
