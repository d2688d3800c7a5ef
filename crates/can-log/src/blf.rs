//! Vector's binary logging format: objects, packed into compressed containers.
//!
//! Sizes in the file decide only how much is skipped, never how much is allocated.

use std::io::{self, BufRead, ErrorKind, Read};
use std::time::Duration;

use codec::{CanId, Frame, FrameKind};
use flate2::{Decompress, FlushDecompress, Status};

use super::parsing::{BAD_DATA, BAD_ID, MAX_TIME, Outcome, Parsed};

pub(super) const SIGNATURE: &[u8] = b"LOGG";
const OBJECT: [u8; 4] = *b"LOBJ";
const BASE_HEADER: u64 = 16;
const CONTAINER_HEADER: usize = 16;
const MAX_PADDING: usize = 8;
// Types of objects.
const CAN_MESSAGE: u32 = 1;
const CONTAINER: u32 = 10;
const CAN_MESSAGE_2: u32 = 86;
const CAN_FD_MESSAGE: u32 = 100;
const CAN_FD_MESSAGE_64: u32 = 101;

fn damaged(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("not valid BLF: {what}"))
}

fn number(bytes: &[u8], at: usize, len: usize) -> u64 {
    bytes.iter().skip(at).take(len).rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

fn skip(source: &mut impl Read, count: u64) -> io::Result<()> {
    let skipped = io::copy(&mut source.take(count), &mut io::sink())?;
    if skipped == count { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}

struct Object {
    kind: u32,
    /// What follows the base header: in all, and before the object's own fields.
    len: u64,
    header_len: usize,
}

/// `None` at the end.
fn next_object(source: &mut impl Read) -> io::Result<Option<Object>> {
    let mut last_four = [0; 4];
    for _ in 0..OBJECT.len() + MAX_PADDING {
        last_four.rotate_left(1);
        if source.read(&mut last_four[3..])? == 0 {
            return Ok(None);
        } else if last_four == OBJECT {
            let mut header = [0; 12];
            source.read_exact(&mut header)?;
            let after_base = |size: u64| {
                size.checked_sub(BASE_HEADER).ok_or_else(|| damaged("an object is too short"))
            };
            let (header_len, len) =
                (after_base(number(&header, 0, 2))? as usize, after_base(number(&header, 4, 4))?);
            return Ok(Some(Object { kind: number(&header, 8, 4) as u32, len, header_len }));
        }
    }
    Err(damaged("an object does not start where one must"))
}

/// The contents of the containers, as one stream: an object may span two of them.
struct Contents<R> {
    source: R,
    /// Bytes of the present container that are still in the file.
    left: u64,
    inflater: Option<Decompress>,
}

impl<R: BufRead> Contents<R> {
    fn next_container(&mut self) -> io::Result<bool> {
        skip(&mut self.source, std::mem::take(&mut self.left))?;
        while let Some(Object { kind, len, .. }) = next_object(&mut self.source)? {
            let Some(left) = len.checked_sub(CONTAINER_HEADER as u64).filter(|_| kind == CONTAINER)
            else {
                skip(&mut self.source, len)?;
                continue;
            };
            let mut header = [0; CONTAINER_HEADER];
            self.source.read_exact(&mut header)?;
            (self.left, self.inflater) = (left, (header[0] != 0).then(|| Decompress::new(true)));
            return Ok(true);
        }
        Ok(false)
    }
}

impl<R: BufRead> Read for Contents<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let input = if self.left == 0 { &[] } else { self.source.fill_buf()? };
            let mut input =
                &input[..input.len().min(usize::try_from(self.left).unwrap_or(usize::MAX))];
            let (used, made, ended) = match &mut self.inflater {
                None => input.read(out).map(|count| (count, count, false))?,
                Some(inflater) => {
                    let (used, made) = (inflater.total_in(), inflater.total_out());
                    let status = inflater
                        .decompress(input, out, FlushDecompress::None)
                        .map_err(|_| damaged("a container does not unpack"))?;
                    (
                        (inflater.total_in() - used) as usize,
                        (inflater.total_out() - made) as usize,
                        status == Status::StreamEnd,
                    )
                }
            };
            self.source.consume(used);
            self.left -= used as u64;
            if made > 0 || out.is_empty() {
                return Ok(made);
            } else if (ended || used == 0) && !self.next_container()? {
                return Ok(0);
            }
        }
    }
}

