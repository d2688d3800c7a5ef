//! A bus's last minute or so, at 15 bytes for a frame.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use codec::{CanId, Frame, FrameKind};

const CHUNK_BYTES: usize = 8 << 10;
/// Enough for a full bus at 1 Mbit/s.
const MAX_CHUNKS: usize = 1200;
/// A frame's time in its chunk has 16 bits of milliseconds.
const CHUNK_SPAN: Duration = Duration::from_secs(10);
const HEAD: usize = 7;
const KINDS: [FrameKind; 3] = [FrameKind::Data, FrameKind::Remote, FrameKind::Fd];

#[derive(Debug, Default)]
struct Chunk {
    number: u64,
    start: Duration,
    end: Duration,
    /// For each frame: the time, the id under its width and kind, the length, and the data.
    bytes: Vec<u8>,
}

impl Chunk {
    fn frames(&self) -> impl Iterator<Item = (Duration, Frame)> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let (&[t0, t1, i0, i1, i2, i3, len], after) = rest.split_first_chunk::<HEAD>()?;
            let (data, after) = after.split_at_checked(len.into())?;
            rest = after;
            let word = u32::from_le_bytes([i0, i1, i2, i3]);
            let id = CanId::new(word & 0x1FFF_FFFF, word >> 29 & 1 == 1)?;
            let time = self.start + Duration::from_millis(u16::from_le_bytes([t0, t1]).into());
            Some((time, Frame::new(id, *KINDS.get(word as usize >> 30)?, data)?))
        })
    }
}

#[derive(Debug)]
pub(crate) struct FrameBuffer {
    span: Duration,
    full: VecDeque<Arc<Chunk>>,
    open: Chunk,
}

impl FrameBuffer {
    pub(crate) fn new(span: Duration) -> Self {
        Self { span, full: VecDeque::new(), open: Chunk::default() }
    }

    pub(crate) fn record(&mut self, time: Duration, frame: &Frame) {
        let data = frame.data();
        if self.open.bytes.len() + HEAD + data.len() > CHUNK_BYTES
            || time > self.open.start + CHUNK_SPAN
        {
            self.close_chunk();
        }
        let chunk = &mut self.open;
        if chunk.bytes.is_empty() {
            chunk.start = time;
            chunk.bytes.reserve_exact(CHUNK_BYTES);
        }
        chunk.end = time;
        let kind = KINDS.iter().position(|kind| *kind == frame.kind()).unwrap_or_default() as u32;
        let word = kind << 30 | u32::from(frame.id().is_extended()) << 29 | frame.id().number();
        chunk.bytes.extend((time.saturating_sub(chunk.start).as_millis() as u16).to_le_bytes());
        chunk.bytes.extend(word.to_le_bytes());
        chunk.bytes.push(data.len() as u8);
        chunk.bytes.extend(data);
    }

    fn close_chunk(&mut self) {
        if self.open.bytes.is_empty() {
            return;
        }
        let next = Chunk { number: self.open.number + 1, ..Chunk::default() };
        let mut chunk = std::mem::replace(&mut self.open, next);
        let oldest = chunk.end.saturating_sub(self.span);
        while self
            .full
            .front()
            .is_some_and(|first| first.end < oldest || self.full.len() >= MAX_CHUNKS)
        {
            self.full.pop_front();
        }
        if chunk.bytes.len() < CHUNK_BYTES / 2 {
            chunk.bytes.shrink_to_fit();
        }
        self.full.push_back(Arc::new(chunk));
    }

    pub(crate) fn excerpt(&mut self, from: Duration, earlier: Option<&Excerpt>) -> Excerpt {
        self.close_chunk();
        let first = earlier.map_or(0, |earlier| earlier.next_chunk);
        let chunks = self.full.iter().filter(|chunk| chunk.number >= first && chunk.end >= from);
        Excerpt { chunks: chunks.cloned().collect(), from, next_chunk: self.open.number }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Excerpt {
    chunks: Vec<Arc<Chunk>>,
    from: Duration,
    next_chunk: u64,
}

impl Excerpt {
    /// With their times, to the millisecond.
    pub fn frames(&self) -> impl Iterator<Item = (Duration, Frame)> {
        self.chunks.iter().flat_map(|chunk| chunk.frames()).filter(|(time, _)| *time >= self.from)
    }

    /// An excerpt that ends where this one does, and holds on to no frame.
    pub fn bookmark(&self) -> Self {
        Self { chunks: Vec::new(), ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_excerpts_give_back_every_frame_once_and_old_frames_go() {
        let mut random = fastrand::Rng::with_seed(14);
        let (mut frame_buffer, mut all) = (FrameBuffer::new(Duration::from_secs(75)), Vec::new());
        let mut first = Excerpt::default();
        let from = Duration::from_secs(130);
        for millis in (0..200_000).step_by(5) {
            let id =
                CanId::new(random.u32(..0x800) << (18 * (millis % 2)), millis % 2 == 1).unwrap();
            let kind = KINDS[random.usize(..3)];
            let len = [random.usize(..=8), 0, 64][kind as usize];
            let time = Duration::from_millis(millis);
            all.push((time, Frame::new(id, kind, &vec![random.u8(..); len]).unwrap()));
            frame_buffer.record(time, &all[all.len() - 1].1);
            if millis == 190_000 {
                first = frame_buffer.excerpt(from, None);
            }
        }
        let second = frame_buffer.excerpt(from, Some(&first.bookmark()));
        all.retain(|(time, _)| *time >= from);
        assert!(first.frames().chain(second.frames()).eq(all));
        assert!(frame_buffer.full[0].start > Duration::from_secs(120));
    }
}
