//! Whole rehearsals on a paused clock. The tests of the binary have the terminal and real clients.

use std::fs::{read_dir, read_to_string, write};
use std::path::Path;
use std::sync::Arc;

use codec::Field;
use tokio::sync::mpsc::{channel, unbounded_channel};

use super::{Rehearsal, Sheet, Terminal, read_script, simulated};
use crate::config::Config;
use crate::console::diagnosed;
use crate::gateway::{Gateway, Simulation};

struct Run {
    has_passed: bool,
    said: String,
    sheet: String,
}

impl Run {
    #[track_caller]
    fn passed(self) -> Self {
        assert!(self.has_passed, "{}", self.said);
        self
    }

    /// The cells from the register on, of the first step that provoked this.
    #[track_caller]
    fn step(&self, provoked: &str) -> Vec<&str> {
        let rows = self.sheet.lines().map(|line| Vec::from_iter(line.split('|').map(str::trim)));
        let row =
            rows.into_iter().find(|cells| cells.get(3).is_some_and(|it| it.starts_with(provoked)));
        row.unwrap_or_else(|| panic!("no step {provoked:?} in\n{}", self.sheet))[4..].to_vec()
    }

    fn raised(&self) -> Vec<&str> {
        let after = self.sheet.split(": raise ").skip(1);
        after.filter_map(|rest| rest.split([' ', ',']).next()).collect()
    }
}

/// The error has what is wrong with the script. `files` stand beside the manual's example files.
fn try_with(files: &[(&str, &str)], config: &str, script: &str) -> Result<Run, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    for example in read_dir("docs/examples").unwrap().map(Result::unwrap) {
        std::fs::copy(example.path(), folder.path().join(example.file_name())).unwrap();
    }
    files
        .iter()
        .chain([&("script", script)])
        .for_each(|(name, text)| write(path(name), text).unwrap());
    let (config, _) = diagnosed(|it| Config::parse("config", config, folder.path(), it)).unwrap();
    let config = simulated(config);
    let simulation = Arc::new(Simulation::of(&config));
    let (script, _) = diagnosed(|it| read_script(&path("script"), &config, &simulation, it))
        .map_err(|all| {
            let all = Vec::from_iter(
                all.iter().map(|it| format!("{}: {}; {}", it.place.line, it.message, it.help)),
            );
            all.join("\n")
        })?;
    let ((output, mut said), (_, input)) = (unbounded_channel(), channel(1));
    let terminal = Terminal { output, input, is_attended: false };
    let sheet = Sheet::create(&path("sheet"), "config").unwrap();
    let mut rehearsal = Rehearsal::new(&config, &simulation, Some(script), terminal, Some(sheet));
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().start_paused(true).build().unwrap().block_on(async {
        let no_adapter = Box::new(|interface: &_, _, _| panic!("{interface} was opened"));
        let gateway = Gateway::start(&config, no_adapter, Some(simulation.clone())).await.unwrap();
        rehearsal.run(gateway.view.shared.clone()).await;
    });
    Ok(Run {
        has_passed: rehearsal.finish().is_ok(),
        said: Vec::from_iter(std::iter::from_fn(|| said.try_recv().ok())).join("\n"),
        sheet: read_to_string(path("sheet")).unwrap(),
    })
}

#[track_caller]
fn rehearse(config: &str, script: &str) -> Run {
    try_with(&[], config, script).unwrap()
}

fn site(buses: &str) -> String {
    format!(
        "version: 1\nmodbus: {{ listen: 0.0.0.0:502, allow_writes: [192.0.2.10] }}\nbuses:\n{buses}"
    )
}

/// One battery, named `rack`, with more `keys`.
fn lone(protocol: &str, keys: &str) -> String {
    let address = if codec::built_in(protocol).unwrap().has_addresses() { 1 } else { 0 };
    let battery = format!("{{ address: {address}, unit: 1, name: rack, {keys} }}");
    site(&format!("  - {{ interface: can0, protocol: {protocol}, batteries: [{battery}] }}"))
}

