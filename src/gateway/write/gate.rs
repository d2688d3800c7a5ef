//! The one gate of all commands and setpoints, whether they come by a coil, a register, a bank or
//! an array. It is asked as a write arrives, and again as the adapter gets each part of it.
//!
//! `sleep` needs no leave. The poller adds what only it knows: the link and the controller's life.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;
use can_poller::{Clock, Fate};
use codec::Hold;
use modbus_server::{Caller, ExceptionCode::*, Refusal, Warrant, Write};

use super::asked_for;
use super::guards::{Delivery, locked_among};
use crate::gateway::battery::Battery;
use crate::gateway::exceptions::map_table;
use crate::gateway::site::{Shared, Site};
use crate::gateway::unit::Unit;

/// A write that names `sleep` releases what is held, whatever else fails.
pub(in crate::gateway) fn release_for_sleep(site: &Site, write: &Write) {
    // Word by word, so that a fault in one hides no other.
    let words = (write.address..=u16::MAX).zip(&write.values);
    for (address, value) in words.filter(|_| write.permitted) {
        let Some((unit, address)) = owner_of(site, write, address) else { continue };
        let word = Write { address, values: vec![*value], ..*write };
        if asked_for(unit, &word).is_ok_and(|written| written.commands.contains(&"sleep")) {
            for battery in unit.batteries() {
                battery.contactor.note_sleep();
                battery.commander.end_wakefulness(battery.config.address);
            }
        }
    }
}

/// The unit that an address of the write belongs to, and the address in its own map.
fn owner_of<'a>(site: &'a Site, write: &Write, address: u16) -> Option<(&'a Unit, u16)> {
    let Some(array) = site.array(write.unit) else {
        return Some((site.unit(write.unit)?, address));
    };
    let share = array.shares(map_table(write.table), address, 1).ok()?.next()?;
    Some((share.member, share.address))
}

/// What the gate must know of one delivery.
pub(super) struct Ask {
    battery: Arc<Battery>,
    commands: Vec<String>,
    closes: bool,
    /// A single frame is the BMS's to judge, and may be its way out of a trip.
    holds_closed: bool,
    needs_live_battery: bool,
    sleeps_before: u64,
}

impl Ask {
    pub(super) fn of(delivery: &Delivery) -> Self {
        Self {
            battery: delivery.battery.clone(),
            commands: delivery.commands.clone(),
            closes: delivery.closes(),
            holds_closed: delivery.holds_closed(),
            needs_live_battery: delivery.holds.iter().any(Hold::needs_a_live_battery),
            sleeps_before: delivery.battery.contactor.sleeps(),
        }
    }
}

/// For one write.
pub(super) struct Gate {
    site: Arc<ArcSwap<Site>>,
    clock: Clock,
    caller: Caller,
    warrant: Warrant,
    late_refusal: OnceLock<Refusal>,
}

impl Gate {
    pub(super) fn new(caller: &Caller, warrant: Warrant, shared: &Shared) -> Arc<Self> {
        let (site, clock, caller) = (shared.site.clone(), shared.clock, caller.clone());
        Arc::new(Self { site, clock, caller, warrant, late_refusal: OnceLock::new() })
    }

    /// For the poller. [`Self::late_refusal`] has the cause of a no.
    pub(super) fn still_allows(&self, ask: &Ask) -> bool {
        let checked = self.check(std::slice::from_ref(ask));
        checked.map_err(|refusal| self.late_refusal.set(refusal)).is_ok()
    }

    pub(super) fn late_refusal(&self) -> Option<&Refusal> {
        self.late_refusal.get()
    }

    /// Passes all of `asks` or none, by the config and the verdicts of this moment.
    pub(super) fn check(&self, asks: &[Ask]) -> Result<(), Refusal> {
        let (site, now) = (self.site.load(), self.clock.now());
        let mut closing = Vec::new();
        for ask in asks {
            self.check_warrant()?;
            let (unit, battery) = as_it_is_now(&site, &ask.battery)?;
            check_battery(ask, battery, asks.len() > 1, now)?;
            closing.extend(ask.closes.then_some(unit));
        }
        check_voltages(&closing, now)
    }

    fn check_warrant(&self) -> Result<(), Refusal> {
        if self.warrant.is_revoked() {
            Err(self.caller.refusal())
        } else if self.warrant.may_be_old() {
            Err(Refusal::new(ServerDeviceBusy, Fate::OfUnknownAge.to_string()))
        } else {
            Ok(())
        }
    }
}

fn as_it_is_now<'a>(site: &'a Site, was: &Battery) -> Result<(&'a Unit, &'a Battery), Refusal> {
    let unit = site.unit(was.config.unit.id);
    match unit.map(|unit| (unit, unit.batteries())) {
        Some((unit, [battery])) if Arc::ptr_eq(&battery.contactor, &was.contactor) => {
            Ok((unit, battery))
        }
        _ => {
            let reason = format!("a reload has replaced {}", was.config.unit.name);
            Err(Refusal::new(ServerDeviceFailure, reason))
        }
    }
}

fn check_battery(
    ask: &Ask,
    battery: &Battery,
    is_one_of_several: bool,
    now: Duration,
) -> Result<(), Refusal> {
    let name = &battery.config.unit.name;
    if let Some(refusal) = locked_among(battery, &ask.commands) {
        Err(refusal)
    } else if ask.closes && battery.contactor.sleeps() != ask.sleeps_before {
        Err(Refusal::new(ServerDeviceFailure, format!("a later write has told {name} to sleep")))
    } else if ask.needs_live_battery && is_one_of_several && !battery.is_online(now) {
        let reason = format!("{name} is stale, so no member is given this to hold");
        Err(Refusal::new(GatewayTargetDevice, reason))
    } else if let Some(trip) = battery.trip(now).filter(|_| ask.holds_closed) {
        let reason = format!("{name} may not close while it has {trip}");
        Err(Refusal::new(ServerDeviceFailure, reason))
    } else {
        Ok(())
    }
}

fn check_voltages(closing: &[&Unit], now: Duration) -> Result<(), Refusal> {
    let mut busbars = Vec::from_iter(closing.iter().flat_map(|unit| &unit.busbars));
    busbars.sort_by_key(|busbar| &busbar.name);
    busbars.dedup_by(|one, other| Arc::ptr_eq(one, other));
    let closes =
        |battery: &Battery| closing.iter().any(|unit| unit.config.id == battery.config.unit.id);
    let cause = busbars.iter().find_map(|busbar| busbar.refusal(closes, now));
    cause.map_or(Ok(()), |cause| Err(Refusal::new(ServerDeviceFailure, cause)))
}
