//! One bus's frames from a log, and whether a battery is among them.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use can_log::{Entry, MAX_TIME, Reader};
use codec::dbc::HeardIds;
use codec::{CanId, Frame, Heard, Protocol};

use crate::evidence::Evidence;

/// The pace of a log that has no timestamps.
const UNTIMED_STEP: Duration = Duration::from_millis(10);

const JITTER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// The log's own timestamp.
    pub time: Duration,
    /// Since the first frame. It never goes back, even where the log's clock does.
    pub elapsed: Duration,
    pub frame: Frame,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    Frame(Record),
    /// A header, a comment, an error frame, or a frame of another interface.
    Nothing,
    /// Why the line is skipped.
    Bad(String),
}

/// One bus's frames from a log, read in constant memory.
pub struct Recording<R: Read> {
    reader: Reader<R>,
    protocol: Arc<Protocol>,
    /// A log may hold several buses, whose batteries share ids and must not be mixed.
    interface: Option<String>,
    other_interface_noted: bool,
    last: Option<(Duration, Duration)>,
    /// A battery of the protocol has shown itself, and not just one of its ids.
    confirmed: bool,
    evidence: Evidence,
    /// The same frames, with each id in the other width.
    other_width: Evidence,
    heard: HeardIds,
}

impl<R: Read> Recording<R> {
    /// Without `interface`, the first one on which a battery speaks is read.
    pub fn new(source: R, protocol: Arc<Protocol>, interface: Option<String>) -> Self {
        Self {
            reader: Reader::new(source),
            protocol,
            other_interface_noted: interface.is_some(),
            interface,
            last: None,
            confirmed: false,
            evidence: Evidence::default(),
            other_width: Evidence::default(),
            heard: HeardIds::default(),
        }
    }

    /// Of the line that was read last, from 1.
    pub fn line_number(&self) -> u64 {
        self.reader.line_number()
    }

    /// Whether the next line may have to wait for input.
    pub fn is_drained(&self) -> bool {
        self.reader.is_drained()
    }

    /// False until the file has shown itself to be a log. Till then, bad lines are not worth a word.
    pub fn has_frames(&self) -> bool {
        self.reader.has_frames()
    }

    /// `None` at the end.
    pub fn next_line(&mut self) -> io::Result<Option<Line>> {
        let parsed = match self.reader.next_entry()? {
            None => return Ok(None),
            Some(Entry::Frame(parsed)) => parsed,
            Some(Entry::Nothing) => return Ok(Some(Line::Nothing)),
            Some(Entry::Bad(cause)) => return Ok(Some(Line::Bad(cause.into_owned()))),
        };
        let frame = parsed.frame;
        let is_answer = || {
            matches!(self.protocol.classify(&frame), Heard::Answer { .. } | Heard::Rejected { .. })
                || self.protocol.is_announced_by(&frame)
        };
        if let Some(chosen) = self.interface.as_ref().filter(|chosen| *chosen != parsed.interface) {
            if self.other_interface_noted || !is_answer() {
                return Ok(Some(Line::Nothing));
            }
            self.other_interface_noted = true;
            let other = parsed.interface;
            return Ok(Some(Line::Bad(format!(
                "it and the like are from interface {other:?}, and only {chosen:?} is read"
            ))));
        }
        if !self.confirmed {
            self.evidence.add(&frame);
            self.heard.add(&frame);
            let other_id = CanId::new(frame.id().number(), !frame.id().is_extended());
            if let Some(other) = other_id.and_then(|id| Frame::new(id, frame.kind(), frame.data()))
            {
                self.other_width.add(&other);
            }
            if is_answer() {
                self.interface.get_or_insert_with(|| parsed.interface.to_owned());
                self.confirmed =
                    self.protocol.is_dbc() || self.evidence.shows_battery(&self.protocol);
            }
        }
        let time = parsed
            .time
            .unwrap_or_else(|| self.last.map_or(Duration::ZERO, |(time, _)| time + UNTIMED_STEP));
        let elapsed =
            self.last.map_or(Duration::ZERO, |(last, elapsed)| elapsed + time.saturating_sub(last));
        // A line that is slightly out of order must not count its gap twice.
        let latest =
            self.last.map(|(last, _)| last).filter(|last| (time..time + JITTER).contains(last));
        self.last = Some((latest.unwrap_or(time), elapsed.min(MAX_TIME)));
        Ok(Some(Line::Frame(Record { time, elapsed, frame })))
    }

    /// At the end: why nothing was of use, if nothing was.
    pub fn mismatch(&self) -> Option<String> {
        if self.confirmed {
            return None;
        }
        let (protocol, frames) = (self.protocol.name(), self.evidence.frames());
        let [fitting, in_other_width] = [&self.evidence, &self.other_width]
            .map(|evidence| evidence.protocols().first().copied());
        Some(match (fitting, in_other_width, &self.interface) {
            (Some(fitting), ..) => format!(
                "no frame of {protocol}; the frames fit {0}, so try --protocol {0}",
                fitting.name()
            ),
            _ if frames > 0 && self.protocol.is_dbc() => {
                let all = Vec::from_iter(0..self.protocol.messages().len());
                let explanation = self.heard.explain(&self.protocol, 0, &all, &[]);
                format!("{frames} frames, but none of {protocol}: {explanation}")
            }
            (_, Some(fitting), _) => {
                let is_own = |id: &CanId| fitting.sends(*id);
                let right = self.other_width.known_ids().find(is_own)?;
                let written = CanId::new(right.number(), !right.is_extended())?;
                let width = |id: CanId| if id.is_extended() { "29 bits" } else { "11 bits" };
                format!(
                    "the ids of {} in the wrong width: {written} has {}, and the protocol's {right} has {}",
                    fitting.name(),
                    width(written),
                    width(right)
                )
            }
            _ if frames > 0 => format!(
                "{frames} frames, but no battery of {protocol} or of any other built-in protocol"
            ),
            (.., Some(interface)) if self.has_frames() => {
                format!("no CAN frame from interface {interface:?}")
            }
            _ => self.reader.lack_of_frames(),
        })
    }
}
