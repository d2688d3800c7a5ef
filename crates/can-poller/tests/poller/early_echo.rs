//! Commands on adapters whose echo is no proof.

use std::collections::VecDeque;
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Proof, Trouble};
use can_poller::{Condition, Outcome};
use codec::Frame;

use crate::rig::*;

const WAKE: &str = "00008201#AA00000000000000";
const SLEEP: &str = "00008201#5500000000000000";
const CANDLELIGHT: Proof = Proof::Mailboxes(3);
const EARLY: [Proof; 3] = [CANDLELIGHT, Proof::Answer, Proof::AnswerIfExpected];
const NOT_ACKNOWLEDGED: Outcome = Outcome::NotSent(Trouble::NoAcknowledgement);

/// An adapter that keeps its frames until they are acknowledged, and racks that sleep in silence.
struct Bench {
    rig: Rig,
    racks: u8,
    cable: bool,
    is_awake: bool,
    /// The cable is pulled when a command reaches the adapter (false) or the wire (true).
    pulled_at_command: Option<bool>,
    tries_once: bool,
    /// Before an answer's first frame, and between its frames.
    pace: [Duration; 2],
    /// With whether each has been echoed.
    held: VecDeque<(Frame, bool)>,
    answers: VecDeque<(Duration, Frame)>,
    commands_on_wire: Vec<String>,
    purges: usize,
}

impl Bench {
    fn new(proof: Proof, racks: u8) -> Self {
        let mut rig = Rig::unopened(settings("pylontech-hv", &Vec::from_iter(1..=racks)));
        (rig.wire.proof, rig.wire.result) = (proof, Ok(Delivery::Queued));
        rig.bus.opened(rig.now);
        rig.advance();
        Self {
            rig,
            racks,
            cable: true,
            is_awake: true,
            pulled_at_command: None,
            tries_once: false,
            pace: [ms(10), ms(1)],
            held: VecDeque::new(),
            answers: VecDeque::new(),
            commands_on_wire: Vec::new(),
            purges: 0,
        }
    }

    fn running(proof: Proof) -> Self {
        let mut bench = Self::new(proof, 1);
        bench.run(4500);
        bench
    }

    fn step(&mut self) {
        let is_command = |sent: &Frame| sent.id().number() >= 0x8200;
        if std::mem::replace(&mut self.purges, self.rig.wire.purges) != self.rig.wire.purges {
            self.held.clear();
        }
        for sent in std::mem::take(&mut self.rig.wire.written) {
            self.cable &= !(is_command(&sent) && self.pulled_at_command == Some(false));
            self.held.push_back((sent, false));
        }
        let places = match self.rig.wire.proof {
            CANDLELIGHT => 3,
            _ => usize::MAX,
        };
        for (sent, is_echoed) in self.held.iter_mut().take(places) {
            if !std::mem::replace(is_echoed, true) {
                self.rig.event(Event::Echo(*sent));
            }
        }
        if let Some((sent, _)) = self.held.front().copied().filter(|_| self.cable) {
            self.held.pop_front();
            if !is_command(&sent) {
                self.ask(sent);
            } else if !self.tries_once || self.answers.is_empty() {
                self.is_awake = sent != frame(SLEEP);
                self.cable &= self.pulled_at_command != Some(true);
                self.commands_on_wire.push(sent.to_string());
            }
        }
        while let Some((at, answer)) = self.answers.front().copied()
            && at <= self.rig.now
        {
            self.answers.pop_front();
            if self.cable {
                self.rig.event(Event::Frame(answer));
            }
        }
        self.rig.wait(ms(1));
    }

    fn ask(&mut self, query: Frame) {
        if self.is_awake && query == frame(POLL) {
            let start = self.answers.back().map_or(self.rig.now + self.pace[0], |(at, _)| *at);
            let frames = (1..=self.racks).flat_map(|address| answer(address, 1));
            self.answers.extend((1..).map(|place| start + self.pace[1] * place).zip(frames));
        }
    }

