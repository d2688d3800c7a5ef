//! Slow, rare and lost frames, through the poller and the rules in injected time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use battery_rules::{Bank, BankRules, BatteryRules, Judge, Member, Verdict};
use can_poller::{BatterySettings, BusSettings, Machine, Moment, Published, Reviser};
use codec::{Direction, Frame, Values};

use crate::support::*;

const STACK: [&str; 3] = ["351#3802F401F401B801", "355#32006400", "356#C0120000FA00"];
const NO_TRIP: &str = "35A#AAAAAAAAAAAAAAAA";
const SHORT_CIRCUIT: &str = "35A#AAAA9AAAAAAAAAAA";
const QUERY: &str = "00004200#0000000000000000";
const RV_C: [&str; 2] = ["19FFFD45#0178080100943577", "19FEC945#0178021C01E880F3"];
const BOTH: Option<[bool; 2]> = Some([true; 2]);
const NEITHER: Option<[bool; 2]> = Some([false; 2]);

#[derive(Clone, Debug, Default)]
struct Judging {
    judge: Arc<Mutex<Judge>>,
    verdicts: Arc<Mutex<Option<[Verdict; 2]>>>,
}

impl Reviser for Judging {
    fn revise(&self, values: &mut Values, Moment { now, follows_gap, .. }: Moment) {
        let mut judge = self.judge.lock().unwrap();
        if follows_gap {
            judge.resume(now);
        }
        *self.verdicts.lock().unwrap() = Some(judge.judge(&BatteryRules::default(), values, now));
    }

    fn lost(&self, _: &Values, _: Duration) {}
}

/// Frames with their times in ms.
type Script = Vec<(u64, String)>;

/// `frames`, a millisecond apart, at each of `times`.
fn at(times: impl IntoIterator<Item = u64>, frames: &[&str]) -> Script {
    let burst = |time| (time..).zip(frames.iter().map(ToString::to_string));
    times.into_iter().flat_map(burst).collect()
}

fn every(period: usize, span: std::ops::Range<u64>, frames: &[&str]) -> Script {
    at(span.step_by(period), frames)
}

/// For each 100 ms up to `end`: which directions are not stopped, or `None` while it is stale.
fn listen(protocol: &str, address: u8, scripts: &[Script], end: u64) -> Vec<Option<[bool; 2]>> {
    watch(protocol, address, scripts, end, |values, _| {
        Direction::BOTH.map(|own| values.flag(own.allowed) != Some(false))
    })
}

fn watch<T>(
    protocol: &str,
    address: u8,
    scripts: &[Script],
    end: u64,
    see: impl Fn(&Values, &[Verdict; 2]) -> T,
) -> Vec<Option<T>> {
    let settings = BusSettings {
        batteries: vec![BatterySettings { address, ..Default::default() }],
        ..BusSettings::listening(codec::built_in(protocol).unwrap())
    };
    let published = Arc::<Published>::default();
    published.follow_slow_cycles(true);
    let judging = Judging::default();
    published.set_reviser(Box::new(judging.clone()));
    let mut machine = Machine::new(settings, std::slice::from_ref(&published), Duration::ZERO);
    let mut frames = scripts.concat();
    frames.sort_by_key(|(time, _)| *time);
    let mut frames = frames.into_iter().peekable();
    let look = |time: u64| {
        let (now, actions) = (Duration::from_millis(time), &mut Vec::new());
        while let Some((sent, frame)) = frames.next_if(|(sent, _)| *sent <= time) {
            machine.hear(&Frame::parse(&frame).unwrap(), Duration::from_millis(sent), actions);
        }
        machine.tick(now, actions);
        let snapshot = Option::clone(&published.load()).filter(|own| own.is_fresh(now))?;
        Some(see(&snapshot.values, judging.verdicts.lock().unwrap().as_ref()?))
    };
    (0..end).step_by(100).map(look).collect()
}

