//! Frames into a protocol.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::{
    Bank, BankPast, BankRules, BatteryRules, Derating, Judge, Member, Meter, Verdict,
};
use can_poller::{Action, BusSettings, Machine, Mode};
use codec::{
    CanId, Direction, FastPackets, Frame, FrameKind, Heard, Protocol, Scalar, Transport, Values,
};

pub fn frames(input: &[u8]) {
    let (how, input) = crate::setting(input);
    let all = codec::built_in_protocols();
    fast_packets(input);
    long_messages(input);
    play(&all[how / 2 % all.len()], if how % 2 == 0 { Mode::Poll } else { Mode::Listen }, input);
}

/// Plays to the protocol's first two addresses.
pub(crate) fn play(protocol: &Arc<Protocol>, mode: Mode, records: &[u8]) {
    let mut settings = BusSettings { mode, ..BusSettings::listening(protocol.clone()) };
    settings.batteries.truncate(2);
    play_bus(settings, records);
}

/// Only queries are sent, and none while listening. A record has 14 bytes: the wait, the length,
/// the id and the data.
pub(crate) fn play_bus(settings: BusSettings, records: &[u8]) {
    let (protocol, mode) = (settings.protocol.clone(), settings.mode);
    let (mut now, mut actions) = (Duration::ZERO, Vec::new());
    let (mut machine, mut judge, mut meter) =
        (Machine::standalone(settings, now), Judge::default(), Meter::default());
    let mut rules = BatteryRules::default();
    rules.derating = Some(Derating::lfp());
    for &[wait, len, a, b, c, d, ref data @ ..] in records.as_chunks::<14>().0 {
        now += Duration::from_millis(u64::from(wait).pow(2) / 8);
        let word = u32::from_be_bytes([a, b, c, d]);
        let kind = if len == 9 { FrameKind::Remote } else { FrameKind::Data };
        let id = CanId::new(word & 0x1FFF_FFFF, word > 0x7FF);
        if let Some(frame) = id.and_then(|id| Frame::new(id, kind, &data[..usize::from(len % 9)])) {
            machine.hear(&frame, now, &mut actions);
        }
        for action in actions.drain(..) {
            match action {
                Action::Send(frame) => assert!(
                    mode == Mode::Poll && matches!(protocol.classify(&frame), Heard::Query { .. })
                ),
                Action::Published(_, snapshot) => {
                    let mut values = snapshot.values.clone();
                    meter.apply(&mut values, snapshot.heard);
                    let verdicts = judge.judge(&rules, &mut values, now);
                    check(&snapshot.values, &values, &verdicts);
                }
                Action::Notice(_) => {}
            }
        }
    }
}

/// A packet is made of its sender's frames, in their order, and is never longer than it announced.
fn fast_packets(records: &[u8]) {
    let protocol = codec::built_in("nmea2000").unwrap();
    let (mut packets, mut now, mut heard) = (FastPackets::default(), Duration::ZERO, Vec::new());
    for &[wait, len, _, _, _, source, ref data @ ..] in records.as_chunks::<14>().0 {
        now += Duration::from_millis(u64::from(wait).pow(2) / 8);
        let id = CanId::Extended(0x19F2_1200 | u32::from(source % 2));
        let frame = Frame::new(id, FrameKind::Data, &data[..usize::from(len % 9)]).unwrap();
        heard.push(frame);
        let Some(packet) = packets.join(&protocol, &frame, now) else { continue };
        let counter = frame.data()[0] & 0xE0;
        let mut own = heard.iter().filter(|own| own.id() == id).map(Frame::data);
        let first = own.clone().rfind(|data| data.first() == Some(&counter)).unwrap();
        let (start, rest) = packet.data().split_at(packet.data().len().min(6));
        assert!(packet.data().len() <= first[1].into() && first[2..].starts_with(start));
        for (number, part) in (1..).zip(rest.chunks(7)) {
            let head = counter | number;
            assert!(own.any(|data| data.first() == Some(&head) && data[1..].starts_with(part)));
        }
    }
}

/// A long message has the length of its announcement, and only its sender's bytes, in their order.
fn long_messages(records: &[u8]) {
    let (mut transport, mut now, mut heard) = (Transport::default(), Duration::ZERO, Vec::new());
    for &[wait, len, kind, _, ends, _, ref data @ ..] in records.as_chunks::<14>().0 {
        now += Duration::from_millis(u64::from(wait).pow(2) / 8);
        let [destination, source] = [[0xFF, 1], [2, 1], [1, 2]][usize::from(ends % 3)];
        let id = u32::from_be_bytes([0x1C, 0xEB + kind % 2, destination, source]);
        let data = &data[..8 - usize::from(len % 32).saturating_sub(23)];
        heard.push((id, data));
        let frame = Frame::new(CanId::Extended(id), FrameKind::Data, data).unwrap();
        let Some(whole) = transport.join(&frame, now) else { continue };
        let sent = |format: u32, start: &[u8]| {
            let mut own = heard
                .iter()
                .filter(|(id, _)| id & 0xFF_00FF == format << 16 | whole.id.number() & 0xFF);
            own.any(|(_, data)| data.starts_with(start))
        };
        let [low, high] = (whole.data.len() as u16).to_le_bytes();
        assert!(sent(0xEC, &[32, low, high]) || sent(0xEC, &[16, low, high]));
        for (number, part) in (1..=255).zip(whole.data.chunks(7)) {
            assert!(sent(0xEB, &[&[number], part].concat()));
        }
    }
}

/// Nothing impossible is served, and no rule raises a limit.
fn check(given: &Values, derated: &Values, verdicts: &[Verdict; 2]) {
    assert!(derated.iter().all(|(_, value)| value.number().is_none_or(f64::is_finite)));
    assert!(given.number(Scalar::Soc).is_none_or(|soc| (0.0..=100.0).contains(&soc)));
    let cells = given.number(Scalar::CellVoltageMin).zip(given.number(Scalar::CellVoltageMax));
    assert!(cells.is_none_or(|(min, max)| min <= max));
    let rules = BankRules {
        min_online: 1,
        sum_limits: false,
        exclude_forbidding: true,
        max_voltage_spread: None,
    };
    let members = [Some(Member::new("rack", derated, verdicts)), None];
    let bank = Bank::after(&BankPast::default(), &members, &[], rules, &Default::default()).values;
    for Direction { current_limit, allowed, .. } in Direction::BOTH {
        let limits =
            [&bank, derated, given].map(|values| values.number(current_limit).unwrap_or(0.0));
        assert!(limits[0] >= 0.0 && limits.is_sorted());
        assert!(given.flag(allowed) != Some(false) || limits[0] == 0.0);
    }
}
