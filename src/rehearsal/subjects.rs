//! The batteries and banks that a line can name.

use std::cell::OnceCell;
use std::time::Duration;

use crate::config::{BusConfig, Config, UnitConfig};
use crate::export::Listing;
use crate::gateway::cycle_of;
use can_poller::{SLOWEST_CYCLE, stale_after_for};
use codec::Pace;

pub(super) struct Subject<'a> {
    config: &'a Config,
    pub(super) unit: &'a UnitConfig,
    /// `None` for a bank.
    pub(super) bus: Option<&'a BusConfig>,
    /// Its own place among the plant's racks, or its members'. Those are their places here too.
    pub(super) racks: Vec<usize>,
    /// A site's listings together would take long, and much memory.
    listing: OnceCell<Listing>,
}

impl<'a> Subject<'a> {
    /// The batteries, and then the banks.
    pub(super) fn all_of(config: &'a Config) -> Vec<Self> {
        let place = |id: &u8| config.units().position(|unit| unit.id == *id);
        let subject = |unit: &'a UnitConfig| Self {
            config,
            unit,
            bus: config.bus_of(unit.id),
            racks: config.batteries_of(unit.id).iter().filter_map(place).collect(),
            listing: OnceCell::new(),
        };
        config.units().map(subject).collect()
    }

    pub(super) fn name(&self) -> &'a str {
        &self.unit.name
    }

    pub(super) fn listing(&self) -> &Listing {
        self.listing.get_or_init(|| Listing::of_unit(self.config, self.unit))
    }

    /// How often a battery reports.
    pub(super) fn cycle(&self) -> Duration {
        self.bus.map(cycle_of).unwrap_or_default()
    }

    pub(super) fn stale_after(&self) -> Duration {
        let Some(bus) = self.bus else { return Duration::ZERO };
        // It grows with a cycle that the table or the file declares.
        let pulses = bus.settings.protocol.messages().iter().filter(|message| message.is_pulse());
        let declared = pulses.filter_map(|message| match message.pace() {
            Pace::AtLeast(cycle) | Pace::Every(cycle) => {
                Some(stale_after_for(cycle.min(SLOWEST_CYCLE)))
            }
            _ => None,
        });
        declared.fold(bus.settings.stale_after, Duration::max)
    }
}