#[track_caller]
fn assert_throughout(seen: &[Option<[bool; 2]>], from: usize, to: usize, it: Option<[bool; 2]>) {
    let other = (from / 100..to / 100).find(|at| seen[*at] != it);
    assert_eq!(other.map(|at| (at * 100, seen[at])), None, "{it:?} is due");
}

#[test]
fn a_trip_stands_in_a_frame_that_comes_once_or_once_a_minute() {
    for trips in [vec![10_000], vec![10_000, 70_000, 130_000, 190_000]] {
        let scripts = [
            every(1000, 0..260_000, &STACK),
            at(trips, &[SHORT_CIRCUIT]),
            at([250_000], &[NO_TRIP]),
        ];
        let seen = listen("sma-lv", 0, &scripts, 260_000);
        assert_throughout(&seen, 4000, 10_000, BOTH);
        assert_throughout(&seen, 10_100, 250_000, NEITHER);
        assert_throughout(&seen, 251_000, 260_000, BOTH);
    }
}

#[test]
fn a_frame_that_comes_once_a_minute_lasts_and_keeps_no_battery_live() {
    let rare = every(60_000, 500..1_000_000, &[NO_TRIP]);
    let seen = listen("sma-lv", 0, &[every(1000, 0..400_000, &STACK), rare], 1_000_000);
    assert_throughout(&seen, 4000, 404_000, BOTH);
    assert_throughout(&seen, 404_100, 1_000_000, None);

    let rare = every(60_000, 500..200_000, &[NO_TRIP]);
    let seen = listen("sma-lv", 0, &[every(1000, 0..400_000, &STACK), rare], 400_000);
    assert_throughout(&seen, 4000, 330_000, BOTH);
    assert_throughout(&seen, 330_600, 400_000, NEITHER);
}

#[test]
fn a_battery_is_stale_without_its_voltage_whatever_else_comes() {
    let scripts = [every(1000, 0..10_000, &STACK), every(1000, 10_000..30_000, &STACK[..2])];
    assert_throughout(&listen("sma-lv", 0, &scripts, 30_000), 14_100, 30_000, None);
}

#[test]
fn a_slow_name_does_not_hold_a_battery_back() {
    let name = every(10_000, 5..30_000, &["35E#4259440000000000"]);
    let seen = listen("sma-lv", 0, &[every(1000, 0..30_000, &STACK), name], 30_000);
    assert_throughout(&seen, 3000, 30_000, BOTH);
}

#[test]
fn a_member_that_returns_is_out_of_service_until_its_slow_frame_is_overdue() {
    let rules = BankRules {
        min_online: 1,
        sum_limits: false,
        exclude_forbidding: false,
        max_voltage_spread: None,
    };
    let scripts = [
        every(1000, 0..40_000, &STACK),
        every(8000, 500..40_000, &[NO_TRIP]),
        every(1000, 60_000..100_000, &STACK),
    ];
    let seen = watch("sma-lv", 0, &scripts, 100_000, |values, verdicts| {
        let members = [Some(Member::new("a", values, verdicts))];
        let bank = Bank::after(&Default::default(), &members, &[], rules, &Default::default());
        bank.verdicts[0].limited_by().to_owned()
    });
    let reasons = [63, 82, 84].map(|second| seen[10 * second].as_deref());
    assert_eq!(reasons, ["bank", "bank", "no protections"].map(Some));
}

#[test]
fn a_bms_that_restarts_into_a_freeze_stays_stale() {
    let second = |(second, count): (u64, u8)| {
        let pack = format!("500#8F14E8FF3F64{count:02X}00");
        at([1000 * second], &[&pack, "501#0000000010100000", "502#4502F401F401C001"])
    };
    let counts = (0..).zip((50..70).chain([69; 10]).chain([0; 30]).chain(1..10));
    let scripts = Vec::from_iter(counts.filter(|(at, _)| !(40..50).contains(at)).map(second));
    let seen = listen("samsung-sdi", 0, &scripts, 69_000);
    assert_throughout(&seen, 2000, 24_000, BOTH);
    assert_throughout(&seen, 24_100, 60_000, None);
    assert_throughout(&seen, 63_000, 69_000, BOTH);
}

