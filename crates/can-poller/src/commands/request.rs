//! One write to one battery, and what becomes of it.

use std::fmt;
use std::time::Duration;

use codec::{Address, Hold, Outgoing};
use tokio::sync::oneshot;

use super::group::{Group, Membership, Stage};
use crate::transport::Trouble;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Sent,
    /// The battery was last told the same.
    Repeat,
    NotSent(Trouble),
    Busy,
    Refused,
    Unacknowledged,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sent => f.write_str("sent"),
            Self::Repeat => f.write_str("a repeat, not sent again"),
            Self::NotSent(trouble) => write!(f, "not sent: {trouble}"),
            Self::Busy => f.write_str("not sent: too many commands are waiting"),
            Self::Refused => f.write_str("the battery refused"),
            Self::Unacknowledged => f.write_str("the battery did not acknowledge"),
        }
    }
}

/// An [`Outcome`], with the causes that it cannot tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    Plain(Outcome),
    /// The battery has had its share of commands.
    TooFrequent,
    /// The adapter took the command, and nothing showed that it arrived.
    Unconfirmed,
    /// `controller_timeout` has ended.
    NoController,
    /// Nothing is held for a battery that is stale.
    Stale,
    /// The gateway let go of it before a frame had carried it.
    Released,
    /// It may have waited in the socket while the gateway stood still.
    OfUnknownAge,
    /// The request's guard has refused it.
    Barred,
    /// Another request of its group has failed.
    NotAll,
}

impl Fate {
    pub fn outcome(self) -> Outcome {
        match self {
            Self::Plain(outcome) => outcome,
            Self::TooFrequent | Self::OfUnknownAge => Outcome::Busy,
            Self::Unconfirmed | Self::Stale => Outcome::Unacknowledged,
            Self::NoController | Self::Released | Self::Barred | Self::NotAll => {
                Outcome::NotSent(Trouble::LinkDown)
            }
        }
    }
}

impl From<Outcome> for Fate {
    fn from(outcome: Outcome) -> Self {
        Self::Plain(outcome)
    }
}

impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Plain(outcome) => return outcome.fmt(f),
            Self::TooFrequent => "not sent: a battery gets two commands a second at most",
            Self::Unconfirmed => "nobody answered after it, so it may not have arrived",
            Self::NoController => "not sent: the controller's heartbeat stands still",
            Self::OfUnknownAge => "not sent: the gateway has stood still, so the write may be old",
            Self::Stale => "not sent: nothing is held for a battery that is stale",
            Self::Released => "not sent: it was released before a frame had carried it",
            Self::Barred => "not sent: it has lost its right while it waited",
            Self::NotAll => "not held: another battery of this write could not take it",
        })
    }
}

#[derive(Debug)]
pub(super) enum Reply {
    /// For [`Request::new`].
    Outcome(oneshot::Sender<Outcome>),
    Fate(oneshot::Sender<Fate>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum RateLimitKind {
    Commands(Address),
    Setpoints(Address),
}

struct Guard(Box<dyn Fn() -> bool + Send + Sync>);

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Guard")
    }
}

/// The frames of one write to one battery.
#[derive(Debug)]
pub struct Request {
    pub(super) address: Address,
    /// The commands' names, joined by `+`. They tell a repeat: the frame of `sync_time` changes.
    pub(super) commands: String,
    pub(super) frames: Vec<Outgoing>,
    pub(super) holds: Vec<Hold>,
    pub(super) client: String,
    pub(super) submitted: Duration,
    pub(super) group: Option<Membership>,
    guard: Option<Guard>,
    pub(super) reply: Reply,
}

impl Request {
    /// The receiver gets the request's fate.
    pub fn explained(
        address: Address,
        commands: String,
        frames: Vec<Outgoing>,
        now: Duration,
    ) -> (Self, oneshot::Receiver<Fate>) {
        let (reply, fate) = oneshot::channel();
        let (holds, client, reply) = (Vec::new(), String::new(), Reply::Fate(reply));
        let (submitted, group, guard) = (now, None, None);
        (Self { address, commands, frames, holds, client, submitted, group, guard, reply }, fate)
    }

    /// Adds what the write of `client` puts into cyclic requests.
    pub fn holding(self, holds: Vec<Hold>, client: &str) -> Self {
        Self { holds, client: client.to_owned(), ..self }
    }

    /// It goes only if `allows` says so as the adapter gets it.
    pub fn guarded(self, allows: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { guard: Some(Guard(Box::new(allows))), ..self }
    }

    pub fn in_group(self, group: &Group) -> Self {
        Self { group: Some(Membership::of(group)), ..self }
    }

    pub(super) fn is_barred(&self) -> bool {
        self.guard.as_ref().is_some_and(|Guard(allows)| !allows())
    }

    /// True once the others of its group have too.
    pub(super) fn reach(&mut self, stage: Stage) -> bool {
        self.group.as_mut().is_none_or(|group| group.reach(stage))
    }

    pub(super) fn has_lost_its_group(&self) -> bool {
        self.group.as_ref().is_some_and(Membership::has_failed)
    }

    /// Setpoints are counted apart, so that one which keeps changing holds up no command.
    pub(super) fn account(&self) -> RateLimitKind {
        let has_command =
            !self.frames.is_empty() || self.holds.iter().any(|hold| !hold.is_setpoint());
        if has_command {
            RateLimitKind::Commands(self.address)
        } else {
            RateLimitKind::Setpoints(self.address)
        }
    }

    /// How much of its battery's rate limit it takes.
    pub(super) fn cost(&self) -> u32 {
        self.frames.len() as u32 + u32::from(!self.holds.is_empty())
    }

    pub(super) fn is_only_held(&self) -> bool {
        self.frames.is_empty() && self.holds.iter().all(Hold::lasts)
    }

    /// Answers it with `fate`, unless it is a stop.
    pub(crate) fn refuse_unless_it_stops(self, fate: Fate) -> Option<Self> {
        if self.stops() {
            return Some(self);
        }
        self.answer(fate);
        None
    }

    fn has(&self, command: &str) -> bool {
        self.commands.split('+').any(|name| name == command)
    }

    pub(super) fn wakes(&self) -> bool {
        self.has("wake")
    }

    pub(super) fn only_wakes(&self) -> bool {
        self.commands == "wake"
    }

    /// Whether it takes the battery to its safe state. No limit stands in the way of that.
    pub(super) fn stops(&self) -> bool {
        self.has("sleep")
    }

    pub(super) fn needs_consent(&self) -> bool {
        self.frames.iter().any(|frame| frame.needs_consent.is_some())
    }

    pub(super) fn is_abandoned(&self) -> bool {
        match &self.reply {
            Reply::Outcome(reply) => reply.is_closed(),
            Reply::Fate(reply) => reply.is_closed(),
        }
    }

    /// The client may have gone; the command's fate is the same.
    pub(super) fn answer(mut self, fate: impl Into<Fate>) {
        let fate = fate.into();
        match fate.outcome() {
            Outcome::Sent | Outcome::Repeat => _ = self.reach(Stage::Done),
            _ => self.group.iter().for_each(Membership::fail),
        }
        match self.reply {
            Reply::Outcome(reply) => drop(reply.send(fate.outcome())),
            Reply::Fate(reply) => drop(reply.send(fate)),
        }
    }
}