/// The blocks of a page that start with `# NAME`, or else have no name.
fn blocks(page: &str, language: &str) -> Vec<(String, String)> {
    let page = read_to_string(Path::new("docs").join(page)).unwrap();
    let fenced = page.split("```").skip(1).step_by(2);
    let named = |text: &str| {
        let name = text.lines().next().and_then(|first| first.strip_prefix("# "));
        (name.unwrap_or_default().to_owned(), text.to_owned())
    };
    fenced.filter_map(|it| it.strip_prefix(language)?.strip_prefix('\n')).map(named).collect()
}

fn block(page: &str, language: &str, name: &str) -> String {
    blocks(page, language).into_iter().find(|(own, _)| own == name).unwrap().1
}

#[test]
fn the_manuals_script_gives_the_manuals_step() {
    let page = "rehearsal.md";
    let run =
        rehearse(&block(page, "yaml", "site.yaml"), &block(page, "text", "trips.txt")).passed();
    let manual = read_to_string("docs/rehearsal.md").unwrap();
    let shown = manual.lines().find(|line| line.contains("rack-1: raise")).unwrap();
    let shown = Vec::from_iter(shown.split('|').map(str::trim));
    assert_eq!(run.step(shown[3]), shown[4..]);
    assert!(
        run.sheet
            .lines()
            .any(|it| it.starts_with(&format!("| {} |", shown[1])) && it.contains(shown[3]))
    );
}

#[test]
fn every_built_in_protocol_is_walked_through_each_condition_of_its_table() {
    let registers = read_to_string("docs/reference/registers.md").unwrap();
    for table in codec::built_in_protocols() {
        let protocol = table.name();
        let mut keys = "limits: { charge_current: 40, discharge_current: 60 }".to_owned();
        if ["pylontech-lv", "sma-lv"].contains(&protocol) {
            keys += ", expect: [0x359, 0x35A]";
        }
        let run = rehearse(&lone(protocol, &keys), "walk rack").passed();
        let conditions = table.fields().into_iter().filter(|it| matches!(it, Field::Condition(..)));
        assert_eq!(
            run.raised(),
            Vec::from_iter(conditions.map(|it| table.vocabulary().name(it))),
            "{protocol}"
        );
        for condition in run.raised() {
            let listed = registers.lines().find(|line| line.contains(&format!("`{condition}`")));
            let address: u16 = listed.unwrap().split('|').nth(1).unwrap().trim().parse().unwrap();
            let (word, bit) = (13 + address / 16, address % 16);
            let [raise, clear] =
                ["raise", "clear"].map(|it| run.step(&format!("rack: {it} {condition}")));
            // A frame's bit may stand for a second condition too.
            for (cell, value) in [(raise[0], 1), (clear[0], 0)] {
                let places = [
                    format!("input {word} bit"),
                    format!("bit {bit} = {value}"),
                    format!("discrete {address} = {value}"),
                ];
                assert!(
                    places.iter().all(|it| cell.contains(it)),
                    "{protocol} {condition}: {cell}"
                );
            }
            assert_eq!(clear[1], "rack 40 A / 60 A", "{protocol} {condition}");
        }
        assert_eq!(run.step("rack: lose the cable")[1], "rack exception 0B", "{protocol}");
        assert_eq!(run.step("rack: bring the cable back")[1], "rack 40 A / 60 A", "{protocol}");
    }
}

#[test]
fn every_config_of_the_manual_is_walked() {
    let mut walked = Vec::new();
    let files = ["docs", "docs/reference"].into_iter().flat_map(|folder| read_dir(folder).unwrap());
    let pages = files.map(|file| file.unwrap().path().display().to_string().replace("docs/", ""));
    for page in pages {
        let examples = if page.ends_with(".md") { blocks(&page, "yaml") } else { Vec::new() };
        let named = examples.iter().filter(|(name, _)| name.ends_with(".yaml"));
        let files = Vec::from_iter(named.map(|(name, text)| (name.as_str(), text.as_str())));
        // Certificates are the business of the tests of the binary.
        let is_config = |text: &&String| text.contains("\nbuses:") && !text.contains("tls:");
        for config in examples.iter().map(|(_, text)| text).filter(is_config) {
            let first =
                config.split("unit: ").nth(1).unwrap().split([' ', ',', '\n']).next().unwrap();
            let name =
                config.split("name: ").skip(1).filter_map(|it| it.split([' ', ',', '\n']).next());
            let candidates =
                [format!("battery-{first}")].into_iter().chain(name.map(str::to_owned));
            let mut runs = candidates
                .filter_map(|name| try_with(&files, config, &format!("walk {name}")).ok());
            let run = runs.next().unwrap_or_else(|| panic!("{page}:\n{config}"));
            assert!(run.has_passed && !run.said.contains("warning"), "{config}\n{}", run.said);
            walked.extend(config.split_once("dbc:").map(|_| run.raised().join(" ")));
        }
    }
    walked.sort();
    let short = "protection.short_circuit";
    assert_eq!(
        walked,
        [
            "",
            "alarm.charge_overtemperature",
            "fault.other",
            "fault.other fault.insulation",
            short,
            short
        ]
    );
}

