//! One request on its way to the wire, step by step.

use std::time::Duration;

use codec::{Address, Hold};

use super::group::{LOOK_EVERY, Stage};
use super::needs::{
    ANSWER_WITHIN, Confirmation, HAND_OVER_WITHIN, LONGEST_WAIT_FOR_GAP, Needs, PATIENCE,
};
use super::request::{Fate, Outcome, Request};
use crate::acknowledgements::Mark;
use crate::cyclic::{Cyclic, Progress, Ticket};
use crate::machine::Machine;
use crate::transmitter::Transmitter;
use crate::transport::{Port, Proof, Trouble};

/// A pause that ends a burst of frames.
const QUIET: Duration = Duration::from_millis(5);

/// The parts of a bus that a command needs.
pub(crate) struct BusParts<'a> {
    pub(crate) machine: &'a mut Machine,
    pub(crate) transmitter: &'a mut Transmitter,
    pub(crate) cyclic: &'a mut Cyclic,
    pub(crate) port: &'a mut dyn Port,
    pub(crate) now: Duration,
}

impl BusParts<'_> {
    pub(super) fn proof(&self) -> Proof {
        self.transmitter.acknowledgements.proof
    }

    /// Whether a battery that was told to sleep at this time may have obeyed by falling silent.
    pub(super) fn is_silent_since(&self, time: Duration) -> bool {
        matches!(self.proof(), Proof::Answer | Proof::AnswerIfExpected)
            && self.transmitter.acknowledgements.last_heard.is_some_and(|heard| heard <= time)
    }

    /// Why the request may not go now. What would be released at once is not taken.
    pub(super) fn refusal(&self, request: &Request) -> Option<Fate> {
        let needs_live_battery = request.holds.iter().any(Hold::needs_a_live_battery);
        if self.machine.lacks_controller() && (needs_live_battery || !request.stops()) {
            Some(Fate::NoController)
        } else if needs_live_battery && !self.machine.is_online(request.address) {
            Some(Fate::Stale)
        } else {
            request.has_lost_its_group().then_some(Fate::NotAll)
        }
    }
}

/// A wait for a sign of another node.
#[derive(Clone, Copy, Debug)]
struct WaitForOtherNode {
    mark: Mark,
    deadline: Duration,
    first_poll: Option<Duration>,
    /// When to ask again, whatever else is going on.
    insist_at: Option<Duration>,
}

impl WaitForOtherNode {
    fn new(bus: &BusParts<'_>, first_poll: Duration, deadline: Duration) -> Self {
        Self {
            mark: bus.transmitter.acknowledgements.mark(),
            deadline,
            first_poll: Some(first_poll),
            insist_at: Some(bus.now + PATIENCE),
        }
    }

    /// The polls to send now.
    fn polls_due(&mut self, bus: &BusParts<'_>) -> u8 {
        let now = bus.now;
        let is_troubled = bus.transmitter.trouble().is_some();
        if self.insist_at.take_if(|at| now >= *at || is_troubled).is_some() {
            let has_polled = self.first_poll.take().is_none();
            return match bus.proof() {
                // Their echoes come only if the frames before them have left the mailboxes.
                Proof::Mailboxes(mailboxes) => mailboxes + u8::from(!has_polled),
                _ if !bus.machine.has_battery_online() => {
                    self.insist_at = Some(now + PATIENCE);
                    1
                }
                _ => u8::from(!has_polled),
            };
        }
        let is_due = |at: &mut Duration| now >= *at && !bus.machine.is_answer_due(now);
        self.first_poll.take_if(is_due).is_some().into()
    }

