//! Any table whose header names a time, an id and data: SavvyCAN's, python-can's, ZLG's and their
//! like, also after a spreadsheet has saved them.

mod header;

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use codec::{CanId, Frame, FrameKind};

use self::header::Role;
use super::parsing::{self, Parsed, SECOND, without_0x};

/// Cells stand two or more spaces apart.
const ALIGNED: char = ' ';
/// Since 1970, a count of milliseconds is shorter, and one of microseconds longer.
const MICROSECOND_DIGITS: usize = 15;

pub(super) struct Table {
    separator: char,
    columns: Vec<(Role, String)>,
    /// In the order of the numbers in their names.
    byte_columns: Vec<usize>,
    /// Why no row can be trusted.
    flaw: Option<String>,
    /// In nanoseconds, where the header says.
    time_unit: Option<u64>,
    /// SavvyCAN counts microseconds where others count milliseconds.
    is_savvycan: bool,
    /// python-can counts seconds, and writes data in base64.
    is_python_can: bool,
    /// What lifts the times of a log that starts below zero.
    time_offset: Option<Duration>,
}

fn cells(line: &str, separator: char) -> Vec<&str> {
    fn bare(cell: &str) -> &str {
        cell.trim().trim_matches('"').trim()
    }
    if separator == ALIGNED {
        return line.split("  ").map(bare).filter(|cell| !cell.is_empty()).collect();
    }
    let mut quoted = false;
    let ends_cell = |c: char| {
        quoted ^= c == '"';
        c == separator && !quoted
    };
    line.split(ends_cell).map(bare).collect()
}

impl Table {
    pub(super) fn from_header(line: &str) -> Option<Self> {
        [',', ';', '\t', ALIGNED].into_iter().find_map(|separator| {
            let mut names = cells(line, separator);
            if separator == ALIGNED && names.len() < 3 {
                names = line.split_ascii_whitespace().collect();
            }
            let columns: Vec<_> =
                names.iter().map(|name| (header::role(name), (*name).to_owned())).collect();
            let name_of =
                |role| columns.iter().find(|(known, _)| *known == role).map(|(_, name)| name);
            let is_named =
                |role, wanted| name_of(role).is_some_and(|name| header::plain(name).0 == wanted);
            name_of(Role::Id).and(name_of(Role::Data).or(name_of(Role::Byte)))?;
            let mut byte_columns =
                Vec::from_iter((0..columns.len()).filter(|at| columns[*at].0 == Role::Byte));
            byte_columns.sort_by_key(|at| header::number(&columns[*at].1));
            let numbers = byte_columns.iter().map(|at| header::number(&columns[*at].1));
            Some(Self {
                separator,
                flaw: header::lack_of_byte_column(&Vec::from_iter(numbers)),
                byte_columns,
                time_unit: header::time_unit(name_of(Role::Time)?),
                is_savvycan: is_named(Role::Time, "timestamp") && name_of(Role::Byte).is_some(),
                is_python_can: is_named(Role::Id, "arbitrationid")
                    && name_of(Role::Error).is_some(),
                time_offset: None,
                columns,
            })
        })
    }

    fn column(&self, role: Role) -> Option<usize> {
        self.columns.iter().position(|(known, _)| *known == role)
    }

    fn wrong(&self, role: Role, complaint: &str) -> String {
        let name = self.column(role).map_or("", |column| &self.columns[column].1);
        format!("the column {:?} {complaint}", name.chars().take(40).collect::<String>())
    }