#[test]
fn a_held_wake_closes_a_rack_and_a_trip_or_a_lost_cable_opens_it() {
    let map = block("reference/dbc.md", "yaml", "heater-map.yaml");
    let script = "
        load battery-1 20
        expect battery-1 state sleep
        expect battery-1 current 0
        wait 30s                              # longer than controller_timeout
        send battery-1 wake
        expect battery-1 current 20
        expect battery-1 charge_current_limit 50
        set battery-1 protection.short_circuit true
        expect battery-1 current 0
        clear battery-1
        wait 5s
        expect battery-1 state sleep
        send battery-1 wake
        expect battery-1 state charging
        silence battery-1 1s
        wait 5s
        expect battery-1 state sleep
        send battery-1 wake
        expect battery-1 current 20
        send battery-1 sleep
        expect battery-1 current 0";
    let config = block("reference/dbc.md", "yaml", "contactor.yaml");
    let run = try_with(&[("heater-map.yaml", &map)], &config, script).unwrap().passed();
    assert!(
        run.step("send battery-1 wake")[3]
            .starts_with("wake to battery-1 by the rehearsal after 0.")
    );
}

#[test]
fn a_walk_closes_again_what_a_line_had_closed_and_says_where_a_rack_is_open() {
    let config = block("reference/commands.md", "yaml", "three-racks.yaml");
    let run =
        rehearse(&config, "send plant wake\nwalk rack-1\nexpect plant charge_current_limit 150")
            .passed();
    assert!(run.step("rack-1: clear")[3].starts_with("wake to rack-1 by the rehearsal"));
    assert_eq!(run.step("rack-1: lose the cable")[1], "rack-1 exception 0B; plant 100 A / 100 A");
    let run = rehearse(&config, "walk rack-1");
    assert_eq!(run.step("rack-1: lose the cable (the rack is open)")[3], "");
}

#[test]
fn a_rack_at_another_voltage_is_refused_as_in_the_plant() {
    let script = "
        set rack-3 voltage 370
        send rack-1 wake
        send rack-3 wake refused
        expect rack-3 command_result 4
        expect rack-3 may_join false
        clear rack-3
        send plant wake
        expect plant charge_current_limit 150";
    let run =
        rehearse(&block("reference/commands.md", "yaml", "three-racks.yaml"), script).passed();
    assert!(
        run.said
            .contains("rack-3 has refused wake, with exception 04: in plant, rack-3 is at 370 V")
    );
    let config = lone("pylontech-hv", "");
    for wrong in ["send rack mask_comm_fault", "send rack wake refused"] {
        assert!(!rehearse(&config, wrong).has_passed, "{wrong}");
    }
}

#[test]
fn racks_take_their_size_from_rating_and_limits() {
    for (protocol, keys, volts, amperes) in [
        ("pylontech-hv", "", 393.6, 25),
        ("pylontech-hv", "rating: { voltage: 864, capacity: 280 }", 797.0, 140),
        (
            "pylontech-hv",
            "rating: { voltage: 1000, current: 90 }, limits: { charge_voltage: 830 }",
            787.2,
            90,
        ),
        ("pylontech-hv", "rating: { voltage: 399, current: 90 }, derate: nmc", 363.0, 90),
        ("jbd", "rating: { voltage: 29.2 }, limits: { charge_current: 70 }", 26.2, 70),
        ("sma-lv", "rating: { voltage: 54 }, derate: lfp", 49.2, 50),
        ("sma-lv", "rating: { voltage: 51.2 }, limits: { charge_voltage: 56.8 }", 52.5, 50),
    ] {
        let script = format!(
            "expect rack voltage {volts}\nwait 60s\nexpect rack charge_current_limit {amperes}"
        );
        rehearse(&lone(protocol, keys), &script).passed();
    }
}