pub(super) struct Blf<R> {
    contents: io::BufReader<Contents<R>>,
    channel: String,
}

impl<R: BufRead> Blf<R> {
    pub(super) fn open(mut source: R) -> io::Result<Self> {
        let mut start = [0; 8];
        source.read_exact(&mut start)?;
        skip(&mut source, number(&start, 4, 4).saturating_sub(start.len() as u64))?;
        Ok(Self {
            contents: io::BufReader::new(Contents { source, left: 0, inflater: None }),
            channel: String::new(),
        })
    }

    /// `None` at the end.
    pub(super) fn next(&mut self) -> io::Result<Option<Outcome<'_>>> {
        let Some(Object { kind, len, header_len }) = next_object(&mut self.contents)? else {
            return Ok(None);
        };
        let mut bytes = [0; 160];
        let kept = &mut bytes[..len.min(160) as usize];
        self.contents.read_exact(kept)?;
        skip(&mut self.contents, len - kept.len() as u64)?;
        let stamp = number(kept, 8, 8);
        let time = Duration::from_nanos(if number(kept, 0, 4) == 1 {
            stamp.saturating_mul(10_000)
        } else {
            stamp
        });
        Ok(Some(frame(kind, header_len, kept).map(|found| {
            let (channel, frame) = found?;
            self.channel = channel.to_string();
            Some(Parsed { time: Some(time.min(MAX_TIME)), interface: &self.channel, frame })
        })))
    }
}

/// The channel and the frame; `None` for any other kind of object.
fn frame(
    kind: u32,
    header_len: usize,
    object: &[u8],
) -> Result<Option<(u64, Frame)>, &'static str> {
    let body = object.get(header_len..).unwrap_or_default();
    let at = |at, len| number(body, at, len);
    let (channel, is_remote, is_fd, len, data_at) = match kind {
        CAN_MESSAGE | CAN_MESSAGE_2 => (at(0, 2), at(2, 1) & 0x80 != 0, false, at(3, 1).min(8), 8),
        CAN_FD_MESSAGE => (at(0, 2), at(2, 1) & 0x80 != 0, at(13, 1) & 1 != 0, at(14, 1), 20),
        CAN_FD_MESSAGE_64 => {
            (at(0, 1), at(12, 4) & 0x10 != 0, at(12, 4) & 0x1000 != 0, at(2, 1), 40)
        }
        _ => return Ok(None),
    };
    let id = CanId::new(at(4, 4) as u32 & !(1 << 31), at(4, 4) >> 31 == 1).ok_or(BAD_ID)?;
    let mut stored = body.get(data_at..).ok_or(BAD_DATA)?;
    let mut bytes = [0; 64];
    let data = bytes.get_mut(..if is_remote { 0 } else { len as usize }).ok_or(BAD_DATA)?;
    if kind == CAN_FD_MESSAGE_64 {
        // Some tools store less than the length, and Vector's read the rest as zeros. Other
        // fields may follow the data, at an offset from the object's start.
        if let offset @ 1.. = at(35, 1) as usize {
            let room = offset.saturating_sub(BASE_HEADER as usize + header_len + data_at);
            stored = &stored[..room.min(stored.len())];
        }
    } else if stored.len() < data.len() {
        return Err(BAD_DATA);
    }
    data.iter_mut().zip(stored).for_each(|(byte, stored)| *byte = *stored);
    let kind = match (is_remote, is_fd || len > 8) {
        (true, _) => FrameKind::Remote,
        (_, true) => FrameKind::Fd,
        _ => FrameKind::Data,
    };
    Ok(Some((channel, Frame::new(id, kind, data).ok_or(BAD_DATA)?)))
}
