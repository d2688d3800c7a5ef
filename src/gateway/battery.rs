//! One configured battery, with its ends of the running bus.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::trip_in;
use can_poller::{BusStatus, Commander, FrameMemory, Held, Mode, Published, Snapshot};
use codec::{Command, LinkStatus, Order, Protocol, Scalar, Setpoint, State};

use super::bank::START_UP_GRACE;
use super::contactor::Contactor;
use super::verdicts::BatteryJudge;
use super::write::Writers;
use crate::config::BatteryConfig;
use crate::history::UnitHistory;

pub(crate) struct Battery {
    pub(crate) config: BatteryConfig,
    pub(crate) bus: String,
    pub(crate) protocol: Arc<Protocol>,
    pub(crate) is_simulated: bool,
    pub(super) mode: Mode,
    pub(super) published: Arc<Published>,
    pub(super) judge: Arc<BatteryJudge>,
    pub(super) record: Arc<UnitHistory>,
    pub(super) memory: Arc<FrameMemory>,
    pub(super) commander: Commander,
    pub(super) bus_status: Arc<BusStatus>,
    pub(super) writers: Arc<Writers>,
    pub(super) contactor: Arc<Contactor>,
}

impl Battery {
    /// What is held in its cyclic frames, and what was last released.
    pub(crate) fn held(&self) -> Vec<Held> {
        let all = self.bus_status.held();
        all.iter().filter(|held| held.address == self.config.address).cloned().collect()
    }

    /// What its cyclic frames say of a setpoint; 1 for a command that they hold.
    pub(super) fn value_in_frames(&self, name: &str) -> Option<f64> {
        let is_it = |held: &&Held| {
            held.address == self.config.address && held.name == name && held.released.is_none()
        };
        match self.bus_status.held().iter().find(is_it) {
            Some(held) => held.value.or(Some(1.0)),
            None => self.protocol.setpoint(name).map(Setpoint::own_value),
        }
    }

    pub(super) fn is_online(&self, now: Duration) -> bool {
        self.published.load().as_ref().is_some_and(|snapshot| snapshot.is_fresh(now))
    }

    pub(super) fn voltage(&self, now: Duration) -> Option<f64> {
        let snapshot = self.published.load();
        snapshot.as_ref().filter(|last| last.is_fresh(now))?.values.number(Scalar::Voltage)
    }

    pub(super) fn last_voltage(&self) -> Option<f64> {
        self.published.load().as_ref()?.values.number(Scalar::Voltage)
    }

    /// What stops both its directions, if that is a protection or a fault.
    pub(super) fn trip(&self, now: Duration) -> Option<String> {
        trip_in(self.judge.verdicts.load().as_deref()?).filter(|_| self.is_online(now))
    }

    pub(super) fn is_told_to_close(&self, now: Duration) -> bool {
        let snapshot = self.published.load();
        snapshot
            .as_ref()
            .is_some_and(|last| last.is_fresh(now) && last.values.order() == Some(Order::Close))
    }

    pub(crate) fn is_in_service(&self, now: Duration) -> bool {
        self.is_online(now) && self.was_in_service()
    }

    /// For one that is not in service: it is about to close, or may be closed unheard.
    pub(super) fn may_be_connected(&self, now: Duration) -> bool {
        let snapshot = self.published.load();
        let is_closed_unheard = match snapshot.as_deref() {
            // The gateway holds nothing for a battery that is stale, or not there yet.
            _ if self.protocol.command("wake").is_some_and(Command::is_held) => false,
            Some(last) if last.is_fresh(now) => last.values.state() == Some(State::Starting),
            Some(_) => self.was_in_service() && !self.contactor.is_put_to_sleep(),
            None => self.is_due(now),
        };
        is_closed_unheard || self.is_told_to_close(now) || self.contactor.may_be_closing(now)
    }

    /// For one that is stale: it answers and is not served yet, or has not had the time to answer.
    pub(super) fn is_due(&self, now: Duration) -> bool {
        now < START_UP_GRACE || self.published.is_joining(now)
    }

    fn was_in_service(&self) -> bool {
        self.judge.verdicts.load().as_deref().is_some_and(|[charge, _]| charge.is_connected())
    }

    pub(super) fn add_counts(&self, snapshot: Option<&Snapshot>, link: &mut LinkStatus<'_>) {
        link.snapshots += snapshot.map_or(0, |snapshot| snapshot.number);
        link.frames_received += self.published.frames_received.get();
        link.frames_rejected += self.published.frames_rejected.get();
        link.values_rejected += self.published.values_rejected.get();
        link.timeouts += self.published.timeouts.get();
        link.latched.iter_mut().zip(self.record.latched()).for_each(|(all, flags)| *all |= flags);
    }
}
