//! A DBC file with bindings that the input picks, and frames that fit its ids.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::{BatteryRules, Judge};
use codec::dbc::{Binding, BindingOptions, CycleSpec, Dbc, FrameSpec, HeardIds, SignalSpec};
use codec::{
    CanId, ChecksumKind, DataIdMode, Decoder, Direction, Field, Frame, Heard, Protocol, Scalar,
    Series, Transport, Values,
};

const OURS: u8 = 0xF9;
const BATTERY: u8 = 0x21;

/// The input from its end, over and over, so that a comment behind the file steers the choices.
struct Choices<I>(I);

impl<I: Iterator<Item = u8>> Choices<I> {
    fn byte(&mut self) -> u8 {
        self.0.next().unwrap_or_default()
    }

    fn sometimes(&mut self) -> Option<u8> {
        Some(self.byte()).filter(|byte| byte % 3 == 0).map(|byte| byte / 3)
    }

    fn among<'a>(&mut self, names: &'a [String]) -> &'a String {
        &names[usize::from(self.byte()) % names.len()]
    }
}

pub(crate) fn bind_and_play(text: &str, input: &[u8]) {
    let mut choices = Choices(input.iter().rev().copied().cycle());
    let Some((protocol, address)) = bound(text, &mut choices) else { return };
    let mut full = Values::default();
    protocol.fields().into_iter().for_each(|field| full.set(field, 1.0));
    let messages = 0..protocol.messages().len();
    let wholes = messages.clone().map(|message| protocol.encode(message, address, &full));
    let models = wholes.flat_map(|frames| protocol.all_on_the_wire(&frames, 0));
    let mut transport = Transport::default();
    let (mut decoder, mut heard) = (Decoder::new(protocol.clone()), HeardIds::default());
    for model in models.take(64) {
        // A long message needs many frames that are sound.
        let is_spared = protocol.is_part_of_message(model.id()) && choices.byte() > 8;
        let data = model
            .data()
            .iter()
            .map(|byte| choices.sometimes().filter(|_| !is_spared).unwrap_or(*byte));
        let frame = Frame::new(model.id(), model.kind(), &Vec::from_iter(data)).unwrap();
        heard.add(&frame);
        for page in transport.read(&protocol, &frame, Duration::ZERO).unwrap_or(vec![frame]) {
            if let Heard::Answer { message, .. } = protocol.classify(&page) {
                decoder.accept(message, &page, Duration::ZERO);
                check(decoder.compose(&Default::default()).values);
            }
        }
    }
    check_holds(&protocol, address, choices.byte().into());
    heard.explain(&protocol, choices.byte(), &Vec::from_iter(messages), &[]);
    let sent = protocol.queries().iter().filter_map(|query| protocol.query_frame(query, address));
    for id in sent.map(|frame| frame.id()).filter(|id| id.is_extended() && address == BATTERY) {
        let [_, format, destination, source] = id.number().to_be_bytes();
        assert!(source == OURS && (format >= 0xF0 || destination == BATTERY));
    }
}

/// A binding that is refused is left out.
fn bound(
    text: &str,
    choices: &mut Choices<impl Iterator<Item = u8>>,
) -> Option<(Arc<Protocol>, u8)> {
    use Scalar::*;
    let mut dbc = Dbc::parse("dbc:fuzz", text).ok()?;
    let specs = Vec::from_iter((0..choices.byte() % 4).map(|number| signal(number, choices)));
    dbc.add_signals(&specs);
    if choices.sometimes().is_some() {
        dbc.send_ones();
    }
    let unbound = dbc.clone().finish(None, &[]).ok()?;
    let names = Vec::from_iter(unbound.vocabulary().signals().iter().map(|own| own.name.clone()));
    for field in [Voltage, Current, ChargeSwitch, ChargePowerLimit, ChargeCurrentLimit, Model] {
        let mut options = BindingOptions::default();
        options.signed = choices.sometimes().map(|byte| byte % 2 == 0);
        options.bit = choices.sometimes().filter(|_| field == ChargeSwitch);
        options.equals =
            choices.sometimes().filter(|_| field == ChargeSwitch).map(|it| it.to_string());
        let binding = Binding { signal: choices.among(&names).clone(), ..Binding::default() };
        dbc.lacks_sign(field.into(), &binding.signal);
        let _ = dbc.bind_with(field.into(), &binding, &options);
    }
    for _ in 0..2 {
        let mut options = BindingOptions::default();
        options.count = Some(u16::from(choices.byte() % 32) + 1);
        options.first_index = Some(i64::from(choices.byte() % 3));
        options.index = choices.sometimes().map(|_| choices.among(&names).clone());
        let stem = choices.among(&names).trim_end_matches(|c: char| c.is_ascii_digit());
        let binding = Binding { signal: format!("{stem}*"), ..Binding::default() };
        let _ = dbc.bind_series_with(Series::CellVoltage, &binding, &options);
    }
    add_outgoing(&mut dbc, &names, choices)?;
    Some(match choices.byte() % 2 {
        0 => (dbc.finish(None, &[]).ok()?.into(), 0),
        _ => (dbc.finish_as_j1939(Some(OURS), &[BATTERY]).ok()?.into(), BATTERY),
    })
}

