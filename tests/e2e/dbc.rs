//! A battery that is known only by its DBC file. The interop tests compare with cantools.

use crate::support::*;

const FILE: &str = include_str!("../../docs/examples/rack.dbc");
const KEYS: &str = "id_step: 1,
  fields: { voltage: Pack.Voltage, current: { signal: Pack.Current, scale: -1 }, cell_voltage: Cells.Cell*, charge_current_limit: Pack.ChargeLimit },
  requests: [Query],
  commands: { wake: { message: Control, signals: { Contactor: Close } } },
  batteries: [{ unit: 1, address: 0 }, { unit: 2, address: 1 }]";

fn folder() -> Folder {
    Folder::new().with("rack.dbc", FILE)
}

#[test]
fn two_batteries_are_asked_served_and_commanded_by_configuration_alone() {
    let adapter = Adapter::tcp(Box::new(|frame| {
        let answer = match frame {
            "200#00" => ["100#0014FF3850320100", "110#00E40CEE0C", "110#01F80C020D"],
            "201#00" => ["101#6414006451280100", "111#00800C8A0C", "111#01940C9E0C"],
            _ => return Vec::new(),
        };
        answer.map(str::to_owned).into()
    }));
    let gateway = folder().serve(&config(&adapter.bus("dbc:rack.dbc", KEYS)));
    let mut client = gateway.client();
    client.await_input(1, 203, Ok(3330));
    client.await_input(2, 203, Ok(3230));
    assert_eq!(client.read(1, 4, 0, 4), Ok(vec![512, 200, 0, 1024]));
    assert_eq!(client.read(2, 4, 0, 2), Ok(vec![522, -100_i16 as u16]));
    assert_eq!(client.read(1, 4, 200, 5), Ok(vec![3300, 3310, 3320, 3330, 0xFFFF]));
    assert_eq!([10, 17, 18].map(|address| client.input(1, address)), [Ok(500), Ok(3330), Ok(3300)]);
    assert_eq!([0, 1].map(|coil| client.coil(2, coil)), [Ok(()), Err(2)]);
    until("the command", || adapter.heard().contains(&"211#02".to_owned()));
}

#[test]
fn only_the_listed_addresses_are_asked() {
    let adapter = Adapter::tcp(Box::new(|_| Vec::new()));
    let keys = KEYS.replace("address: 0", "address: 5");
    let _gateway = folder().serve(&config(&adapter.bus("dbc:rack.dbc", &keys)));
    until("two polls", || adapter.heard().len() >= 4);
    let asked: std::collections::BTreeSet<_> = adapter.heard().into_iter().collect();
    assert_eq!(Vec::from_iter(asked), ["201#00", "205#00"]);
}

#[test]
fn a_new_map_serves_every_signal() {
    let map = folder().run(&["map", "new", "--protocol", "dbc:rack.dbc"]).ok();
    assert!(
        ["Pack.Voltage", "Cells.Cell4", "Control.Contactor"].iter().all(|name| map.contains(name)),
        "{map}"
    );
    let bus = "- { interface: replay:a.log, protocol: dbc:rack.dbc, stale_after: 1min, batteries: [{ unit: 1, map: own.yaml }] }";
    let gateway = folder()
        .with("own.yaml", map)
        .with("a.log", "(1.0) can0 100#0014FF3850320100\n")
        .serve(&config(bus));
    let rows = eventually("a value", || {
        Some(gateway.json("/api/v1/batteries/1/input_registers"))
            .filter(|rows| !rows[1]["value"].is_null())
    });
    let value = |name: &str| {
        rows.as_array().unwrap().iter().find(|row| row["field"] == name).unwrap()["value"].clone()
    };
    assert_eq!([value("Pack.Voltage"), value("Pack.Current")], [51_200, -20]);
}

#[test]
fn a_misspelt_signal_gets_a_suggestion() {
    let bus = format!(
        "- {{ interface: can0, protocol: dbc:rack.dbc, {} }}",
        KEYS.replace("Pack.Voltage", "Pack.Voltge")
    );
    let refused = folder().with("site.yaml", config(&bus)).run(&["check", "site.yaml"]);
    assert_has(
        &refused.err,
        "unknown signal \"Pack.Voltge\"\n  help: did you mean \"Pack.Voltage\"?",
    );
    assert_eq!(refused.status, 2);
}

#[test]
fn files_and_batteries_that_could_exhaust_the_memory_are_refused() {
    let signal = |number| format!(" SG_ S{number} : 0|8@1+ (1,0) [0|0] \"\" N\n");
    let file = "BO_ 256 Pack: 8 N\n".to_owned() + &String::from_iter((0..5000).map(signal));
    let check = |file: String, batteries: usize| {
        let listed = (1..=batteries).map(|unit| format!("{{ address: {unit}, unit: {unit} }}"));
        let config = format!(
            "modbus: {{ listen: 127.0.0.1:0 }}\nbuses:\n  - {{ interface: can0, protocol: \"dbc:big.dbc\", id_step: 1, batteries: [{}] }}\n",
            Vec::from_iter(listed).join(", ")
        );
        Folder::new().with("big.dbc", file).with("site.yaml", config).run(&["check", "site.yaml"])
    };
    assert_eq!(check(file.clone(), 200).status, 0);
    assert_has(
        &check(file.clone(), 201).err,
        "site.yaml:3:5: the buses have 5000 signals, and 1005000 in all",
    );
    assert_has(&check(file + &"\n".repeat(4 << 20), 1).err, "over 4 MiB");
}
