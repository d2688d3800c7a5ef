//! Cyclic requests under stalls, and the commands that they carry.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use can_poller::transport::{Delivery, Proof};
use can_poller::{BusSettings, Fate, Group, Mode, Outcome, Release, Request};
use codec::dbc::{Binding, CycleSpec, Dbc, FrameSpec};
use codec::{ChecksumKind, Protocol, Scalar};
use tokio::sync::oneshot;

use crate::rig::*;

const FILE: &str = r#"
BO_ 256 Pack: 2 BMS
 SG_ Voltage : 0|16@1+ (0.1,0) [0|0] "V" PLC
BO_ 512 Control: 4 PLC
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" BMS
 SG_ Contactor m0 : 8|4@1+ (1,0) [0|0] "" BMS
 SG_ Reset m0 : 12|4@1+ (1,0) [0|0] "" BMS
 SG_ Fan m1 : 8|8@1+ (1,0) [0|0] "" BMS
 SG_ Alive : 16|8@1+ (1,0) [0|0] "" BMS
 SG_ Sum : 24|8@1+ (1,0) [0|0] "" BMS
"#;

fn control(signals: &[(&str, &str)]) -> FrameSpec {
    let signals = signals.iter().map(|(name, value)| ((*name).into(), (*value).into())).collect();
    FrameSpec { message: "Control".into(), signals, remote: false }
}

/// With a request for each of `pages`.
fn protocol(every: u64, pages: &[&str]) -> Protocol {
    let mut dbc = Dbc::parse("dbc:test", FILE).unwrap();
    let voltage = Binding { signal: "Pack.Voltage".into(), ..Binding::default() };
    dbc.bind(Scalar::Voltage.into(), &voltage).unwrap();
    let mut cycle = CycleSpec::default();
    (cycle.every, cycle.counter, cycle.counter_max) =
        (Some(ms(every)), Some("Alive".into()), Some(2));
    cycle.checksum = Some(("Sum".into(), ChecksumKind::Sum));
    for page in pages {
        dbc.add_cyclic_request(&control(&[("Page", page)]), false, &cycle).unwrap();
    }
    dbc.add_held_command("wake", &control(&[("Contactor", "2")]), false).unwrap();
    dbc.add_command("reset", &control(&[("Reset", "1")]), false).unwrap();
    dbc.finish(None, &[]).unwrap()
}

struct Bench(Rig, Protocol);

impl Bench {
    /// At 5 s, just after a frame, with the battery online.
    fn new(every: u64, pages: &[&str]) -> Self {
        let protocol = protocol(every, pages);
        let listening = BusSettings::listening(protocol.clone().into());
        let settings = BusSettings { mode: Mode::Poll, stale_after: ms(60_000), ..listening };
        let mut rig = Rig::new(settings);
        for second in 0..5 {
            rig.hear(&[frame("100#A00F")]);
            rig.until(ms(1000 * (second + 1)));
        }
        rig.sent();
        Self(rig, protocol)
    }

    fn write(&mut self, command: &str) -> oneshot::Receiver<Fate> {
        let (request, fate) = self.request(command);
        self.submit(request);
        fate
    }

    fn request(&self, command: &str) -> (Request, oneshot::Receiver<Fate>) {
        let (request, fate) = Request::explained(0, command.into(), Vec::new(), self.0.now);
        let commands = Vec::from_iter(command.split('+'));
        (request.holding(self.1.holds(&commands, &[]).unwrap(), "plc"), fate)
    }

    fn submit(&mut self, request: Request) {
        self.0.bus.submit(request);
        self.0.advance();
    }

    /// The bytes that commands can change, of each frame in that time.
    fn said_within(&mut self, milliseconds: u64) -> Vec<String> {
        self.0.wait(ms(milliseconds));
        self.0.sent().iter().map(|frame| frame[4..8].to_owned()).collect()
    }

    fn stall(&mut self, milliseconds: u64) {
        self.0.now += ms(milliseconds);
        self.0.advance();
    }
}

#[test]
fn the_pages_of_a_message_share_a_counter_that_starts_again_after_its_max() {
    let mut bench = Bench::new(1000, &["0", "1"]);
    let mut fate = bench.write("wake");
    bench.0.wait(ms(1100));
    assert_eq!(fate.try_recv(), Ok(Outcome::Sent.into()));
    assert_eq!(bench.0.sent(), ["200#00020002", "200#01000102", "200#00020204"]);
}

#[test]
fn a_late_tick_sends_no_burst_and_keeps_what_is_held() {
    let mut bench = Bench::new(10, &["0"]);
    bench.write("wake");
    assert_eq!(bench.said_within(10), ["0002"]);
    bench.stall(200);
    assert_eq!((bench.said_within(9).len(), bench.said_within(1)), (1, vec!["0002".into()]));
}

