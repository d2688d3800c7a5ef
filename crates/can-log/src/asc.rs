//! Vector's ASCII logging format.

use std::time::Duration;

use codec::{CanId, Frame};

use super::parsing::{self, BAD_DATA, BAD_ID, MAX_TIME, Outcome, Parsed};

const HEADERS: [&str; 6] =
    ["date ", "base ", "internal events", "no internal events", "begin trigger", "end trigger"];

#[derive(Default)]
pub(super) struct Asc {
    decimal: bool,
    /// Each timestamp counts from the line before.
    relative: bool,
    last: Duration,
}

impl Asc {
    pub(super) fn is_header(line: &str) -> bool {
        HEADERS.iter().any(|header| {
            line.get(..header.len()).is_some_and(|start| start.eq_ignore_ascii_case(header))
        })
    }

    pub(super) fn parse<'a>(&mut self, line: &'a str) -> Outcome<'a> {
        if Self::is_header(line) {
            let line = line.to_lowercase();
            if line.starts_with("base") {
                (self.decimal, self.relative) = (line.contains("dec"), line.contains("relative"));
            }
            return Ok(None);
        }
        let mut words = line.split_ascii_whitespace();
        let time = parsing::time(words.next().unwrap_or_default(), 1_000_000_000)?;
        self.last = if self.relative { (self.last + time).min(MAX_TIME) } else { time };
        let words: Vec<_> = words.collect();
        let radix = if self.decimal { 10 } else { 16 };
        let is_direction =
            |word: &str| word.eq_ignore_ascii_case("rx") || word.eq_ignore_ascii_case("tx");
        let (interface, frame) = match words[..] {
            _ if words.iter().any(|word| word.eq_ignore_ascii_case("ErrorFrame")) => {
                return Ok(None);
            }
            ["CANFD", channel, direction, id, ref rest @ ..] if is_direction(direction) => {
                // A message name may stand before the two flags and the length code.
                let named = rest.first().is_some_and(|word| !matches!(*word, "0" | "1"));
                let [_, _, _, len, data @ ..] = &rest[usize::from(named)..] else {
                    return Err(BAD_DATA);
                };
                let len = len.parse().map_err(|_| BAD_DATA)?;
                // The flags after the data tell CAN FD from classic frames in this notation.
                let flags =
                    data.get(len..).and_then(|after| u32::from_str_radix(after.get(2)?, 16).ok());
                let id = self.id(id)?;
                match flags {
                    Some(flags) if flags & 0x10 != 0 && len <= 8 => (channel, Frame::remote(id)),
                    _ => (
                        channel,
                        parsing::frame(
                            id,
                            len > 8 || flags.is_none_or(|flags| flags & 0x1000 != 0),
                            len,
                            data.iter().copied(),
                            radix,
                        )?,
                    ),
                }
            }
            [channel, id, direction, ref rest @ ..] if is_direction(direction) => match rest {
                ["r" | "R", ..] => (channel, Frame::remote(self.id(id)?)),
                ["d" | "D", len, data @ ..] => {
                    let len = match usize::from_str_radix(len, radix).map_err(|_| BAD_DATA)? {
                        len @ 0..=8 => len,
                        // A length or a length code: the bytes themselves tell.
                        _ => data
                            .iter()
                            .take_while(|word| u8::from_str_radix(word, radix).is_ok())
                            .count()
                            .max(8),
                    };
                    (
                        channel,
                        parsing::frame(self.id(id)?, len > 8, len, data.iter().copied(), radix)?,
                    )
                }
                _ => return Err(BAD_DATA),
            },
            [] | [_] => return Err("it ends early"),
            [_, id] if self.id(id).is_ok() => return Err("it ends early"),
            // Statistics, status and other events.
            _ => return Ok(None),
        };
        Ok(Some(Parsed { time: Some(self.last), interface, frame }))
    }

    fn id(&self, word: &str) -> Result<CanId, &'static str> {
        let digits = word.trim_end_matches(['x', 'X']);
        let number =
            u32::from_str_radix(digits, if self.decimal { 10 } else { 16 }).map_err(|_| BAD_ID)?;
        CanId::new(number, digits.len() < word.len()).ok_or(BAD_ID)
    }
}
