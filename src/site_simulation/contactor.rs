//! A contactor that follows a cyclic frame. Its BMS is the worst that the manual allows for: it
//! closes whenever the frames say so and nothing is wrong, however often it has opened before.

use super::rack::{Power, Rack};
use super::trips::Danger;

/// In W: what the request says by itself.
pub(super) const OWN_HEATER: u16 = 50;
/// In seconds.
const PRECHARGE: f64 = 1.5;

/// What one cyclic frame says.
#[derive(Clone, Copy, Debug)]
pub(super) struct Orders {
    pub(super) close: bool,
    pub(super) heater: u16,
    pub(super) count: u8,
    pub(super) is_whole: bool,
    /// In seconds since the site's start.
    pub(super) at: f64,
}

impl Orders {
    pub(super) fn in_frame(data: &[u8], at: f64) -> Self {
        Self {
            close: data[0] & 3 == 2,
            heater: 10 * u16::from(data[1]),
            count: data[0] >> 4,
            is_whole: data[0] ^ data[1] ^ data[2] == data[3],
            at,
        }
    }
}

pub(super) struct Contactor {
    /// Its state is `sleep` while it is open, and `starting` during its precharge.
    shows_in_state: bool,
    /// What the rack's troubles make of its power.
    pub(super) supply: Power,
    /// In seconds: it opens after so long without a frame.
    pub(super) patience: f64,
    pub(super) last_orders: Option<Orders>,
    closing_since: Option<f64>,
    pub(super) is_closed: bool,
    /// When it began to close, each time, since the checker last looked.
    pub(super) closings: Vec<f64>,
}

impl Contactor {
    pub(super) fn new(shows_in_state: bool) -> Self {
        Self {
            shows_in_state,
            supply: Power::Running,
            patience: 0.0,
            last_orders: None,
            closing_since: None,
            is_closed: false,
            closings: Vec::new(),
        }
    }
}

impl Rack {
    pub(super) fn is_connected(&self) -> bool {
        self.state.power == Power::Running && self.contactor.as_ref().is_none_or(|it| it.is_closed)
    }

    /// Brings the contactor, and the state that shows it, up to `now`.
    pub(super) fn follow_orders(&mut self, now: f64) {
        let Some(own) = &mut self.contactor else { return };
        let is_told = own.last_orders.is_some_and(|it| it.close && now <= it.at + own.patience);
        let is_tripped = self.state.trip.is_some_and(|trip| trip.danger == Danger::Both);
        let closes = is_told && !is_tripped && own.supply == Power::Running;
        own.closings.extend((closes && own.closing_since.is_none()).then_some(now));
        own.closing_since = own.closing_since.or(Some(now)).filter(|_| closes);
        let precharge = if own.shows_in_state { PRECHARGE } else { 0.0 };
        own.is_closed = own.closing_since.is_some_and(|since| now >= since + precharge);
        self.state.power = match own.supply {
            Power::Running if own.shows_in_state && !closes => Power::Asleep,
            Power::Running if own.shows_in_state && !own.is_closed => Power::Preparing,
            supply => supply,
        };
    }
}