#[test]
fn a_rack_stays_within_its_rating() {
    let config = lone("pylontech-hv", "map: sunspec, rating: { voltage: 640 }");
    rehearse(&config, "expect rack voltage 590.4\nexpect rack charge_voltage_limit 640").passed();
}

#[test]
fn a_load_is_shared_and_trips_the_racks_that_it_overloads() {
    let script = "
        load plant 240
        expect rack-8 current 30
        load rack-1 -10
        expect rack-1 current -10
        expect rack-8 current 34.3
        load rack-1 0
        load plant 240
        send rack-1 sleep
        send rack-2 sleep
        send rack-3 sleep
        expect rack-8 current 48
        wait 20s
        expect rack-8 protection.charge_overcurrent false
        send rack-4 sleep
        send rack-5 sleep
        expect rack-8 protection.charge_overcurrent true
        expect plant current 0
        load plant 0
        clear plant
        expect rack-8 charge_current_limit 50";
    let run = rehearse(&block("rehearsal.md", "yaml", "site.yaml"), script).passed();
    assert_eq!(run.step("expect plant current 0")[2], "plant 0 A (tripped by its load)");
}

#[test]
fn the_configs_corrections_are_needed_by_the_simulated_battery_too() {
    let script =
        "load rack 12\nexpect rack current 12\nset rack current -7\nexpect rack current -7";
    rehearse(&lone("pylontech-lv", "invert_current: true"), script).passed();
    rehearse(&lone("rv-c", "source: 0x45"), script).passed();
    rehearse(&lone("pylontech-lv", "expect: [0x35A]"), "set rack fault.relay true").passed();
    let listening = lone("daly", "").replace("protocol:", "mode: listen, protocol:");
    rehearse(&listening, script).passed();
    let refusal =
        try_with(&[], &lone("pylontech-hv", "without: [0x4290]"), "set rack fault.self_test true");
    assert!(refusal.err().unwrap().contains("do not carry fault.self_test"));
}

#[test]
fn an_extreme_is_set_whether_the_frames_have_it_or_only_the_cells() {
    let script = "
        set rack cell_voltage_max 3.55
        expect rack cell_voltage_max 3.55
        expect rack charge_current_limit 0
        set rack cell_voltage_max 3.1
        expect rack cell_voltage_min <= 3.1
        clear rack
        set rack cell_temperature_min -25
        expect rack discharge_current_limit 0";
    for protocol in ["jbd", "pylontech-hv", "daly", "module-48v"] {
        let keys = "derate: lfp, limits: { charge_current: 40, discharge_current: 60 }";
        rehearse(
            &lone(protocol, keys),
            &format!("wait 60s\nexpect rack charge_current_limit 40{script}"),
        )
        .passed();
    }
}

#[test]
fn a_state_and_a_trip_may_be_values_of_one_signal() {
    let fields = "{ voltage: Pack.Voltage, state: { signal: Pack.Mode, values: { Run: idle, Error: fault, 'Off': sleep } }, \
        fault.relay: { signal: Pack.Mode, values: { Run: false, 'Off': false, Error: true } } }";
    let bus = format!(
        "  - {{ interface: can0, protocol: 'dbc:rack.dbc', fields: {fields}, batteries: [{{ unit: 1, name: rack }}] }}"
    );
    let script = "expect rack state idle\nset rack state sleep\nset rack fault.relay true\nexpect rack state fault\nwalk rack";
    assert_eq!(rehearse(&site(&bus), script).passed().raised(), ["fault.relay"]);
}

#[test]
fn an_unbound_dbc_file_is_served_signal_by_signal() {
    let map = "version: 1\nregisters:\n  - { address: 0, field: Pack.Current, type: i16, scale: 0.1 }\n  - { address: 1, field: Cells.Cell4, type: u16 }";
    let config = site(
        "  - { interface: can0, protocol: 'dbc:rack.dbc', batteries: [{ unit: 1, name: rack, map: raw.yaml }] }",
    );
    let script = "expect rack Pack.Current 0\nset rack Pack.Current -12.5\nset rack Cells.Cell4 3301\nexpect rack Pack.Current -12.5\nexpect rack Cells.Cell4 3301\nwalk rack";
    try_with(&[("raw.yaml", map)], &config, script).unwrap().passed();
}

