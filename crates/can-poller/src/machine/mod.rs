//! The poll schedule and the assembly of answers, as a state machine without I/O.

mod answer;
mod battery;
mod cadence;
mod doubt;
mod missing_messages;
mod phase;
mod records;
mod schedule;
mod timing;

use std::sync::Arc;
use std::time::Duration;

use codec::{Address, FastPackets, Frame, Heard, Order, Polling, Transport};

use self::battery::Battery;
use self::missing_messages::MissingMessages;
use self::schedule::Schedule;
pub use self::timing::{SLOWEST_CYCLE, stale_after_for};
use crate::cyclic::Release;
use crate::notice::Notice;
use crate::settings::{BusSettings, Mode};
use crate::snapshot::{Published, Snapshot};

#[derive(Debug)]
pub enum Action {
    /// A query. The machine never sends a command or a cyclic request.
    Send(Frame),
    /// Already visible to readers.
    Published(Address, Arc<Snapshot>),
    Notice(Notice),
}

/// Whom the snapshots are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Audience {
    /// It acts on them, so the rules of silence apply.
    Controller,
    /// A person who reads a recording, or scans a bus.
    Reader,
}

#[derive(Debug)]
pub struct Machine {
    settings: BusSettings,
    /// Sorted by address.
    batteries: Vec<Battery>,
    schedule: Schedule,
    audience: Audience,
    paused: bool,
    /// The controller has yet to change its heartbeat, so it may stand still.
    pub(crate) awaits_heartbeat: bool,
    /// Nothing needs a tick before this.
    due: Duration,
    /// From when on an answering stranger is worth a word; `None` once it was said.
    warn_of_unknown_address_from: Option<Duration>,
    missing_messages: Option<MissingMessages>,
    fast_packets: FastPackets,
    transport: Transport,
}

impl Machine {
    /// `published` holds where each of the settings' batteries is published, in their order.
    pub fn new(settings: BusSettings, published: &[Arc<Published>], now: Duration) -> Self {
        Self::with(Audience::Controller, settings, published, now)
    }

    fn with(
        audience: Audience,
        settings: BusSettings,
        published: &[Arc<Published>],
        now: Duration,
    ) -> Self {
        let first_cycle = settings.protocol.standard_cycle().unwrap_or(settings.poll_interval);
        let mut machine = Self {
            warn_of_unknown_address_from: Some(now + first_cycle),
            fast_packets: FastPackets::default(),
            transport: Transport::default(),
            missing_messages: MissingMessages::new(&settings, now),
            settings: settings.clone(),
            batteries: Vec::new(),
            schedule: Schedule::new(now),
            audience,
            paused: false,
            awaits_heartbeat: false,
            due: now,
        };
        machine.reconfigure(settings, published, now, &mut Vec::new());
        machine
    }

    /// A machine whose snapshots are only wanted as actions. They show what the fresh frames say,
    /// from the first answer on. `stale_after` grows with a slow cycle.
    pub fn standalone(settings: BusSettings, now: Duration) -> Self {
        let published: Vec<_> = settings.batteries.iter().map(|_| Arc::default()).collect();
        published.iter().for_each(|published: &Arc<Published>| published.follow_slow_cycles(true));
        Self::with(Audience::Reader, settings, &published, now)
    }

    /// Takes new settings. A battery that is still published in the same place carries on.
    pub(crate) fn reconfigure(
        &mut self,
        settings: BusSettings,
        published: &[Arc<Published>],
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        let mut old = std::mem::take(&mut self.batteries);
        for (own, published) in settings.batteries.iter().zip(published) {
            let battery =
                match old.iter().position(|battery| Arc::ptr_eq(&battery.published, published)) {
                    Some(index) => {
                        let mut battery = old.swap_remove(index);
                        battery.adjust(own.adjustments, &self.settings, &settings, now, out);
                        battery
                    }
                    None => Battery::new(&settings, *own, published.clone(), self.audience, now),
                };
            self.batteries.push(battery);
        }
        self.batteries.sort_by_key(|battery| battery.address);
        self.schedule.hasten(now + settings.poll_interval);
        self.settings = settings;
        self.due = now;
    }

    pub fn settings(&self) -> &BusSettings {
        &self.settings
    }

