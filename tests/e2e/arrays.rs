//! `arrays` and `default_unit`. Racks 1 and 15 of the vector answer, and rack 9 is silent.

use crate::support::*;

const ARRAY: u8 = 200;

fn site(adapter: &Adapter, default_unit: u8) -> String {
    let racks = "[{ address: 1, unit: 1, name: a }, { address: 15, unit: 2, name: b }, { address: 9, unit: 9, name: gone }]";
    let rest = "banks: [{ unit: 100, name: plant, max_voltage_spread: off, members: [a, b] }]
arrays: [{ unit: 200, members: [plant, a, gone, b], stride: 25 }]";
    config(&(adapter.bus("pylontech-hv", &format!("batteries: {racks}")) + rest))
        .replace("allow_writes", &format!("default_unit: {default_unit}, allow_writes"))
}

fn serve() -> (Adapter, Gateway, Client) {
    let adapter = Vector::load("pylontech-hv").adapter();
    let gateway = Folder::new().serve(&site(&adapter, ARRAY));
    let mut client = gateway.client();
    [1, 2].into_iter().for_each(|unit| client.await_online(unit));
    (adapter, gateway, client)
}

#[test]
fn one_read_fetches_every_member_and_a_stale_one_as_its_markers() {
    let (_adapter, _gateway, mut client) = serve();
    let all = client.read(ARRAY, 4, 0, 100).unwrap();
    assert_eq!(all[25..27], [2903, -264_i16 as u16]);
    for (start, unit) in [(0, 100), (25, 1), (75, 2)] {
        assert_eq!(all[start..start + 21], client.read(unit, 4, 0, 21).unwrap(), "unit {unit}");
    }
    assert_eq!(all[50..54], [0xFFFF, 0x8000, 0x8000, 0]);
    assert_eq!(all[60..67], [0, 0, 0, 0, 0xFFFF, 0xFFFF, 0xFFFF]);
    assert_eq!(client.read(ARRAY, 3, 24, 3).unwrap(), all[24..27]);
    let inputs = client.read(ARRAY, 2, 0, 112).unwrap();
    assert_eq!([25, 50, 75].map(|online| inputs[online]), [1, 0, 1]);
    assert_eq!(client.read(ARRAY, 1, 0, 112), Ok(vec![0; 112]));
    assert_eq!(client.read(ARRAY, 4, 99, 2), Err(2));
}

#[test]
fn the_verdict_from_922_on_answers_for_a_rack_a_bank_and_a_silent_rack() {
    let (_adapter, _gateway, mut client) = serve();
    assert_eq!(client.read(1, 4, 922, 4), Ok(vec![583, 488, 1, 1]));
    assert_eq!(client.read(100, 3, 922, 4), client.read(100, 3, 10, 4));
    assert_eq!(client.read(9, 4, 10, 4), Err(0x0B));
    assert_eq!(client.read(9, 4, 900, 54).unwrap()[22..26], [0; 4]);
}

#[test]
fn a_write_reaches_its_members_only_if_all_of_it_may() {
    let (adapter, _gateway, mut client) = serve();
    // Coils 16 to 79: `sleep` for a at 26, and the locked `mask_comm_fault` for b at 79.
    assert_eq!(client.request(ARRAY, &[15, 0, 16, 0, 64, 8, 0, 4, 0, 0, 0, 0, 0, 0x80]), Err(1));
    assert_eq!([20, 100].map(|padding| client.coil(ARRAY, padding)), [Err(2); 2]);
    assert_eq!(client.write_register(ARRAY, 25, 0), Err(2));
    assert!(client.request(ARRAY, &[15, 0, 96, 0, 16, 2, 0, 0]).is_ok());
    assert_eq!(adapter.commands(), [""; 0]);
    // The same, with `wake` for b at 75.
    assert!(client.request(ARRAY, &[15, 0, 16, 0, 64, 8, 0, 4, 0, 0, 0, 0, 0, 0x08]).is_ok());
    until("both frames", || adapter.commands().len() == 2);
    assert_eq!(adapter.commands(), ["00008201#5500000000000000", "0000820F#AA00000000000000"]);
}

#[test]
fn sleep_for_a_bank_and_wake_for_its_member_contradict_each_other() {
    let (adapter, gateway, mut client) = serve();
    // Coils 0 to 25: `sleep` for the bank at 1, and `wake` for a at 25.
    assert_eq!(client.request(ARRAY, &[15, 0, 0, 0, 26, 4, 0x02, 0, 0, 0x02]), Err(3));
    // The other way round.
    assert_eq!(client.request(ARRAY, &[15, 0, 0, 0, 27, 4, 0x01, 0, 0, 0x04]), Err(3));
    assert_eq!(adapter.commands(), [""; 0]);
    until("the reason", || gateway.log().contains("exception 03: a: "));
}

#[test]
fn a_client_that_may_not_write_is_refused_on_an_array_too() {
    let (adapter, gateway, mut client) = serve();
    assert!(gateway.reload(&site(&adapter, ARRAY).replace("[127.0.0.1]", "[]")));
    assert_eq!(client.coil(ARRAY, 26), Err(1));
    assert_eq!(adapter.commands(), [""; 0]);
}

#[test]
fn units_0_and_255_answer_as_the_default_unit() {
    let (adapter, gateway, mut client) = serve();
    assert_eq!([0, 255].map(|unit| client.input(unit, 25)), [Ok(2903); 2]);
    assert!(gateway.reload(&site(&adapter, 2)));
    assert_eq!([0, 255].map(|unit| client.input(unit, 916)), [Ok(2); 2]);
    assert!(!gateway.reload(&site(&adapter, 77)));
    assert_has(&gateway.log(), "no battery, bank or array has unit 77");
}

#[test]
fn an_array_that_cannot_work_is_an_error() {
    let bus = "- { interface: sim, protocol: pylontech-hv, batteries: [{ address: 1, unit: 1, name: a }, { address: 2, unit: 2, name: b }, { address: 3, unit: 3, name: sun, map: sunspec }] }";
    for (array, error) in [
        ("unit: 1, members: [a], stride: 25", "unit 1 is used twice"),
        ("unit: 9, members: [a, a], stride: 25", "used twice"),
        ("unit: 9, members: [c], stride: 25", "unknown battery or bank"),
        ("unit: 9, members: [], stride: 25", "no member"),
        ("unit: 9, members: [a]", "stride"),
        ("unit: 9, members: [a], stride: 0", "1 to 65535"),
        ("unit: 9, members: [a, b], stride: 32769", "32768 or less"),
        ("unit: 9, members: [sun], stride: 25", "nothing below address 25"),
    ] {
        let folder =
            Folder::new().with("site.yaml", config(&format!("{bus}\narrays: [{{ {array} }}]")));
        let result = folder.run(&["check", "site.yaml"]);
        assert_eq!(result.status, 2, "{array}");
        assert_has(&result.err, error);
    }
}
