//! A rack of the manual's `contactor.dbc`. It answers each of its cyclic frames.

use std::sync::{Arc, Mutex, MutexGuard};

use super::{Adapter, until};

#[derive(Default)]
pub(crate) struct State {
    pub(crate) volts: f64,
    pub(crate) has_short_circuit: bool,
    pub(crate) is_silent: bool,
    /// In place of the `Mode` that its contactor gives.
    pub(crate) mode: Option<u8>,
    /// What the last frame said.
    pub(crate) is_told_to_close: bool,
    pub(crate) heater: u16,
    /// How often the frames have changed to Close.
    pub(crate) closings: u32,
    frames: u32,
}

pub(crate) struct Rack {
    pub(crate) adapter: Arc<Adapter>,
    state: Arc<Mutex<State>>,
}

impl Rack {
    /// Alone on its adapter.
    pub(crate) fn at(volts: f64) -> Self {
        let [rack] = Self::on_one_bus([volts]);
        rack
    }

    /// At the addresses from 0 on.
    pub(crate) fn on_one_bus<const N: usize>(volts: [f64; N]) -> [Self; N] {
        let states = volts.map(|volts| Arc::new(Mutex::new(State { volts, ..State::default() })));
        let shared = states.clone();
        let adapter = Arc::new(Adapter::tcp(Box::new(move |frame| {
            shared[frame[2..3].parse::<usize>().unwrap()].lock().unwrap().answer(frame)
        })));
        states.map(|state| Self { adapter: adapter.clone(), state })
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    #[track_caller]
    pub(crate) fn await_order(&self, to_close: bool) {
        until("the order in the frames", || self.state().is_told_to_close == to_close);
    }

    /// Whether it is told to close a few frames later, and how often it has been.
    #[track_caller]
    pub(crate) fn settled(&self) -> (bool, u32) {
        let later = self.state().frames + 3;
        until("more frames", || self.state().frames >= later);
        let state = self.state();
        (state.is_told_to_close, state.closings)
    }
}

impl State {
    fn answer(&mut self, frame: &str) -> Vec<String> {
        let says_close = &frame[5..6] == "2";
        self.closings += u32::from(says_close && !self.is_told_to_close);
        (self.is_told_to_close, self.frames) = (says_close, self.frames + 1);
        self.heater = u16::from_str_radix(&frame[6..10], 16).unwrap().swap_bytes();
        let mode = self.mode.unwrap_or(if says_close { 3 } else { 1 });
        let status = u8::from(self.has_short_circuit) << 4 | mode;
        let tenths = ((10.0 * self.volts).round() as u16).swap_bytes();
        let address = &frame[2..3];
        let answer =
            [format!("10{address}#{tenths:04X}000078"), format!("12{address}#{status:02X}")];
        answer.into_iter().filter(|_| !self.is_silent).collect()
    }
}
