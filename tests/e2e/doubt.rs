//! A battery that is not what its config says is never served as if it were.

use crate::support::*;

fn serve(vector: &str, protocol: &str, keys: &str) -> (Adapter, Gateway, Client) {
    let adapter = Vector::load(vector).adapter();
    let gateway = Gateway::with_buses(
        &adapter.bus(protocol, &format!("batteries: [{{ unit: 7, name: cellar, {keys} }}]")),
    );
    let mut client = gateway.client();
    client.await_online(7);
    (adapter, gateway, client)
}

#[test]
fn another_dialect_is_withheld_forbidden_and_named() {
    for (vector, configured, spoken) in [
        ("deye-lv", "pylontech-lv", "deye-lv"),
        ("deye-lv", "sma-lv", "deye-lv"),
        ("pylontech-lv.us3000d", "deye-lv", "pylontech-lv"),
        ("sma-lv.byd", "deye-lv", "sma-lv"),
    ] {
        let (_adapter, gateway, mut client) = serve(vector, configured, "");
        assert_eq!(client.input(7, 1), Ok(0x8000), "the current");
        assert_eq!(client.read(7, 4, 12, 5), Ok(vec![0, 0, 0xFFFF, 0xFFFF, 0xFFFF]));
        gateway.await_log(&format!("cellar (unit 7) speaks {spoken}"));
        assert_has(
            &bmsgate(&["status", &gateway.http().to_string()]).ok(),
            &format!("set `protocol: {spoken}`"),
        );
    }
}

#[test]
fn a_config_that_corrects_the_sign_keeps_its_current() {
    let (_adapter, _gateway, mut client) = serve("deye-lv", "pylontech-lv", "invert_current: true");
    assert_eq!(client.read(7, 4, 0, 2), Ok(vec![529, -150_i16 as u16]));
    assert_eq!(client.input(7, 12), Ok(0));
}

#[test]
fn a_cars_frames_make_no_battery() {
    let frames = ["355#0000000000000000", "359#0000000000000000", "373#AB0CD20C28012B01"];
    let adapter = Adapter::tcp(Box::new(|_| Vec::new()));
    adapter.broadcast(frames.map(str::to_owned).into());
    let gateway =
        Gateway::with_buses(&adapter.bus("sma-lv", "stale_after: 2s, batteries: [{ unit: 1 }]"));
    gateway.await_log("battery-1 (unit 1) is not online");
    assert_eq!(gateway.client().input(1, 4), Err(0x0B));
    let log = frames.map(|frame| format!("(1.0) can0 {frame}\n")).concat();
    for protocol in ["sma-lv", "jbd"] {
        let decoded =
            Folder::new().with("car.log", &log).run(&["decode", "--protocol", protocol, "car.log"]);
        assert_eq!((decoded.status, decoded.out.as_str()), (2, ""));
        assert_has(&decoded.err, "3 frames, but no battery");
    }
}

#[test]
fn a_bank_of_a_rack_and_a_board_allows_nothing_and_names_them() {
    let [rack, board] = ["pylontech-hv", "jbd"].map(|name| Vector::load(name).adapter());
    let limits = "limits: { charge_current: 50, discharge_current: 50 }";
    let gateway = Gateway::with_buses(
        &[
            rack.bus("pylontech-hv", "batteries: [{ unit: 1, address: 1, name: rack }]"),
            board.bus("jbd", &format!("batteries: [{{ unit: 2, name: board, {limits} }}]")),
            "banks: [{ unit: 9, members: [rack, board] }]".to_owned(),
        ]
        .concat(),
    );
    gateway.await_log("the voltage of board is below that of rack");
    let registers = gateway.client().read(9, 4, 0, 17).unwrap();
    assert_eq!((registers[0], &registers[10..14], registers[16]), (0xFFFF, &[0; 4][..], 128));
}

#[test]
fn a_board_whose_life_counter_stops_is_stale_and_named() {
    let (mut board, mut answers) = (Vector::load("daly").battery(), 0_u8);
    let adapter = Adapter::tcp(Box::new(move |query| {
        answers = (answers + u8::from(query.starts_with("1893"))).min(20);
        let counting =
            |frame: &String| frame.replace("#0101017B", &format!("#010101{answers:02X}"));
        board(query).iter().map(counting).collect()
    }))
    .at_rate('5');
    let bus = adapter.bus("daly", "stale_after: 1s, batteries: [{ unit: 1, address: 1 }]");
    let gateway = Gateway::with_buses(&bus);
    gateway.await_log(
        "battery-1 (unit 1) is frozen, and so is stale: the life counter in frame 18934001",
    );
    gateway.client().await_input(1, 0, Err(0x0B));
    let status = bmsgate(&["status", &gateway.http().to_string()]).ok();
    assert_has(&status, "battery-1 is stale because its BMS has frozen");
}