    fn run(&mut self, milliseconds: u32) {
        (0..milliseconds).for_each(|_| self.step());
    }

    /// The outcomes of a write to each rack, and how long they took together.
    fn write(&mut self, command: &str) -> (Vec<Outcome>, Duration) {
        let started = self.rig.now;
        let waits: Vec<_> = (1..=self.racks).map(|at| self.rig.command(at, &[command])).collect();
        let outcome = |mut wait: tokio::sync::oneshot::Receiver<_>| loop {
            match wait.try_recv() {
                Ok(outcome) => break outcome,
                Err(_) => self.step(),
            }
            assert!(self.rig.now < started + ms(3000));
        };
        (waits.into_iter().map(outcome).collect(), self.rig.now - started)
    }

    fn commands_after_the_cable_returns(&mut self) -> &[String] {
        (self.cable, self.pulled_at_command) = (true, None);
        self.run(6000);
        &self.commands_on_wire
    }
}

#[test]
fn a_healthy_bus_answers_within_300_ms_at_any_moment_of_a_poll_and_loses_no_command() {
    for proof in EARLY {
        for (racks, pace) in [(1, [10, 1]), (1, [60, 4]), (8, [5, 1])] {
            let mut bench = Bench::new(proof, racks);
            (bench.pace, bench.tries_once) = (pace.map(ms), true);
            bench.run(5000);
            for (round, command) in ["charge", "wake"].repeat(40).into_iter().enumerate() {
                bench.run(880 + 3 * round as u32);
                let (outcomes, took) = bench.write(command);
                assert_eq!(outcomes, vec![Outcome::Sent; racks.into()], "{proof:?}");
                assert!(took < ms(300), "{proof:?} took {took:?} in round {round}");
                assert!(bench.rig.live(0).is_some());
            }
            bench.run(10);
            assert_eq!((bench.commands_on_wire.len(), bench.purges), (80 * usize::from(racks), 0));
        }
    }
}

#[test]
fn with_the_cable_pulled_before_it_a_command_fails_and_the_adapter_never_gets_it() {
    for proof in EARLY {
        for (pulled_for, can_purge) in [(0, true), (0, false), (15_000, true), (15_000, false)] {
            let mut bench = Bench::running(proof);
            (bench.cable, bench.rig.wire.can_purge) = (false, can_purge);
            bench.run(pulled_for);
            assert_eq!(bench.write("sleep").0, [NOT_ACKNOWLEDGED], "{proof:?}");
            assert_eq!(bench.commands_after_the_cable_returns(), [""; 0]);
            assert_eq!((bench.purges, bench.rig.status.condition()), (0, Condition::Up));
        }
    }
}

#[test]
fn a_command_that_the_adapter_got_as_the_cable_was_pulled_fails_and_is_purged() {
    let unconfirmed = Outcome::Unacknowledged;
    for (proof, expected) in EARLY.into_iter().zip([NOT_ACKNOWLEDGED, unconfirmed, unconfirmed]) {
        let mut bench = Bench::running(proof);
        bench.pulled_at_command = Some(false);
        assert_eq!(bench.write("charge").0, [expected]);
        assert_eq!(bench.commands_after_the_cable_returns(), [""; 0]);
    }
}

#[test]
fn mailboxes_show_that_a_command_left_just_before_the_cable_was_pulled() {
    let mut bench = Bench::running(CANDLELIGHT);
    bench.pulled_at_command = Some(true);
    assert_eq!(bench.write("wake").0, [Outcome::Sent]);
    assert_eq!(bench.commands_after_the_cable_returns(), [WAKE]);
}

#[test]
fn a_battery_that_sleeps_in_silence_is_put_to_sleep_and_woken() {
    for proof in EARLY {
        let mut bench = Bench::running(proof);
        for command in ["sleep", "wake"] {
            let (outcomes, took) = bench.write(command);
            assert!(outcomes == [Outcome::Sent] && took < ms(300), "{proof:?} {command} {took:?}");
            bench.run(20_000);
            assert_eq!(bench.rig.live(0).is_some(), command == "wake");
        }
        assert_eq!(bench.commands_on_wire, [SLEEP, WAKE]);
    }
}

