//! What makes a request cyclic: its own period, a counter and a checksum.

use std::time::Duration;

use crate::table::bits::Bits;
use crate::table::checksum::PlacedChecksum;
use crate::table::query::Query;
use crate::wire::frame::Frame;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cycle {
    pub(crate) every: Option<Duration>,
    /// Its place and its highest value.
    pub(crate) counter: Option<(Bits, u64)>,
    pub(crate) checksum: Option<PlacedChecksum>,
    /// A command or a setpoint can change what it says.
    pub(crate) is_holdable: bool,
}

impl Cycle {
    /// The bits that the gateway fills in for each frame.
    pub(crate) fn stamps(&self) -> impl Iterator<Item = Bits> {
        let counter = self.counter.map(|(bits, _)| bits);
        counter.into_iter().chain(self.checksum.map(|checksum| checksum.place))
    }
}

impl Query {
    /// Whether it keeps a pace of its own, apart from the polls.
    pub fn is_cyclic(&self) -> bool {
        self.cycle != Cycle::default()
    }

    /// Whether a command or a setpoint can change what it says.
    pub fn is_holdable(&self) -> bool {
        self.cycle.is_holdable
    }

    /// The time between two of its frames on a bus with this `poll_interval`.
    pub fn period(&self, poll_interval: Duration) -> Duration {
        self.cycle.every.unwrap_or(poll_interval)
    }

    /// `frame` with its counter and checksum, after `earlier` frames of its id.
    pub fn stamped(&self, mut frame: Frame, earlier: u64) -> Frame {
        if let Some((bits, highest)) = self.cycle.counter {
            bits.replace(frame.data_mut(), earlier % highest.saturating_add(1));
        }
        self.cycle.checksum.iter().for_each(|checksum| checksum.stamp(frame.data_mut()));
        frame
    }
}
