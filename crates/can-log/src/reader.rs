//! Opens a log of any format, and gives up early on a file that is none.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use crate::blf::{self, Blf};
use crate::format::Format;
use crate::gzip::Unpacked;
use crate::lines::{Lines, TOO_LONG};
use crate::parsing::{MAX_TIME, Parsed};

/// What may come before the first frame: a terminal's log can start with a device's banner.
const MAX_NOISE: u64 = 100_000;
const BAD_LINE_COSTS: u64 = 50;
const LONG_LINE_COSTS: u64 = 10_000;

#[derive(Debug)]
pub enum Entry<'a> {
    Frame(Parsed<'a>),
    /// A header, a comment or an error frame.
    Nothing,
    /// Why the line is skipped.
    Bad(Cow<'static, str>),
}

enum Source<R: Read> {
    Unopened(R),
    Text(Box<Lines<BufReader<Unpacked<R>>>>),
    Blf(Box<Blf<BufReader<Unpacked<R>>>>),
    Ended,
}

/// The frames of a log, read in constant memory.
pub struct Reader<R: Read> {
    source: Source<R>,
    format: Format,
    number: u64,
    has_frames: bool,
    /// How much has come that was no frame, before the first one.
    noise_before_frames: u64,
    /// The first line that a known format refused, and why.
    first_refusal: Option<(u64, Cow<'static, str>)>,
}

impl<R: Read> Reader<R> {
    pub fn new(source: R) -> Self {
        Self {
            source: Source::Unopened(source),
            format: Format::default(),
            number: 0,
            has_frames: false,
            noise_before_frames: 0,
            first_refusal: None,
        }
    }

    /// Of the line or binary object that was read last, from 1.
    pub fn line_number(&self) -> u64 {
        self.number
    }

    /// Whether the next line may have to wait for input.
    pub fn is_drained(&self) -> bool {
        matches!(&self.source, Source::Text(lines) if lines.is_drained())
    }

    pub fn has_frames(&self) -> bool {
        self.has_frames
    }

    /// Why no frame has come, in words that follow "it has".
    pub fn lack_of_frames(&self) -> String {
        match &self.first_refusal {
            Some((line, cause)) => format!("no CAN frame that can be read; at line {line}, {cause}"),
            None => "no CAN frame; the formats are candump, ASC, BLF, TRC, CRTD, CarBus, BusMaster, Yacht Devices, canboat, and tables with a time, an id and data".to_owned(),
        }
    }

    fn open(source: R) -> io::Result<Source<R>> {
        let mut bytes = BufReader::new(Unpacked::open(source)?);
        Ok(match bytes.fill_buf()?.starts_with(blf::SIGNATURE) {
            true => Source::Blf(Box::new(Blf::open(bytes)?)),
            false => Source::Text(Box::new(Lines::new(bytes))),
        })
    }

    /// `None` at the end, which comes early in a file that is no log.
    pub fn next_entry(&mut self) -> io::Result<Option<Entry<'_>>> {
        if matches!(self.source, Source::Unopened(_))
            && let Source::Unopened(source) = std::mem::replace(&mut self.source, Source::Ended)
        {
            self.source = Self::open(source)?;
        }
        if let Some(parsed) = self.format.next_of_line() {
            return Ok(Some(Entry::Frame(parsed)));
        }
        if self.noise_before_frames >= MAX_NOISE {
            return Ok(None);
        }
        let read = match &mut self.source {
            Source::Text(lines) => {
                lines.next().map(|line| line.map(|text| self.format.parse(text?.trim())))
            }
            Source::Blf(blf) => blf.next().map(|object| object.map(|outcome| Ok(outcome?))),
            Source::Unopened(_) | Source::Ended => Ok(None),
        };
        let is_damage = |error: &io::Error| {
            matches!(
                error.kind(),
                ErrorKind::UnexpectedEof | ErrorKind::InvalidData | ErrorKind::InvalidInput
            )
        };
        let outcome = match read {
            Ok(Some(outcome)) => outcome,
            // The frames before the damage are still good.
            Err(error) if self.has_frames && is_damage(&error) => {
                self.noise_before_frames = MAX_NOISE;
                Err(format!("the file is damaged or cut short from here on: {error}").into())
            }
            other => return other.map(|_| None),
        };
        self.number += 1;
        let is_known = !matches!(self.format, Format::Unknown);
        let (entry, cost) = match outcome {
            // Each format bounds the times that it reads, but some add two of them.
            Ok(Some(parsed)) => (
                Entry::Frame(Parsed { time: parsed.time.map(|time| time.min(MAX_TIME)), ..parsed }),
                0,
            ),
            Ok(None) => (Entry::Nothing, u64::from(!is_known)),
            Err(cause) => {
                // In noise, some line will look like a header sooner or later.
                if is_known
                    && self.first_refusal.is_none()
                    && self.noise_before_frames < 5 * BAD_LINE_COSTS
                {
                    self.first_refusal = Some((self.number, cause.clone()));
                }
                let cost = if cause == TOO_LONG { LONG_LINE_COSTS } else { BAD_LINE_COSTS };
                (Entry::Bad(cause), cost)
            }
        };
        self.has_frames |= matches!(entry, Entry::Frame(_));
        self.noise_before_frames += if self.has_frames { 0 } else { cost };
        Ok(Some(entry))
    }
}
