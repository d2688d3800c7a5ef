//! Slow cycles, and a BMS that has frozen.

use std::time::Duration;

use codec::{Frame, Scalar};

use crate::rig::*;

fn following_slow_cycles() -> Rig {
    let rig = Rig::new(settings("sma-lv", &[0]));
    rig.published[0].follow_slow_cycles(true);
    rig
}

/// Plays each frame at its period and offset in ms, up to `end`. From the time at which the battery
/// is first allowed, it must stay so. Returns that time.
fn play(rig: &mut Rig, frames: &[(Frame, u64, u64)], end: u64) -> Option<u64> {
    let mut allowed_since = None;
    for time in (0..end).step_by(10) {
        rig.until(ms(time).max(rig.now));
        for (frame, ..) in frames.iter().filter(|(_, period, offset)| time % period == *offset) {
            rig.hear(&[*frame]);
        }
        let is_allowed = may_charge(rig) == Some(true);
        assert!(is_allowed || allowed_since.is_none(), "a gap at {time} ms");
        allowed_since = allowed_since.or(is_allowed.then_some(time));
    }
    allowed_since
}

fn stack(period: u64, spacing: u64, more: &[&str]) -> Vec<(Frame, u64, u64)> {
    let frames = STACK.iter().chain(more).zip(0..);
    frames.map(|(text, place)| (frame(text), period, place * spacing)).collect()
}

fn time_to_go_stale(rig: &mut Rig) -> Duration {
    let heard = rig.live(0).unwrap().heard;
    while rig.live(0).is_some() {
        rig.wait(ms(10));
    }
    rig.now - heard
}

#[test]
fn a_slow_and_steady_battery_is_served_without_gaps() {
    for (period, spacing) in [(3000, 10), (5000, 200), (5030, 1000), (8000, 10), (10_000, 2000)] {
        for more in [&[][..], &["35C#C000"]] {
            let mut rig = following_slow_cycles();
            let allowed_since = play(&mut rig, &stack(period, spacing, more), 6 * period).unwrap();
            let after_voltage = allowed_since - 2 * spacing;
            assert!(after_voltage <= 2 * period + 100, "{allowed_since} ms for {period}");
            assert!(time_to_go_stale(&mut rig) <= ms(period * 5 / 2 + 10));
        }
    }
}

#[test]
fn extra_frames_do_not_make_a_slow_battery_fast() {
    for extras in [&[24_000][..], &[22_000, 22_100, 22_200, 22_300], &[23_000, 31_000]] {
        let mut frames = stack(7000, 10, &[]);
        frames.extend(extras.iter().map(|at| (frame(STACK[0]), 100_000, *at)));
        assert!(play(&mut following_slow_cycles(), &frames, 80_000).is_some());
    }
}

#[test]
fn a_fast_battery_goes_stale_as_quickly_as_ever_even_after_a_dropout() {
    let mut rig = following_slow_cycles();
    play(&mut rig, &stack(1000, 10, &[]), 10_000).unwrap();
    rig.wait(ms(3500));
    rig.hear(&STACK.map(frame));
    assert_eq!(time_to_go_stale(&mut rig), ms(5000));
}

#[test]
fn a_stray_frame_of_long_ago_does_not_delay_a_battery() {
    let mut rig = following_slow_cycles();
    rig.hear(&[frame("35C#C000")]);
    rig.wait(ms(12_000));
    for _ in 0..3 {
        rig.hear(&STACK.map(frame));
        rig.wait(ms(1000));
    }
    assert_eq!(may_charge(&rig), Some(true));
}

#[test]
fn one_slow_frame_lasts_longer_and_keeps_no_battery_alive() {
    let mut frames = stack(1000, 10, &[]);
    frames.push((frame("373#E40CE40C2A012A01"), 8000, 500));
    let mut rig = following_slow_cycles();
    play(&mut rig, &frames, 32_400).unwrap();
    assert_eq!(rig.live(0).unwrap().values.number(Scalar::CellVoltageMax), Some(3.3));
    assert!(time_to_go_stale(&mut rig) <= ms(5010));
}

#[test]
fn a_cycle_beyond_the_bound_or_a_set_stale_after_is_not_followed() {
    let set = Rig::new(settings("sma-lv", &[0]));
    for (mut rig, period) in [(following_slow_cycles(), 12_000), (set, 6000)] {
        for _ in 0..5 {
            rig.hear(
                &[&STACK[..], &["35C#C000"]].concat().into_iter().map(frame).collect::<Vec<_>>(),
            );
            rig.wait(ms(5100));
            assert!(rig.live(0).is_none());
            rig.wait(ms(period - 5100));
        }
    }
}

/// Whether a Samsung module is served after each second in which its counter has these counts.
fn served_with(counts: impl IntoIterator<Item = u16>) -> Vec<bool> {
    let mut rig = Rig::new(settings("samsung-sdi", &[0]));
    let second = |count: u16| {
        let pack = format!("500#8F14E8FF3F64{:04X}", count.swap_bytes());
        rig.hear(&[&*pack, "501#0000000010100000", "502#4502601D601DC001"].map(frame));
        rig.wait(ms(997));
        rig.live(0).is_some()
    };
    counts.into_iter().map(second).collect()
}

