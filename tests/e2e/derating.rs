//! `derate`, from the config to the registers.

use crate::support::*;

const LIMITS: &str = "limits: { charge_current: 100, discharge_current: 80 }";

#[test]
fn a_curve_lowers_the_limit_of_a_board_and_of_its_bank() {
    let vector = Vector::load("jbd");
    let (adapter, soc) = (vector.adapter(), vector.batteries[0]["fields"]["soc"].as_f64().unwrap());
    let curve = format!("{{ charge: {{ soc: [[{}, 100], [{}, 0]] }} }}", soc - 3.0, soc + 1.0);
    let bus = adapter
        .bus("jbd", &format!("batteries: [{{ unit: 1, name: a, {LIMITS}, derate: {curve} }}]"));
    let gateway = Gateway::with_buses(&format!("{bus}\nbanks: [{{ unit: 9, members: [a] }}]"));
    let mut client = gateway.client();
    for unit in [1, 9] {
        client.await_input(unit, 10, Ok(250));
        client.await_input(unit, 11, Ok(800));
        assert_eq!(client.read(unit, 4, 57, 2), Ok(vec![3, 2]));
        assert_eq!(client.read(unit, 4, 832, 2), Ok(vec![0x736F, 0x6300]));
    }
    assert_has(&gateway.get("/metrics"), r#"protocol="bank",cause="soc"} 1"#);
}

fn check(protocol: &str, keys: &str) -> Finished {
    let bus = format!(
        "  - {{ interface: sim, protocol: {protocol}, batteries: [{{ unit: 1, {keys} }}] }}"
    );
    Folder::new().with("site.yaml", config(&bus)).run(&["check", "site.yaml"])
}

#[test]
fn check_refuses_a_curve_that_cannot_work() {
    for (derate, cause) in [
        ("{ charge: { soc: [[90, 100], [80, 0]] } }", "out of order: 80 follows 90"),
        ("{ charge: { soc: [[90, 100], [90, 0]] } }", "out of order"),
        ("{ charge: { soc: [[90, 120]] } }", "120 is outside 0 to 100 %"),
        ("{ discharge: { soc: [[90, -1]] } }", "outside 0 to 100 %"),
        ("{ charge: { soh: [[90, 100]] } }", "jbd never gives soh"),
        ("{ charge: { cell_volt_max: [[3, 100]] } }", "cell_voltage_max"),
        ("{ charge: { cell_voltage_max: [[3,4, 100]] } }", "decimals take a dot"),
        ("{ charge: { cell_voltage_max: [3.4, 100] } }", "not a point"),
        ("{ charge: { cell_voltage_max: [] } }", "no point"),
        ("{ recover: 30 }", "no unit"),
        ("lto", "lfp"),
    ] {
        let result = check("jbd", &format!("{LIMITS}, derate: {derate}"));
        assert_eq!(result.status, 2, "{derate}");
        assert_has(&result.err, cause);
    }
    assert_has(&check("rv-c", "address: 1, derate: lfp").err, "needs cell_voltage_max");
    assert_eq!(check("growatt-lv", "derate: lfp").err, "");
    assert_has(&check("jbd", "derate: lfp").err, "no charge_current_limit to derate");
}

#[test]
fn check_prints_the_presets_as_the_manual_has_them() {
    let manual = std::fs::read_to_string("docs/reference/configuration.md").unwrap();
    for preset in ["lfp", "nmc"] {
        let printed = check("jbd", &format!("{LIMITS}, derate: {preset}")).ok();
        let curves: Vec<_> =
            printed.lines().filter_map(|line| line.find("[[").map(|at| &line[at..])).collect();
        assert_eq!(curves.len(), 6);
        curves.iter().for_each(|curve| assert_has(&manual, curve));
    }
}
