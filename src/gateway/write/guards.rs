//! Checks a write whole against the config, before any of it is done.

use std::sync::Arc;

use can_poller::Mode;
use codec::{CommandContext, CommandError, Hold, HoldError, Outgoing};
use jiff::civil::DateTime;
use modbus_server::{ExceptionCode::*, Refusal, Write};
use register_map::{ACKNOWLEDGE, CONTROLLER_HEARTBEAT, Written};

use crate::gateway::battery::Battery;
use crate::gateway::exceptions::map_table;
use crate::gateway::unit::Unit;

/// A clock that shows a year before this program was written has never been set.
const PLAUSIBLE_YEARS: std::ops::RangeInclusive<i16> = 2026..=2099;

/// What a write that has passed is to do.
#[derive(Default)]
pub(super) struct CheckedWrite {
    /// For each battery in turn. Its `sleep` comes last and alone, so that nothing rides along.
    pub(super) deliveries: Vec<Delivery>,
    pub(super) acknowledges: bool,
    pub(super) heartbeat: Option<f64>,
}

/// What goes to one battery in one request.
pub(super) struct Delivery {
    pub(super) battery: Arc<Battery>,
    pub(super) commands: Vec<String>,
    pub(super) frames: Vec<Outgoing>,
    pub(super) holds: Vec<Hold>,
}

impl Delivery {
    pub(super) fn has(&self, command: &str) -> bool {
        self.commands.iter().any(|name| name == command)
    }

    pub(super) fn closes(&self) -> bool {
        ["wake", "charge", "discharge"].into_iter().any(|command| self.has(command))
    }

    pub(super) fn holds_closed(&self) -> bool {
        self.holds.iter().any(Hold::closes)
    }
}

/// What the log calls a write.
pub(super) fn name_of(written: &Written<'_>) -> String {
    let setpoints = for_batteries(written).map(|(name, value)| match value {
        Some(value) => format!("{name}={value}"),
        None => name.to_owned(),
    });
    let commands = written.commands.iter().map(|name| (*name).to_owned());
    Vec::from_iter(commands.chain(setpoints)).join("+")
}

fn for_batteries<'a>(written: &Written<'a>) -> impl Iterator<Item = (&'a str, Option<f64>)> {
    written.setpoints.iter().copied().filter(|(name, _)| *name != CONTROLLER_HEARTBEAT)
}

pub(super) fn check<'a>(
    unit: &Unit,
    write: &Write,
    written: Result<Written<'a>, Refusal>,
) -> Result<CheckedWrite, Refusal> {
    let listening = unit.batteries().iter().find(|battery| battery.mode == Mode::Listen);
    if let Some(battery) = listening.filter(|_| !stays_in_the_gateway(unit, write, &written)) {
        let reason = format!("the bus of {} is in listen mode", battery.config.unit.name);
        return Err(Refusal::new(IllegalFunction, reason));
    }
    let written = written?;
    let whole = |(name, value): (&'a str, Option<f64>)| {
        let refusal =
            || Refusal::new(IllegalDataValue, format!("only a part of {name} was written"));
        value.map(|value| (name, value)).ok_or_else(refusal)
    };
    let setpoints: Vec<_> = for_batteries(&written).map(whole).collect::<Result<_, _>>()?;
    let (own, commands): (Vec<_>, Vec<_>) =
        written.commands.into_iter().partition(|name| is_acknowledge(unit, name));
    let heartbeat = written.setpoints.iter().find(|(name, _)| *name == CONTROLLER_HEARTBEAT);
    let addressed = unit.batteries().iter().filter(|_| commands.len() + setpoints.len() > 0);
    let deliveries: Result<Vec<_>, _> =
        addressed.map(|battery| deliveries(battery, &commands, &setpoints)).collect();
    Ok(CheckedWrite {
        deliveries: deliveries?.into_iter().flatten().collect(),
        acknowledges: !own.is_empty(),
        heartbeat: heartbeat.and_then(|(_, value)| *value),
    })
}

fn deliveries(
    battery: &Arc<Battery>,
    commands: &[&str],
    setpoints: &[(&str, f64)],
) -> Result<Vec<Delivery>, Refusal> {
    let delivery = |commands: &[&str], setpoints| {
        Ok(Delivery {
            battery: battery.clone(),
            commands: commands.iter().map(|name| (*name).to_owned()).collect(),
            frames: frames(battery, commands)?,
            holds: holds(battery, commands, setpoints)?,
        })
    };
    let whole = delivery(commands, setpoints)?;
    if !whole.has("sleep") {
        return Ok(vec![whole]);
    }
    let others = Vec::from_iter(commands.iter().copied().filter(|name| *name != "sleep"));
    let (mut rest, sleep) = (delivery(&others, setpoints)?, delivery(&["sleep"], &[])?);
    // Such a setpoint says what `sleep` does, or the whole would have been refused.
    rest.holds.retain(|hold| {
        !(hold.is_setpoint() && sleep.holds.iter().any(|of_sleep| of_sleep.replaces(hold)))
    });
    let is_empty = |delivery: &Delivery| delivery.commands.is_empty() && delivery.holds.is_empty();
    Ok([rest, sleep].into_iter().filter(|delivery| !is_empty(delivery)).collect())
}

