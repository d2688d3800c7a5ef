//! A rack's true state.

use std::collections::HashMap;

use codec::Frame;
use fastrand::Rng;
use tokio::time::Instant;

use super::makes::Make;
use super::plan::{Settings, pick};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Trip {
    pub(super) name: &'static str,
    /// Whether it is a danger while charging, and while discharging.
    pub(super) stops: [bool; 2],
}

pub(super) const OVERVOLTAGE: Trip =
    Trip { name: "protection.pack_overvoltage", stops: [true, false] };
pub(super) const UNDERVOLTAGE: Trip =
    Trip { name: "protection.pack_undervoltage", stops: [false, true] };
pub(super) const RELAY: Trip = Trip { name: "fault.relay", stops: [true, true] };
/// The protections that every make with any has.
pub(super) const TRIPS: [Trip; 4] = [
    OVERVOLTAGE,
    UNDERVOLTAGE,
    Trip { name: "protection.charge_overcurrent", stops: [true, false] },
    Trip { name: "protection.discharge_overcurrent", stops: [false, true] },
];

/// The highest and the lowest cell of a healthy rack, in V.
pub(super) const USUAL_CELLS: [f64; 2] = [3.33, 3.3];

/// In ms, rising.
pub(super) const PERMISSION_LAGS: [u64; 3] = [0, 400, 950];

/// Only a running rack is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Power {
    Running,
    Asleep,
    /// It sends nothing but zeros.
    Starting,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Push {
    Status,
    WholeAnswer,
}

/// What goes wrong between a rack and the gateway.
#[derive(Default)]
pub(super) struct Cable {
    /// The id, as at address 0, of a frame that the rack no longer sends.
    pub(super) muted: Option<u32>,
    /// It loses some frames, and never the same one twice in a row.
    pub(super) is_lossy: bool,
    /// In seconds.
    pub(super) delay: f64,
    last_lost: Vec<u32>,
    /// How often the life counter has come since it, or the gateway, was last disturbed.
    pub(super) steady_counts: u32,
    /// How often each id has come since the gateway last started or reloaded.
    pub(super) delivered: HashMap<u32, u32>,
    pub(super) last_delivery: HashMap<u32, Instant>,
}

impl Cable {
    /// Whether the next frame with this id gets through.
    pub(super) fn passes(&mut self, id: u32, random: &mut Rng) -> bool {
        let was_lost = self.last_lost.extract_if(.., |lost| *lost == id).count() > 0;
        let is_lost = self.is_lossy && !was_lost && random.u8(..6) == 0;
        self.last_lost.extend(is_lost.then_some(id));
        !is_lost && self.muted != Some(id)
    }
}

/// A battery's own energy counters.
#[derive(Clone, Copy)]
pub(super) struct Counters {
    /// What they show less what has truly flowed, in kWh.
    pub(super) offset: [f64; 2],
    pub(super) is_garbage: bool,
    /// How often they have jumped.
    pub(super) jumps: u32,
}

pub(super) struct Rack {
    pub(super) make: &'static Make,
    pub(super) bus: usize,
    pub(super) address: u8,
    pub(super) settings: Settings,
    /// Old high-voltage firmware has no permission frame.
    pub(super) permission: Option<u32>,
    /// How long after the other frames of a broadcast the permission comes, in ms.
    pub(super) permission_lag: u64,
    pub(super) counters: Option<Counters>,

    pub(super) power: Power,
    /// The seconds for which a stop is excused by what no cycle shows: a command that the next one
    /// undid, a fleeting trip, or a pace that the gateway has yet to learn.
    pub(super) unsettled_for: f64,
    /// The seconds since anything last happened to it.
    pub(super) unchanged_for: f64,
    pub(super) limits: [f64; 2],
    pub(super) forbids: [bool; 2],
    pub(super) trip: Option<Trip>,
    /// It is full, or empty. It then has the trip that goes with that, too.
    pub(super) is_at_end: [bool; 2],
    pub(super) cells: [f64; 2],
    pub(super) current: f64,
    pub(super) kwh: [f64; 2],
    pub(super) cable: Cable,
    /// The seconds that its BMS has run, which a life counter shows.
    pub(super) uptime: f64,
    /// While its BMS is frozen: the frames of each message, which its CAN controller repeats.
    pub(super) frozen: Option<Vec<Vec<Frame>>>,
    /// It sends its status, or a whole answer, unasked whenever a trip begins or ends.
    pub(super) pushes: Option<Push>,
    /// The trip, or none, that it is about to push.
    pub(super) to_push: Option<Option<Trip>>,
}

impl Rack {
    pub(super) fn draw(
        random: &mut Rng,
        make: &'static Make,
        bus: usize,
        address: u8,
        settings: Settings,
    ) -> Self {
        let has_own_frame =
            make.broadcasts && make.permission != make.limits && make.permission != make.extremes;
        let offset = [(); 2].map(|()| f64::from(random.u16(100..5000)));
        Self {
            make,
            bus,
            address,
            settings,
            permission: make.permission.filter(|_| !make.takes_commands() || random.u8(..5) > 0),
            permission_lag: if has_own_frame { pick(random, &PERMISSION_LAGS) } else { 0 },
            counters: (make.is_pylontech_or_sma() && random.u8(..3) > 0).then_some(Counters {
                offset,
                is_garbage: false,
                jumps: 0,
            }),
            power: Power::Running,
            unsettled_for: 0.0,
            unchanged_for: 0.0,
            limits: [Self::draw_limit(random, make); 2],
            forbids: [false; 2],
            trip: None,
            is_at_end: [false; 2],
            cells: USUAL_CELLS,
            current: 0.0,
            kwh: [0.0; 2],
            cable: Cable::default(),
            uptime: 0.0,
            frozen: None,
            pushes: pick(random, &[None, Some(Push::Status), Some(Push::WholeAnswer)])
                .filter(|_| make.takes_commands()),
            to_push: None,
        }
    }

    pub(super) fn draw_limit(random: &mut Rng, make: &Make) -> f64 {
        pick(random, &[20.0, 50.0, 50.0, 60.0]) * if make.is_high_voltage { 1.0 } else { 5.0 }
    }

    pub(super) fn cell_count(&self) -> u16 {
        if self.make.is_high_voltage { 120 } else { 16 }
    }

    pub(super) fn voltage(&self) -> f64 {
        3.3 * f64::from(self.cell_count())
    }

    /// Carries its current for this long.
    pub(super) fn run(&mut self, seconds: f64) {
        self.unsettled_for -= seconds;
        self.unchanged_for += seconds;
        self.uptime += if self.frozen.is_some() { 0.0 } else { seconds };
        self.kwh[usize::from(self.current < 0.0)] +=
            self.voltage() * self.current.abs() * seconds / 3.6e6;
    }
}
