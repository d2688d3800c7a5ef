//! One bus without I/O: the machine, commands and link health, around a port to send on.

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Heard};

use crate::commands::{BusParts, Commands, Request};
use crate::cyclic::{Cyclic, Release};
use crate::machine::{Action, Machine};
use crate::notice::Notice;
use crate::settings::{BusSettings, Mode};
use crate::snapshot::Published;
use crate::status::{BusStatus, Condition, Traffic};
use crate::transmitter::Transmitter;
use crate::transport::{Event, Port, Proof, Trouble};

#[derive(Debug)]
pub struct Bus {
    machine: Machine,
    transmitter: Transmitter,
    commands: Commands,
    cyclic: Cyclic,
    status: Arc<BusStatus>,
    is_open: bool,
    condition: Condition,
    actions: Vec<Action>,
    /// The frames since the last report to `status`.
    traffic: Vec<Traffic>,
}

impl Bus {
    /// A bus whose interface is not open yet.
    pub fn new(
        settings: BusSettings,
        published: &[Arc<Published>],
        status: Arc<BusStatus>,
        now: Duration,
    ) -> Self {
        let mut cyclic = Cyclic::default();
        cyclic.configure(&settings, now);
        let mut machine = Machine::new(settings, published, now);
        cyclic.report(&mut machine, &status, now, &mut Vec::new());
        Self {
            cyclic,
            machine,
            transmitter: Transmitter::default(),
            commands: Commands::default(),
            status,
            is_open: false,
            condition: Condition::Opening,
            actions: Vec::new(),
            traffic: Vec::new(),
        }
    }

    pub(crate) fn reconfigure(
        &mut self,
        settings: BusSettings,
        published: &[Arc<Published>],
        port: &mut dyn Port,
        now: Duration,
    ) {
        let mode_changes = settings.mode != self.machine.settings().mode;
        // Frames that nobody has acknowledged would go out when the bus only listens.
        if settings.mode == Mode::Listen
            && mode_changes
            && (matches!(self.condition, Condition::Troubled(_))
                || self.transmitter.may_hold_frame())
        {
            let Self { machine, transmitter, commands, cyclic, .. } = self;
            commands.purge(&mut BusParts { machine, transmitter, cyclic, port, now }, None);
        }
        self.cyclic.configure(&settings, now);
        self.machine.reconfigure(settings, published, now, &mut self.actions);
        self.report_holds(now);
        if mode_changes {
            self.machine.poll_now(now);
        }
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.machine.is_paused()
    }

    /// Whether a few milliseconds matter: to a command, or to a very quick poll.
    pub(crate) fn is_in_a_hurry(&self) -> bool {
        !self.commands.is_empty()
            || self.machine.settings().poll_interval.min(self.cyclic.shortest_period())
                < Duration::from_millis(50)
    }

    /// Pauses or resumes polling, and returns when to look again.
    pub(crate) fn watch_controller(&mut self, last_request: Duration, now: Duration) -> Duration {
        let lapses = self
            .machine
            .settings()
            .controller_timeout
            .map_or(Duration::MAX, |timeout| last_request + timeout);
        let silent = now >= lapses;
        if silent != self.is_paused() {
            self.machine.set_paused(silent, now);
            self.actions.push(Action::Notice(if silent {
                Notice::ControllerSilent
            } else {
                Notice::ControllerBack
            }));
        }
        if silent { Duration::MAX } else { lapses }
    }

    pub(crate) fn await_heartbeat(&mut self, awaits: bool) {
        self.machine.awaits_heartbeat = awaits;
    }

    pub fn submit(&mut self, request: Request) {
        self.commands.submit(request);
    }

    pub fn opened(&mut self, now: Duration) {
        self.is_open = true;
        self.transmitter.opened();
        self.machine.poll_now(now);
        self.set_condition(Condition::Opening);
    }

    pub fn closed(&mut self, reason: String) {
        (self.is_open, self.cyclic.interruption) = (false, Some(Release::LinkLost));
        self.transmitter.fail(Trouble::LinkDown);
        self.set_condition(Condition::Down(reason));
    }