    fn next_deadline(&self, now: Duration) -> Duration {
        let polls = [self.first_poll, self.insist_at].into_iter().flatten();
        polls.filter(|at| *at > now).fold(self.deadline, Duration::min)
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Is anybody there?
    Checking(WaitForOtherNode),
    /// Since this time. An adapter that tries once would lose the command to an answer.
    AwaitingGap(Duration),
    Sending,
    /// Until a cyclic frame has left with what it holds.
    Carrying(Ticket),
    /// Is anybody there still, now that the adapter has the command?
    Confirming(WaitForOtherNode),
    AwaitingConsent,
    /// What it holds stays only if the others of its group succeed too.
    AwaitingGroup,
}

/// How an attempt has ended.
pub(super) struct End {
    pub(super) fate: Fate,
    /// The adapter may still hold a frame of it.
    pub(super) must_purge: bool,
}

#[derive(Debug)]
pub(super) struct Attempt {
    pub(super) request: Request,
    step: Step,
    /// When its first frame went to the adapter.
    pub(super) handed_over: Option<Duration>,
    pub(super) ticket: Option<Ticket>,
    frames_sent: usize,
    needs: Needs,
    /// The command whose consent is still due.
    consent: Option<usize>,
    refused: bool,
}

impl Attempt {
    pub(super) fn new(request: Request, bus: &BusParts<'_>) -> Self {
        let needs = Needs::of(&request, bus);
        let answer_by = needs.reply_at.min(bus.now + ANSWER_WITHIN);
        Self {
            step: match needs.checks_first {
                true => Step::Checking(WaitForOtherNode::new(bus, bus.now, answer_by)),
                false if request.frames.is_empty() => Step::Sending,
                false => Step::AwaitingGap(bus.now),
            },
            handed_over: None,
            ticket: None,
            frames_sent: 0,
            needs,
            consent: request.frames.iter().find_map(|frame| frame.needs_consent),
            refused: false,
            request,
        }
    }

    /// Whether a poll would be in its way.
    pub(super) fn needs_the_wire(&self) -> bool {
        matches!(self.step, Step::AwaitingGap(_) | Step::Sending)
    }

    /// Whether it succeeds with no evidence that its frames have left the adapter.
    pub(super) fn is_taken_on_trust(&self) -> bool {
        self.needs.confirmation == Confirmation::Trust
    }

    pub(super) fn awaits_consent(&self) -> bool {
        matches!(self.step, Step::AwaitingConsent)
    }

    /// Whether the adapter may hold a frame of it that nobody has acknowledged.
    pub(super) fn is_in_adapter(&self) -> bool {
        self.handed_over.is_some()
            && !matches!(self.step, Step::AwaitingConsent | Step::AwaitingGroup)
    }

    pub(super) fn hear_consent(&mut self, address: Address, command: usize, granted: bool) {
        let sent = &self.request.frames[..self.frames_sent];
        let has_asked = sent.iter().any(|frame| frame.needs_consent.is_some());
        if has_asked && self.request.address == address && self.consent == Some(command) {
            (self.consent, self.refused) = (None, !granted);
        }
    }

    pub(super) fn polls_due(&mut self, bus: &BusParts<'_>) -> u8 {
        match &mut self.step {
            Step::Checking(listening) | Step::Confirming(listening) => listening.polls_due(bus),
            _ => 0,
        }
    }

    pub(super) fn next_deadline(&self, now: Duration) -> Duration {
        match self.step {
            Step::Checking(listening) | Step::Confirming(listening) => listening.next_deadline(now),
            Step::AwaitingGap(_) => now + QUIET,
            Step::Sending | Step::Carrying(_) | Step::AwaitingConsent => self.needs.reply_at,
            Step::AwaitingGroup => now + LOOK_EVERY,
        }
    }

    /// Ends it for a trouble of the bus.
    pub(super) fn cut_short(&self, trouble: Trouble) -> End {
        let outcome =
            if self.awaits_consent() { Outcome::Unacknowledged } else { Outcome::NotSent(trouble) };
        End { fate: outcome.into(), must_purge: self.is_in_adapter() }
    }

