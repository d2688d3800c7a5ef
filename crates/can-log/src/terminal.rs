//! What microcontroller sketches print: milliseconds, id, length and data, as `7556 54A 2 10 0`.

use super::parsing::{self, BAD_DATA, ENDS_EARLY, Outcome, Parsed};

pub(super) fn parse(line: &str) -> Outcome<'_> {
    let words: Vec<_> = line.split_ascii_whitespace().collect();
    let [time, id, len, ref data @ ..] = words[..] else { return Err(ENDS_EARLY) };
    if data.is_empty() || len.parse() != Ok(data.len()) {
        return Err(BAD_DATA);
    }
    let frame = parsing::frame(
        parsing::id_by_size(id)?,
        data.len() > 8,
        data.len(),
        data.iter().copied(),
        16,
    )?;
    let unit = if time.contains('.') { parsing::SECOND } else { 1_000_000 };
    Ok(Some(Parsed { time: Some(parsing::time(time, unit)?), interface: "", frame }))
}
