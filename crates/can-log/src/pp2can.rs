//! The log of CANLAB's PP2CAN: `> 45 10:48:55.66:0.00 St 0xAD 0 2 FF FF p:2`.

use codec::{CanId, Frame};

use super::parsing::{self, BAD_DATA, BAD_ID, BAD_TIME, Outcome, Parsed};

pub(super) fn parse(line: &str) -> Outcome<'_> {
    let words: Vec<_> = line.split_ascii_whitespace().collect();
    let [">" | "<", _, stamp, width @ ("St" | "Ext"), id, remote, len, ref data @ ..] = words[..]
    else {
        return Err("it is not a CAN frame");
    };
    // The milliseconds are a number of their own, without leading zeros.
    let (clock, rest) = stamp.split_once('.').ok_or(BAD_TIME)?;
    let milliseconds = parsing::time(rest.split(':').next().unwrap_or_default(), 1_000_000)?;
    let time = Some(parsing::time_of_day(clock)? + milliseconds);
    let id = CanId::from_hex(parsing::without_0x(id), width == "Ext").ok_or(BAD_ID)?;
    let len = len.parse().map_err(|_| BAD_DATA)?;
    let frame = match remote {
        "0" => parsing::frame(id, len > 8, len, data.iter().copied(), 16)?,
        _ => Frame::remote(id),
    };
    let interface = data.last().and_then(|word| word.strip_prefix("p:")).unwrap_or_default();
    Ok(Some(Parsed { time, interface, frame }))
}
