//! Days of a store's life, on an injected clock.

use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use battery_rules::{BatteryRules, Energy, Judge};
use can_poller::transport::Event as Heard;
use can_poller::{Bus, BusSettings, BusStatus, RememberedFrame};
use codec::{CanId, Conditions, Frame, FrameKind, Scalar, StandingStop, Values, Word};

use super::writer::HistoryWriter;
use super::{format, standing};
use crate::history::*;

#[derive(Default)]
struct Outbox(Mutex<Vec<TripFrames>>);

impl Storage for Outbox {
    fn changed(&self) {}

    fn save(&self, frames: TripFrames) {
        locked(&self.0).push(frames);
    }
}

struct Site {
    store: HistoryWriter,
    racks: Vec<EventRecorder>,
    history: Arc<History>,
    outbox: Arc<Outbox>,
    bus: Bus,
}

fn identity(name: &str, address: u8) -> UnitIdentity {
    UnitIdentity {
        name: name.to_owned(),
        is_named: !name.starts_with("battery-"),
        interface: "can0".to_owned(),
        address,
        protocol: "pylontech-hv".to_owned(),
    }
}

impl Site {
    fn new(path: &Path, racks: u8) -> Self {
        let (history, outbox) = (Arc::<History>::default(), Arc::<Outbox>::default());
        let status = Arc::<BusStatus>::default();
        status.keep_frames(Trips::SPAN);
        let _ = history.storage.set(outbox.clone());
        let records = locked(&history.units)
            .assign((1..=racks).map(|unit| identity(&format!("rack-{unit}"), unit)).collect());
        let recorder = |(unit, record)| EventRecorder {
            record,
            unit,
            name: format!("rack-{unit}"),
            bus: Some(status.clone()),
            history: history.clone(),
        };
        let racks = (1..).zip(records).map(recorder).collect();
        let settings = BusSettings::listening(codec::built_in("jbd").unwrap());
        let bus = Bus::new(settings, &[], status, Duration::ZERO);
        Self {
            store: HistoryWriter::new(path.to_owned(), history.clone()),
            racks,
            history,
            outbox,
            bus,
        }
    }

    /// Each rack answers with 3.6 kW. True if the counters or events were written.
    fn step(&mut self, second: u64, protections: impl Fn(u8) -> u16) -> bool {
        let now = Duration::from_secs(second);
        for rack in &self.racks {
            let mut values = Values::default();
            values.set(Scalar::Power, 3600.0);
            values.set_conditions(
                Word::Protection,
                Conditions { set: protections(rack.unit), known: u16::MAX },
            );
            rack.record.count_energy(&mut values, now, false);
            let verdicts = Judge::default().judge(&BatteryRules::default(), &mut values, now);
            rack.answered(&values, &verdicts, now);
        }
        self.history.close_trips(now);
        for frames in locked(&self.outbox.0).drain(..) {
            self.store.save_frames(&frames, now).unwrap();
        }
        self.store.save(now, false).unwrap_or(false)
    }

    fn events(&self) -> Vec<Arc<Event>> {
        locked(&self.history.events).since_revision(0)
    }
}

fn size(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| size(&entry.unwrap().path())).sum(),
        Err(_) => fs::metadata(path).unwrap().len(),
    }
}

#[test]
fn a_quiet_site_writes_under_a_megabyte_a_day_and_a_power_cut_costs_under_15_minutes() {
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), 100);
    let saves: Vec<_> =
        (0..=86_400).step_by(15).filter(|second| site.step(*second, |_| 0)).collect();
    assert!(saves.windows(2).all(|pair| pair[1] - pair[0] < 900) && saves.len() > 96);
    assert!(saves.len() as u64 * size(&folder.path().join("counters.json")) < 1_000_000);
    drop(site);
    let mut site = Site::new(folder.path(), 100);
    site.store.open().unwrap();
    assert_eq!(site.racks[99].record.kwh(), [*saves.last().unwrap() as f64 / 1000.0, 0.0]);
}