    /// Goes as far as it can now.
    pub(super) fn advance(&mut self, bus: &mut BusParts<'_>) -> Option<End> {
        loop {
            if let Some(end) = self.follow_group().or_else(|| self.follow_holds(bus)) {
                return Some(end);
            }
            let next = match (self.step, bus.transmitter.trouble()) {
                (Step::AwaitingGroup, _) => return None,
                (Step::AwaitingConsent, _) => self.settle(bus.now),
                (Step::Confirming(listening), _) => self.confirm(listening, bus),
                (_, Some(trouble)) => Err(self.cut_short(trouble)),
                (Step::Checking(listening), None) => self.check(listening, bus),
                (Step::AwaitingGap(since), None) => Ok(is_gap(since, bus).then_some(Step::Sending)),
                (Step::Sending, None) => self.send(bus),
                (Step::Carrying(ticket), None) => {
                    let progress = bus.cyclic.progress(ticket, self.request.holds.len());
                    Ok((progress == Some(Progress::Carried)).then(|| self.after_sending(bus)))
                }
            };
            match next {
                Ok(None) if bus.now >= self.needs.reply_at => return Some(self.run_out_of_time()),
                Ok(step) => self.step = step?,
                Err(end) => return Some(end),
            }
        }
    }

    fn run_out_of_time(&self) -> End {
        match self.is_in_adapter() {
            true => End { fate: Fate::Unconfirmed, must_purge: true },
            false => self.cut_short(Trouble::NoAcknowledgement),
        }
    }

    /// Ends it once its group has failed or succeeded. A frame of its own cannot be taken back.
    fn follow_group(&mut self) -> Option<End> {
        let fate = match self.step {
            _ if self.ticket.is_some() && self.request.has_lost_its_group() => Fate::NotAll,
            Step::AwaitingGroup if self.request.reach(Stage::Done) => Outcome::Sent.into(),
            _ => return None,
        };
        Some(End { fate, must_purge: false })
    }

    /// Ends it if the gateway has let go of what it holds.
    fn follow_holds(&mut self, bus: &BusParts<'_>) -> Option<End> {
        match bus.cyclic.progress(self.ticket?, self.request.holds.len()) {
            Some(Progress::Waiting) => {}
            Some(_) => drop(self.handed_over.get_or_insert(bus.now)),
            None => {
                let trouble = bus.transmitter.trouble();
                let fate =
                    trouble.map_or(Fate::Released, |trouble| Outcome::NotSent(trouble).into());
                return Some(End { fate, must_purge: self.is_in_adapter() });
            }
        }
        None
    }

    fn check(&self, listening: WaitForOtherNode, bus: &BusParts<'_>) -> Result<Option<Step>, End> {
        if bus.transmitter.acknowledgements.show_a_node_since(listening.mark) {
            Ok(Some(Step::AwaitingGap(bus.now)))
        } else if bus.now >= listening.deadline {
            Err(self.cut_short(Trouble::NoAcknowledgement))
        } else {
            Ok(None)
        }
    }

    /// Nothing that has waited keeps a right that it has lost.
    fn last_refusal(&self, bus: &BusParts<'_>) -> Option<Fate> {
        let request = &self.request;
        let is_all_sent = self.frames_sent == request.frames.len() && request.holds.is_empty();
        let is_late = self.handed_over.is_none() && bus.now > request.submitted + HAND_OVER_WITHIN;
        match is_all_sent {
            true => None,
            false if is_late && !request.stops() => Some(Outcome::Busy.into()),
            false => bus.refusal(request).or_else(|| request.is_barred().then_some(Fate::Barred)),
        }
    }