#[test]
fn a_counter_that_has_moved_during_a_silence_must_count_again() {
    let second = |(second, count): (u64, u8)| {
        let pack = format!("500#8F14E8FF3F64{count:02X}00");
        at([1000 * second], &[&pack, "501#0000000010100000", "502#4502F401F401C001"])
    };
    let counts = (0..10).zip(0..).chain([(30, 40)]).chain((60..70).map(|second| (second, 41)));
    let seen = listen("samsung-sdi", 0, &Vec::from_iter(counts.map(second)), 70_000);
    assert_throughout(&seen, 14_100, 70_000, None);
}

#[test]
fn rv_c_is_not_stopped_by_a_displays_questions_or_by_a_change_of_pace() {
    let scripts = [
        every(500, 0..1_500_000, &RV_C[..1]),
        at([20_000, 23_000], &["19FEA545#0178F5C800FFFFFF"]),
        every(1000, 40_000..100_000, &["18EAFF9F#A5FE01FFFFFFFFFF", "19FEA545#0178F5C800FFFFFF"]),
        every(500, 100..900_000, &RV_C[1..]),
        every(5000, 900_100..1_500_000, &RV_C[1..]),
    ];
    assert_throughout(&listen("rv-c", 1, &scripts, 1_500_000), 6000, 1_500_000, BOTH);
}

/// A rack's answer, whose measurements differ for each `tag`, and its cycles for each hundred.
fn answer(time: u64, tag: u64) -> Script {
    let frames = [
        format!("00004211#{:02X}123075E2043264", tag % 200),
        "00004221#5014CC1024773C73".to_owned(),
        format!("00004231#E40C{:02X}0C01000200", tag % 200),
        format!("00004251#03{:02X}000000000000", tag / 100),
        "00004281#0000000000000000".to_owned(),
    ];
    (time + 2..).zip(frames).collect()
}

#[test]
fn a_query_that_goes_unheard_and_a_pushed_permission_are_no_second_battery() {
    let polls =
        || (0..60).map(|second| [at([1000 * second], &[QUERY]), answer(1000 * second, second)]);
    let usual = polls().flatten().flatten().collect::<Script>();
    let unheard = (10..60).flat_map(|second| answer(1000 * second + 100, second + 7)).collect();
    let push =
        |count: u64| (5 + 300 * count, format!("00004281#000000000000{:02X}00", count % 256));
    for more in [unheard, (0..200).map(push).collect()] {
        assert_throughout(
            &listen("pylontech-hv", 1, &[usual.clone(), more], 60_000),
            1500,
            60_000,
            BOTH,
        );
    }
    let second_battery = (10..60).flat_map(|second| answer(1000 * second + 10, second + 100));
    let seen = listen("pylontech-hv", 1, &[usual, second_battery.collect()], 60_000);
    assert_throughout(&seen, 20_000, 60_000, None);
}

#[test]
fn neither_a_pushed_answer_nor_a_silence_lets_two_batteries_pass_for_one() {
    let both =
        |second: u64| [answer(1000 * second, second), answer(1000 * second + 10, second + 100)];
    let answers = (0..20).chain(30..40).flat_map(both).flatten().collect();
    let scripts = [every(1000, 0..40_000, &[QUERY]), answers, answer(15_700, 150)];
    assert_throughout(&listen("pylontech-hv", 1, &scripts, 40_000), 10_000, 40_000, None);
    let early_push = [scripts[0].clone(), scripts[1].clone(), answer(7700, 150)];
    assert_throughout(&listen("pylontech-hv", 1, &early_push, 40_000), 11_100, 40_000, None);
}

