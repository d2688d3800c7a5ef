//! Values that are each possible, but disagree for long. They are served, with one warning.

use std::time::Duration;

use codec::{Address, Scalar::*, State, Values};

use crate::notice::Notice;

/// A state lags its current, and a pack's voltage its contactor, for some seconds.
const PATIENCE: Duration = Duration::from_secs(30);
/// Below this, the sign is noise.
const CLEAR_CURRENT: f64 = 1.0;

type Check = (fn(&Values) -> Option<bool>, fn(Address) -> Notice);

const CHECKS: [Check; 3] = [
    (current_against_state, Notice::CurrentAgainstState),
    (voltage_against_cells, Notice::VoltageAgainstCells),
    (voltage_against_limits, Notice::VoltageAgainstLimits),
];

#[derive(Debug, Default)]
pub(super) struct Consistency {
    since: [Option<Duration>; 3],
    warned: [bool; 3],
}

impl Consistency {
    pub(super) fn check(
        &mut self,
        address: Address,
        values: &Values,
        now: Duration,
        mut warn: impl FnMut(Notice),
    ) {
        for (((disagrees, notice), since), warned) in
            CHECKS.iter().zip(&mut self.since).zip(&mut self.warned)
        {
            *since = (disagrees(values) == Some(true)).then(|| since.unwrap_or(now));
            if since.is_some_and(|since| now >= since + PATIENCE)
                && !std::mem::replace(warned, true)
            {
                warn(notice(address));
            }
        }
    }
}

fn current_against_state(values: &Values) -> Option<bool> {
    let current = values.number(Current)?;
    Some(match values.state()? {
        State::Charging => current < -CLEAR_CURRENT,
        State::Discharging => current > CLEAR_CURRENT,
        _ => false,
    })
}

fn voltage_against_cells(values: &Values) -> Option<bool> {
    let per_cell = values.number(Voltage)? / values.number(CellCount)?;
    Some(
        per_cell < 0.9 * values.number(CellVoltageMin)?
            || per_cell > 1.1 * values.number(CellVoltageMax)?,
    )
}

fn voltage_against_limits(values: &Values) -> Option<bool> {
    let voltage = values.number(Voltage)?;
    let above =
        values.number(ChargeVoltageLimit).is_some_and(|limit| limit > 0.0 && voltage > 1.2 * limit);
    Some(above || values.number(DischargeVoltageLimit).is_some_and(|limit| voltage < 0.6 * limit))
}