    fn send(&mut self, bus: &mut BusParts<'_>) -> Result<Option<Step>, End> {
        if let Some(fate) = self.last_refusal(bus) {
            return Err(End { fate, must_purge: self.is_in_adapter() });
        }
        let BusParts { transmitter, port, now, .. } = bus;
        let (sent, unsent) = self.request.frames.split_at(self.frames_sent);
        let may_go_on = match sent.last() {
            Some(last) => !transmitter.is_unechoed(&last.frame),
            // Behind a frame that has not left, a command could be trapped in the controller.
            None => unsent.is_empty() || transmitter.is_idle(),
        };
        if !may_go_on {
            return Ok(None);
        }
        let Some(next) = unsent.first() else { return Ok(Some(self.hold(bus))) };
        if transmitter.send(&next.frame, *port, *now) {
            self.handed_over.get_or_insert(*now);
            self.frames_sent += 1;
        }
        Ok(Some(Step::Sending))
    }

    fn hold(&mut self, bus: &mut BusParts<'_>) -> Step {
        let Request { address, holds, client, .. } = &self.request;
        if holds.is_empty() {
            return self.after_sending(bus);
        }
        let ticket = bus.cyclic.hold(*address, holds, client, bus.now);
        Step::Carrying(*self.ticket.insert(ticket))
    }

    fn after_sending(&self, bus: &BusParts<'_>) -> Step {
        let timeout = match self.needs.confirmation {
            Confirmation::Echo | Confirmation::Trust => return Step::AwaitingConsent,
            Confirmation::OtherNode(timeout) => timeout,
            Confirmation::OtherNodeOrSilence => 2 * PATIENCE,
            Confirmation::OtherNodeIfDue => self.needs.reply_at.saturating_sub(bus.now),
        };
        let deadline = self.needs.reply_at.min(bus.now + timeout);
        Step::Confirming(WaitForOtherNode::new(bus, bus.now + QUIET, deadline))
    }

    fn confirm(
        &self,
        listening: WaitForOtherNode,
        bus: &BusParts<'_>,
    ) -> Result<Option<Step>, End> {
        let trouble = bus.transmitter.trouble();
        if bus.transmitter.acknowledgements.cover(listening.mark) {
            return Ok(Some(Step::AwaitingConsent));
        }
        // The cable may have been pulled just after the command left. The mailboxes can tell.
        let can_tell = matches!(bus.proof(), Proof::Mailboxes(_)) && !bus.transmitter.is_stuck();
        let fate = match trouble {
            Some(trouble) if !can_tell || bus.now >= listening.deadline => {
                Outcome::NotSent(trouble).into()
            }
            _ if bus.now < listening.deadline => return Ok(None),
            _ if self.needs.confirmation == Confirmation::OtherNodeOrSilence => {
                Outcome::Sent.into()
            }
            _ if self.needs.confirmation == Confirmation::OtherNodeIfDue
                && bus.machine.is_between_broadcasts(self.request.address, bus.now) =>
            {
                return Ok(Some(Step::AwaitingConsent));
            }
            _ => Fate::Unconfirmed,
        };
        Err(End { fate, must_purge: bus.port.can_purge() || fate != Outcome::Sent.into() })
    }

    fn settle(&self, now: Duration) -> Result<Option<Step>, End> {
        let outcome = match (self.consent, self.refused) {
            (Some(_), _) if now < self.needs.reply_at => return Ok(None),
            (Some(_), _) => Outcome::Unacknowledged,
            (None, true) => Outcome::Refused,
            (None, false) if self.ticket.is_some() => return Ok(Some(Step::AwaitingGroup)),
            (None, false) => Outcome::Sent,
        };
        Err(End { fate: outcome.into(), must_purge: false })
    }
}

/// Whether the answers to our last poll are over, for a command that has waited `since` then.
fn is_gap(since: Duration, bus: &BusParts<'_>) -> bool {
    let (now, [for_answers, for_quiet]) = (bus.now, LONGEST_WAIT_FOR_GAP);
    if bus.proof() == Proof::Echo || !bus.machine.can_poll() || now >= since + for_quiet {
        return true;
    }
    let last_heard = bus.transmitter.acknowledgements.last_heard;
    last_heard.is_none_or(|heard| now >= heard + QUIET)
        && (!bus.machine.is_answer_due(now) || now >= since + for_answers)
}
