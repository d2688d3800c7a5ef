//! The files that users give, and those that the gateway stores.

use std::path::Path;
use std::time::Duration;

use can_log::{CandumpLine, Entry, Reader};
use can_poller::Mode;
use codec::{Frame, LinkStatus, Reading, Scalar, Values, Vocabulary};
use register_map::{Block, Device, Map, Nameplate, Table};
use user_files::{Place, Report};

use crate::config::Config;
use crate::state_format::*;

fn frames_in(log: &[u8]) -> Vec<Frame> {
    let (mut reader, mut frames) = (Reader::new(log), Vec::new());
    // A small gzip file can hold a long log, which is no fault.
    for _ in 0..20_000 {
        match reader.next_entry() {
            Ok(Some(Entry::Frame(parsed))) => {
                assert!(parsed.time.is_none_or(|time| time <= can_log::MAX_TIME));
                frames.push(parsed.frame);
            }
            Ok(Some(_)) => {}
            Ok(None) | Err(_) => break,
        }
    }
    frames
}

/// Whatever format they came in, the frames survive being written as a candump log.
pub fn recording(input: &[u8]) {
    let frames = frames_in(input);
    let line = |frame: &Frame| {
        format!("{}\n", CandumpLine { time: Duration::ZERO, interface: "can0", frame: *frame })
    };
    assert_eq!(frames_in(frames.iter().map(line).collect::<String>().as_bytes()), frames);
}

/// Each signal's name finds it again, and its frames decode.
pub fn dbc(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let Ok(protocol) =
        codec::dbc::Dbc::parse("dbc:fuzz", &text).and_then(|dbc| dbc.finish(None, &[0]))
    else {
        return;
    };
    let vocabulary = protocol.vocabulary();
    for field in vocabulary.fields().filter(|field| vocabulary.signal(*field).is_some()) {
        assert_eq!(vocabulary.field(&vocabulary.name(field)), Some(field));
    }
    let mut decoder = codec::Decoder::new(protocol.clone().into());
    for (index, data) in (0..protocol.messages().len()).zip(input.chunks(64)) {
        for blank in protocol.encode(index, 0, &Values::default()) {
            let frame =
                Frame::new(blank.id(), blank.kind(), &data[..data.len().min(blank.data().len())]);
            if let Some(frame) = frame
                .filter(|frame| matches!(protocol.classify(frame), codec::Heard::Answer { .. }))
            {
                decoder.accept(index, &frame, Duration::ZERO);
            }
        }
    }
    let composed = decoder.compose(&Default::default());
    assert!(composed.values.iter().all(|(_, value)| value.number().is_none_or(f64::is_finite)));
    crate::frames::play(&protocol.into(), Mode::Poll, &input[..input.len().min(140)]);
    crate::bindings::bind_and_play(&text, input);
}

/// A config is taken or says why not, and one that is taken has unique units and polls safely.
pub fn config(input: &[u8]) {
    let (report, folder) =
        (Report::default(), Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/examples"));
    let config = Config::parse("fuzz", &String::from_utf8_lossy(input), &folder, &report);
    assert!(config.is_some() || report.error_count() > 0);
    let Some(config) = config.filter(|_| report.error_count() == 0) else { return };
    let ids: std::collections::BTreeSet<_> = config.units().map(|unit| unit.id).collect();
    assert!(ids.len() == config.units().count() && ids.iter().all(|id| (1..=247).contains(id)));
    let default = config.answering_as(0);
    assert!(ids.contains(&default) || config.arrays.iter().any(|own| own.id == default));
    for array in &config.arrays {
        assert!(!ids.contains(&array.id) && array.places().count() == array.members.len());
        assert!(array.places().all(|(start, _)| start.checked_add(array.stride - 1).is_some()));
    }
    for bus in config.buses {
        assert!(bus.settings.stale_after > bus.settings.poll_interval && !bus.batteries.is_empty());
        crate::frames::play_bus(bus.settings, &[9; 28]);
    }
}

/// A map is taken or says why not.
pub(crate) fn load_map(input: &[u8]) -> Option<Map> {
    let (folder, name) =
        (std::env::temp_dir(), format!("bmsgate-fuzz-{}.yaml", std::process::id()));
    std::fs::write(folder.join(&name), input).unwrap();
    let report = Report::default();
    let map = Map::load(&name, &folder, &Place::file("fuzz"), &Device::default(), &report);
    std::fs::remove_file(folder.join(&name)).unwrap();
    assert_eq!(map.is_some(), report.error_count() == 0);
    map
}

/// A block that is copied equals one that is rendered.
pub fn map(input: &[u8]) {
    let Some(map) = load_map(input) else { return };
    let mut nameplate = Nameplate::default();
    (nameplate.voltage, nameplate.capacity) = (Some(51.2), Some(1e9));
    let map = map.with_nameplate(nameplate).unwrap_or(map);
    let mut values = Values::default();
    for (field, byte) in Vocabulary::default().fields().zip(input.iter().rev()) {
        values.set(field, [0.0, 1.0, -53.15, 1e12, f64::NAN][usize::from(byte % 5)]);
    }
    values.set_text(Scalar::Manufacturer, "é".repeat(9));
    let link = LinkStatus { online: true, name: "é", ..LinkStatus::default() };
    let reading = Reading { values: Some(&values), link: &link };
    for table in Table::ALL {
        for row in map.rows(table, &Vocabulary::default()).iter().take(20) {
            let start = row.address.saturating_add(row.words / 2).min(u16::MAX - 4);
            let [mut direct, mut copied] = [[0; 10]; 2];
            let block = Block::render(&map, table, start, 10, reading).map(|mut block| {
                block.refresh(&map, reading);
                copied.copy_from_slice(block.bytes())
            });
            assert_eq!((map.read(table, start, reading, &mut direct), direct), (block, copied));
            // An array serves what the unit itself does, and never the marker of a needed field.
            let mut in_array = [0; 10];
            let as_member = map.read_as_member(table, start, reading, &mut in_array);
            assert!(block.is_err() || (as_member, in_array) == (Ok(()), direct));
            let addresses = start.into()..u32::from(start) + 5;
            assert_eq!(as_member.is_err(), map.unmet_need(table, addresses, reading).is_some());
            assert!(map.traits(row).marker.is_none_or(|raw| row.unavailable == Some(raw)));
            assert!(
                map.commands(table, row.address, &[1]).ok().is_none_or(|named| named.is_empty())
                    || !row.commands.is_empty()
                    || table == Table::Input
            );
        }
    }
}

/// What is read is written and read the same again.
pub fn state(input: &[u8]) {
    // The checksum is put right, so that what stands behind it is reached.
    let signed = format!("{{\"version\":1,\"crc32\":{},\"batteries\":", crc32fast::hash(input));
    for text in [input, &[signed.as_bytes(), input, b"}"].concat()] {
        if let Ok(rows) = read_counters(text) {
            let counters = || rows.iter().flat_map(|row| row.energy).map(|energy| energy.kwh());
            assert!(counters().all(|kwh| kwh >= 0.0 && kwh.is_finite()));
            let again = read_counters(counters_text(&rows).as_bytes()).unwrap();
            assert!(
                again.iter().flat_map(|row| row.energy).map(|energy| energy.kwh()).eq(counters())
            );
        }
    }
    if let Ok((events, _)) = read_events(input) {
        let text = events_heading() + &events.iter().map(event_line).collect::<String>();
        assert_eq!(read_events(text.as_bytes()), Ok((events, true)));
    }
}
