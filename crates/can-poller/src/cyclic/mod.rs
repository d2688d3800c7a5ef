//! Cyclic requests, and what commands and setpoints hold in them.
//!
//! What is held lasts only while the battery is online, the controller lives and the frames keep
//! leaving, and a `wake` only while the verdict allows it. Otherwise it is released, and nothing brings it back but a new write.

mod held;
mod request;

use std::collections::BTreeMap;
use std::time::Duration;

use codec::{Address, CanId, Hold, Order};

pub use self::held::{Held, Release};
use self::request::{CyclicRequest, HeldValue};
pub(crate) use self::request::{Progress, Ticket};
use crate::acknowledgements::Mark;
use crate::machine::{Action, Machine};
use crate::settings::{BusSettings, Mode};
use crate::status::BusStatus;
use crate::transmitter::Transmitter;
use crate::transport::{Port, Proof};

#[derive(Debug, Default)]
pub(crate) struct Cyclic {
    requests: Vec<CyclicRequest>,
    /// By id, so that the pages of a multiplexed message share a counter.
    frames_sent: BTreeMap<CanId, u64>,
    last_ticket: Ticket,
    was_paused: bool,
    /// Since then, the adapter may have had a frame that says what is held no longer.
    withdrawn_at: Option<Mark>,
    /// What has ended all that is held since the last look.
    pub(crate) interruption: Option<Release>,
    /// What `sleep` would put into the frames.
    sleep: Vec<Hold>,
    /// What was last released of each battery, until its next write.
    released: Vec<Held>,
    /// How many of those the log has.
    logged: usize,
    has_changed: bool,
}

impl Cyclic {
    /// A request that goes to the same id as before keeps its pace and its holds.
    pub(crate) fn configure(&mut self, settings: &BusSettings, now: Duration) {
        self.sleep = settings.protocol.holds(&["sleep"], &[]).unwrap_or_default();
        let mut old = std::mem::take(&mut self.requests);
        let queries = settings.protocol.queries().iter().enumerate();
        for (index, query) in queries.filter(|(_, query)| query.is_cyclic()) {
            for (address, frame) in settings.frames_of(query) {
                let kept = old
                    .extract_if(.., |request| (request.query, request.address) == (index, address));
                let mut request =
                    kept.last().unwrap_or_else(|| CyclicRequest::new(index, address, frame, now));
                request.own = frame;
                request.set_period(query.period(settings.poll_interval), now);
                self.requests.push(request);
            }
        }
        self.has_changed = true;
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.requests.is_empty()
    }

    pub(crate) fn shortest_period(&self) -> Duration {
        self.requests.iter().map(CyclicRequest::period).min().unwrap_or(Duration::MAX)
    }

    /// Whether all of `holds` that last are in the frames already, and nothing that they end is.
    pub(crate) fn has(&self, address: Address, holds: &[Hold]) -> bool {
        let is_held = |hold: &Hold| self.held_values(address).any(|value| value.hold == *hold);
        holds.iter().filter(|hold| hold.lasts()).all(is_held)
            && !self.held_values(address).any(|value| value.is_replaced_by(holds))
    }

    pub(crate) fn hold(
        &mut self,
        address: Address,
        holds: &[Hold],
        client: &str,
        now: Duration,
    ) -> Ticket {
        self.last_ticket.0 += 1;
        let ticket = self.last_ticket;
        for request in self.requests.iter_mut().filter(|request| request.address == address) {
            request.take_out(|value| value.is_replaced_by(holds), now);
            let query = request.query;
            for hold in holds.iter().filter(|hold| hold.query() == query) {
                request.put_in(hold, ticket, client, now);
            }
        }
        self.forget_released(address);
        ticket
    }

    fn forget_released(&mut self, address: Address) {
        let unlogged = self.released.split_off(self.logged);
        self.released.retain(|held| held.address != address);
        self.logged = self.released.len();
        self.released.extend(unlogged);
        self.has_changed = true;
    }