#[test]
fn a_wake_that_nobody_answers_fails_on_a_kernel_driver_and_never_goes_later() {
    for (can_purge, expected) in [(true, Outcome::Unacknowledged), (false, NOT_ACKNOWLEDGED)] {
        let mut bench = Bench::running(Proof::Answer);
        (bench.cable, bench.rig.wire.can_purge) = (false, can_purge);
        bench.run(10_000);
        assert_eq!(bench.write("wake").0, [expected]);
        assert_eq!(bench.commands_after_the_cable_returns(), [""; 0]);
    }
}

#[test]
fn the_bus_is_not_called_up_while_nobody_acknowledges() {
    for proof in [CANDLELIGHT, Proof::Answer] {
        let mut bench = Bench::new(proof, 1);
        bench.cable = false;
        for _ in 0..20_000 {
            bench.step();
            assert_ne!(bench.rig.status.condition(), Condition::Up);
        }
        assert_eq!(bench.rig.status.condition(), Condition::Troubled(Trouble::NoAcknowledgement));
        bench.commands_after_the_cable_returns();
        assert_eq!(bench.rig.status.condition(), Condition::Up);
    }
}

#[test]
fn an_early_echo_does_not_end_a_trouble() {
    let mut bench = Bench::running(Proof::Answer);
    bench.cable = false;
    bench.rig.event(Event::Error(Some(Trouble::ErrorPassive)));
    bench.run(3000);
    assert_eq!(bench.rig.status.condition(), Condition::Troubled(Trouble::ErrorPassive));
}

#[test]
fn only_a_lone_wake_is_taken_on_trust_and_a_sleep_that_fails_takes_it_back() {
    let mut bench = Bench::running(Proof::AnswerIfExpected);
    bench.cable = false;
    let mut both = bench.rig.command(1, &["wake", "charge"]);
    bench.run(1000);
    assert_eq!(both.try_recv(), Ok(Outcome::Unacknowledged));
    assert_eq!(bench.write("wake").0, [Outcome::Sent]);
    assert_eq!(bench.write("sleep").0, [NOT_ACKNOWLEDGED]);
    assert_eq!(bench.commands_after_the_cable_returns(), [""; 0]);
}

#[test]
fn a_held_sleep_goes_on_succeeding_while_its_battery_sleeps_in_silence() {
    for proof in [Proof::Answer, Proof::AnswerIfExpected] {
        let mut bench = Bench::running(proof);
        assert_eq!(bench.write("sleep").0, [Outcome::Sent]);
        for _ in 0..20 {
            bench.run(600);
            assert_eq!(bench.write("sleep").0, [Outcome::Repeat], "{proof:?}");
        }
    }
}

#[test]
fn a_repeated_sleep_that_has_waited_long_holds_up_no_later_command() {
    let mut bench = Bench::running(CANDLELIGHT);
    assert_eq!(bench.write("sleep").0, [Outcome::Sent]);
    bench.run(1000);
    let frames = vec![codec::Outgoing { frame: frame(SLEEP), needs_consent: None }];
    let (late, _outcome) = can_poller::Request::explained(1, "sleep".into(), frames, ms(0));
    bench.rig.bus.submit(late);
    assert_eq!(bench.write("wake").0, [Outcome::Sent]);
}

#[test]
fn all_the_waits_of_a_command_end_within_a_clients_timeout() {
    for proof in EARLY {
        for pulled_at_command in [None, Some(false), Some(true)] {
            let mut bench = Bench::running(proof);
            (bench.pace[0], bench.pulled_at_command) = (ms(400), pulled_at_command);
            let (outcomes, time) = bench.write("mask_comm_fault");
            assert!(outcomes[0] != Outcome::Sent && time < ms(960), "{proof:?}: {time:?}");
        }
    }
}
