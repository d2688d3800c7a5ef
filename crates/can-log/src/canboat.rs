//! canboat's plain format: the time, priority, PGN, source, destination, length and bytes, as
//! `2020-08-22T13:52:36.950Z,6,127508,1,255,8,05,8c,06,2f,00,ff,ff,00`.
//!
//! A line of more than eight bytes is a whole fast packet, and is given as that packet's frames.

use std::time::Duration;

use codec::{CanId, Frame, FrameKind};

use super::parsing::{self, BAD_DATA, BAD_ID, BAD_TIME, ENDS_EARLY, MAX_TIME, Outcome, Parsed};

/// From here on, a PGN is an adapter's own report.
const NOT_ON_THE_BUS: u32 = 0x4_0000;

#[derive(Default)]
pub(super) struct Canboat {
    time: Duration,
    /// The frames of the last line that are still to be given, the last first.
    rest: Vec<Frame>,
    packets: u8,
}

impl Canboat {
    pub(super) fn parse(&mut self, line: &str) -> Outcome<'static> {
        let cells: Vec<_> = line.split(',').map(str::trim).collect();
        let [stamp, priority, pgn, source, destination, len, ref data @ ..] = cells[..] else {
            return Err(ENDS_EARLY);
        };
        let time = time(stamp)?;
        let pgn: u32 = pgn.parse().map_err(|_| BAD_ID)?;
        if pgn >= NOT_ON_THE_BUS {
            return Ok(None);
        }
        let id = id(priority, pgn, source, destination).ok_or(BAD_ID)?;
        let data = len.parse().ok().and_then(|len: usize| data.get(..len)).ok_or(BAD_DATA)?;
        let bytes: Result<Vec<_>, _> = data.iter().map(|hex| u8::from_str_radix(hex, 16)).collect();
        let bytes = bytes.map_err(|_| BAD_DATA)?;
        self.rest =
            Frame::new(id, FrameKind::Data, &bytes).map(|one| vec![one]).unwrap_or_else(|| {
                self.packets = self.packets.wrapping_add(1);
                Frame::fast_packet(id, self.packets, &bytes)
            });
        self.rest.reverse();
        self.time = time;
        Ok(self.next_of_line())
    }

    pub(super) fn next_of_line(&mut self) -> Option<Parsed<'static>> {
        Some(Parsed { time: Some(self.time), interface: "", frame: self.rest.pop()? })
    }
}

fn id(priority: &str, pgn: u32, source: &str, destination: &str) -> Option<CanId> {
    let number = |text: &str| text.parse::<u8>().ok().map(u32::from);
    let (priority, source) = (number(priority).filter(|level| *level < 8)?, number(source)?);
    let has_destination = pgn >> 8 & 0xFF < 0xF0;
    let group = if has_destination { pgn & !0xFF | number(destination)? } else { pgn };
    CanId::new(priority << 26 | group << 8 | source, true)
}

/// Seconds since 1970, from a date and a time with `T`, `-` or a space between. A zone is left out.
fn time(stamp: &str) -> Result<Duration, &'static str> {
    let mut parts = stamp.splitn(4, ['-', 'T', ' ']);
    let mut number = || parts.next()?.parse::<u16>().ok().map(u64::from);
    let days = number().zip(number()).zip(number());
    let days = days.and_then(|((year, month), day)| days_since_1970(year, month, day));
    let clock = parts.next().and_then(|clock| clock.split(['Z', '+', '-']).next());
    let (days, clock) = days.zip(clock).ok_or(BAD_TIME)?;
    Ok((Duration::from_secs(86_400 * days) + parsing::time_of_day(clock)?).min(MAX_TIME))
}

fn days_since_1970(year: u64, month: u64, day: u64) -> Option<u64> {
    match (year, month, day) {
        // A logger without a clock starts on the eve of 1970, west of Greenwich.
        (..1970, ..) => Some(0),
        (_, 1..=12, 1..) => parsing::days_since_1970(year, month, day),
        _ => None,
    }
}
