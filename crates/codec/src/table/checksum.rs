//! The checksums that a config can name, for frames that are sent and received.

use crate::table::bits::Bits;

/// What is computed from the rest of a frame, in its order. `Xor` and the sums go over half-bytes
/// where they have four bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChecksumKind {
    Xor,
    Sum,
    Crc8 {
        poly: u8,
        init: u8,
        xor_out: u8,
        reflected: bool,
    },
    /// A sum that starts at `init`.
    SumFrom {
        init: u8,
        xor_out: u8,
    },
    /// AUTOSAR's end-to-end profile 1.
    Profile1 {
        data_id: u16,
        mode: DataIdMode,
    },
    /// AUTOSAR's end-to-end profile 2, with a data id for each value of the counter.
    Profile2 {
        data_ids: [u8; 16],
    },
}

/// Which bytes of its data id profile 1 covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataIdMode {
    Both,
    Low,
    /// The low byte while the counter is even, and else the high byte.
    Alternating,
}

impl ChecksumKind {
    pub const SAE_J1850: Self =
        Self::Crc8 { poly: 0x1D, init: 0xFF, xor_out: 0xFF, reflected: false };
    pub const AUTOSAR: Self =
        Self::Crc8 { poly: 0x2F, init: 0xFF, xor_out: 0xFF, reflected: false };

    pub(crate) fn may_have_four_bits(self) -> bool {
        matches!(self, Self::Xor | Self::Sum | Self::SumFrom { .. })
    }

    pub(crate) fn needs_counter(self) -> bool {
        matches!(self, Self::Profile2 { .. } | Self::Profile1 { mode: DataIdMode::Alternating, .. })
    }

    /// Profile 1 forbids 15.
    pub(crate) fn highest_count(self) -> Option<u64> {
        matches!(self, Self::Profile1 { .. }).then_some(14)
    }

    fn of(self, bytes: &mut dyn Iterator<Item = u8>, count: u64) -> u8 {
        match self {
            Self::Xor => bytes.fold(0, |all, byte| all ^ byte),
            Self::Sum => bytes.fold(0, u8::wrapping_add),
            Self::SumFrom { init, xor_out } => bytes.fold(init, u8::wrapping_add) ^ xor_out,
            // The `crc` crate takes only parameters that are known when it is compiled.
            Self::Crc8 { poly, init, xor_out, reflected } => {
                let ordered = |byte: u8| if reflected { byte.reverse_bits() } else { byte };
                let shift = |crc: u8, _| if crc & 0x80 == 0 { crc << 1 } else { crc << 1 ^ poly };
                let crc = bytes.fold(init, |crc, byte| (0..8).fold(crc ^ ordered(byte), shift));
                ordered(crc) ^ xor_out
            }
            Self::Profile1 { data_id, mode } => {
                let [low, high] = data_id.to_le_bytes();
                let covered: &[u8] = match mode {
                    DataIdMode::Both => &[low, high],
                    DataIdMode::Alternating if count % 2 == 1 => &[high],
                    DataIdMode::Alternating | DataIdMode::Low => &[low],
                };
                let crc = Self::Crc8 { poly: 0x1D, init: 0, xor_out: 0, reflected: false };
                crc.of(&mut covered.iter().copied().chain(bytes), count)
            }
            Self::Profile2 { data_ids } => {
                Self::AUTOSAR.of(&mut bytes.chain([data_ids[count as usize % 16]]), count)
            }
        }
    }
}

/// A checksum at its place in a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PlacedChecksum {
    pub(crate) place: Bits,
    pub(crate) kind: ChecksumKind,
    /// The frame's counter, which chooses the data id.
    pub(crate) counter: Option<Bits>,
}

impl PlacedChecksum {
    fn of(self, data: &[u8]) -> u64 {
        let count = self.counter.and_then(|counter| counter.get(data)).unwrap_or_default();
        let own_byte = self.place.end() - 1;
        let mut others =
            data.iter().enumerate().filter(|(at, _)| *at != own_byte).map(|(_, byte)| *byte);
        if self.place.len() == 8 {
            return self.kind.of(&mut others, count).into();
        }
        let beside = self.place.other_half().get(data).unwrap_or_default() as u8;
        let mut halves = others.flat_map(|byte| [byte >> 4, byte & 0xF]).chain([beside]);
        (self.kind.of(&mut halves, count) & 0xF).into()
    }

    pub(crate) fn is_right_in(self, data: &[u8]) -> bool {
        self.place.get(data) == Some(self.of(data))
    }

    pub(crate) fn stamp(self, data: &mut [u8]) {
        self.place.replace(data, self.of(data));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_crc_gives_the_check_value_of_its_catalogue_entry() {
        let crc8 =
            |poly, init, xor_out, reflected| ChecksumKind::Crc8 { poly, init, xor_out, reflected };
        for (kind, check) in [
            (ChecksumKind::SAE_J1850, 0x4B),
            (ChecksumKind::AUTOSAR, 0xDF),
            (crc8(0x07, 0, 0, false), 0xF4),
            (crc8(0x07, 0, 0x55, false), 0xA1),
            (crc8(0x31, 0, 0, true), 0xA1),
            (crc8(0x07, 0xFF, 0, true), 0xD0),
            (ChecksumKind::Xor, 0x31),
            (ChecksumKind::Sum, 0xDD),
        ] {
            assert_eq!(kind.of(&mut b"123456789".iter().copied(), 0), check, "{kind:?}");
        }
    }
}
