//! The evidence that one request needs, and the time that it has for all of it.
//!
//! Where an echo is no proof, the bus is checked before the adapter gets a command, so that a pulled
//! cable traps none. It is checked again afterwards, and a command that fails then is purged.

use std::time::Duration;

use super::attempt::BusParts;
use super::request::Request;
use crate::transport::Proof;

/// From a write to its reply. Most clients give up after a second.
const REPLY_WITHIN: Duration = Duration::from_millis(950);
/// The same, for a single frame to a battery that cannot be asked, and must be heard to broadcast.
const BROADCAST_WITHIN: Duration = Duration::from_secs(2);
/// A later command would have no time for its evidence.
pub(super) const HAND_OVER_WITHIN: Duration = Duration::from_millis(750);
/// For its turn.
pub(super) const MAX_WAIT: Duration = Duration::from_millis(500);
pub(super) const ANSWER_WITHIN: Duration = Duration::from_millis(500);
/// A controller that nobody acknowledges has reported that by then, even at 100 kbit/s.
pub(super) const PATIENCE: Duration = Duration::from_millis(100);
/// After the first of these, a pause will do for a whole answer. After the second, anything will.
pub(super) const LONGEST_WAIT_FOR_GAP: [Duration; 2] =
    [Duration::from_millis(120), Duration::from_millis(200)];

const _: () = {
    let (gap, hand_over) = (LONGEST_WAIT_FOR_GAP[1].as_millis(), HAND_OVER_WITHIN.as_millis());
    assert!(MAX_WAIT.as_millis() + gap < hand_over && ANSWER_WITHIN.as_millis() + gap < hand_over);
    assert!(hand_over + 2 * PATIENCE.as_millis() <= REPLY_WITHIN.as_millis());
};

/// What shows that the frames have left the adapter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Confirmation {
    Echo,
    /// Nothing can, so they are taken on trust.
    Trust,
    /// Another node shows itself within this time.
    OtherNode(Duration),
    /// The same, but the battery may obey `sleep` by falling silent.
    OtherNodeOrSilence,
    /// The same, unless no broadcast was due. Cyclic frames repeat it, and a stale battery ends it.
    OtherNodeIfDue,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Needs {
    /// Another node must show itself before the adapter gets the frames.
    pub(super) checks_first: bool,
    pub(super) confirmation: Confirmation,
    /// Every wait ends by then.
    pub(super) reply_at: Duration,
}

impl Needs {
    pub(super) fn of(request: &Request, bus: &BusParts<'_>) -> Self {
        let (machine, proof, can_purge) = (&bus.machine, bus.proof(), bus.port.can_purge());
        let can_ask = machine.is_answered();
        let is_on_trust = proof == Proof::AnswerIfExpected
            && (!can_ask || !machine.has_had_battery_online() || request.only_wakes());
        let checks_first = match proof {
            // Cyclic frames go into the adapter in any case.
            _ if request.frames.is_empty() || is_on_trust => false,
            Proof::Echo => !can_purge && machine.can_poll(),
            // A silent battery can show itself only after its `wake`.
            Proof::Answer if request.wakes() && can_purge => false,
            Proof::AnswerIfExpected if request.wakes() => false,
            _ => can_ask || !machine.has_battery_online(),
        };
        let (confirmation, time) = match proof {
            Proof::Echo => (Confirmation::Echo, REPLY_WITHIN),
            _ if is_on_trust => (Confirmation::Trust, REPLY_WITHIN),
            Proof::Mailboxes(_) if can_ask => {
                (Confirmation::OtherNode(ANSWER_WITHIN), REPLY_WITHIN)
            }
            Proof::Answer | Proof::AnswerIfExpected if request.stops() && checks_first => {
                (Confirmation::OtherNodeOrSilence, REPLY_WITHIN)
            }
            _ if !can_ask && request.frames.is_empty() => {
                (Confirmation::OtherNodeIfDue, REPLY_WITHIN)
            }
            _ if !can_ask => (Confirmation::OtherNode(BROADCAST_WITHIN), BROADCAST_WITHIN),
            _ if request.wakes() => (Confirmation::OtherNode(REPLY_WITHIN), REPLY_WITHIN),
            _ => (Confirmation::OtherNode(ANSWER_WITHIN), REPLY_WITHIN),
        };
        // A `sleep` goes however long it has waited.
        let start = if request.stops() { bus.now } else { request.submitted };
        Self { checks_first, confirmation, reply_at: start + time }
    }
}
