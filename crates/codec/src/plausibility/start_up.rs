//! The zeros that a BMS sends between its start and its first measurement.

use crate::table::protocol::Protocol;
use crate::table::signal::Signal;
use crate::vocabulary::{Field, Kind, Scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LastFrame {
    None,
    Values,
    Zeros,
    /// Zeros that were there while the battery was starting.
    Filler,
}

/// A frame of zeros usually means "no alarm" or "nothing forbidden". It is filler only while the
/// frame with the pack's voltage is all zeros too, which no running battery sends.
#[derive(Debug, Default)]
pub(crate) struct StartUpZeros {
    /// By message.
    last: Vec<LastFrame>,
    pub(crate) is_starting: bool,
}

impl StartUpZeros {
    pub(crate) fn hear(&mut self, protocol: &Protocol, index: usize, data: &[u8]) {
        let message = &protocol.messages[index];
        let carried = message.rows.rows_in(data);
        // Counters, checksums and frame numbers fill no field, and run from the first frame on.
        let rows = carried
            .iter()
            .map(|at| &message.signals[*at])
            .filter(|row| !matches!(row.field, Field::Signal(_)));
        let mut raws = rows.filter_map(|row| row.raw(data)).peekable();
        if raws.peek().is_none() || message.only_while_active {
            return;
        }
        self.last.resize(protocol.messages.len(), LastFrame::None);
        self.last[index] = match (raws.all(|raw| raw == 0), self.last[index]) {
            (false, _) => LastFrame::Values,
            // A BMS may start in stages. Zeros are no measurement, though they can be "no alarm".
            (true, LastFrame::Filler) if message.signals.iter().any(is_measurement) => {
                LastFrame::Filler
            }
            (true, _) => LastFrame::Zeros,
        };

        let voltage = protocol.first_rows[Scalar::Voltage as usize].map(|(at, _)| self.last[at]);
        // A DBC file may have the voltage behind an open contactor alone in its frame.
        self.is_starting = matches!(voltage, Some(LastFrame::Zeros | LastFrame::Filler))
            && !(protocol.is_dbc() && self.last.contains(&LastFrame::Values));
        if self.is_starting {
            let zeros = self.last.iter_mut().filter(|last| **last == LastFrame::Zeros);
            zeros.for_each(|last| *last = LastFrame::Filler);
        }
    }

    /// Whether the last frame of this message is all zeros, and may yet turn out to be filler.
    pub(crate) fn is_zeros(&self, message: usize) -> bool {
        self.last.get(message) == Some(&LastFrame::Zeros)
    }

    /// Whether the last frame of this message is filler.
    pub(crate) fn is_filler(&self, message: usize) -> bool {
        self.last.get(message) == Some(&LastFrame::Filler)
    }
}

fn is_measurement(row: &Signal) -> bool {
    matches!(row.field, Field::Scalar(scalar) if scalar.info().kind == Kind::Measure)
}