#[test]
fn after_a_stall_in_which_the_bms_may_have_opened_no_frame_closes_it_again() {
    let mut bench = Bench::new(100, &["0"]);
    bench.write("wake");
    assert_eq!(bench.said_within(100), ["0002"]);
    bench.stall(300);
    assert_eq!(bench.said_within(200), ["0000"; 3]);
    let held = bench.0.status.held();
    assert_eq!((held.len(), held[0].released), (1, Some((Release::Gap, ms(5400)))));
    assert_eq!(bench.0.wire.purges, 0);
    bench.write("wake");
    assert_eq!(bench.said_within(100), ["0002"]);
}

#[test]
fn a_command_without_hold_is_carried_once_beside_what_is_held() {
    let mut bench = Bench::new(100, &["0"]);
    bench.write("wake");
    bench.said_within(150);
    let mut fate = bench.write("reset");
    assert!(fate.try_recv().is_err());
    assert_eq!(bench.said_within(300), ["0012", "0002", "0002"]);
    assert_eq!(fate.try_recv(), Ok(Outcome::Sent.into()));
}

#[test]
fn a_wake_that_loses_its_right_while_it_waits_is_never_held() {
    let (mut bench, is_allowed) = (Bench::new(100, &["0"]), Arc::new(AtomicBool::new(true)));
    let (_ahead, (request, mut fate)) = (bench.write("reset"), bench.request("wake"));
    let right = is_allowed.clone();
    bench.submit(request.guarded(move || right.load(Relaxed)));
    is_allowed.store(false, Relaxed);
    assert_eq!(bench.said_within(300), ["0010", "0000", "0000"]);
    assert_eq!(fate.try_recv(), Ok(Fate::Barred));
}

#[test]
fn a_group_whose_other_bus_loses_its_cable_is_taken_back_but_what_was_held_before_stays() {
    for was_held in [false, true] {
        let (mut benches, group) = ([(); 2].map(|()| Bench::new(100, &["0"])), Group::default());
        if was_held {
            benches[0].write("wake");
            benches[0].said_within(100);
            benches[1].said_within(100);
        }
        let [(first, mut fate), (second, mut cause)] =
            benches.each_ref().map(|bench| bench.request("wake+reset"));
        let (first, second) = (first.in_group(&group), second.in_group(&group));
        benches[0].submit(first);
        assert_eq!(benches[0].said_within(100), [if was_held { "0002" } else { "0000" }]);
        benches[1].0.wire.result = Ok(Delivery::Queued);
        benches[1].0.wait(ms(100));
        benches[1].submit(second);
        assert_eq!(benches[0].said_within(100), ["0012"]);
        assert!(fate.try_recv().is_err());
        benches[1].0.wait(ms(850));
        assert!(cause.try_recv().is_ok_and(|cause| cause.outcome() != Outcome::Sent));
        assert_eq!(benches[0].said_within(100), [if was_held { "0002" } else { "0000" }]);
        assert_eq!(fate.try_recv(), Ok(Fate::NotAll));
        let released = benches[0].0.status.held()[0].released.map(|(cause, _)| cause);
        assert_eq!(released, (!was_held).then_some(Release::WriteFailed));
    }
}

#[test]
fn behind_an_early_echo_a_held_wake_fails_only_if_a_broadcast_was_due_and_has_not_come() {
    for (silence, expected) in [(0, Outcome::Sent.into()), (4500, Fate::Unconfirmed)] {
        let mut bench = Bench::new(100, &["0"]);
        for _ in 0..30 {
            bench.0.wait(ms(4000));
            bench.0.hear(&[frame("100#A00F")]);
        }
        bench.0.wire.proof = Proof::Answer;
        bench.0.wait(ms(50 + silence));
        let mut fate = bench.write("wake");
        bench.0.wait(ms(950));
        assert_eq!(fate.try_recv(), Ok(expected));
    }
}

#[test]
fn a_close_that_is_trapped_in_the_adapter_is_purged_once_sleep_has_released_it() {
    for (proof, delivery) in [(Proof::Echo, Delivery::Queued), (Proof::Answer, Delivery::Done)] {
        let mut bench = Bench::new(100, &["0"]);
        bench.write("wake");
        bench.0.hear(&[frame("100#A00F")]);
        bench.said_within(100);
        (bench.0.wire.proof, bench.0.wire.result) = (proof, Ok(delivery));
        assert_eq!(bench.said_within(100), ["0002"]);
        bench.0.bus.submit(Request::explained(0, "sleep".into(), Vec::new(), bench.0.now).0);
        bench.0.advance();
        bench.0.wait(ms(1200));
        assert!(bench.0.wire.purges > 0, "{proof:?}");
    }
}
