//! BusMaster's log: `17:14:03:0436 Rx 1 0x351 s 2 14 02`, under headers between stars.

use std::time::Duration;

use codec::{CanId, Frame};

use super::parsing::{self, BAD_DATA, BAD_ID, ENDS_EARLY, MAX_TIME, Outcome, Parsed};

#[derive(Default)]
pub(super) struct BusMaster {
    decimal: bool,
    /// Each timestamp counts from the line before.
    relative: bool,
    last: Duration,
}

impl BusMaster {
    pub(super) fn parse<'a>(&mut self, line: &'a str) -> Outcome<'a> {
        if line.starts_with("***") {
            match line.trim_matches('*') {
                base @ ("HEX" | "DEC") => self.decimal = base == "DEC",
                mode if mode.ends_with(" MODE") => self.relative = mode.starts_with("RELATIVE"),
                _ => {}
            }
            return Ok(None);
        }
        let words: Vec<_> = line.split_ascii_whitespace().collect();
        let [time, "Rx" | "Tx", interface, id, kind, ref rest @ ..] = words[..] else {
            return Err(ENDS_EARLY);
        };
        let time = parsing::time_of_day(time)?;
        self.last = if self.relative { (self.last + time).min(MAX_TIME) } else { time };
        let radix = if self.decimal { 10 } else { 16 };
        let number = u32::from_str_radix(parsing::without_0x(id), radix).map_err(|_| BAD_ID)?;
        let id = CanId::new(number, kind.starts_with('x')).ok_or(BAD_ID);
        let frame = match (kind, rest) {
            ("sr" | "xr", _) => Frame::remote(id?),
            ("s" | "x" | "s-fd" | "x-fd", [len, data @ ..]) => {
                let len = len.parse().map_err(|_| BAD_DATA)?;
                parsing::frame(
                    id?,
                    kind.ends_with("fd") || len > 8,
                    len,
                    data.iter().copied(),
                    radix,
                )?
            }
            ("ERR", _) => return Ok(None),
            _ => return Err(BAD_DATA),
        };
        Ok(Some(Parsed { time: Some(self.last), interface, frame }))
    }
}
