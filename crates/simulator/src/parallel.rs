//! Packs on one busbar, which share its current by their voltages and resistances.

use std::time::Duration;

use crate::pack::Pack;

/// Far shorter than the time in which packs on a knee even out.
const STEP: Duration = Duration::from_millis(500);

/// A converter drives `amperes` through the packs that conduct, from their last moment `until`.
pub fn run_in_parallel(packs: &mut [&mut Pack], amperes: f64, until: Duration) {
    let mut time = packs.iter().map(|pack| pack.time()).max().unwrap_or(until);
    loop {
        let conducting = || packs.iter().filter(|pack| pack.conducts());
        let siemens: f64 = conducting().map(|pack| 1.0 / pack.ohms()).sum();
        let pull: f64 = conducting().map(|pack| pack.open_circuit_volts() / pack.ohms()).sum();
        let busbar = (amperes + pull) / siemens;
        time = until.min(time + STEP);
        for pack in packs.iter_mut() {
            let share = (busbar - pack.open_circuit_volts()) / pack.ohms();
            pack.carry(if pack.conducts() { share } else { 0.0 }, time);
        }
        if time >= until {
            return;
        }
    }
}