/// The log's whole cycles, over and over for ten minutes. Each cycle is up to 5 % late.
fn looped(vector: &Vector, random: &mut fastrand::Rng) -> Script {
    let log = std::fs::read_to_string(&vector.log).unwrap();
    let time =
        |line: &str| (1000.0 * line[1..line.find(')').unwrap()].parse::<f64>().unwrap()) as u64;
    let frames: Script = log.lines().map(time).zip(vector.frames()).collect();
    let (start, first) = frames[0].clone();
    let is_start = |frame: &str| frame.split('#').next() == first.split('#').next();
    let starts = Vec::from_iter(frames.iter().filter(|(_, own)| is_start(own)).map(|own| own.0));
    let span = frames.last().unwrap().0 - start;
    let period = ((starts.last().unwrap() - start) / (starts.len() as u64 - 1).max(1)).max(100);
    let length = (span / period + 1) * period;
    let mut script = Script::new();
    for round in (0..600_000).step_by(length as usize) {
        let mut late = 0;
        for (time, frame) in &frames {
            late = if is_start(frame) { random.u64(..=period / 20) } else { late };
            script.extend(
                (random.u8(..100) > 0).then(|| (round + time - start + late, frame.clone())),
            );
        }
    }
    script
}

/// By the vector's own values: a refusal, a trip or a fault.
fn asks_for_stop(battery: &serde_json::Value, side: usize) -> bool {
    let mut fields = battery["fields"].as_object().unwrap().iter();
    let is_condition = |name: &str| name.starts_with("protection") || name.starts_with("fault");
    battery["fields"][["charge_allowed", "discharge_allowed"][side]] == false
        || fields.any(|(name, value)| is_condition(name) && *value != false && *value != 0)
}

#[test]
fn no_vector_is_stopped_unasked_in_ten_minutes_with_jitter_and_lost_frames() {
    let seeds = std::env::var("SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    let mut stops = Vec::new();
    for (vector, seed) in
        Vector::all().iter().flat_map(|own| (0..seeds).map(move |seed| (own, seed)))
    {
        let script = [looped(vector, &mut fastrand::Rng::with_seed(seed))];
        for battery in &vector.batteries {
            let address = battery["address"].as_u64().unwrap() as u8;
            let seen = listen(&vector.protocol, address, &script, 600_000);
            // The SC0500's voltage limits are crossed, which stops it with or without losses.
            let is_asked = |side| asks_for_stop(battery, side) || vector.log.contains("sc0500");
            let is_right = |own: &Option<[bool; 2]>| {
                own.is_some_and(|allowed| (0..2).all(|side| allowed[side] || is_asked(side)))
            };
            let served = seen.iter().position(is_right).filter(|at| *at < 300).unwrap_or(300);
            let is_kept = |at: &usize| is_right(&seen[*at]) && seen[*at] == seen[served];
            let stop = (served..seen.len()).find(|at| !is_kept(at));
            stops.extend(stop.map(|at| {
                format!("{} {address}, seed {seed}: {:?} at {at}00 ms", vector.log, seen[at])
            }));
        }
    }
    assert!(stops.is_empty(), "{}", stops.join("\n"));
}

#[test]
fn zeros_that_a_bms_sends_while_its_counter_stands_are_no_open_switch() {
    let running = |second: u64| {
        at(
            [1000 * second],
            &["2F4#1302B20F51000000", &format!("18F428F4#{second:02X}00000000006400")],
        )
    };
    let zeros = ["2F4#0000000000000000", "18F428F4#0000000000000000"];
    let scripts = [
        (1..10).chain(30..50).flat_map(running).collect(),
        every(1000, 10_000..30_000, &zeros),
        at([25_500], &["18F528F4#0000000000000000"]),
    ];
    assert_throughout(&listen("jk", 0, &scripts, 50_000), 40_000, 50_000, BOTH);
}
