//! How a bus is polled.

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Adjustments, Frame, Protocol, Query};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Poll,
    /// Never transmit.
    Listen,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BatterySettings {
    pub address: Address,
    pub adjustments: Adjustments,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BusSettings {
    pub name: String,
    pub protocol: Arc<Protocol>,
    pub mode: Mode,
    pub poll_interval: Duration,
    pub stale_after: Duration,
    /// Ask with empty data frames in place of remote frames.
    pub data_requests: bool,
    /// Polling pauses while the controller has been silent for this long.
    pub controller_timeout: Option<Duration>,
    pub batteries: Vec<BatterySettings>,
}

impl BusSettings {
    /// Listens, with the default timing, to every address that the protocol allows.
    pub fn listening(protocol: Arc<Protocol>) -> Self {
        Self {
            name: protocol.name().to_owned(),
            mode: Mode::Listen,
            poll_interval: Duration::from_secs(1),
            stale_after: Duration::from_secs(5),
            data_requests: false,
            controller_timeout: None,
            batteries: (protocol.addresses())
                .map(|address| BatterySettings { address, ..Default::default() })
                .collect(),
            protocol,
        }
    }

    /// The frames in which `query` goes out, each with its battery's address. A broadcast has one,
    /// under the first battery's address.
    pub fn frames_of(&self, query: &Query) -> impl Iterator<Item = (Address, Frame)> {
        let recipients = if query.is_addressed() { usize::MAX } else { 1 };
        self.batteries.iter().take(recipients).filter_map(move |battery| {
            let frame = self.protocol.query_frame(query, battery.address)?;
            Some((battery.address, if self.data_requests { frame.remote_as_data() } else { frame }))
        })
    }

    /// The silence that ends an answer. Some batteries leave 60 ms between frames.
    pub(crate) fn quiet(&self) -> Duration {
        Duration::from_millis(250).min(self.stale_after / 3)
    }
}
