//! The API, the metrics and `status`. The page itself is tested in a browser.

use std::net::TcpStream;

use crate::support::*;

const NAME: &str = r#"<b>"a\b"#;

/// Unit 1 answers, with a name full of control characters. Unit 2 never does.
fn site() -> (Adapter, Gateway) {
    let mut rack = Vector::load("pylontech-hv").battery();
    let hostile = move |frame: &str| {
        rack(frame).iter().map(|own| own.replace("50594C4F4E544543", "225C411B5B324A0A")).collect()
    };
    let adapter = Adapter::tcp(Box::new(hostile));
    let batteries = format!(
        "stale_after: 1s, batteries: [{{ unit: 1, address: 1, name: '{NAME}' }}, {{ unit: 2, address: 2 }}]"
    );
    let gateway = Gateway::with_buses(&adapter.bus("pylontech-hv", &batteries));
    gateway.client().await_online(1);
    (adapter, gateway)
}

#[test]
fn a_stale_battery_has_no_measurements() {
    let (adapter, gateway) = site();
    let voltages = || gateway.get("/metrics").matches("\nbmsgate_battery_voltage_volts{").count();
    assert_eq!(voltages(), 1);
    assert_eq!(gateway.json("/api/v1/batteries")[0]["fields"]["voltage"], 290.3);
    adapter.unplug();
    gateway.client().await_input(1, 900, Ok(0));
    assert_eq!(voltages(), 0);
    assert!(gateway.json("/api/v1/batteries")[0]["fields"]["voltage"].is_null());
    assert_eq!(gateway.get("/healthz"), "ok\n", "the gateway itself is well");
}

#[test]
fn energy_is_a_metric_in_joules() {
    let adapter = Vector::load("sma-lv.byd").adapter();
    let gateway = Gateway::with_buses(&adapter.bus("sma-lv", "batteries: [{ unit: 1 }]"));
    // The battery counts 211.2 kWh.
    until("the counter", || {
        gateway.get("/metrics").lines().any(|line| {
            line.starts_with("bmsgate_battery_energy_charged_joules_total{")
                && line.ends_with(" 760320000")
        })
    });
}

#[test]
fn text_stays_text_in_the_metrics_and_the_terminal() {
    let (_adapter, gateway) = site();
    let metrics = gateway.get("/metrics");
    assert_has(&metrics, r#"battery="<b>\"a\\b""#);
    assert_has(&metrics, r#"manufacturer="\"\\A""#);
    let status = bmsgate(&["status", &gateway.http().to_string()]).ok();
    let rows: Vec<Vec<_>> = status
        .lines()
        .skip_while(|line| !line.starts_with("UNIT"))
        .map(|line| line.split_whitespace().take(7).collect())
        .collect();
    assert_has(status.lines().next().unwrap(), "stale: battery-2 has not answered yet");
    assert_eq!(rows[1], ["1", NAME, "discharging", "62", "%", "290.3", "V"]);
    assert_eq!(rows[2][..3], ["2", "battery-2", "STALE"]);
}

#[test]
fn diagnostics_show_a_refusal_a_command_and_frames_that_decode() {
    let (_adapter, gateway) = site();
    let mut client = gateway.client();
    client.coil(1, 0).unwrap();
    assert_eq!(client.input(1, 30_001), Err(2));
    let diagnostics = gateway.json("/api/v1/diagnostics");
    assert_has(&diagnostics["clients"].to_string(), "addresses count from 0");
    assert_eq!(diagnostics["commands"][0]["command"], "wake");
    let folder = Folder::new().with("frames.log", gateway.get("/api/v1/buses/0/frames.log"));
    assert_has(
        &folder.run(&["decode", "--protocol", "pylontech-hv", "frames.log"]).ok(),
        "290.3 V",
    );
}

#[test]
fn http_is_read_only_bounded_and_has_its_own_access_list() {
    let site = config("- { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }");
    let gateway = Folder::new().serve(&site);
    let _idle: Vec<_> = (0..100).map(|_| TcpStream::connect(gateway.http()).unwrap()).collect();
    for (request, status) in [
        ("GET / HTTP/1.1".to_owned(), 200),
        ("POST / HTTP/1.1".to_owned(), 405),
        ("GET /../site.yaml HTTP/1.1".to_owned(), 404),
        ("GET /api/v1/batteries/300 HTTP/1.1".to_owned(), 404),
        ("\0nonsense".to_owned(), 400),
        (format!("GET /{} HTTP/1.1", "a".repeat(20_000)), 431),
    ] {
        assert_eq!(gateway.exchange(&(request + "\r\n\r\n")).0, status);
    }
    assert!(gateway.reload(&site.replace("http: {", "http: { allow: [192.0.2.0/24],")));
    assert_eq!(gateway.exchange("GET /metrics HTTP/1.1\r\n\r\n").0, 403);
    gateway.client().await_online(1);
}

#[test]
fn with_hosts_other_names_are_refused() {
    let bus = "  - { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }";
    let gateway =
        Folder::new().serve(&config(bus).replace("http: {", "http: { hosts: [Gateway.example],"));
    for (host, status) in [
        ("gateway.example:8080", 200),
        ("GATEWAY.example.", 200),
        ("localhost", 200),
        ("192.0.2.1:80", 200),
        ("[::1]:8080", 200),
        ("[::1]", 200),
        ("other.example", 403),
        ("gateway.example.other.example", 403),
        ("127.0.0.1.other.example", 403),
    ] {
        assert_eq!(
            gateway.exchange(&format!("GET /healthz HTTP/1.1\r\nHost: {host}\r\n\r\n")).0,
            status,
            "{host}"
        );
    }
}
