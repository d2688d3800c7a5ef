//! The load that swings by itself, so that a first look shows something move.

use std::f64::consts::TAU;
use std::time::Duration;

use codec::Address;

/// In seconds.
const LOAD_PERIOD: f64 = 180.0;
const SPELL_PERIOD: f64 = 420.0;
/// The most that it takes of a limit.
const PEAK: f64 = 0.8;
/// How long `charge` or `discharge` holds the load in its direction.
const COMMAND_HOLDS: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default)]
pub(crate) struct Swing {
    /// The sign of the current that a command asked for, and until when.
    commanded: Option<(f64, Duration)>,
}

impl Swing {
    pub(crate) fn obey(&mut self, commands: &[&str], now: Duration) {
        self.commanded = match commands {
            ["charge"] => Some((1.0, now + COMMAND_HOLDS)),
            ["discharge"] => Some((-1.0, now + COMMAND_HOLDS)),
            ["charge", "discharge"] | ["sleep"] => None,
            _ => self.commanded,
        };
    }

    /// In A, within the limits for charge and for discharge.
    pub(crate) fn load(&self, [charge, discharge]: [f64; 2], now: Duration) -> f64 {
        let time = now.as_secs_f64();
        let part = match self.commanded.filter(|(_, until)| now < *until) {
            Some((sign, _)) => PEAK * sign,
            None => PEAK * sine(TAU * time / LOAD_PERIOD + 0.6),
        };
        let ripple = 0.04 * sine(1.7 * time);
        // The same both ways, or the rack would drift to one of its ends.
        if part.abs() < 0.08 { 0.0 } else { (part + ripple) * charge.min(discharge) }
    }
}

/// In K. One probe runs hot now and then, at another time in each battery.
pub(crate) fn hot_spell(address: Address, now: Duration) -> f64 {
    let phase = TAU * now.as_secs_f64() / SPELL_PERIOD - 1.0 - 0.3 * f64::from(address % 8);
    22.0 * sine(phase).max(0.0).powi(8)
}

/// Within 0.002. The real one would load the C maths library, at half a megabyte, into every gateway.
pub(crate) fn sine(radians: f64) -> f64 {
    let half_turns = 2.0 * (radians / TAU - (radians / TAU).round());
    let parabola = 4.0 * half_turns * (1.0 - half_turns.abs());
    parabola * (0.775 + 0.225 * parabola.abs())
}