#[test]
fn the_sheet_names_the_register_of_each_units_own_map() {
    let script = "set rack protection.cell_overvoltage true\nset rack alarm.cell_undervoltage true";
    let own = "version: 1\nregisters:\n  - { address: 7, type: u32, word_order: little, byte_order: little, bits: { 17: protection.cell_overvoltage } }";
    for (map, trip, alarm) in [
        ("sunspec", "input 40097 bit 9 = 1, input 40101 bit 1 = 1", "input 40097 bit 12 = 1"),
        ("victron", "input 267 = 2, input 269 = 2", "input 268 = 1, input 326 = 1"),
        ("own.yaml", "input 8 bit 9 = 1", "not in its map"),
    ] {
        let config = lone("pylontech-hv", &format!("map: {map}"));
        let run = try_with(&[("own.yaml", own)], &config, script).unwrap();
        assert_eq!(
            [run.step("set rack protection")[0], run.step("set rack alarm")[0]],
            [trip, alarm]
        );
    }
}

#[test]
fn an_expect_fails_unless_a_read_gives_it() {
    for (lines, read) in [
        ("expect rack charge_current_limit 0", "25 A"),
        ("expect rack charge_current_limit 25.1", "25 A"),
        ("expect rack soc > 50", "50 %"),
        ("expect rack voltage unavailable", "393.6 V"),
        ("expect rack alarm.other true", "false"),
        ("expect rack state sleep", "idle"),
        ("expect rack charge_limited_by config", "battery"),
        ("silence rack\nexpect rack online true", "false"),
        ("silence rack\nexpect rack soc 50", "exception 0B"),
        ("silence rack\nexpect rack alarm.other false", "exception 0B"),
    ] {
        let run = rehearse(&lone("pylontech-hv", ""), &format!("{lines}\nexpect rack unit 1"));
        assert!(!run.has_passed, "{lines}");
        assert_eq!(run.step("expect")[4], format!("FAILED: {read} after 15s"));
        assert!(run.sheet.contains("**1 of 2 checks FAILED.**"));
    }
}

#[test]
fn an_expect_fails_while_another_register_of_the_field_contradicts_it() {
    let held = "version: 1\nextends: standard\nwhen_stale: hold";
    let coarse = "version: 1\nextends: standard\nregisters: [{ address: 10, field: charge_current_limit, type: u16, scale: 100 }]";
    for (map, lines, read) in [
        (held, "silence rack\nexpect rack charge_current_limit 0", "25 A"),
        (held, "silence rack\nexpect rack charge_allowed true", "false"),
        (coarse, "expect rack charge_current_limit 25", "0 A"),
        (coarse, "expect rack charge_current_limit 0", "25 A"),
        (coarse, "expect rack charge_current_limit > 20", "0 A"),
    ] {
        let run =
            try_with(&[("own.yaml", map)], &lone("pylontech-hv", "map: own.yaml"), lines).unwrap();
        assert_eq!(run.step("expect")[4], format!("FAILED: {read} after 15s"), "{lines}");
    }
}

#[test]
fn a_walk_counts_only_what_a_client_can_see_and_fails_on_a_cable_that_none_can() {
    let walk = |more: &str| {
        let map = format!(
            "version: 1\nwhen_stale: hold\nregisters:\n  - {{ address: 0, field: voltage, type: u16 }}\n{more}"
        );
        try_with(&[("own.yaml", &map)], &lone("jbd", "map: own.yaml"), "load rack 20\nwalk rack")
            .unwrap()
    };
    let blind = walk("  - { address: 1, field: seconds }");
    assert_eq!(blind.step("rack: raise")[4], "NOT SHOWN by its map");
    assert_eq!(blind.step("rack: lose")[4], "FAILED: no register of its map shows it");
    assert!(!blind.has_passed);
    let seeing =
        walk("  - { address: 1, bits: { 3: online, 4: protection.short_circuit } }").passed();
    assert_eq!(seeing.step("rack: lose")[0], "input 1 bit 3 = 0");
    assert!(
        seeing.sheet.contains("**All 4 checks held. No register showed 26 more of the steps.**")
    );
    assert!(
        walk("  - { address: 1, field: heartbeat }").passed().step("rack: lose")[0]
            .starts_with("input 1 = ")
    );
}

