//! Hands a write's deliveries to the pollers, and puts their fates into one outcome.

use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::Trouble;
use can_poller::{Clock, Fate, Group, Outcome, Request};
use modbus_server::{ExceptionCode::*, Refusal};
use tokio::sync::oneshot;

use super::gate::{Ask, Gate};
use super::guards::Delivery;
use crate::gateway::battery::Battery;
use crate::gateway::contactor::Closing;

/// A delivery on its way.
pub(super) struct Dispatched {
    battery: Arc<Battery>,
    is_sleep: bool,
    /// It closes by a frame of its own, which no release takes back.
    closes_once: bool,
    fate: oneshot::Receiver<Fate>,
    _closing: Option<Closing>,
}

/// What has become of one unit's share of a write.
#[derive(Default)]
pub(super) struct Settled {
    words: Vec<String>,
    refusal: Option<Refusal>,
    /// Its only fault is that of another share.
    pub(super) is_bystander: bool,
    pub(super) has_reached_one: bool,
    /// A `sleep` has gone to a battery that is stale.
    pub(super) is_unanswered: bool,
}

/// `shares` has the deliveries of each unit. If the gate refuses, only those of `sleep` go.
pub(super) fn dispatch(
    shares: Vec<Vec<Delivery>>,
    gate: &Arc<Gate>,
    client: &str,
    now: Duration,
) -> Vec<(Vec<Dispatched>, Option<Refusal>)> {
    let guarded = || shares.iter().flatten().filter(|delivery| !delivery.has("sleep"));
    let refusal = gate.check(&Vec::from_iter(guarded().map(Ask::of))).err();
    let is_joint = guarded().count() > 1 && guarded().any(Delivery::holds_closed);
    let (group, mut requests) = (is_joint.then(Group::default), Vec::new());
    let dispatch_share = |mut share: Vec<Delivery>| {
        let refused =
            share.extract_if(.., |delivery| refusal.is_some() && !delivery.has("sleep")).count();
        let dispatched = share.into_iter().map(|delivery| {
            let (request, dispatched) = prepare(delivery, gate, group.as_ref(), client, now);
            requests.push((dispatched.battery.clone(), request));
            dispatched
        });
        (dispatched.collect(), refusal.clone().filter(|_| refused > 0))
    };
    let all = shares.into_iter().map(dispatch_share).collect();
    // A request that a dead poller does not take is dropped, which its receiver shows.
    requests.into_iter().for_each(|(battery, request)| _ = battery.commander.submit(request));
    all
}

fn prepare(
    delivery: Delivery,
    gate: &Arc<Gate>,
    group: Option<&Group>,
    client: &str,
    now: Duration,
) -> (Request, Dispatched) {
    let (ask, is_sleep, closes) = (Ask::of(&delivery), delivery.has("sleep"), delivery.closes());
    let closes_once = closes && !delivery.holds_closed();
    let Delivery { battery, commands, frames, holds } = delivery;
    battery.writers.note(client, &Vec::from_iter(commands.iter().map(String::as_str)), now);
    let (request, fate) =
        Request::explained(battery.config.address, commands.join("+"), frames, now);
    let (request, gate) = (request.holding(holds, client), gate.clone());
    let request = match group {
        _ if is_sleep => request,
        Some(group) => request.in_group(group).guarded(move || gate.still_allows(&ask)),
        None => request.guarded(move || gate.still_allows(&ask)),
    };
    let _closing = closes.then(|| battery.contactor.begin_closing());
    (request, Dispatched { battery, is_sleep, closes_once, fate, _closing })
}

impl Settled {
    /// For a bank, the words say who got the command and who did not.
    pub(super) async fn of(
        (dispatched, refusal): (Vec<Dispatched>, Option<Refusal>),
        is_bank: bool,
        gate: &Gate,
        clock: Clock,
    ) -> Self {
        let words = refusal.iter().map(|refusal| refusal.reason.to_string()).collect();
        let mut settled = Self { words, refusal, ..Self::default() };
        let is_mixed = settled.refusal.is_some() || dispatched.iter().any(|sent| !sent.is_sleep);
        for mut own in dispatched {
            let fate = (&mut own.fate).await.unwrap_or(Outcome::NotSent(Trouble::LinkDown).into());
            let words = settled.add(&own, fate, gate, clock.now());
            let name = is_bank.then(|| format!("{}: ", own.battery.config.unit.name));
            let command = if own.is_sleep && is_mixed { "sleep: " } else { "" };
            settled.words.push(format!("{}{command}{words}", name.unwrap_or_default()));
        }
        settled
    }

    pub(super) fn refused(refusal: Refusal) -> Self {
        Self { words: vec![refusal.reason.to_string()], refusal: Some(refusal), ..Self::default() }
    }

    /// Gives the fate in words.
    fn add(&mut self, own: &Dispatched, fate: Fate, gate: &Gate, now: Duration) -> String {
        let battery = &own.battery;
        if fate == Fate::TooFrequent {
            battery.writers.warn_of_rivals(&battery.config.unit.label(), now);
        }
        let exception = match fate.outcome() {
            Outcome::Sent | Outcome::Repeat => None,
            Outcome::NotSent(_) | Outcome::Refused => Some(ServerDeviceFailure),
            Outcome::Busy => Some(ServerDeviceBusy),
            Outcome::Unacknowledged => Some(GatewayTargetDevice),
        };
        let may_have_arrived = exception.is_none() || fate == Fate::Unconfirmed;
        if own.closes_once && may_have_arrived || own.is_sleep && exception.is_none() {
            battery.contactor.note_sent(own.closes_once, now);
        }
        let Some(exception) = exception else {
            let is_unanswered = own.is_sleep && !battery.is_online(now);
            self.has_reached_one = true;
            self.is_unanswered |= is_unanswered;
            let doubt = if is_unanswered { ", but the battery has not answered" } else { "" };
            return format!("{fate}{doubt}");
        };
        let late = gate.late_refusal().filter(|_| fate == Fate::Barred).cloned();
        let refusal = late.unwrap_or_else(|| Refusal::new(exception, fate.to_string()));
        let words = refusal.reason.to_string();
        if self.refusal.is_none() || self.is_bystander {
            (self.refusal, self.is_bystander) = (Some(refusal), fate == Fate::NotAll);
        }
        words
    }

    pub(super) fn result(&self) -> Result<String, Refusal> {
        let words = match self.words.is_empty() {
            true => "done, without a frame".to_owned(),
            false => self.words.join("; "),
        };
        match &self.refusal {
            Some(refusal) => Err(Refusal::new(refusal.exception, words)),
            None => Ok(words),
        }
    }
}
