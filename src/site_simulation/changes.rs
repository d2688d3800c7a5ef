//! What can happen to a rack.

use super::rack::{Power, State};
use super::trips::Trip;
use super::wire::World;

/// Most of it lasts until its opposite happens.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Power(Power),
    Trip(Option<Trip>),
    /// A trip that is pushed, and is over before the next poll.
    FleetingTrip(Trip),
    Freezes(bool),
    Forbids([bool; 2]),
    Limits([f64; 2]),
    WantsNoVoltage(bool),
    Cells([f64; 2]),
    Voltage(f64),
    /// Full, or empty.
    AtEnd([bool; 2]),
    StopsSending(Option<FrameId>),
    LosesFrames(bool),
    AnswersLate(f64),
    SpoilsChecksum(bool),
    HasTwin(bool),
    Chatters(bool),
    Hurries(bool),
    /// By a display.
    IsAskedForRareFrame,
    /// By the inverter, where the gateway only listens.
    IsAskedTwice,
    StrayPermission,
    /// The counters start again from this many kWh: a reset, a wrap, or a new board.
    CountersJump(f64),
    CountersSendGarbage(bool),
    /// In the config, which the next reload reads.
    ConfiguredLimit(f64),
    /// In the config too.
    Without(FrameId),
}

#[derive(Clone, Copy)]
pub(super) struct FrameId(pub(super) u32);

impl std::fmt::Debug for FrameId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#X}", self.0)
    }
}

impl World {
    pub(super) fn change(&mut self, place: usize, change: Change) {
        let now = self.now();
        let rack = &mut self.site.racks[place];
        rack.has_occasion |= matches!(change, Change::Trip(_) | Change::Forbids(_));
        match change {
            Change::Power(power) => {
                rack.state.power = power;
                rack.contactor.iter_mut().for_each(|contactor| contactor.supply = power);
                // A BMS that hangs does so again after its restart, with another count.
                rack.frozen =
                    rack.frozen.map(|was| State { count: was.count ^ 0x55, ..rack.state });
            }
            Change::Trip(trip) => {
                (rack.state.trip, rack.to_push) = (trip, rack.pushes.and(Some(trip)))
            }
            Change::FleetingTrip(trip) => rack.to_push = Some(Some(trip)),
            Change::Freezes(true) => rack.frozen = rack.frozen.or(Some(rack.state)),
            Change::Freezes(false) => rack.frozen = None,
            Change::Forbids(forbids) => rack.state.forbids = forbids,
            Change::Limits(limits) => rack.state.limits = limits,
            Change::WantsNoVoltage(wants_none) => rack.state.wants_no_voltage = wants_none,
            Change::Cells(cells) => rack.state.cells = cells,
            Change::Voltage(voltage) => rack.state.voltage = voltage,
            Change::AtEnd(is_at_end) => rack.state.is_at_end = is_at_end,
            Change::StopsSending(id) => rack.cable.muted = id.map(|id| id.0),
            Change::LosesFrames(is_lossy) => rack.cable.is_lossy = is_lossy,
            Change::AnswersLate(delay) => rack.cable.delay = delay,
            Change::SpoilsChecksum(spoils) => rack.cable.spoils_checksum = spoils,
            Change::HasTwin(has_twin) => rack.cable.has_twin = has_twin,
            Change::Chatters(chatters) => rack.chatters = chatters,
            Change::Hurries(hurries) => rack.hurries = hurries,
            Change::IsAskedForRareFrame => rack.has_occasion = true,
            Change::IsAskedTwice => self.site.buses[rack.bus].asks_twice = true,
            Change::StrayPermission => self.strays.push(place),
            Change::ConfiguredLimit(limit) => rack.settings.limit = Some(limit),
            Change::Without(FrameId(id)) => {
                rack.settings.without = Some(id);
                rack.settings.expect.take_if(|expected| *expected == id);
            }
            Change::CountersJump(kwh) => {
                let counters = rack.counters.as_mut().unwrap();
                (counters.offset, counters.jumps) =
                    (rack.kwh.map(|own| kwh - own), counters.jumps + 1);
            }
            Change::CountersSendGarbage(is_garbage) => {
                let counters = rack.counters.as_mut().unwrap();
                (counters.is_garbage, counters.jumps) = (is_garbage, counters.jumps + 1);
            }
        }
        self.site.racks[place].follow_orders(now);
    }
}