pub(in crate::gateway) fn is_acknowledge(unit: &Unit, name: &str) -> bool {
    ACKNOWLEDGE.contains(&name)
        && unit.batteries().iter().all(|battery| battery.protocol.command(name).is_none())
}

/// Whether the write is for the gateway alone. A PLC also writes the 0 that ends its pulse.
fn stays_in_the_gateway(
    unit: &Unit,
    write: &Write,
    written: &Result<Written<'_>, Refusal>,
) -> bool {
    let is_own = |written: &Written<'_>| {
        *written != Written::default()
            && written.commands.iter().all(|name| is_acknowledge(unit, name))
            && written.setpoints.iter().all(|(name, _)| *name == CONTROLLER_HEARTBEAT)
    };
    let coil_is_own = |address: u16| {
        unit.config
            .map
            .written(map_table(write.table), address, &[1])
            .is_ok_and(|written| is_own(&written))
    };
    match written {
        Ok(written) if *written == Written::default() => {
            (write.address..=u16::MAX).take(write.values.len()).any(coil_is_own)
        }
        written => written.as_ref().is_ok_and(is_own),
    }
}

fn frames(battery: &Battery, commands: &[&str]) -> Result<Vec<Outgoing>, Refusal> {
    let (protocol, config) = (&battery.protocol, &battery.config);
    let sets_clock = protocol.command("sync_time").is_some() && commands.contains(&"sync_time");
    let clock = if sets_clock { clock(jiff::ZonedDateTime::now().datetime())? } else { [0; 6] };
    let frames = protocol.encode_commands(
        commands,
        config.address,
        CommandContext { mask_minutes: config.mask_minutes, clock },
    );
    let frames = frames.map_err(|error| match error {
        CommandError::Unsupported(_) => {
            Refusal::new(IllegalDataAddress, format!("{}: {error}", config.unit.name))
        }
        CommandError::Contradictory(_) => Refusal::new(IllegalDataValue, error.to_string()),
    })?;
    locked_among(battery, commands).map_or(Ok(frames), Err)
}

pub(super) fn locked_among(battery: &Battery, commands: &[impl AsRef<str>]) -> Option<Refusal> {
    let Battery { protocol, config, .. } = battery;
    let mut known = commands.iter().filter_map(|name| protocol.command(name.as_ref()));
    let name = known.find(|command| config.locks(command))?.name();
    let reason = format!("{name} is not in the dangerous_commands of {}", config.unit.name);
    Some(Refusal::new(IllegalFunction, reason))
}

fn holds(
    battery: &Battery,
    commands: &[&str],
    setpoints: &[(&str, f64)],
) -> Result<Vec<Hold>, Refusal> {
    battery.protocol.holds(commands, setpoints).map_err(|error| {
        let is_unknown = matches!(error, HoldError::NoSuchSetpoint(_));
        let exception = if is_unknown { IllegalDataAddress } else { IllegalDataValue };
        Refusal::new(exception, format!("{}: {error}", battery.config.unit.name))
    })
}

/// The local time as `sync_time` sends it.
fn clock(now: DateTime) -> Result<[u8; 6], Refusal> {
    if !PLAUSIBLE_YEARS.contains(&now.year()) {
        let reason = format!("the gateway's clock is not set: it shows {}", now.date());
        return Err(Refusal::new(ServerDeviceFailure, reason));
    }
    let year = (now.year() - 2000) as i8;
    Ok([year, now.month(), now.day(), now.hour(), now.minute(), now.second()]
        .map(|part| part as u8))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_was_never_set_is_not_sent() {
        let at = |text: &str| clock(text.parse().unwrap()).map_err(|refusal| refusal.reason);
        assert_eq!(at("2027-03-04T05:06:07"), Ok([27, 3, 4, 5, 6, 7]));
        for unset in ["1970-01-01", "2000-01-01", "2019-02-14", "2106-02-07"] {
            let reason = format!("the gateway's clock is not set: it shows {unset}");
            assert_eq!(at(&format!("{unset}T00:00:20")), Err(reason.into()));
        }
    }
}