    /// What the log calls the battery at `address`.
    pub(crate) fn label(&self, address: Address) -> String {
        let battery = self.batteries.iter().find(|battery| battery.address == address);
        battery.map_or_else(|| format!("address {address}"), Battery::label)
    }

    pub(crate) fn published(&self, address: Address) -> Option<&Published> {
        self.batteries
            .iter()
            .find(|battery| battery.address == address)
            .map(|battery| &*battery.published)
    }

    /// `order_to` gives what the cyclic frames tell the battery at an address.
    pub(crate) fn set_orders(
        &mut self,
        order_to: impl Fn(Address) -> Option<Order>,
        now: Duration,
        out: &mut Vec<Action>,
    ) {
        for battery in &mut self.batteries {
            battery.set_order(order_to(battery.address), &self.settings, now, out);
            self.due = self.due.min(battery.next_deadline(&self.settings));
        }
    }

    /// The batteries whose `wake` the verdict has ended since the last call, and why.
    pub(crate) fn take_releases(&mut self) -> impl Iterator<Item = (Address, Release)> {
        self.batteries
            .iter_mut()
            .filter_map(|battery| Some((battery.address, battery.release_due.take()?)))
    }

    /// Whether the bus sends queries of its own, cyclic ones included.
    pub(crate) fn polls(&self) -> bool {
        let has_queries = !self.settings.protocol.queries().is_empty();
        self.settings.mode == Mode::Poll && has_queries && !self.paused
    }

    /// Whether there is a query that may go out of turn.
    pub(crate) fn can_poll(&self) -> bool {
        let queries = self.settings.protocol.queries();
        self.settings.mode == Mode::Poll && queries.iter().any(|query| !query.is_cyclic())
    }

    /// Whether a poll is sure to make a battery speak.
    pub(crate) fn is_answered(&self) -> bool {
        self.can_poll() && self.settings.protocol.polling() != Polling::Unsolicited
    }

    /// Whether frames that our last poll has asked for are still to come.
    pub(crate) fn is_answer_due(&self, now: Duration) -> bool {
        self.is_answered() && self.schedule.is_answer_due(&self.settings, &self.batteries, now)
    }

    pub(crate) fn is_online(&self, address: Address) -> bool {
        let index = self.batteries.binary_search_by_key(&address, |battery| battery.address);
        index.is_ok_and(|index| self.batteries[index].is_online())
    }

    pub(crate) fn is_between_broadcasts(&self, address: Address, now: Duration) -> bool {
        self.batteries
            .iter()
            .any(|battery| battery.address == address && battery.is_between_broadcasts(now))
    }

    pub(crate) fn has_battery_online(&self) -> bool {
        self.batteries.iter().any(Battery::is_online)
    }

    pub(crate) fn has_had_battery_online(&self) -> bool {
        self.batteries.iter().any(Battery::has_been_online)
    }

    /// While this is on, no poll starts.
    pub(crate) fn give_way(&mut self, is_on: bool, now: Duration) {
        if std::mem::replace(&mut self.schedule.gives_way, is_on) != is_on {
            self.due = now;
        }
    }

    /// Polls out of turn, even while paused, so that a command can see whether anybody is there.
    pub(crate) fn poll_for_evidence(&mut self, times: u8, now: Duration, out: &mut Vec<Action>) {
        if times > 0 && self.can_poll() {
            self.schedule.poll_for_evidence(&self.settings, &mut self.batteries, times, now, out);
            self.due = now;
        }
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.paused
    }

    pub(crate) fn lacks_controller(&self) -> bool {
        self.paused || self.awaits_heartbeat
    }

    pub(crate) fn set_paused(&mut self, paused: bool, now: Duration) {
        self.paused = paused;
        self.poll_now(now);
    }

    /// After a fault, queries that waited in the kernel may all be answered at once.
    pub(crate) fn link_restored(&mut self, now: Duration) {
        self.batteries.iter_mut().for_each(|battery| battery.expect_backlog(now));
    }

    /// Polls at once, with nameplate queries for the batteries that are not known yet.
    pub(crate) fn poll_now(&mut self, now: Duration) {
        self.batteries.iter_mut().for_each(Battery::start_afresh);
        self.schedule = Schedule::new(now);
        self.due = now;
    }