#[test]
fn a_flapping_protection_neither_wears_the_disk_nor_hides_another_trip() {
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), 2);
    let protections =
        |second| move |unit| u16::from(if unit == 1 { second % 4 == 0 } else { second == 40_000 });
    let saves =
        (0..86_400).step_by(2).filter(|second| site.step(*second, protections(*second))).count();
    assert!(saves < 1000, "{saves}");
    assert!(site.store.trip_names().len() <= 9);
    site.store.close(Duration::from_secs(86_400)).unwrap();
    let events = site.events();
    let starts =
        |unit| events.iter().filter(move |event| (event.unit, event.kind) == (unit, Kind::Start));
    // Each start and each end has its stop or its resumption beside it.
    assert_eq!((events.len(), starts(1).map(|event| event.times).sum()), (104, 21_600_u64));
    assert!(site.store.trip_names().contains(starts(2).next().unwrap().frames.as_ref().unwrap()));
    drop(site);
    let mut site = Site::new(folder.path(), 2);
    site.store.open().unwrap();
    assert_eq!((site.events(), site.racks[1].record.latched()), (events, [0, 1, 0]));
}

#[test]
fn a_trip_has_its_70_seconds_and_the_oldest_trips_make_room() {
    let folder = tempfile::tempdir().unwrap();
    let trips = folder.path().join("trips");
    fs::create_dir(&trips).unwrap();
    for number in 0..27 {
        let file = fs::File::create(trips.join(format!("{number:02}.log"))).unwrap();
        file.set_len(990_000).unwrap();
    }
    fs::write(trips.join("cut.log.part"), "(1.0) can0 351#0102\n(1.1) can0 351#01").unwrap();
    let mut site = Site::new(folder.path(), 1);
    let frame = Frame::new(CanId::Extended(0x4211), FrameKind::Data, &[0; 8]).unwrap();
    for second in 0..200 {
        (0..200).for_each(|_| site.bus.handle(&Heard::Frame(frame), Duration::from_secs(second)));
        site.step(second, |_| u16::from(second == 100));
    }
    let file = site.events()[0].frames.clone().unwrap();
    assert_eq!(fs::read_to_string(trips.join(file)).unwrap().lines().count(), 71 * 200);
    assert_eq!(fs::read_to_string(trips.join("cut.log")).unwrap(), "(1.0) can0 351#0102\n");
    assert!(!trips.join("00.log").exists() && trips.join("01.log").exists());
    assert!(size(folder.path()) < 27_100_000);
}

#[test]
fn a_disk_that_comes_late_adds_its_counters() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mount/state");
    fs::write(folder.path().join("mount"), "").unwrap();
    let mut site = Site::new(&path, 1);
    assert!(!site.step(0, |_| 0) && !site.step(1000, |_| 0));
    fs::remove_file(folder.path().join("mount")).unwrap();
    fs::create_dir_all(&path).unwrap();
    fs::copy("tests/state/1/counters.json", path.join("counters.json")).unwrap();
    assert!(site.step(2000, |_| 0));
    assert_eq!(site.racks[0].record.kwh(), [1236.5, 1100.25]);
}

/// A site that has counted 1 kWh and had a trip, and whose folder has then been moved to `old`.
fn site_without_its_folder(root: &Path) -> Site {
    let mut site = Site::new(&root.join("state"), 1);
    assert!(site.step(0, |_| 0) && site.step(1000, |_| 1));
    fs::rename(root.join("state"), root.join("old")).unwrap();
    fs::create_dir(root.join("state")).unwrap();
    site
}

