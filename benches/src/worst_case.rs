//! The slowest reads of a large site's bank, while the gateway is scraped and reloaded.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::client::{Client, REGISTERS, microseconds};
use crate::gateway::{BANK, Bus, Extras, Gateway};
use crate::process::{Server, give_way_to_clients};
use crate::report::{Report, Target::AtMost, quantile};
use crate::{ROUNDS, Result};

const READ_EVERY: Duration = Duration::from_millis(1);
const SECONDS_IN_A_TURN: u32 = 10;
/// Not quite a second, so that scrapes and reloads meet every phase of the polls.
const DISTURB_EVERY: Duration = Duration::from_millis(970);

pub(crate) fn measure(report: &mut Report) -> Result {
    let floor = Server::peer("target/bench/epoll-server", "floor")?;
    let extras = Extras { derated_bank_of_all: true, page: true, ..Extras::default() };
    for _ in 0..ROUNDS {
        // The floor has both cores to itself.
        let floors = round_trips(&floor)?;
        let gateway = Gateway::with(&[Bus::Polled(12, "1s"); 20], extras)?;
        let own = std::thread::scope(|scope| -> Result<_> {
            let disturber = scope.spawn(|| disturb(&gateway).map_err(|error| error.to_string()));
            let own = round_trips(&gateway.server)?;
            disturber.join().map_err(|_| "the scraper has panicked")??;
            Ok(own)
        })?;
        for (name, share, bound) in [("p99", 0.99, 4.0), ("p99.9", 0.999, 8.0)] {
            let (own, floor) = (quantile(&own, share), quantile(&floors, share));
            report.add(format!("A bank of 240, {name} × floor's"), AtMost(bound), own / floor);
            report.note(format!("A bank of 240, {name} in µs"), own);
            report.note(format!("The floor at one read a millisecond, {name} in µs"), floor);
        }
        report.note("A bank of 240, the slowest read in µs", quantile(&own, 1.0));
    }
    Ok(())
}

/// The time of the thread that also serves. That is the switch, and the pollers' taking it up.
pub(crate) fn measure_reload(report: &mut Report) -> Result {
    let extras = Extras { derated_bank_of_all: true, ..Extras::default() };
    let gateway = Gateway::with(&[Bus::Polled(12, "1s"); 20], extras)?;
    let mut is_reloaded = false;
    let mut spent = [Vec::new(), Vec::new()];
    for _ in 0..6 * ROUNDS {
        // Shorter than a poll, so that the median has none in it.
        let before = gateway.server.main_thread_seconds()?;
        if is_reloaded {
            gateway.server.signal(Signal::HUP)?;
        }
        std::thread::sleep(Duration::from_millis(170));
        spent[usize::from(is_reloaded)].push(gateway.server.main_thread_seconds()? - before);
        is_reloaded = !is_reloaded;
    }
    let [idle, reloading] = spent.map(|seconds| quantile(&seconds, 0.5));
    report.add(
        "A reload of 240 batteries, ms of the serving thread",
        AtMost(1.0),
        1e3 * (reloading - idle),
    );
    Ok(())
}

fn round_trips(server: &Server) -> Result<Vec<f64>> {
    let (mut client, mut times) = (Client::connect(server)?, Vec::new());
    for _ in 0..1000 * SECONDS_IN_A_TURN {
        let asked = Instant::now();
        client.send(BANK, 4, 0, REGISTERS)?;
        client.receive()?;
        times.push(microseconds(asked));
        std::thread::sleep(READ_EVERY.saturating_sub(asked.elapsed()));
    }
    Ok(times)
}

fn disturb(gateway: &Gateway) -> Result {
    give_way_to_clients()?;
    for _ in 0..=SECONDS_IN_A_TURN {
        let started = Instant::now();
        let mut scraper = TcpStream::connect(("127.0.0.1", gateway.http_port))?;
        scraper.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let mut metrics = String::new();
        scraper.read_to_string(&mut metrics)?;
        if !metrics.contains("battery=\"battery-240\"") {
            return Err("the metrics lack a battery".into());
        }
        gateway.server.signal(Signal::HUP)?;
        std::thread::sleep(DISTURB_EVERY.saturating_sub(started.elapsed()));
    }
    Ok(())
}
