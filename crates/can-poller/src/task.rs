//! Runs a [`Bus`] on a transport, as a tokio task.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use codec::Address;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::batching::{BATCH_PERIOD, Batching};
use crate::bus::Bus;
use crate::clock::Clock;
use crate::commands::{Fate, Outcome, Request};
use crate::connection::{Change, Connection};
use crate::controller::Controller;
use crate::cyclic::Release;
use crate::settings::BusSettings;
use crate::snapshot::Published;
use crate::status::BusStatus;
use crate::transport::{Event, Opener, Trouble};

/// The task runs at least this often, which shows the watchdog that it lives, and a stall's length.
const PULSE: Duration = Duration::from_millis(250);
/// After so long without a turn, the frames in the buffers are of unknown age.
const STALL: Duration = Duration::from_secs(1);
const DRAIN: Duration = Duration::from_millis(100);
/// Frames that the task handles before Modbus gets a turn.
const BATCH: usize = 32;
/// The longest that a stop waits for the requests' own values to leave.
const LET_GO_WITHIN: Duration = Duration::from_millis(500);

enum TaskMessage {
    Command(Request),
    Reconfigure(BusSettings, Vec<Arc<Published>>),
    RequireHeartbeat(bool),
    /// False for a client's first write, which a controller in STOP makes too.
    Heartbeat(bool),
    Forbid(Address, String),
    EndWakefulness(Address),
    ReleaseWake(Address, Release),
    Stop,
}

/// Sends commands to a running bus. The bus bounds what waits, since only it knows which to keep.
#[derive(Clone, Debug)]
pub struct Commander(mpsc::UnboundedSender<TaskMessage>);

impl Commander {
    /// Queues the request at once. If it is refused here, it is never sent.
    pub fn submit(&self, request: Request) -> Result<(), Outcome> {
        self.0.send(TaskMessage::Command(request)).map_err(|_| Outcome::NotSent(Trouble::LinkDown))
    }

    /// Releases all that `sleep` would end, with no `sleep` sent.
    pub fn end_wakefulness(&self, address: Address) {
        // A task that has died sends nothing.
        let _ = self.0.send(TaskMessage::EndWakefulness(address));
    }

    /// Releases a held `wake`, `charge` or `discharge`, and nothing else.
    pub fn release_wake(&self, address: Address, cause: Release) {
        let _ = self.0.send(TaskMessage::ReleaseWake(address, cause));
    }

    /// The controller has changed its heartbeat register. Commands go only once a client has
    /// changed a value of its own.
    pub fn heartbeat(&self, has_changed_own_value: bool) {
        // A task that has died shows in its status.
        let _ = self.0.send(TaskMessage::Heartbeat(has_changed_own_value));
    }
}

#[derive(Debug)]
pub struct BusHandle {
    commander: Commander,
    status: Arc<BusStatus>,
    task: JoinHandle<()>,
}

impl BusHandle {
    /// `published` holds where each of the settings' batteries is published, in their order.
    pub fn spawn(
        settings: BusSettings,
        published: &[Arc<Published>],
        opener: Opener,
        controller: Arc<Controller>,
        clock: Clock,
    ) -> Self {
        let (sender, messages) = mpsc::unbounded_channel();
        let status = Arc::new(BusStatus::default());
        status.made_progress(clock.now());
        let bus = Bus::new(settings, published, status.clone(), clock.now());
        let task = Task {
            bus,
            connection: Connection::new(opener),
            status: status.clone(),
            clock,
            drops_input_until: Duration::ZERO,
            last_heartbeat: None,
            has_heartbeat_changed: false,
        };
        Self {
            commander: Commander(sender),
            status,
            task: tokio::spawn(task.run(messages, controller)),
        }
    }

    pub fn commander(&self) -> &Commander {
        &self.commander
    }

    pub fn status(&self) -> &Arc<BusStatus> {
        &self.status
    }

    /// Applies new settings for the same protocol, without a pause in polling.
    pub async fn reconfigure(&self, settings: BusSettings, published: Vec<Arc<Published>>) {
        // A task that has died shows in its status.
        let _ = self.commander.0.send(TaskMessage::Reconfigure(settings, published));
    }

    /// With it, only [`Commander::heartbeat`] shows that the controller is alive.
    pub fn require_heartbeat(&self, is_required: bool) {
        let _ = self.commander.0.send(TaskMessage::RequireHeartbeat(is_required));
    }

    /// Releases a command that the battery may no longer be given, if it is held.
    pub fn forbid(&self, address: Address, command: &str) {
        let _ = self.commander.0.send(TaskMessage::Forbid(address, command.to_owned()));
    }

    /// Returns once the interface is closed.
    pub async fn stop(self) {
        let _ = self.commander.0.send(TaskMessage::Stop);
        let _ = self.task.await;
    }
}

struct Task {
    bus: Bus,
    connection: Connection,
    status: Arc<BusStatus>,
    clock: Clock,
    /// After a stall, frames and writes are dropped until the buffers have run dry.
    drops_input_until: Duration,
    /// `None` where any request counts as the controller's sign of life.
    last_heartbeat: Option<Duration>,
    /// Since the start, or the last pause.
    has_heartbeat_changed: bool,
}