    /// How far the last of a write's `count` holds has come. `None` if one was released.
    pub(crate) fn progress(&self, ticket: Ticket, count: usize) -> Option<Progress> {
        let all = self.requests.iter().flat_map(|request| &request.held_values);
        let own: Vec<_> =
            all.filter(|value| value.ticket == ticket).map(|value| value.progress).collect();
        own.iter().copied().min().filter(|_| own.len() == count)
    }

    /// After a write that succeeded, what lasts stays. After one that failed, only what was held
    /// before it does.
    pub(crate) fn finish(&mut self, ticket: Ticket, succeeded: bool, now: Duration) {
        let has_failed = |value: &HeldValue| value.ticket == ticket && !succeeded && value.is_new;
        let has_left =
            |_, value: &HeldValue| has_failed(value) && value.progress != Progress::Waiting;
        self.release_values(has_left, Release::WriteFailed, now);
        let ends =
            |value: &HeldValue| has_failed(value) || value.ticket == ticket && !value.hold.lasts();
        self.requests.iter_mut().for_each(|request| drop(request.take_out(ends, now)));
        self.has_changed = true;
    }

    /// Ends what `sleep` contradicts. The request's own values are always allowed.
    pub(crate) fn end_wakefulness(&mut self, address: Address, now: Duration) {
        let sleep = std::mem::take(&mut self.sleep);
        let ends = |to, value: &HeldValue| {
            to == address && (value.hold.is_wakeful() || value.is_replaced_by(&sleep))
        };
        self.release_values(ends, Release::Sleep, now);
        self.sleep = sleep;
    }

    /// Releases the holds that `which` picks. True if one of them had changed a frame.
    pub(crate) fn release(
        &mut self,
        which: impl Fn(Address, &Hold) -> bool,
        cause: Release,
        now: Duration,
    ) -> bool {
        self.release_values(|address, value| which(address, &value.hold), cause, now)
    }

    fn release_values(
        &mut self,
        which: impl Fn(Address, &HeldValue) -> bool,
        cause: Release,
        now: Duration,
    ) -> bool {
        let before = self.released.len();
        for request in &mut self.requests {
            let address = request.address;
            let ended = request.take_out(|value| which(address, value), now);
            self.has_changed |= !ended.is_empty();
            let ended =
                ended.iter().filter(|value| value.hold.lasts() && !value.hold.is_fallback());
            self.released.extend(ended.map(|value| value.shown(address, Some((cause, now)))));
        }
        self.released.len() > before
    }

    /// Whether the last frame to each of these batteries has left with the request's own values.
    pub(crate) fn is_at_rest(&self, which: impl Fn(Address) -> bool) -> bool {
        self.requests.iter().filter(|request| which(request.address)).all(CyclicRequest::is_at_rest)
    }

    /// Releases what may be held no longer. True if the adapter may still have a frame of it.
    pub(crate) fn watch(
        &mut self,
        machine: &mut Machine,
        transmitter: &Transmitter,
        now: Duration,
    ) -> bool {
        let mut must_purge = false;
        for (address, cause) in machine.take_releases() {
            self.release(|to, hold| to == address && hold.closes(), cause, now);
        }
        if let Some(cause) = self.interruption.take() {
            self.release(|_, _| true, cause, now);
        }
        let was_paused = std::mem::replace(&mut self.was_paused, machine.is_paused());
        if machine.is_paused() && !was_paused {
            self.release(|_, _| true, Release::ControllerSilent, now);
        }
        for at in 0..self.requests.len() {
            let request = &mut self.requests[at];
            request.note_echo(transmitter);
            let (address, is_online) = (request.address, machine.is_online(request.address));
            let has_gone_stale =
                std::mem::replace(&mut request.was_online, is_online) && !is_online;
            if request.overdue_at().is_some_and(|at| now >= at) {
                must_purge |= !request.is_at_rest()
                    && (transmitter.trouble().is_some() || !transmitter.is_idle());
                self.release(|to, _| to == address, Release::Gap, now);
            } else if has_gone_stale {
                self.release(|to, _| to == address, Release::Stale, now);
            }
        }
        self.has_trapped_frame(machine, transmitter, now) || must_purge
    }