#[test]
fn a_value_that_only_an_earlier_one_rules_out_or_that_a_counter_overwrites_is_refused() {
    let found = try_with(
        &[],
        &lone("jk", ""),
        "set rack protection.cell_overvoltage true\nset rack alarm_level.cell_overvoltage 1",
    );
    assert!(found.err().unwrap().contains(
        "2: rack cannot report alarm_level.cell_overvoltage 1 beside what was set before"
    ));
    let counting = "  - { interface: can0, protocol: 'dbc:rack.dbc', fields: { voltage: Pack.Voltage }, messages: { Pack: { counter: Mode } }, batteries: [{ unit: 1, name: rack }] }";
    for value in 0..3 {
        let found = try_with(&[], &site(counting), &format!("set rack Pack.Mode {value}"));
        assert!(found.err().unwrap().contains("do not carry Pack.Mode"));
    }
}

#[test]
fn each_bad_line_is_named_with_what_would_do() {
    for (line, problem) in [
        ("sett rack soc 5", r#"unknown line "sett"; did you mean "set"?"#),
        ("set rakc soc 5", r#"unknown battery or bank "rakc"; did you mean "rack"?"#),
        ("set rack voltag 5", r#"unknown field "voltag"; did you mean "voltage"?"#),
        ("set rack soc", "the line lacks a number; write: set NAME FIELD VALUE"),
        ("set rack soc 120", "rack cannot report soc 120 %; pylontech-hv carries 0 to 100 %"),
        ("set rack soc 5,5", "5,5 has a decimal comma"),
        ("set rack soc nan", r#""nan" is not a number"#),
        ("set rack cell_voltage_max 3300 mV", r#""3300 mV" is not a number; write it in V"#),
        ("set rack current -4000", "pylontech-hv carries -2999.9 to 3553.4 A"),
        ("set rack charge_current_limit -5", "pylontech-hv carries 0 to 3553.4 A"),
        ("set rack state fault", "pylontech-hv carries sleep, charging, discharging, idle"),
        (
            "set rack protection.short_circuit true",
            "do not carry protection.short_circuit; they carry alarm.cell_undervoltage, ",
        ),
        ("set rack power 5", "do not carry power; they carry voltage, current, soc, soh, cycles"),
        ("set rack discharge_voltage_limit 900", "would not serve that beside its other values"),
        ("set rack online false", "use silence and clear"),
        ("set rack alarms 3", "set one of its flags"),
        ("set rack alarm.other maybe", "write true or false"),
        ("clear rack now", r#""now" is too much; write: clear NAME"#),
        ("load rack 1e9", "that load is too high"),
        ("send rack wak", r#"did you mean "wake"?"#),
        ("wait 10", r#""10" is not a duration"#),
        ("wait -1s", "use 0s to 24h"),
        ("expect rack members_online 1", "no register of rack shows members_online"),
        ("walk rack slowly", "is not a duration"),
    ] {
        let found =
            try_with(&[], &lone("pylontech-hv", ""), &format!("# first\n\n{line}\nwalk rack"));
        let found = found.err().unwrap_or_else(|| panic!("{line} was taken"));
        assert!(found.starts_with("3: ") && found.contains(problem), "{line}: {found}");
    }
    let empty = try_with(&[], &lone("jbd", ""), "# nothing").err().unwrap();
    assert!(empty.contains("the script has no line"));
}

#[test]
fn lines_are_read_as_people_type_them() {
    let config = lone("pylontech-hv", "").replace("name: rack", "name: 'Rack #1'");
    let script = "\u{FEFF}SET rack #1 SOC 5 %# low\n\tload\u{A0}“Rack #1”  −10 A\nWait 1.5 s\nexpect \"Rack #1\" soc 5\nexpect Rack #1 current -10 # out";
    assert!(rehearse(&config, script).passed().sheet.contains("All 2 checks held"));
}