#[test]
fn a_folder_that_takes_the_place_of_another_loses_nothing_and_a_copy_doubles_nothing() {
    for is_copy in [false, true] {
        let root = tempfile::tempdir().unwrap();
        let (mut site, state) = (site_without_its_folder(root.path()), root.path().join("state"));
        let source = if is_copy { root.path().join("old") } else { "tests/state/1".into() };
        for file in ["counters.json", "events.jsonl"] {
            fs::copy(source.join(file), state.join(file)).unwrap();
        }
        let events = || format::read_events(&fs::read(state.join("events.jsonl")).unwrap());
        let (own, stored) = (locked(&site.history.events).since_revision(0), events().unwrap().0);
        site.store.close(Duration::from_secs(1001)).unwrap();
        for file in ["counters.json", "counters.previous.json"] {
            let rows = format::read_counters(&fs::read(state.join(file)).unwrap()).unwrap();
            assert_eq!(rows[0].energy[0].kwh(), if is_copy { 1.0 } else { 1234.5 });
        }
        assert_eq!(events().unwrap().0.len(), own.len() + if is_copy { 0 } else { stored.len() });
    }
}

#[test]
fn a_folder_that_a_second_gateway_has_made_anew_has_one_writer() {
    let root = tempfile::tempdir().unwrap();
    let mut first = site_without_its_folder(root.path());
    let mut second = Site::new(&root.path().join("state"), 1);
    assert!(second.step(0, |_| 0));
    let refusal = first.store.save(Duration::from_secs(2000), true).unwrap_err();
    assert!(refusal.to_string().contains("another gateway"), "{refusal}");
    drop(second);
    assert!(first.step(3000, |_| 0));
}

#[test]
fn counters_follow_a_battery_through_a_new_name_place_or_protocol() {
    let row = |identity, kwh| StoredCounters {
        identity,
        energy: [Energy::Counted(kwh); 2],
        latched: [0; 3],
    };
    let deye = UnitIdentity { protocol: "deye-lv".to_owned(), ..identity("b", 2) };
    for (batteries, expected) in [
        ([identity("b", 1), identity("a", 2)], [2.0, 1.0]),
        ([identity("x", 2), identity("y", 1)], [2.0, 1.0]),
        ([UnitIdentity { address: 9, ..deye.clone() }, identity("c", 2)], [2.0, 0.0]),
        (
            [UnitIdentity { protocol: BANK.to_owned(), ..identity("a", 1) }, identity("b", 2)],
            [0.0, 2.0],
        ),
        ([identity("b", 7), identity("c", 8)], [2.0, 0.0]),
        ([identity("a", 5), identity("c", 1)], [1.0, 0.0]),
        ([deye, identity("a", 1)], [2.0, 1.0]),
    ] {
        let mut units = UnitHistories::default();
        units.restore(vec![row(identity("a", 1), 1.0), row(identity("b", 2), 2.0)], Duration::ZERO);
        let records = units.assign(batteries.into());
        assert_eq!([0, 1].map(|at| records[at].kwh()[0]), expected);
    }
    // A name that is made from the unit id counts for less than the place.
    let mut units = UnitHistories::default();
    units.restore(vec![row(identity("battery-1", 1), 1.0)], Duration::ZERO);
    let records = units.assign(vec![identity("battery-1", 2), identity("battery-2", 1)]);
    assert_eq!([0, 1].map(|at| records[at].kwh()[0]), [0.0, 1.0]);
}

#[test]
fn no_client_pushes_a_trip_out_of_the_log_or_uses_up_its_saves() {
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), 1);
    site.step(0, |_| 0b10);
    for write in 0..3000_u64 {
        let mut event = Event::new(Kind::CommandFailed, (write % 247) as u8, "any", None);
        event.outcome = Some("x".repeat(1000));
        site.history.add(event, Duration::from_secs(write));
        site.step(write, |_| 0b10);
    }
    site.history.add(Event::new(Kind::Command, 1, "rack-1", None), Duration::from_secs(2999));
    assert!(!site.step(2999, |_| 0b10), "the writes have used up their own saves");
    assert!(site.step(2999, |_| 0b1010));
    assert_eq!(site.events().len(), 1000);
    drop(site);
    let mut site = Site::new(folder.path(), 1);
    site.store.open().unwrap();
    let trips: Vec<_> = site.events().iter().filter_map(|event| event.condition.clone()).collect();
    assert_eq!(trips, ["protection.cell_overvoltage", "protection.pack_overvoltage"]);
}