    /// Takes an event from the interface. Call [`Self::advance`] after it.
    pub fn handle(&mut self, event: &Event, now: Duration) {
        match event {
            Event::Frame(frame) => {
                self.status.keep_for_trips(now, frame);
                self.traffic.push(Traffic { time: now, frame: *frame, sent: false });
                self.transmitter.heard(self.machine.polls(), now);
                match self.machine.hear(frame, now, &mut self.actions) {
                    Heard::Consent { address, command, granted } => {
                        self.commands.consent(address, command, granted)
                    }
                    Heard::Foreign
                        if self.machine.settings().protocol.is_part_of_message(frame.id()) => {}
                    Heard::Foreign => self.status.frames_foreign.add(1),
                    _ => {}
                }
            }
            Event::Echo(frame) => {
                let is_query =
                    matches!(self.machine.settings().protocol.classify(frame), Heard::Query { .. });
                if !is_query && !self.commands.is_sending() {
                    self.actions.push(Action::Notice(Notice::LateCommand(*frame)));
                }
                self.transmitter.echoed(frame, now);
            }
            Event::Error(trouble) => {
                self.status.error_frames.add(1);
                trouble.iter().for_each(|trouble| self.transmitter.fail(*trouble));
            }
        }
    }

    /// Does all that is due, and returns when there is more.
    pub fn advance(&mut self, port: &mut dyn Port, now: Duration) -> Duration {
        self.transmitter.acknowledgements.proof = port.proof();
        self.transmitter.expire(now);
        self.watch_holds(port, now);
        self.advance_commands(port, now);
        self.send_cyclic(port, now);
        self.send_queries(port, now);
        // A query that fails has cleared what was unechoed, a command's frame included.
        if self.transmitter.trouble().is_some() && !self.commands.is_empty() {
            self.advance_commands(port, now);
            self.send_queries(port, now);
        }
        self.report(now);
        let cyclic = if self.may_send() { self.cyclic.next_deadline(now) } else { Duration::MAX };
        cyclic
            .min(self.machine.next_deadline())
            .min(self.transmitter.next_deadline())
            .min(self.commands.next_deadline(now))
    }

    /// Ends the commands that are under way, so that none goes out after the bus has stopped.
    pub(crate) fn stop(&mut self, port: &mut dyn Port, now: Duration) {
        let Self { machine, transmitter, commands, cyclic, .. } = self;
        let mut bus = BusParts { machine, transmitter, cyclic, port, now };
        commands.refuse_all(&mut bus);
        if !bus.cyclic.is_at_rest(|_| true) {
            commands.purge(&mut bus, None);
        }
    }

    /// Releases what is held for the batteries that `next` has no frames for; without it, for all.
    /// True once their requests' own values have left.
    pub(crate) fn let_go(&mut self, next: Option<&BusSettings>, now: Duration) -> bool {
        let kept =
            next.filter(|next| next.mode == Mode::Poll).map_or(&[][..], |next| &next.batteries);
        let ends = |address| kept.iter().all(|battery| battery.address != address);
        self.cyclic.release(|address, _| ends(address), Release::Stop, now);
        self.report_holds(now);
        !self.may_send() || self.cyclic.is_at_rest(ends)
    }

    pub(crate) fn end_wakefulness(&mut self, address: Address, now: Duration) {
        self.cyclic.end_wakefulness(address, now);
    }

    pub(crate) fn release_wake(&mut self, address: Address, cause: Release, now: Duration) {
        self.cyclic.release(|to, hold| to == address && hold.closes(), cause, now);
    }

    /// A trip may be among the frames that are dropped after a stall.
    pub(crate) fn stood_still(&mut self) {
        self.cyclic.interruption = Some(Release::Stall);
    }

    pub(crate) fn forbid(&mut self, address: Address, command: &str, now: Duration) {
        let is_it = |to, hold: &codec::Hold| to == address && hold.name() == command;
        self.cyclic.release(is_it, Release::Forbidden, now);
    }

    fn report_holds(&mut self, now: Duration) {
        self.cyclic.report(&mut self.machine, &self.status, now, &mut self.actions);
    }

    fn watch_holds(&mut self, port: &mut dyn Port, now: Duration) {
        if self.cyclic.is_unused() {
            return;
        }
        // A battery that goes stale now gets no further frame with what was held.
        self.machine.tick(now, &mut self.actions);
        let Self { machine, transmitter, commands, cyclic, .. } = self;
        if cyclic.watch(machine, transmitter, now) {
            commands.purge(&mut BusParts { machine, transmitter, cyclic, port, now }, None);
        }
        // Before a waiting `wake` is held, so that its start-up is not taken for the last one's.
        self.report_holds(now);
    }