impl Task {
    async fn run(
        mut self,
        mut messages: mpsc::UnboundedReceiver<TaskMessage>,
        controller: Arc<Controller>,
    ) {
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        let (mut wakes_at, mut batching) = (self.clock.now(), Batching::default());
        let mut last_turn = wakes_at;
        // With the time at which it is obeyed, whatever is still held.
        let mut next: Option<(TaskMessage, Duration)> = None;
        loop {
            let mut change = None;
            tokio::select! {
                biased;
                message = messages.recv(), if next.is_none() => {
                    next = Some((message.unwrap_or(TaskMessage::Stop), self.clock.now() + LET_GO_WITHIN));
                }
                first = poll_fn(|cx| self.connection.poll_change(cx)) => change = Some(first),
                () = &mut timer => {}
                () = controller.returned.notified(), if self.bus.is_paused() => {}
            }
            let now = self.clock.now();
            if now > std::mem::replace(&mut last_turn, now) + STALL {
                self.drops_input_until = now + DRAIN;
                self.bus.stood_still();
            }
            if let Some((message, _)) =
                next.take_if(|(message, latest)| self.prepare_for(message, now) || now >= *latest)
                && self.obey(message, &controller).is_break()
            {
                return self.bus.stop(&mut self.connection, now);
            }
            let has_heard = change.is_some();
            let more = match change {
                Some(first) => self.take_batch(first, now).await,
                None => false,
            };
            let last_sign = self.last_heartbeat.unwrap_or_else(|| controller.last_request());
            let watch = self.bus.watch_controller(last_sign, now);
            self.has_heartbeat_changed &= !self.bus.is_paused();
            self.bus.await_heartbeat(self.last_heartbeat.is_some() && !self.has_heartbeat_changed);
            let sent = self.status.frames_sent.get();
            let mut deadline =
                self.bus.advance(&mut self.connection, now).min(watch).min(now + PULSE);
            let is_waiting = self.status.frames_sent.get() > sent || self.bus.is_in_a_hurry();
            let dozes = batching.decide(has_heard, is_waiting, controller.last_read(), now);
            if self.connection.doze(dozes) || next.is_some() {
                deadline = deadline.min(now + BATCH_PERIOD);
            }
            self.status.made_progress(now);
            // Waking early costs less than moving the timer for every frame.
            if deadline < wakes_at || now >= wakes_at {
                wakes_at = deadline;
                timer.as_mut().reset(self.clock.instant(deadline));
            }
            if more {
                tokio::task::yield_now().await;
            }
        }
    }

    /// True once no battery that `message` leaves without frames has had anything held in its last.
    fn prepare_for(&mut self, message: &TaskMessage, now: Duration) -> bool {
        match message {
            TaskMessage::Stop => self.bus.let_go(None, now),
            TaskMessage::Reconfigure(settings, _) => self.bus.let_go(Some(settings), now),
            _ => true,
        }
    }

    fn obey(&mut self, message: TaskMessage, controller: &Controller) -> ControlFlow<()> {
        let now = self.clock.now();
        match message {
            TaskMessage::Command(request) => self.submit(request, now),
            TaskMessage::Reconfigure(settings, published) => {
                self.bus.reconfigure(settings, &published, &mut self.connection, now)
            }
            TaskMessage::RequireHeartbeat(is_required) => {
                let last_sign = self.last_heartbeat.unwrap_or_else(|| controller.last_request());
                self.last_heartbeat = is_required.then_some(last_sign);
            }
            TaskMessage::Heartbeat(_) if now < self.drops_input_until => {}
            TaskMessage::Heartbeat(has_changed_own_value) => {
                self.last_heartbeat = self.last_heartbeat.and(Some(now));
                self.has_heartbeat_changed |= has_changed_own_value;
            }
            TaskMessage::Forbid(address, command) => self.bus.forbid(address, &command, now),
            TaskMessage::EndWakefulness(address) => self.bus.end_wakefulness(address, now),
            TaskMessage::ReleaseWake(address, cause) => self.bus.release_wake(address, cause, now),
            TaskMessage::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    fn submit(&mut self, request: Request, now: Duration) {
        let request = if now < self.drops_input_until {
            request.refuse_unless_it_stops(Fate::OfUnknownAge)
        } else {
            Some(request)
        };
        request.into_iter().for_each(|request| self.bus.submit(request));
    }

    /// Handles `first` and what is ready behind it. True if there may be more.
    async fn take_batch(&mut self, first: Change, now: Duration) -> bool {
        self.apply(first, now);
        for _ in 1..BATCH {
            match poll_fn(|cx| Poll::Ready(self.connection.poll_change(cx))).await {
                Poll::Ready(change) => self.apply(change, now),
                Poll::Pending => return false,
            }
        }
        true
    }

    fn apply(&mut self, change: Change, now: Duration) {
        match change {
            Change::Opened => self.bus.opened(now),
            Change::Closed(reason) => self.bus.closed(reason),
            Change::Event(Event::Frame(_)) if now < self.drops_input_until => {}
            Change::Event(event) => self.bus.handle(&event, now),
        }
    }
}
