//! What a controller may do where features meet, with racks that allow 50 A each.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::support::*;

/// A high-voltage rack at 480 V and 50 %, with cells of 3.3 V at 25 °C. Ids lack the address.
const HEALTHY: [(&str, &str); 7] = [
    ("421", "C0123075E2043264"),
    ("422", "5014CC1024773C73"),
    ("423", "E40CE40C01000200"),
    ("424", "E204E20401000200"),
    ("425", "0301000000000000"),
    ("428", "0000000000000000"),
    ("429", "0000000000000000"),
];
const ASLEEP: (&str, &str) = ("425", "0001000000000000");
const BANK: u8 = 9;

/// Three racks on one bus, as units 1 to 3.
struct Plant {
    /// By address and id: the data that takes the place of the healthy one. Empty is no frame.
    changed: Arc<Mutex<BTreeMap<(u8, &'static str), &'static str>>>,
    gateway: Gateway,
    client: Client,
    _adapter: Adapter,
}

impl Plant {
    fn new(rack_keys: &str, banks: &str) -> Self {
        let changed = Arc::<Mutex<BTreeMap<_, &str>>>::default();
        let own = changed.clone();
        let adapter = Adapter::tcp(Box::new(move |query| {
            let changed = own.lock().unwrap();
            let frames = (1..=3).flat_map(|address| HEALTHY.map(|frame| (address, frame)));
            let frame = |(address, (id, healthy)): (u8, (&'static str, &'static str))| {
                let data = *changed.get(&(address, id)).unwrap_or(&healthy);
                (!data.is_empty()).then(|| format!("0000{id}{address}#{data}"))
            };
            frames.filter(|_| query == "00004200#0000000000000000").filter_map(frame).collect()
        }));
        let racks = [(1, "a"), (2, "b"), (3, "c")].map(|(at, name)| {
            format!("{{ address: {at}, unit: {at}, name: {name}, {rack_keys} }}")
        });
        let bus = adapter
            .bus("pylontech-hv", &format!("stale_after: 2s, batteries: [{}]", racks.join(", ")));
        let gateway = Gateway::with_buses(&format!("{bus}banks: [{banks}]"));
        let mut client = gateway.client();
        for unit in 1..=3 {
            client.await_online(unit);
            client.await_polls(unit, 3);
        }
        Self { changed, gateway, client, _adapter: adapter }
    }

    fn with_bank(rack_keys: &str, bank_keys: &str) -> Self {
        Self::new(
            rack_keys,
            &format!("{{ unit: {BANK}, name: plant, members: [a, b, c], {bank_keys} }}"),
        )
    }

    /// The rack is healthy again, apart from these frames.
    fn sends(&self, address: u8, frames: &[(&'static str, &'static str)]) {
        let mut changed = self.changed.lock().unwrap();
        changed.retain(|(own, _), _| *own != address);
        changed.extend(frames.iter().map(|(id, data)| ((address, *id), *data)));
    }

    /// Waits for registers 10 to 13, and for the reasons in 57 and 58.
    #[track_caller]
    fn await_verdict(&mut self, unit: u8, tenths: [u16; 2], reasons: [u16; 2]) {
        let expected = [tenths, tenths.map(|limit| u16::from(limit > 0)), reasons].concat();
        until(&format!("{expected:?} of unit {unit}"), || {
            self.client
                .read(unit, 4, 10, 49)
                .is_ok_and(|all| [&all[..4], &all[47..]].concat() == expected)
        });
    }