    /// When [`Self::tick`] next has work.
    pub fn next_deadline(&self) -> Duration {
        self.due
    }

    pub fn tick(&mut self, now: Duration, out: &mut Vec<Action>) {
        if now < self.due {
            return;
        }
        for battery in &mut self.batteries {
            battery.tick(&self.settings, now, out);
        }
        self.due = Duration::MAX;
        if self.polls() {
            self.due = self.schedule.tick(&self.settings, &mut self.batteries, now, out);
        }
        let deadlines = self.batteries.iter().map(|battery| battery.next_deadline(&self.settings));
        self.due = deadlines.fold(self.due, Duration::min);
        if let Some(missing) = &mut self.missing_messages {
            self.due = self.due.min(missing.tick(&self.settings, &self.batteries, now));
        }
    }

    /// Takes a frame from another node, and says what it was.
    pub fn hear(&mut self, frame: &Frame, now: Duration, out: &mut Vec<Action>) -> Heard {
        self.tick(now, out);
        let protocol = &self.settings.protocol;
        if protocol.is_fast_packet(frame.id()) {
            let packet = self.fast_packets.join(protocol, frame, now);
            return packet.map_or(Heard::Foreign, |packet| self.hear_whole(&packet, now, out));
        }
        let pages = self.transport.read(protocol, frame, now);
        for lost in self.transport.take_lost(protocol) {
            self.hear_whole(&lost, now, out);
        }
        match pages {
            Some(pages) => {
                pages.iter().fold(Heard::Foreign, |_, page| self.hear_whole(page, now, out))
            }
            None => self.hear_whole(frame, now, out),
        }
    }

    fn hear_whole(&mut self, frame: &Frame, now: Duration, out: &mut Vec<Action>) -> Heard {
        let protocol = &self.settings.protocol;
        let heard = protocol.classify(frame);
        let find = |batteries: &[Battery], address| {
            batteries.binary_search_by_key(&address, |battery| battery.address)
        };
        if let Some(missing) = &mut self.missing_messages {
            missing.hear(frame);
        }
        match heard {
            Heard::Answer { address, message } => match find(&self.batteries, address) {
                Ok(index) => {
                    let (settings, battery) = (&self.settings, &mut self.batteries[index]);
                    battery.hear(settings, message, frame, now, out);
                    schedule::continue_conversation(settings, battery, now, out);
                    self.due = self.due.min(battery.next_deadline(settings));
                    self.warn_of_unknown_address_from = Some(now + settings.stale_after);
                }
                // A DBC file has the messages of other devices too.
                Err(_) if protocol.is_dbc() && !protocol.messages()[message].is_vital() => {}
                Err(_) => {
                    if let Some(first) = self.batteries.first()
                        && self.warn_of_unknown_address_from.take_if(|from| now >= *from).is_some()
                    {
                        out.push(Action::Notice(Notice::Stranger {
                            configured: first.address,
                            answering: address,
                        }));
                    }
                }
            },
            Heard::Rejected { address, reason } => {
                if let Ok(index) = find(&self.batteries, address) {
                    self.batteries[index].reject(&self.settings, frame, now, out);
                    out.push(Action::Notice(Notice::Rejected { address, id: frame.id(), reason }));
                }
            }
            Heard::Query { address, query } => {
                if self.polls() {
                    out.push(Action::Notice(Notice::SecondPoller));
                }
                let asked = self
                    .batteries
                    .iter_mut()
                    .filter(|battery| address.is_none_or(|a| a == battery.address));
                asked.for_each(|battery| battery.asked(&self.settings, query, now));
            }
            Heard::Foreign if protocol.has_instances() => {
                if let Some(message) = protocol.message_requested_by(frame) {
                    self.batteries.iter_mut().for_each(|battery| battery.requested(message));
                }
            }
            Heard::Consent { .. } | Heard::Foreign => {}
        }
        heard
    }

    /// Publishes what is still being assembled, at the end of a recording.
    pub fn finish(&mut self, now: Duration, out: &mut Vec<Action>) {
        self.batteries.iter_mut().for_each(|battery| battery.finish(&self.settings, now, out));
    }
}
