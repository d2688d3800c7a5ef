//! The gateway beside three other Modbus servers.

use std::io::Write;
use std::time::Instant;

use crate::client::{Client, Turn, load};
use crate::gateway::{Bus, Gateway};
use crate::process::Server;
use crate::racks::{self, FRAMES_PER_SECOND};
use crate::report::Target::{AtLeast, AtMost};
use crate::report::{Report, quantile};
use crate::{ROUNDS, Result, latency};

const RACKS: u8 = 15;
pub(crate) const POLLED: Bus = Bus::Polled(RACKS, "100ms");

pub(crate) fn measure(report: &mut Report) -> Result {
    let floor = Server::peer("target/bench/epoll-server", "floor")?;
    let libmodbus = Server::peer("target/bench/epoll-server", "libmodbus")?;
    let pymodbus = Server::peer("target/venv/bin/python", "benches/peers/pymodbus_server.py")?;
    // It polls during its peers' turns too, so that all have the same noise.
    let mut gateway =
        Gateway::start(&[POLLED, Bus::Fed(RACKS), Bus::Fed(RACKS), Bus::Fed(1), Bus::Commanded])?;
    let turn = |server: &Server, connections| load(server, connections, RACKS, || Ok(()));
    for _ in 0..3 * ROUNDS {
        for connections in [16, 256] {
            let own = turn(&gateway.server, connections)?;
            let name = format!("Requests/s, {connections} connections");
            report.note(format!("{name}: bmsgate"), own.requests_per_second);
            for (peer, server, target) in [
                ("floor", &floor, 0.85),
                ("libmodbus", &libmodbus, 1.3),
                ("pymodbus", &pymodbus, 10.0),
            ] {
                let other = turn(server, connections)?;
                let ratio = own.requests_per_second / other.requests_per_second;
                report.add(format!("{name}, × {peer}"), AtLeast(target), ratio);
                report.note(format!("{name}: {peer}"), other.requests_per_second);
                if peer == "libmodbus" {
                    let ratio =
                        own.cpu_microseconds_per_request / other.cpu_microseconds_per_request;
                    let name = format!("CPU per request, {connections} connections, × libmodbus");
                    report.add(name, AtMost(0.8), ratio);
                }
            }
        }

        let median = |turn: Turn| quantile(&turn.round_trip_microseconds, 0.5);
        let (own, floor) = (median(turn(&gateway.server, 1)?), median(turn(&floor, 1)?));
        report.add("Median round trip, 1 connection, × floor", AtMost(1.1), own / floor);
        report.note("Median round trip, 1 connection: floor, µs", floor);

        let p99 = |turn: Turn| quantile(&turn.round_trip_microseconds, 0.99);
        let (quiet, busy) = (p99(turn(&gateway.server, 16)?), p99(saturated(&mut gateway)?));
        report.add("p99 with two more buses saturated, × p99 without", AtMost(1.5), busy / quiet);
        report.note("p99 round trip, 16 connections: bmsgate, µs", quiet);

        let mut client = Client::connect(&gateway.server)?;
        let inward = latency::frame_to_register(&mut client, 3 * RACKS + 1, &mut gateway.links[2])?;
        let outward = latency::coil_to_frame(&mut client, 3 * RACKS + 2, &mut gateway.links[3])?;
        for (name, times) in [("Last frame → register", inward), ("Coil write → frame", outward)]
        {
            let ratio = quantile(&times, 0.5) / floor;
            report.add(format!("{name}, median, × floor's round trip"), AtMost(3.0), ratio);
            report
                .note(format!("{name}, p99, × floor's round trip"), quantile(&times, 0.99) / floor);
        }
    }
    Ok(())
}

/// The clients' own loop writes the frames, so that no further thread takes their core.
fn saturated(gateway: &mut Gateway) -> Result<Turn> {
    let lines: Vec<_> =
        (0..100).flat_map(|poll| racks::whole_poll(RACKS, poll)).map(racks::slcan).collect();
    let (started, mut sent) = (Instant::now(), 0);
    load(&gateway.server, 16, RACKS, || {
        while (sent as f64) < started.elapsed().as_secs_f64() * FRAMES_PER_SECOND {
            for link in &mut gateway.links[..2] {
                link.write_all(lines[sent % lines.len()].as_bytes())?;
            }
            sent += 1;
        }
        Ok(())
    })
}