#[test]
fn a_log_that_is_full_of_trips_still_has_room_for_commands() {
    let history = History::default();
    for (kind, count) in [(Kind::Start, 1100), (Kind::Command, 300)] {
        for hour in 0..count {
            history.add(Event::new(kind, 1, "a", None), Duration::from_secs(3600 * hour));
        }
    }
    let ids: Vec<_> = locked(&history.events).since_revision(0).iter().map(|own| own.id).collect();
    assert_eq!(ids, Vec::from_iter((101..=1100).chain(1301..=1400)));
}

#[test]
fn a_restart_neither_repeats_a_start_nor_loses_an_end() {
    let folder = tempfile::tempdir().unwrap();
    let mut kinds = Vec::new();
    for (name, protections) in [("a", 0b10), ("a", 0b10), ("b", 0b10), ("b", 0), ("b", 0)] {
        let mut site = Site::new(folder.path(), 1);
        site.racks[0].name = name.to_owned();
        site.store.open().unwrap();
        site.step(0, |_| protections);
        kinds = site.events().iter().map(|event| event.kind).collect();
    }
    assert_eq!(kinds, [Kind::Start, Kind::Stop, Kind::End, Kind::Resume]);
}

#[test]
fn no_flipped_bit_changes_a_counter() {
    let text = fs::read("tests/state/1/counters.json").unwrap();
    let rows = format::read_counters(&text).unwrap();
    assert_eq!(format::counters_text(&rows).as_bytes(), text);
    for bit in 0..8 * text.len() {
        let mut damaged = text.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(format::read_counters(&damaged).ok().is_none_or(|read| read == rows));
    }
}

#[test]
fn any_stored_total_is_read_as_a_possible_one_and_survives_the_next_save() {
    for (stored, read) in [(-35.0, 0.0), (1e305, 1e305), (987_654_321.123_456, 987_654_321.123_456)]
    {
        let list = format!(r#"[["a","can0",1,"jbd",{stored:?},2.25,1,[0,2,0]]]"#);
        let crc = crc32fast::hash(list.as_bytes());
        let file = format!(r#"{{"version":1,"crc32":{crc},"batteries":{list}}}"#);
        let rows = format::read_counters(file.as_bytes()).unwrap();
        let again = format::read_counters(format::counters_text(&rows).as_bytes()).unwrap();
        assert_eq!(again[0].energy.map(|total| total.kwh()), [read, 2.25]);
    }
}

/// As the manual describes it. The checksum is zlib's, of the list.
const STANDING: &str = r#"{"version":1,"crc32":80665622,"batteries":[
{"name":"rack-1","interface":"can0","address":1,"protocol":"pylontech-hv","frames":[["00004250",1000,false,[["fault.relay",0,1.0]],[]]],"apart":[]}
]}
"#;

fn tripped(field: &str) -> RememberedFrame {
    let mut frame = RememberedFrame::new(CanId::Extended(0x4250));
    frame.period = Some(Duration::from_secs(1));
    frame.stops.push(StandingStop::new(field.to_owned(), 0, 1.0));
    frame
}

#[test]
fn what_stands_is_read_from_its_documented_form_and_from_no_damaged_one() {
    let rows = standing::read(STANDING.as_bytes()).unwrap();
    assert_eq!(rows[0].frames, [tripped("fault.relay")]);
    assert_eq!(standing::text(&rows), STANDING);
    for bit in 0..8 * STANDING.len() {
        let mut text = STANDING.as_bytes().to_vec();
        text[bit / 8] ^= 1 << (bit % 8);
        assert!(standing::read(&text).ok().is_none_or(|read| read == rows), "bit {bit}");
    }
}