    /// Whether a frame with what has been withdrawn would go out when a pulled cable returns.
    fn has_trapped_frame(
        &mut self,
        machine: &Machine,
        transmitter: &Transmitter,
        now: Duration,
    ) -> bool {
        let acknowledgements = &transmitter.acknowledgements;
        for request in &mut self.requests {
            if std::mem::take(&mut request.has_withdrawn) {
                self.withdrawn_at = Some(acknowledgements.mark());
            }
        }
        self.withdrawn_at.take_if(|mark| acknowledgements.show_a_node_since(*mark));
        // Where an echo is no proof, silence may be the only sign of a pulled cable.
        let is_heard =
            |request: &CyclicRequest| machine.is_between_broadcasts(request.address, now);
        let is_cut_off = |_: &mut Mark| {
            transmitter.trouble().is_some()
                || acknowledgements.proof != Proof::Echo && !self.requests.iter().any(is_heard)
        };
        self.withdrawn_at.take_if(is_cut_off).is_some()
    }

    /// Sends what is due.
    pub(crate) fn send(
        &mut self,
        machine: &Machine,
        transmitter: &mut Transmitter,
        port: &mut dyn Port,
        now: Duration,
    ) {
        for request in &mut self.requests {
            let query = &machine.settings().protocol.queries()[request.query];
            request.is_resting = machine.is_paused() && !query.is_holdable() && !request.has_news();
            if request.ready_at().is_some_and(|at| now >= at) && transmitter.has_room() {
                let earlier = self.frames_sent.entry(request.own.id()).or_default();
                let frame = query.stamped(request.frame(), *earlier);
                let is_taken = transmitter.send(&frame, port, now);
                *earlier += u64::from(is_taken);
                request.note_sending(is_taken.then_some(frame), now);
                request.note_echo(transmitter);
            }
        }
    }

    /// A frame that is due and waits for an echo needs no timer.
    pub(crate) fn next_deadline(&self, now: Duration) -> Duration {
        let times =
            self.requests.iter().flat_map(|request| [request.ready_at(), request.overdue_at()]);
        times.flatten().filter(|at| *at > now).min().unwrap_or(Duration::MAX)
    }

    /// Tells the verdicts, the log and the status what has changed.
    pub(crate) fn report(
        &mut self,
        machine: &mut Machine,
        status: &BusStatus,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        if !std::mem::take(&mut self.has_changed) {
            return;
        }
        let is_one_release =
            |a: &Held, b: &Held| (a.address, a.released) == (b.address, b.released);
        for ended in self.released[self.logged..].chunk_by(is_one_release) {
            let address = ended[0].address;
            held::log_release(&machine.settings().name, &machine.label(address), ended);
            machine.published(address).inspect(|battery| battery.note_released(ended, now));
        }
        let BusSettings { protocol, mode, .. } = machine.settings();
        let (protocol, sends) = (protocol.clone(), *mode == Mode::Poll);
        let order_to = |address| -> Option<Order> {
            protocol.order_in(self.held_values(address).map(|value| &value.hold)).filter(|_| sends)
        };
        machine.set_orders(order_to, now, out);
        self.released
            .retain(|held| self.requests.iter().any(|request| request.address == held.address));
        self.logged = self.released.len();
        let held = self.requests.iter().flat_map(|request| {
            let lasting = request.held_values.iter().filter(|value| value.hold.lasts());
            lasting.map(|value| value.shown(request.address, None))
        });
        status.set_held(held.chain(self.released.iter().cloned()).collect());
    }

    fn held_values(&self, address: Address) -> impl Iterator<Item = &HeldValue> + Clone {
        self.requests
            .iter()
            .filter(move |request| request.address == address)
            .flat_map(|request| &request.held_values)
    }
}
