//! Where a signal sits in a frame's bytes.

/// `len` bits, `shift` above the low end of the integer that `bytes` bytes from `first` form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bits {
    first: u8,
    bytes: u8,
    shift: u8,
    len: u8,
    big_endian: bool,
}

impl Bits {
    pub(crate) fn whole_bytes(first: u8, bytes: u8, big_endian: bool) -> Self {
        Self { first, bytes, shift: 0, len: bytes * 8, big_endian }
    }

    /// DBC numbering: `start` is the lowest bit if little-endian, the highest if big-endian.
    pub(crate) fn from_dbc(start: u64, len: u64, big_endian: bool) -> Option<Self> {
        if start >= 512 || !(1..=64).contains(&len) {
            return None;
        }
        let skipped = if big_endian { 7 - start % 8 } else { start % 8 };
        let bytes = (skipped + len).div_ceil(8);
        let shift = if big_endian { bytes * 8 - skipped - len } else { skipped };
        let [first, bytes, shift, len] = [start / 8, bytes, shift, len].map(|small| small as u8);
        Some(Self { first, bytes, shift, len, big_endian })
    }

    pub(crate) fn starting_in(self, first: u8) -> Self {
        Self { first, ..self }
    }

    pub(crate) fn part(self, lowest: u8, len: u8) -> Self {
        Self { shift: self.shift + lowest, len, ..self }
    }

    pub(crate) fn len(self) -> u32 {
        self.len.into()
    }

    /// The frame length that holds these bits.
    pub(crate) fn end(self) -> usize {
        usize::from(self.first) + usize::from(self.bytes)
    }

    pub(crate) fn is_one_byte(self) -> bool {
        (self.bytes, self.len) == (1, 8)
    }

    /// The same whole bytes, with the first one lowest.
    pub(crate) fn as_characters(self) -> Option<Self> {
        (self.len == 8 * self.bytes).then_some(Self { big_endian: false, ..self })
    }

    pub(crate) fn covers(self, other: Self) -> bool {
        let mut own = [0; 64];
        self.put(&mut own, u64::MAX);
        other.get(&own) == Some(other.all_ones())
    }

    pub(crate) fn is_half_a_byte(self) -> bool {
        matches!((self.bytes, self.len, self.shift), (1, 4, 0 | 4))
    }

    pub(crate) fn other_half(self) -> Self {
        Self { shift: self.shift ^ 4, ..self }
    }

    pub(crate) fn all_ones(self) -> u64 {
        u64::MAX >> (64 - self.len)
    }

    /// `None` if the frame ends before these bits do.
    #[inline]
    pub(crate) fn get(self, data: &[u8]) -> Option<u64> {
        let append = |whole: u128, byte: &u8| whole << 8 | u128::from(*byte);
        let shifted = match (data.get(self.first.into()..self.end())?, self.big_endian) {
            (&[byte], _) => u64::from(byte) >> self.shift,
            (&[high, low], true) | (&[low, high], false) => {
                u64::from(u16::from_be_bytes([high, low])) >> self.shift
            }
            (bytes, true) => (bytes.iter().fold(0, append) >> self.shift) as u64,
            (bytes, false) => (bytes.iter().rev().fold(0, append) >> self.shift) as u64,
        };
        Some(shifted & self.all_ones())
    }

    /// Makes these bits `raw`, whatever they were.
    pub(crate) fn replace(self, data: &mut [u8], raw: u64) {
        let mut mask = [0; 64];
        self.put(&mut mask, u64::MAX);
        data.iter_mut().zip(mask).for_each(|(byte, mask)| *byte &= !mask);
        self.put(data, raw);
    }

    /// Sets the bits that are set in `raw`, and leaves the others.
    pub(crate) fn put(self, data: &mut [u8], raw: u64) {
        let Some(bytes) = data.get_mut(self.first.into()..self.end()) else { return };
        let whole = u128::from(raw & self.all_ones()) << self.shift;
        let last = bytes.len() - 1;
        for (index, byte) in bytes.iter_mut().enumerate() {
            let place = if self.big_endian { last - index } else { index };
            *byte |= (whole >> (8 * place)) as u8;
        }
    }
}