fn signal(number: u8, choices: &mut Choices<impl Iterator<Item = u8>>) -> SignalSpec {
    let id = CanId::Extended(0x18FF_7000 | u32::from(choices.byte() % 2) << 8);
    let mut spec =
        SignalSpec::new(&format!("own{number}"), id, u16::from(choices.byte()) << (number * 2));
    (spec.bytes, spec.big_endian) = (choices.byte() % 10, choices.sometimes().is_some());
    (spec.signed, spec.float) = (choices.sometimes().is_some(), choices.byte() == 1);
    spec.part = choices.sometimes().map(|lowest| (lowest % 40, choices.byte() % 20));
    spec
}

fn checksum(byte: u8) -> ChecksumKind {
    match byte % 4 {
        0 => ChecksumKind::Xor,
        1 => ChecksumKind::SumFrom { init: byte, xor_out: 0xFF },
        2 => ChecksumKind::Profile1 { data_id: 0x123, mode: DataIdMode::Alternating },
        _ => ChecksumKind::Profile2 { data_ids: [byte; 16] },
    }
}

fn add_outgoing(
    dbc: &mut Dbc,
    names: &[String],
    choices: &mut Choices<impl Iterator<Item = u8>>,
) -> Option<()> {
    let message = choices.among(names).split('.').next()?.to_owned();
    let prefix = format!("{message}.");
    let own =
        Vec::from_iter(names.iter().filter_map(|name| name.strip_prefix(&prefix).map(Into::into)));
    if own.is_empty() {
        return Some(());
    }
    let mut cycle = CycleSpec::default();
    cycle.counter = choices.sometimes().map(|_| choices.among(&own).clone());
    cycle.counter_max = choices.sometimes().map(u64::from);
    cycle.checksum = choices.sometimes().map(|kind| (choices.among(&own).clone(), checksum(kind)));
    let request = FrameSpec { message, ..FrameSpec::default() };
    let _ = dbc.add_cyclic_request(&request, false, &cycle);
    let mut command = || {
        let signals = vec![(choices.among(&own).clone(), (choices.byte() % 4).to_string())];
        FrameSpec { signals, ..request.clone() }
    };
    let _ = dbc.add_held_command("wake", &command(), true);
    let _ = dbc.add_command("charge", &command(), false);
    let range = f64::from(choices.byte() % 4)..=f64::from(choices.byte());
    let _ = dbc.add_setpoint("heater", &(prefix + choices.among(&own)), range);
    Some(())
}

/// A setpoint stays in its range, and a frame reads back as holding what was put into it.
fn check_holds(protocol: &Protocol, address: u8, wanted: f64) {
    let setpoint = protocol.holds(&[], &[("heater", wanted)]).unwrap_or_default();
    for hold in &setpoint {
        assert!(protocol.setpoint("heater").unwrap().range().contains(&hold.value()));
    }
    for hold in protocol.holds(&["wake", "charge"], &[]).iter().flatten().chain(&setpoint) {
        let query = &protocol.queries()[hold.query()];
        let Some(own) = protocol.query_frame(query, address) else { continue };
        let held = hold.laid_over(own);
        let sent = query.stamped(held, wanted as u64);
        assert_eq!((hold.is_fallback(), hold.laid_over(sent)), (held == own, sent));
        assert_eq!((sent.id(), sent.data().len()), (own.id(), own.data().len()));
    }
}

/// Extremes are those of all cells, and no current is allowed that exceeds the power limit.
fn check(mut values: Values) {
    if let Some(highest) = values.number(Scalar::CellVoltageMax) {
        let mut cells = values.series(Series::CellVoltage);
        assert!(cells.all(|cell| cell.is_some_and(|volts| volts <= highest)));
    }
    let [charge, _] = Direction::BOTH;
    let as_sent = values.number(charge.power_limit());
    let has_power_limit = as_sent.is_some() || values.is_missing(charge.power_limit());
    Judge::default().judge(&BatteryRules::default(), &mut values, Duration::ZERO);
    if has_power_limit {
        let number = |field: Scalar| values.number(Field::from(field)).unwrap_or(0.0);
        let (amperes, volts) = (number(charge.current_limit), number(Scalar::Voltage));
        let most = as_sent.unwrap_or(0.0);
        assert!(amperes == 0.0 || amperes <= most / volts * (1.0 + 1e-9) + 1e-6);
        assert!(number(charge.power_limit()) <= most);
    }
}