#[test]
fn a_bms_whose_life_counter_stops_is_stale_until_it_counts_again() {
    let counting = [65_532, 65_533, 65_534, 65_535, 0, 1];
    let served = served_with(counting.into_iter().chain([1; 60]).chain([2, 3]));
    assert_eq!(served, [[true; 10].as_slice(), &[false; 56], &[true; 2]].concat());
    let after_a_stand = served_with([0; 4].into_iter().chain(1..8).chain([7; 5]));
    assert_eq!(after_a_stand[14..], [true, false]);
}

#[test]
fn a_number_that_was_never_seen_to_count_is_no_life_counter() {
    let now_and_then = (0..100).map(|second| second / 10);
    for counts in [vec![7], vec![1, 2, 3, 4], vec![9, 8, 7, 6, 5, 4, 3], now_and_then.collect()] {
        let last = *counts.last().unwrap();
        assert!(served_with(counts.into_iter().chain([last; 60])).into_iter().all(|served| served));
    }
}

#[test]
fn a_slow_bms_is_seen_to_freeze_also_after_a_silence() {
    for pause in [0, 30_000] {
        let mut rig = Rig::new(settings("samsung-sdi", &[0]));
        rig.published[0].follow_slow_cycles(true);
        for count in (0..8).chain([8; 5]) {
            let pack = format!("500#8F14E8FF3F64{count:02X}00");
            rig.hear(&[&*pack, "501#0000000010100000", "502#4502601D601DC001"].map(frame));
            rig.wait(ms(5000 + if count == 7 { pause } else { 0 }));
        }
        assert!(rig.live(0).is_none());
    }
}

#[test]
fn a_battery_that_returns_without_its_soc_is_served() {
    let mut rig = following_slow_cycles();
    let mut frames = stack(1000, 10, &[]);
    play(&mut rig, &frames, 6000).unwrap();
    time_to_go_stale(&mut rig);
    frames.remove(1);
    for _ in 0..5 {
        frames.iter().for_each(|(frame, ..)| rig.hear(&[*frame]));
        rig.wait(ms(1000));
    }
    assert_eq!(may_charge(&rig), Some(true));
    assert_eq!(rig.live(0).unwrap().values.number(Scalar::Soc), None);
}

#[test]
fn a_frame_in_without_still_lives_by_its_own_period() {
    let mut rig = following_slow_cycles();
    let mut frames = stack(1000, 10, &[]);
    frames[3].1 = 8000;
    let trips = |rig: &Rig| rig.live(0).unwrap().values.conditions(codec::Word::Protection).set;
    let run = |rig: &mut Rig, seconds: u64, count: usize| {
        for second in 0..seconds {
            let due = frames[..count].iter().filter(|(_, period, _)| 1000 * second % period == 0);
            rig.hear(&Vec::from_iter(due.map(|(frame, ..)| *frame)));
            rig.wait(ms(1000));
        }
    };
    run(&mut rig, 20, 4);
    time_to_go_stale(&mut rig);
    let mut lists = can_poller::FrameLists::default();
    lists.without.extend(codec::built_in("sma-lv").unwrap().message_named("0x35A"));
    rig.published[0].set_frame_lists(lists);
    run(&mut rig, 5, 3);
    rig.hear(&[frame("35A#A6AAAAAAAAAAAAAA")]);
    run(&mut rig, 19, 3);
    assert_eq!(trips(&rig), 0b1000);
    run(&mut rig, 2, 3);
    assert_eq!(trips(&rig), 0);
}

#[test]
fn a_battery_is_not_served_with_the_limits_of_the_one_whose_place_it_takes() {
    let mut rig = following_slow_cycles();
    rig.published[0].set_memory(Default::default());
    rig.hear(&[frame(STACK[0])]);
    rig.wait(ms(1000));
    rig.published[0].set_memory(Default::default());
    for _ in 0..4 {
        rig.hear(&STACK.map(frame)[1..]);
        rig.wait(ms(900));
        assert_ne!(may_charge(&rig), Some(true));
    }
    assert_eq!(may_charge(&rig), Some(false));
}

#[test]
fn a_bms_that_returns_just_as_it_goes_stale_is_never_served_without_its_latest_frame() {
    for silence in 4980..5020 {
        let mut rig = Rig::new(settings("samsung-sdi", &[0]));
        for (count, pause) in
            (0..10).zip([1000, 1000, 1000, 1000, 1000, 1000, 1000, silence, 1000, 999])
        {
            let pack = format!("500#{:02X}14E8FF3F64{count:02X}00", 0x80 + count);
            rig.hear(&[&*pack, "501#0000000010100000", "502#4502601D601DC001"].map(frame));
            rig.wait(ms(900));
            let served = rig.live(0).and_then(|it| it.values.number(Scalar::Voltage));
            let sent = f64::from(0x1480 + count) / 100.0;
            assert!(
                served.is_none_or(|volts| volts == sent),
                "{silence} ms: {served:?} for {sent}"
            );
            rig.wait(ms(pause - 903));
        }
    }
}