    fn send_cyclic(&mut self, port: &mut dyn Port, now: Duration) {
        if !self.cyclic.is_unused() && self.may_send() {
            self.cyclic.send(&self.machine, &mut self.transmitter, port, now);
            self.advance_commands(port, now);
        }
    }

    fn may_send(&self) -> bool {
        self.is_open && self.machine.settings().mode == Mode::Poll
    }

    fn advance_commands(&mut self, port: &mut dyn Port, now: Duration) {
        if self.commands.is_empty() {
            return;
        }
        let may_send = self.may_send();
        let Self { machine, transmitter, commands, cyclic, actions, .. } = self;
        let mut bus = BusParts { machine, transmitter, cyclic, port, now };
        if may_send {
            let polls = commands.advance(&mut bus);
            machine.poll_for_evidence(polls, now, actions);
        } else {
            commands.refuse_all(&mut bus);
        }
        machine.give_way(commands.needs_the_wire(), now);
    }

    fn send_queries(&mut self, port: &mut dyn Port, now: Duration) {
        self.machine.tick(now, &mut self.actions);
        let may_send = self.may_send();
        for action in self.actions.drain(..) {
            match action {
                Action::Send(query) if may_send => self.transmitter.queue(query),
                Action::Notice(notice) => notice
                    .log(&self.machine.settings().name, &|address| self.machine.label(address)),
                Action::Send(_) | Action::Published(..) => {}
            }
        }
        if !may_send {
            self.transmitter.abandon();
        }
        self.transmitter.pump(port, now);
    }

    fn report(&mut self, now: Duration) {
        self.report_holds(now);
        for frame in self.transmitter.sent.drain(..) {
            self.status.keep_for_trips(now, &frame);
            self.traffic.push(Traffic { time: now, frame, sent: true });
        }
        if !self.traffic.is_empty() {
            self.status.record(&self.traffic);
            self.traffic.clear();
        }
        for trouble in self.transmitter.troubles.drain(..) {
            self.status.troubles(trouble).add(1);
        }
        if !self.is_open {
            return;
        }
        let condition = self.condition_now(now);
        match (&self.condition, &condition) {
            (Condition::Troubled(_), Condition::Up) => self.machine.link_restored(now),
            // The transmitter has not counted a trouble that only silence shows.
            (before, Condition::Troubled(trouble))
                if *before != condition && self.transmitter.trouble().is_none() =>
            {
                self.status.troubles(*trouble).add(1)
            }
            _ => {}
        }
        self.set_condition(condition);
    }

    /// The condition of an open bus.
    fn condition_now(&self, now: Duration) -> Condition {
        let acknowledgements = &self.transmitter.acknowledgements;
        let can_tell = self.machine.polls() && acknowledgements.proof != Proof::AnswerIfExpected;
        let is_alone = |since: Duration| {
            now >= since + self.machine.settings().stale_after && !self.machine.has_battery_online()
        };
        match self.transmitter.trouble() {
            Some(trouble) => Condition::Troubled(trouble),
            None if self.is_paused() => Condition::Paused,
            None if !can_tell => Condition::Up,
            None if acknowledgements.unanswered_since.is_some_and(is_alone) => {
                Condition::Troubled(Trouble::NoAcknowledgement)
            }
            None if self.transmitter.has_company() => Condition::Up,
            None => Condition::Opening,
        }
    }

    fn set_condition(&mut self, condition: Condition) {
        let bus = &self.machine.settings().name;
        match &condition {
            // Every failed attempt to open is logged, so that the log's count shows them.
            Condition::Down(reason) => tracing::warn!(bus, "{reason}"),
            _ if condition == self.condition => return,
            Condition::Troubled(trouble) => {
                tracing::warn!(target: "event", bus, "{trouble}; {}", trouble.advice())
            }
            Condition::Up => tracing::info!(target: "event", bus, "the bus is up"),
            Condition::Opening | Condition::Paused => {}
        }
        self.status.set_condition(condition.clone());
        self.condition = condition;
    }
}
