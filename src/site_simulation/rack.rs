//! A rack's true state, and its habits.

use fastrand::Rng;

use super::contactor::Contactor;
use super::makes::Make;
use super::plan::{Settings, pick};
use super::trips::Trip;

/// The highest and the lowest cell of a healthy rack, in V.
pub(super) const USUAL_CELLS: [f64; 2] = [3.33, 3.3];

/// In ms, rising.
pub(super) const PERMISSION_LAGS: [u64; 3] = [0, 400, 950];

/// Only a running rack can be connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Power {
    Running,
    Asleep,
    /// Its state says that it is starting.
    Preparing,
    /// It sends nothing but zeros.
    Starting,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Push {
    Status,
    WholeAnswer,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pace {
    /// In seconds.
    Every(u64),
    /// When a trip or a refusal begins or ends, and when another node asks for it.
    OnOccasion,
}

/// A frame that does not come with every broadcast.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rare {
    pub(super) id: u32,
    pub(super) pace: Pace,
    /// The config's `every` gives its pace.
    pub(super) is_in_config: bool,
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
    pub(super) spoils_checksum: bool,
    /// No frame passes, either way.
    pub(super) is_pulled: bool,
    /// A second battery answers at its address.
    pub(super) has_twin: bool,
    last_lost: Vec<u32>,
}

impl Cable {
    /// Whether the next frame with this id gets through.
    pub(super) fn passes(&mut self, id: u32, random: &mut Rng) -> bool {
        let was_lost = self.last_lost.extract_if(.., |lost| *lost == id).count() > 0;
        let is_lost = self.is_lossy && !was_lost && random.u8(..6) == 0;
        self.last_lost.extend(is_lost.then_some(id));
        !is_lost && self.muted != Some(id) && !self.is_pulled
    }

    pub(super) fn is_sound(&self) -> bool {
        let loses_frames = self.muted.is_some() || self.is_lossy || self.spoils_checksum;
        !loses_frames && !self.is_pulled && self.delay == 0.0 && !self.has_twin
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

/// What a rack is at one moment.
#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub(super) power: Power,
    pub(super) limits: [f64; 2],
    pub(super) forbids: [bool; 2],
    /// Its charge voltage limit is 0.
    pub(super) wants_no_voltage: bool,
    pub(super) trip: Option<Trip>,
    /// It is full, or empty. It then has the trip that goes with that, too.
    pub(super) is_at_end: [bool; 2],
    pub(super) cells: [f64; 2],
    pub(super) voltage: f64,
    pub(super) current: f64,
    /// What its life counter shows.
    pub(super) count: u8,
    /// In °C. It differs from one answer to the next.
    pub(super) temperature: f64,
}

impl State {
    pub(super) fn soc(&self) -> f64 {
        match self.is_at_end {
            [true, _] => 100.0,
            [_, true] => 0.0,
            _ => 50.0,
        }
    }

    /// That of a healthy second battery, which shares its supply.
    pub(super) fn of_twin(&self) -> Self {
        Self {
            forbids: [false; 2],
            trip: None,
            is_at_end: [false; 2],
            cells: [3.35, 3.29],
            voltage: self.voltage + 0.3,
            ..*self
        }
    }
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
    pub(super) usual_voltage: f64,
    pub(super) rare: Option<Rare>,
    /// It sends its status, or a whole answer, unasked whenever a trip begins or ends.
    pub(super) pushes: Option<Push>,

    pub(super) state: State,
    /// Where the gateway holds its commands.
    pub(super) contactor: Option<Contactor>,
    /// While its BMS is frozen: the state whose frames its CAN controller repeats.
    pub(super) frozen: Option<State>,
    pub(super) kwh: [f64; 2],
    pub(super) cable: Cable,
    /// The trip, or none, that it is about to push.
    pub(super) to_push: Option<Option<Trip>>,
    /// It pushes its permission three times a second.
    pub(super) chatters: bool,
    /// Its rare frame comes with every broadcast for now.
    pub(super) hurries: bool,
    /// A frame that it sends on occasion goes out with the next broadcast.
    pub(super) has_occasion: bool,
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
        let voltage = pick(random, &[3.275, 3.3, 3.325]) * f64::from(Self::cell_count(make));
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
            usual_voltage: voltage,
            rare: None,
            pushes: pick(random, &[None, Some(Push::Status), Some(Push::WholeAnswer)])
                .filter(|_| make.takes_commands()),
            state: State {
                power: Power::Running,
                limits: [Self::draw_limit(random, make); 2],
                forbids: [false; 2],
                wants_no_voltage: false,
                trip: None,
                is_at_end: [false; 2],
                cells: USUAL_CELLS,
                voltage,
                current: 0.0,
                count: 0,
                temperature: 25.0,
            },
            contactor: None,
            frozen: None,
            kwh: [0.0; 2],
            cable: Cable::default(),
            to_push: None,
            chatters: false,
            hurries: false,
            has_occasion: false,
        }
    }

    pub(super) fn draw_limit(random: &mut Rng, make: &Make) -> f64 {
        pick(random, &[20.0, 50.0, 50.0, 60.0]) * if make.is_high_voltage { 1.0 } else { 5.0 }
    }

    pub(super) fn cell_count(make: &Make) -> u16 {
        if make.is_high_voltage { 120 } else { 16 }
    }

    /// The state that its frames show, so many seconds after the site's start.
    pub(super) fn shown(&mut self, now: f64) -> State {
        self.follow_orders(now);
        self.state.count = now as u8;
        self.state.temperature = 25.0 + (now * 100.0).round() % 7.0 / 10.0;
        self.frozen.unwrap_or(self.state)
    }

    /// Whether the broadcast of this second has the frame.
    pub(super) fn broadcasts(&self, id: u32, now: f64) -> bool {
        match self.rare.filter(|rare| rare.id == id && !self.hurries).map(|rare| rare.pace) {
            None => true,
            Some(Pace::Every(seconds)) => {
                (now as u64 + 3 * u64::from(self.settings.unit)).is_multiple_of(seconds)
            }
            Some(Pace::OnOccasion) => self.has_occasion,
        }
    }

    /// Carries its current for this long.
    pub(super) fn run(&mut self, seconds: f64) {
        let State { voltage, current, .. } = self.state;
        self.kwh[usize::from(current < 0.0)] += voltage * current.abs() * seconds / 3.6e6;
    }
}