    fn events_of(&self, name: &str, kind: &str) -> Vec<serde_json::Value> {
        let events = self.gateway.json("/api/v1/events").as_array().unwrap().clone();
        events.into_iter().filter(|event| event["name"] == name && event["kind"] == kind).collect()
    }
}

#[test]
fn a_rack_that_is_derated_to_0_is_still_connected() {
    let mut plant = Plant::with_bank("derate: lfp", "on_forbidden: exclude");
    plant.sends(3, &[("423", "D90DE40C01000200")]); // 3.545 V
    plant.await_verdict(BANK, [50, 1500], [3, 1]);
    plant.sends(3, &[("423", "380EE40C01000200")]); // 3.640 V
    plant.await_verdict(BANK, [0, 1500], [3, 1]);
}

#[test]
fn a_rack_whose_limits_are_unknown_stops_its_bank_and_its_frame_is_named() {
    let mut plant = Plant::with_bank("derate: lfp", "on_forbidden: exclude");
    plant.sends(3, &[("422", "")]);
    plant.await_verdict(BANK, [0, 0], [6, 6]);
    plant.gateway.await_log(
        "no charge_current_limit from the battery, which no longer sends frame 00004223",
    );
    assert_eq!(plant.gateway.json("/api/v1/batteries/3")["missing_frames"][0], "00004223");
}

#[test]
fn racks_that_sleep_add_nothing_to_their_bank() {
    let mut plant = Plant::with_bank("", "min_online: 1");
    [2, 3].into_iter().for_each(|address| plant.sends(address, &[ASLEEP]));
    plant.await_verdict(BANK, [500, 500], [1, 1]);
    plant.await_verdict(2, [0, 0], [8, 8]);
}

#[test]
fn a_trip_or_a_faulty_relay_stops_without_derate_and_says_so_once() {
    let mut plant = Plant::with_bank("", "");
    plant.sends(1, &[("425", "0301000000000200")]);
    plant.await_verdict(1, [0, 500], [5, 1]);
    assert_eq!(plant.client.read(1, 4, 66, 2), Ok(vec![500, 500]), "as the battery sent them");
    plant.gateway.await_log("plant (unit 9) has stopped charging: a: protection.cell_overvoltage");
    plant.client.await_polls(1, 5);
    let line = "a (unit 1) has stopped charging: protection.cell_overvoltage";
    assert_eq!(plant.gateway.log().matches(line).count(), 1);
    let [stop] = &plant.events_of("a", "stop")[..] else { panic!("not one event") };
    assert_eq!([&stop["direction"], &stop["reason"]], ["charge", "protection"]);
    let status = bmsgate(&["status", &plant.gateway.http().to_string()]).ok();
    assert_has(&status, "a has stopped charging: protection.cell_overvoltage\n");
    assert_has(&plant.gateway.get("/metrics"), r#"protocol="pylontech-hv",cause="protection"} 1"#);

    plant.sends(1, &[("425", "0301002000000000")]);
    plant.await_verdict(1, [0, 0], [9, 9]);
    plant.gateway.await_log("a (unit 1) has stopped charging and discharging: fault.relay");
    plant.await_verdict(BANK, [0, 0], [9, 9]);
    plant.sends(1, &[]);
    plant.gateway.await_log("plant (unit 9) allows charging and discharging again");
}

#[test]
fn a_banks_own_stop_is_logged_though_nobody_reads_the_bank() {
    let plant = Plant::with_bank("", "");
    plant.sends(3, &[ASLEEP]);
    let cause = "2 of 3 members are in service, and min_online is 3";
    plant
        .gateway
        .await_log(&format!("plant (unit 9) has stopped charging and discharging: {cause}"));
    until("the event", || plant.events_of("plant", "stop").iter().any(|own| own["cause"] == cause));
    assert_eq!(plant.gateway.json("/api/v1/batteries/9")["stops"]["discharge"], cause);
}

#[test]
fn stop_on_adds_a_stop_and_ignore_takes_one_away() {
    let mut plant = Plant::new("stop_on: [fault.temperature_sensor], ignore: [fault.relay]", "");
    plant.sends(1, &[("425", "0301002000000000")]);
    plant.client.await_input(1, 16, Ok(0x20));
    plant.await_verdict(1, [500, 500], [1, 1]);
    plant.sends(1, &[("425", "0301000200000000")]);
    plant.await_verdict(1, [0, 0], [9, 9]);
}

#[test]
fn a_battery_that_forbids_charging_reads_0_on_every_map() {
    let bank = |(unit, map)| format!("{{ unit: {unit}, members: [a], map: {map} }}");
    let banks = [(11, "sunspec"), (12, "victron"), (13, "pylontech")].map(bank);
    let mut plant = Plant::new("", &banks.join(", "));
    let registers = [(1, 10), (1, 1014), (11, 40_074), (11, 40_115), (12, 307), (13, 0x110B)];
    let read =
        |client: &mut Client| registers.map(|(unit, address)| client.input(unit, address).unwrap());
    assert_eq!(read(&mut plant.client), [500, 0x4248, 240, 500, 500, 5000]);
    plant.sends(1, &[("428", "AA00000000000000")]);
    plant.await_verdict(1, [0, 500], [1, 1]);
    assert_eq!(read(&mut plant.client), [0; 6]);
}

#[test]
fn a_bank_figure_that_lacks_a_member_is_unavailable() {
    let mut plant = Plant::with_bank("", "");
    plant.sends(3, &[("423", "AC0DE40C01000200")]);
    plant.client.await_input(BANK, 17, Ok(3500));
    plant.sends(3, &[("423", ""), ("421", "C0123075E204FF64")]);
    plant.client.await_input(BANK, 17, Ok(0xFFFF));
    assert_eq!(plant.client.input(BANK, 4), Ok(0xFFFF), "the SOC");
    plant.gateway.await_log("c (unit 3) no longer sends frame 00004233");
}

#[test]
fn start_up_zeros_are_unavailable_and_count_no_energy() {
    let mut plant = Plant::with_bank("", "min_online: 1");
    plant.sends(3, &HEALTHY.map(|(id, _)| (id, "0000000000000000")));
    plant.await_verdict(3, [0, 0], [8, 8]);
    plant.client.await_polls(3, 20);
    assert_eq!(plant.client.read(3, 4, 0, 5), Ok(vec![0xFFFF, 0x8000, 0x8000, 0, 0xFFFF]));
    assert_eq!(plant.client.read(3, 4, 32, 4), Ok(vec![0; 4]));
    plant.await_verdict(BANK, [1000, 1000], [1, 1]);
}

#[test]
fn a_third_rack_returns_to_a_running_bank_without_a_dip() {
    let mut plant = Plant::with_bank("derate: { recover: 2s }", "min_online: 2");
    for absence in [&HEALTHY.map(|(id, _)| (id, ""))[..], &[ASLEEP]] {
        plant.sends(3, absence);
        plant.await_verdict(BANK, [1000, 1000], [1, 1]);
        plant.sends(3, &[]);
        until("the whole limit", || {
            let tenths = plant.client.input(BANK, 10).unwrap();
            assert!(tenths >= 1000, "a dip to {tenths}");
            tenths == 1500
        });
    }
}

/// A 48 V stack that answers each keep-alive with the frames in the list.
fn stack(keys: &str, conditions: &str) -> (Adapter, String, Arc<Mutex<Vec<String>>>) {
    let frames = ["351#3802F401F401B801", "355#00006400", "356#C0120000FA00", conditions];
    let frames = Arc::new(Mutex::new(frames.map(str::to_owned).to_vec()));
    let own = frames.clone();
    let adapter = Adapter::tcp(Box::new(move |_| own.lock().unwrap().clone()));
    let bus =
        adapter.bus("sma-lv", &format!("stale_after: 3s, batteries: [{{ unit: 1, {keys} }}]"));
    (adapter, config(&bus), frames)
}

#[test]
fn an_empty_battery_that_has_tripped_can_be_charged() {
    // SMA's general condition, and its undervoltage.
    let (_adapter, config, _) = stack("derate: { recover: 0s }", "35A#99AAAAAAAAAAAAAA");
    let gateway = Folder::new().serve(&config);
    let mut client = gateway.client();
    client.await_online(1);
    assert_eq!(client.read(1, 4, 10, 4), Ok(vec![500, 0, 1, 0]));
}

#[test]
fn a_stray_permission_stops_nothing_and_a_regular_one_is_missed_until_without() {
    let (adapter, config, frames) = stack("", "35A#AAAAAAAAAAAAAAAA");
    let gateway = Folder::new().serve(&config);
    let mut client = gateway.client();
    client.await_online(1);
    adapter.inject(&["35C#C000".to_owned()]);
    client.await_input(1, 30, Ok(0));
    client.await_input(1, 30, Ok(0xFFFF));
    assert_eq!(client.read(1, 4, 10, 4), Ok(vec![500, 500, 1, 1]));

    frames.lock().unwrap().push("35C#C000".to_owned());
    client.await_polls(1, 20);
    frames.lock().unwrap().pop();
    client.await_input(1, 57, Ok(6));
    let status = bmsgate(&["status", &gateway.http().to_string()]).ok();
    assert_has(&status, "no charge_allowed from the battery, which no longer sends frame 35C");
    assert!(gateway.reload(&config.replace("unit: 1, ", "unit: 1, without: [0x35C]")));
    client.await_input(1, 10, Ok(500));
}

#[test]
fn a_trip_in_a_frame_of_without_ends_and_hides_no_later_one() {
    let (adapter, config, _) = stack("without: [0x359]", "35C#C000");
    let gateway = Folder::new().serve(&config);
    let mut client = gateway.client();
    client.await_online(1);
    adapter.inject(&["359#0200000001504E".to_owned()]);
    client.await_input(1, 57, Ok(5));
    client.await_input(1, 57, Ok(1));
    assert_eq!((client.coil(1, 6), client.input(1, 37)), (Ok(()), Ok(0)));
    let events = gateway.json("/api/v1/events");
    assert_eq!([1, 2, 3, 4].map(|at| &events[at]["kind"]), ["resume", "end", "stop", "start"]);
}

#[test]
fn a_banks_stop_that_passes_to_another_member_is_logged_again() {
    let mut plant = Plant::with_bank("", "");
    for address in [1, 2] {
        plant.sends(address, &[("428", "AA00000000000000")]);
        plant.await_verdict(address, [0, 500], [1, 1]);
    }
    plant.gateway.await_log("plant (unit 9) has stopped charging: a: the battery forbids it");
    plant.sends(1, &[]);
    plant.gateway.await_log("plant (unit 9) has stopped charging: b: the battery forbids it");
}

fn check(bus: &str) -> Finished {
    let bus = format!("- {{ interface: can0, {bus} }}");
    Folder::new().with("site.yaml", config(&bus)).run(&["check", "site.yaml"])
}

#[test]
fn check_warns_where_one_lost_frame_stops_a_battery() {
    for (timing, warns) in [
        ("protocol: jbd, stale_after: 2s", true),
        ("protocol: jbd, stale_after: 2500ms", false),
        ("protocol: jbd, poll_interval: 100ms, stale_after: 1s", false),
        ("protocol: sma-lv, poll_interval: 100ms, stale_after: 2s", true),
        ("protocol: sma-lv, stale_after: 3s", false),
    ] {
        let said = check(&format!("{timing}, batteries: [{{ unit: 1 }}]")).err;
        assert_eq!(said.contains("one lost frame stops a battery"), warns, "{timing}: {said}");
    }
}

#[test]
fn check_shows_stop_on_and_ignore_and_refuses_what_they_cannot_mean() {
    let with = |keys| check(&format!("protocol: sma-lv, batteries: [{{ unit: 1, {keys} }}]"));
    let shown = with("stop_on: Fault.Other, ignore: [state.sleep]").ok();
    assert_has(
        &shown,
        "battery-1 also stops on fault.other\nbattery-1 does not stop on state.sleep",
    );
    assert_has(&with("ignore: [fault.relais]").err, "fault.relay");
    assert_has(
        &with("stop_on: [fault.relay], ignore: [fault.relay]").err,
        "in both stop_on and ignore",
    );
}

#[test]
fn a_bank_follows_the_shares_of_its_racks_names_one_that_is_idle_and_keeps_that_through_a_reload() {
    let mut plant = Plant::with_bank("", "limits: { discharge_current: 110 }");
    // 63, 49.5 and 37.5 A.
    for (rack, data) in (1..).zip(["C012A677E2043264", "C0121F77E2043264", "C012A776E2043264"]) {
        plant.sends(rack, &[("421", data)]);
    }
    plant.await_verdict(BANK, [1190, 1100], [1, 2]);
    assert_eq!(plant.client.read(BANK, 4, 108, 2), Ok(vec![1, 0]));
    let status = bmsgate(&["status", &plant.gateway.http().to_string()]).ok();
    assert_has(&status, "plant limits charging: a allows 50 A (battery), and carries 42 % of the");

    // 75, 75 and 0 A.
    (1..=2).for_each(|rack| plant.sends(rack, &[("421", "C0121E78E2043264")]));
    plant.sends(3, &[]);
    plant.await_verdict(BANK, [1000, 1000], [1, 1]);
    plant.gateway.await_log("WARN plant (unit 9) has almost no current in c while the others are");
    assert_has(&plant.gateway.get("/api/v1/batteries/9"), "plant has almost no current in c");
    assert_eq!(plant.events_of("plant", "idle")[0]["member"], "c");

    (1..=2).for_each(|rack| plant.sends(rack, &[]));
    plant.client.await_input(BANK, 1, Ok(0));
    assert!(
        plant
            .gateway
            .reload(&std::fs::read_to_string(plant.gateway.folder.path("site.yaml")).unwrap())
    );
    assert_eq!(plant.client.input(BANK, 10), Ok(1000));
    (1..=3).for_each(|rack| plant.sends(rack, &[("421", "C012A776E2043264")]));
    plant.await_verdict(BANK, [1500, 1100], [1, 2]);
    until("the warning's end", || plant.events_of("plant", "idle_end").len() == 1);
    assert_eq!(plant.events_of("plant", "idle").len(), 1);
}

#[test]
fn a_bank_has_the_soc_the_energy_and_the_voltages_of_the_racks_that_it_can_use() {
    let rating = "rating: { voltage: 500, capacity: 100 }";
    let mut plant = Plant::with_bank(rating, "min_online: 1, on_forbidden: exclude");
    (1..=2).for_each(|rack| plant.sends(rack, &[("421", "C0123075E2040564")]));
    plant.sends(3, &[("421", "C0123075E2045F64"), ASLEEP]);
    plant.client.await_input(BANK, 4, Ok(50));
    assert_eq!(plant.client.read(BANK, 4, 100, 4), Ok(vec![0, 500, 0, 9500]));
    assert_eq!([BANK, 1].map(|unit| plant.client.input(unit, 917)), [Ok(2), Ok(0xFFFF)]);
    assert_has(
        &plant.gateway.get("/metrics"),
        "bmsgate_battery_energy_remaining_joules{battery=\"plant\"",
    );

    // It has disconnected itself at 300 V, and sends a charge voltage limit of 0.
    plant.sends(
        3,
        &[("421", "B80B3075E2045F64"), ("422", "0000CC1024773C73"), ("428", "AAAA000000000000")],
    );
    plant.client.await_input(BANK, 917, Ok(3));
    plant.await_verdict(BANK, [1000, 1000], [1, 1]);
    assert_eq!([0, 4, 8].map(|at| plant.client.input(BANK, at)), [Ok(4800), Ok(50), Ok(5200)]);
    assert_eq!(plant.client.read(BANK, 4, 86, 4), Ok(vec![0, 48_000, 0, 48_000]));
    assert_eq!(plant.client.read(1, 4, 86, 4), Ok(vec![0, 24_000, 0, 24_000]));
}

#[test]
fn a_full_cell_gives_one_stop_and_no_warning() {
    let mut plant = Plant::with_bank("derate: lfp", "");
    // 3.551 and 3.549 V.
    for (cells, millivolts) in [("DF0DE40C01000200", 3551), ("DD0DE40C01000200", 3549)].repeat(3) {
        plant.sends(1, &[("423", cells)]);
        until("the cell", || {
            plant.gateway.json("/api/v1/batteries/1")["fields"]["cell_voltage_max"]
                == f64::from(millivolts) / 1000.0
        });
        plant.client.await_polls(1, 3);
        assert_eq!(plant.client.input(BANK, 10), Ok(0));
    }
    plant
        .gateway
        .await_log("INFO plant (unit 9) has stopped charging: a: the curve of cell_voltage_max");
    assert_eq!(["stop", "resume"].map(|kind| plant.events_of("a", kind).len()), [1, 0]);
    assert!(!plant.gateway.log().contains("WARN"));
}

#[test]
fn sunspecs_watts_are_those_of_the_current_limit_at_the_present_voltage() {
    let bank = "{ unit: 9, members: [a], map: sunspec, rating: { voltage: 480, current: 100 } }";
    let mut plant = Plant::new("", bank);
    plant.sends(1, &[("421", "68103075E2043264")]);
    plant.client.await_input(BANK, 40_075, Ok(21_000));
    assert_eq!(plant.client.input(BANK, 40_124), Ok(0));
}

#[test]
fn a_cold_battery_that_allows_discharge_and_an_empty_daly_have_their_way_out() {
    let limits = "limits: { charge_current: 40, discharge_current: 40 }";
    let stack = [
        "351#1402F401F401C201",
        "356#50140000F6FF",
        "355#32006400",
        "359#1000000001504E",
        "35C#4000",
    ];
    let rv_c = [
        "19FFFD45#0178100400943577",
        "19FEC945#0178012004E880F3",
        "19FEC745#0178004000FFFFFF",
        "19FEA545#0178F56400FFFFFF",
    ];
    for (protocol, rate, frames, address) in
        [("pylontech-lv", '6', &stack[..], 0), ("rv-c", '5', &rv_c, 1)]
    {
        let adapter = Adapter::tcp(Box::new(|_| Vec::new())).at_rate(rate);
        adapter.broadcast(frames.iter().map(|frame| (*frame).to_owned()).collect());
        let battery = format!("batteries: [{{ unit: 1, address: {address}, {limits} }}]");
        let gateway = Gateway::with_buses(&adapter.bus(protocol, &battery));
        let mut client = gateway.client();
        until(protocol, || client.read(1, 4, 10, 2) == Ok(vec![0, 400]));
        assert_eq!(client.read(1, 2, 36, 3), Ok(vec![1, 0, 1]), "both temperature protections");
    }
    let mut daly = Vector::load("daly").battery();
    let empty = move |frame: &str| match frame.starts_with("1898") {
        true => vec!["18984001#0800000200000000".to_owned()],
        false => daly(frame),
    };
    let adapter = Adapter::tcp(Box::new(empty)).at_rate('5');
    let battery = format!(
        "batteries: [{{ unit: 1, address: 1, derate: {{ discharge: {{ soc: [[0, 100], [1, 100]] }} }}, {limits} }}]"
    );
    let gateway = Gateway::with_buses(&adapter.bus("daly", &battery));
    let mut client = gateway.client();
    until("the way out", || client.read(1, 4, 10, 2) == Ok(vec![400, 0]));
}
