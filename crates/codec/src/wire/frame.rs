//! A CAN frame, independent of any transport.

use std::fmt;

/// A standard and an extended identifier with the same number are different identifiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CanId {
    Standard(u16),
    Extended(u32),
}

impl CanId {
    /// `None` if the number does not fit 11 or 29 bits.
    pub fn new(number: u32, extended: bool) -> Option<Self> {
        match extended {
            true => (number < 1 << 29).then_some(Self::Extended(number)),
            false => (number < 1 << 11).then_some(Self::Standard(number as u16)),
        }
    }

    pub fn from_hex(hex: &str, extended: bool) -> Option<Self> {
        Self::from_hex_bytes(hex.as_bytes(), extended)
    }

    pub fn from_hex_bytes(hex: &[u8], extended: bool) -> Option<Self> {
        let append =
            |number: u32, digit: &u8| Some(number.checked_mul(16)? + u32::from(hex_digit(*digit)?));
        Self::new(hex.iter().try_fold(0, append).filter(|_| !hex.is_empty())?, extended)
    }

    pub fn number(self) -> u32 {
        match self {
            Self::Standard(number) => number.into(),
            Self::Extended(number) => number,
        }
    }

    pub fn is_extended(self) -> bool {
        matches!(self, Self::Extended(_))
    }

    pub(crate) fn plus(self, offset: u32) -> Option<Self> {
        Self::new(self.number().checked_add(offset)?, self.is_extended())
    }
}

impl fmt::Display for CanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Standard(number) => write!(f, "{number:03X}"),
            Self::Extended(number) => write!(f, "{number:08X}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    Data,
    Remote,
    Fd,
}

impl FrameKind {
    fn capacity(self) -> usize {
        match self {
            Self::Data => 8,
            Self::Remote => 0,
            Self::Fd => 64,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Frame {
    id: CanId,
    kind: FrameKind,
    len: u8,
    bytes: [u8; 64],
}

impl Frame {
    /// `None` if a frame of this kind cannot hold `data`.
    pub fn new(id: CanId, kind: FrameKind, data: &[u8]) -> Option<Self> {
        (data.len() <= kind.capacity()).then(|| {
            let mut bytes = [0; 64];
            bytes[..data.len()].copy_from_slice(data);
            Self { id, kind, len: data.len() as u8, bytes }
        })
    }

    pub fn remote(id: CanId) -> Self {
        Self { kind: FrameKind::Remote, ..Self::zeros(id, 0) }
    }

    /// A data frame of `len` zero bytes; above 8, a CAN FD frame of the next length that exists.
    pub(crate) fn zeros(id: CanId, len: usize) -> Self {
        let (kind, len) = match len {
            0..=8 => (FrameKind::Data, len),
            9..=24 => (FrameKind::Fd, len.next_multiple_of(4)),
            _ => (FrameKind::Fd, len.min(64).next_multiple_of(16)),
        };
        Self { id, kind, len: len as u8, bytes: [0; 64] }
    }

    /// An 8-byte frame that starts with `head`.
    pub(crate) fn padded(id: CanId, head: &[u8]) -> Self {
        let mut frame = Self::zeros(id, 8);
        frame.data_mut().iter_mut().zip(head).for_each(|(byte, value)| *byte = *value);
        frame
    }

    pub fn id(&self) -> CanId {
        self.id
    }

    pub fn kind(&self) -> FrameKind {
        self.kind
    }

    pub fn data(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    pub(crate) fn data_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len.into()]
    }

    pub(crate) fn as_fd(self) -> Self {
        Self { kind: FrameKind::Fd, ..self }
    }

    pub(crate) fn with_id(self, id: CanId) -> Self {
        Self { id, ..self }
    }

    /// The empty data frame that some pollers send in place of a remote frame.
    pub fn remote_as_data(self) -> Self {
        if self.kind == FrameKind::Remote { Self::zeros(self.id, 0) } else { self }
    }

    /// Bit times on the wire with the gap after it, at worst-case bit stuffing.
    pub fn wire_bits(&self) -> u32 {
        let stuffed = if self.id.is_extended() { 54 } else { 34 } + 8 * u32::from(self.len);
        stuffed + (stuffed - 1) / 4 + 13
    }

    /// Reads candump's notation: `123#DEADBEEF`, `00004200#R`, `123##1AABB`.
    pub fn parse(text: &str) -> Option<Self> {
        let (id, payload) = text.split_at_checked(text.bytes().position(|byte| byte == b'#')?)?;
        let id = CanId::from_hex(id, id.len() > 3)?;
        match &payload.as_bytes()[1..] {
            [b'R' | b'r'] | [b'R' | b'r', b'0'..=b'8', ..] => Some(Self::remote(id)),
            [b'#', flags, hex @ ..] if flags.is_ascii_hexdigit() => {
                Self::from_hex(id, FrameKind::Fd, hex)
            }
            // `_9` to `_F` after eight bytes is a length code above 8.
            [hex @ .., b'_', _] if hex.len() == 16 => Self::from_hex(id, FrameKind::Data, hex),
            hex => Self::from_hex(id, FrameKind::Data, hex),
        }
    }

    /// A frame whose data is given as pairs of hex digits.
    pub fn from_hex(id: CanId, kind: FrameKind, hex: &[u8]) -> Option<Self> {
        let (pairs, []) = hex.as_chunks::<2>() else { return None };
        if pairs.len() > kind.capacity() {
            return None;
        }
        let mut frame = Self { id, kind, len: pairs.len() as u8, bytes: [0; 64] };
        for (byte, [high, low]) in frame.bytes.iter_mut().zip(pairs) {
            *byte = hex_digit(*high)? << 4 | hex_digit(*low)?;
        }
        Some(frame)
    }
}

fn hex_digit(byte: u8) -> Option<u8> {
    Some(HEX_DIGITS[usize::from(byte)]).filter(|digit| *digit < 16)
}

/// By character. Every frame of a serial adapter or a recording has two dozen of them.
const HEX_DIGITS: [u8; 256] = {
    let (mut digits, mut byte) = ([u8::MAX; 256], 0);
    while byte < digits.len() {
        if let Some(digit) = (byte as u8 as char).to_digit(16) {
            digits[byte] = digit as u8;
        }
        byte += 1;
    }
    digits
};

/// candump's notation.
impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let marker = match self.kind {
            FrameKind::Data => "#",
            FrameKind::Remote => "#R",
            FrameKind::Fd => "##0",
        };
        write!(f, "{}{marker}", self.id)?;
        self.data().iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