    pub(super) fn parse<'a>(&mut self, line: &'a str) -> Result<Option<Parsed<'a>>, String> {
        let mut cells = cells(line, self.separator);
        // Where single spaces part the cells, only the last column can hold several words.
        if self.separator == ALIGNED
            && cells.len() + 1 < self.columns.len()
            && self.column(Role::Byte).is_none()
        {
            cells = words_then_rest(line, self.columns.len() - 1);
        } else if self.separator == ALIGNED && self.column(Role::Byte).is_some() {
            cells = cells.iter().flat_map(|cell| cell.split_ascii_whitespace()).collect();
        }
        let cell =
            |role| self.column(role).map(|column| cells.get(column).copied().unwrap_or_default());
        let says = |role, words: &[&str]| {
            let text = cell(role)?.to_lowercase();
            Some(
                matches!(text.as_str(), "true" | "1" | "yes")
                    || words.iter().any(|word| text.starts_with(word)),
            )
        };
        let is_header = cell(Role::Id).is_some_and(|id| header::role(id) == Role::Id);
        if is_header
            || cells.iter().all(|cell| cell.is_empty())
            || says(Role::Error, &[]) == Some(true)
        {
            return Ok(None);
        }
        if let Some(flaw) = &self.flaw {
            return Err(flaw.clone());
        }
        // Chinese tools differ in which of these two columns has the id's width.
        let either_has = |word| {
            [Role::Extended, Role::Remote].into_iter().filter_map(cell).any(|text| text == word)
        };
        let extended = match either_has("扩展帧") {
            true => Some(true),
            false => says(Role::Extended, &["ext", "x", "29", "wahr"]),
        };
        let is_standard = |text: &str| {
            let text = text.to_lowercase();
            ["fals", "0", "no", "s", "11"].iter().any(|word| text.starts_with(word))
                || either_has("标准帧")
        };
        if extended == Some(false) && !cell(Role::Extended).is_some_and(is_standard) {
            return Err(self.wrong(Role::Extended, "is neither true nor false"));
        }
        let id = self
            .id(cell(Role::Id).unwrap_or_default(), extended)
            .ok_or_else(|| self.wrong(Role::Id, "is not a CAN id in hex"))?;
        let len = cell(Role::Len)
            .map(|text| match without_0x(text) {
                digits if digits == text => text.parse(),
                hex => usize::from_str_radix(hex, 16),
            })
            .transpose()
            .map_err(|_| self.wrong(Role::Len, "is not a length"))?;
        let is_remote =
            says(Role::Remote, &["remote", "rtr"]) == Some(true) || either_has("远程帧");
        let frame = match is_remote {
            true => Frame::remote(id),
            false => self.frame(id, len, &cells).ok_or_else(|| {
                let role = if self.column(Role::Byte).is_some() { Role::Byte } else { Role::Data };
                self.wrong(role, "does not start as many bytes in hex as the frame is long")
            })?,
        };
        let (stamp, interface) =
            (cell(Role::Time).unwrap_or_default(), cell(Role::Bus).unwrap_or_default());
        let time = self.time(stamp).ok_or_else(|| self.wrong(Role::Time, "is not a time"))?;
        Ok(Some(Parsed { time: Some(time), interface, frame }))
    }

    fn id(&self, text: &str, extended: Option<bool>) -> Option<CanId> {
        let is_decimal =
            header::plain(&self.columns[self.column(Role::Id)?].1).1.starts_with("dec");
        let digits = without_0x(text).trim_end_matches(['h', 'H', 'x', ' ']);
        let number = u32::from_str_radix(digits, if is_decimal { 10 } else { 16 }).ok()?;
        CanId::new(number, extended.unwrap_or(number > 0x7FF || text.ends_with('x')))
    }

    fn frame(&self, id: CanId, len: Option<usize>, cells: &[&str]) -> Option<Frame> {
        let of_words = |words: &mut dyn Iterator<Item = &str>| {
            let words: Vec<_> = words.map(without_0x).take_while(|word| !word.is_empty()).collect();
            let len = len.unwrap_or(words.len());
            parsing::frame(id, len > 8, len, words.into_iter(), 16).ok()
        };
        let kind = |len| if len > 8 { FrameKind::Fd } else { FrameKind::Data };
        if !self.byte_columns.is_empty() {
            // A CAN FD row runs on past the header's last column.
            let columns = self.byte_columns.iter().copied().chain(self.columns.len()..cells.len());
            return of_words(&mut columns.map_while(|column| cells.get(column).copied()));
        }
        let column = self.column(Role::Data)?;
        let text = without_0x(cells.get(column).copied().unwrap_or_default());
        if self.is_python_can {
            let mut bytes = [0; 66];
            let len = BASE64_STANDARD.decode_slice(text, &mut bytes).ok()?;
            return Frame::new(id, kind(len), &bytes[..len]);
        } else if text.len() > 2 && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            let digits =
                text.as_bytes().get(..len.map_or(Some(text.len()), |len| len.checked_mul(2))?)?;
            return Frame::from_hex(id, kind(digits.len() / 2), digits);
        }
        let is_last = column + 1 == self.columns.len();
        let more = cells.get(column + 1..).filter(|_| is_last).unwrap_or_default();
        let words = [text]
            .into_iter()
            .chain(more.iter().copied())
            .flat_map(|cell| cell.split([' ', ',', '-', ':']));
        of_words(&mut words.filter(|word| !word.is_empty()))
    }

    fn time(&mut self, stamp: &str) -> Option<Duration> {
        if stamp.contains(':') {
            return match stamp.trim_end_matches('Z').split_once([' ', 'T']) {
                Some((date, clock)) => parsing::calendar_time(&date.replace('/', "-"), clock)
                    .or_else(|| parsing::time_of_day(clock).ok()),
                None => parsing::time_of_day(stamp).ok(),
            };
        }
        let digits = stamp.trim_start_matches('-');
        let unit = self.time_unit.unwrap_or(match digits.len() {
            _ if self.is_python_can || digits.contains(['.', ',']) => SECOND,
            len if self.is_savvycan || len >= MICROSECOND_DIGITS => 1000,
            _ => 1_000_000,
        });
        // Python writes a small number with an exponent.
        let with_exponent = || {
            Duration::try_from_secs_f64(digits.parse().ok().filter(|_| digits.contains("e-"))?).ok()
        };
        let size = parsing::time(digits, unit).ok().or_else(with_exponent)?.min(parsing::MAX_TIME);
        let is_negative = digits.len() < stamp.len();
        let time_offset =
            *self.time_offset.get_or_insert(if is_negative { size } else { Duration::ZERO });
        Some(if is_negative { time_offset.saturating_sub(size) } else { time_offset + size })
    }
}

/// The first `count` words, and then the rest of the line as one.
fn words_then_rest(mut line: &str, count: usize) -> Vec<&str> {
    let mut cells = Vec::new();
    while cells.len() < count
        && let Some((word, rest)) = line.split_once(' ')
    {
        cells.push(word);
        line = rest.trim_start();
    }
    cells.push(line);
    cells
}
