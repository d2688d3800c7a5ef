//! What the formats' parsers share: their result, and the reading of times, ids and bytes.

use std::time::Duration;

use codec::{CanId, Frame, FrameKind};

/// Thousands of years; it keeps sums of times from overflowing.
pub const MAX_TIME: Duration = Duration::from_secs(100_000_000_000);
pub(super) const SECOND: u64 = 1_000_000_000;
pub(super) const ENDS_EARLY: &str = "it ends early";
pub(super) const BAD_TIME: &str = "its timestamp is not a number";
pub(super) const BAD_ID: &str = "its CAN id is not valid";
pub(super) const BAD_DATA: &str = "its data bytes are not valid, or do not match its length";

#[derive(Debug)]
pub struct Parsed<'a> {
    pub time: Option<Duration>,
    pub interface: &'a str,
    pub frame: Frame,
}

/// `Ok(None)` for a line that is meant to hold no frame.
pub(super) type Outcome<'a> = Result<Option<Parsed<'a>>, &'static str>;

/// A time of day, with its fraction after a point, a comma or a third colon.
pub(super) fn time_of_day(text: &str) -> Result<Duration, &'static str> {
    let mut parts = text.splitn(3, ':');
    let mut whole = || parts.next()?.parse::<u16>().ok().map(u64::from);
    let minutes =
        whole().zip(whole()).map(|(hours, minutes)| 60 * hours + minutes).ok_or(BAD_TIME)?;
    let seconds = time(&parts.next().ok_or(BAD_TIME)?.replacen(':', ".", 1), SECOND)?;
    Ok((Duration::from_secs(60 * minutes) + seconds).min(MAX_TIME))
}

/// For a format that does not say how wide an id is.
pub(super) fn id_by_size(hex: &str) -> Result<CanId, &'static str> {
    CanId::from_hex(hex, false).or_else(|| CanId::from_hex(hex, true)).ok_or(BAD_ID)
}

pub(super) fn without_0x(word: &str) -> &str {
    word.strip_prefix("0x").or_else(|| word.strip_prefix("0X")).unwrap_or(word)
}

/// `split_once` for an ASCII separator, which is several times quicker on short words.
#[inline]
pub(super) fn split(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// A decimal number of units of `unit_nanos`, with a point or a comma, read exactly.
#[inline]
pub(super) fn time(text: &str, unit_nanos: u64) -> Result<Duration, &'static str> {
    let (whole, fraction) = split(text, b'.').or_else(|| split(text, b',')).unwrap_or((text, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(BAD_TIME);
    }
    let digit = |place| fraction.as_bytes().get(place).map_or(0, |digit| u64::from(digit - b'0'));
    let billionths = (0..9).fold(0, |sum, place| sum * 10 + digit(place));
    let whole: u64 = whole.parse().map_err(|_| BAD_TIME)?;
    let per_second = 1_000_000_000 / unit_nanos;
    let nanos = whole % per_second * unit_nanos + billionths / per_second;
    Some(Duration::new(whole / per_second, nanos as u32))
        .filter(|time| *time <= MAX_TIME)
        .ok_or(BAD_TIME)
}

/// A frame from `len` bytes that stand as separate words.
pub(super) fn frame<'a>(
    id: CanId,
    is_fd: bool,
    len: usize,
    words: impl Iterator<Item = &'a str>,
    radix: u32,
) -> Result<Frame, &'static str> {
    let mut bytes = [0; 64];
    let data = bytes.get_mut(..len).ok_or(BAD_DATA)?;
    let mut words = words.map(|word| u8::from_str_radix(word, radix).ok());
    for byte in data.iter_mut() {
        *byte = words.next().flatten().ok_or(BAD_DATA)?;
    }
    Frame::new(id, if is_fd { FrameKind::Fd } else { FrameKind::Data }, data).ok_or(BAD_DATA)
}

/// `None` for an earlier date.
pub(super) fn days_since_1970(year: u64, month: u64, day: u64) -> Option<u64> {
    // Counted from March, a leap day is the last of its year.
    let (year, month) =
        if month > 2 { (year, month - 3) } else { (year.checked_sub(1)?, month + 9) };
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day;
    days.checked_sub(719_469)
}

/// A date and a time of day, as seconds since 1970 in the log's own time zone.
pub(super) fn calendar_time(date: &str, clock: &str) -> Option<Duration> {
    let mut parts = date.split('-').chain(clock.splitn(3, ':'));
    let mut next = |max: u64| parts.next()?.parse::<u64>().ok().filter(|number| *number <= max);
    let (year, month, day, hour, minute) =
        (next(4000)?, next(12)?, next(31)?, next(23)?, next(59)?);
    let minutes = (days_since_1970(year, month, day)? * 24 + hour) * 60 + minute;
    Some(Duration::from_secs(minutes * 60) + time(parts.next()?, SECOND).ok()?)
}