#[test]
fn a_stop_that_flaps_neither_wears_the_disk_nor_delays_the_saving_of_a_trip() {
    let folder = tempfile::tempdir().unwrap();
    let mut site = Site::new(folder.path(), 2);
    let file = || fs::read_to_string(folder.path().join("standing.json")).unwrap_or_default();
    site.racks[1].record.frames.restore(vec![tripped("alarm.other")]);
    let (mut saves, mut last) = (0, String::new());
    for second in 0..7200 {
        let apart = Vec::from_iter(
            (second % 2 == 0).then(|| [1, 1].map(|at| site.racks[at].record.clone())),
        );
        site.racks[0].record.apart.store(Arc::new(apart));
        site.store.save(Duration::from_secs(second), false).unwrap();
        saves += u32::from(std::mem::replace(&mut last, file()) != last);
    }
    assert!((200..=330).contains(&saves), "{saves}");
    site.racks[1].record.frames.restore(vec![tripped("fault.relay")]);
    site.store.save(Duration::from_secs(7200), false).unwrap();
    assert!(file().contains("fault.relay"));
}

#[test]
fn counters_that_are_deleted_or_restored_under_a_running_gateway_are_not_lost() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut site) = (folder.path().join("counters.json"), Site::new(folder.path(), 1));
    let stored = || format::read_counters(&fs::read(&path).unwrap()).unwrap()[0].energy;
    site.racks[0].record.set_totals([5.0, 4.0]);
    site.store.save(Duration::ZERO, true).unwrap();
    fs::remove_file(&path).unwrap();
    site.store.save(Duration::from_secs(15), false).unwrap();
    assert_eq!(stored().map(Energy::kwh), [5.0, 4.0]);

    let energy = [9.0, 3.0].map(Energy::Counted);
    let backup = StoredCounters { identity: identity("rack-1", 1), energy, latched: [0; 3] };
    // With another size, since a file's time is coarser than this test is quick.
    fs::write(&path, format::counters_text(&[backup]) + "\n").unwrap();
    site.store.close(Duration::from_secs(20)).unwrap();
    assert_eq!(stored().map(Energy::kwh), [9.0, 4.0]);
}

#[test]
fn events_and_stops_that_are_deleted_or_restored_under_a_running_gateway_are_not_lost() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut site) = (|name| folder.path().join(name), Site::new(folder.path(), 1));
    let stored = || format::read_events(&fs::read(path("events.jsonl")).unwrap()).unwrap().0.len();
    site.racks[0].record.frames.restore(vec![tripped("fault.relay")]);
    site.step(0, |_| 1);
    let (backup, in_backup) = (fs::read(path("events.jsonl")).unwrap(), stored());
    site.step(1, |_| 0);
    fs::write(path("events.jsonl"), backup).unwrap();
    site.step(2, |_| 0);
    assert!(stored() > in_backup);
    assert_eq!(stored(), site.events().len());

    fs::remove_file(path("standing.json")).unwrap();
    site.step(3, |_| 0);
    assert!(fs::read_to_string(path("standing.json")).unwrap().contains("fault.relay"));
}

#[tokio::test]
async fn a_deleted_folder_is_filled_by_the_job_that_notices_it() {
    let (root, history) = (tempfile::tempdir().unwrap(), Arc::<History>::default());
    let path = root.path().join("state");
    let state = super::StateDir::start(path.clone(), &history, can_poller::Clock::start()).unwrap();
    state.catch_up();
    fs::remove_dir_all(&path).unwrap();
    let (file, excerpt, epoch) = Default::default();
    state.save(TripFrames { file, excerpt, epoch, is_last: true });
    state.catch_up();
    assert!(path.join("counters.json").exists());
    state.stop();
}
