//! Memory, idle CPU and start time, and how they grow with the site.

use std::io::Write;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::client::{load, load_with};
use crate::gateway::{Bus, Extras, Gateway};
use crate::process::Server;
use crate::report::{Report, Target::AtMost};
use crate::serving::POLLED;
use crate::{ROUNDS, Result, patterns, racks};

const WATCH: Duration = Duration::from_secs(3);

pub(crate) fn measure(report: &mut Report) -> Result {
    for _ in 0..ROUNDS {
        let gateway = Gateway::with(&[POLLED], Extras { banks: true, ..Extras::default() })?;
        let name = "Resident memory, 15 racks, two banks and 16 clients, MB";
        report.note(name, memory_in_use(&gateway)?);
        let start = gateway.to_first_answer.as_secs_f64() * 1e3;
        report.add("Start to first answer, ms", AtMost(50.0), start);
        drop(gateway);

        let idle = polling_share(&Gateway::start(&[Bus::Polled(15, "1s")])?)?;
        report.note("Idle, 15 racks polled each second, % of a core", 100.0 * idle);
        report.add(
            "Idle, × a C program that only reads the same frames",
            AtMost(1.3),
            idle / bare_reader_share()?,
        );
    }
    let gateway = Gateway::with(
        &[POLLED],
        Extras { banks: true, page: true, state: true, ..Extras::default() },
    )?;
    // Until it holds its whole minute of frames.
    std::thread::sleep(Duration::from_secs(65));
    for _ in 0..ROUNDS {
        for page in ["", "api/v1/batteries", "api/v1/events", "metrics"] {
            let mut browser = TcpStream::connect(("127.0.0.1", gateway.http_port))?;
            write!(browser, "GET /{page} HTTP/1.0\r\n\r\n")?;
            std::io::copy(&mut browser, &mut std::io::sink())?;
        }
        report.add(
            "Resident memory, 15 racks with the page and `state_dir`, MB",
            AtMost(16.0),
            memory_in_use(&gateway)?,
        );
    }
    drop(gateway);
    scaling(report)
}

fn memory_in_use(gateway: &Gateway) -> Result<f64> {
    let reads = patterns::all().into_iter().flat_map(|(_, reads)| reads).collect();
    Ok(load_with(&gateway.server, None, 16, &reads, || Ok(()))?.resident_megabytes)
}

fn scaling(report: &mut Report) -> Result {
    let site = |buses| Gateway::start(&vec![Bus::Polled(12, "1s"); buses]);
    let (small, large) = (site(2)?, site(20)?);
    for _ in 0..3 * ROUNDS {
        let few = load(&small.server, 256, 24, || Ok(()))?;
        let many = load(&large.server, 256, 240, || Ok(()))?;
        let memory = many.resident_megabytes;
        report.add("Resident memory, 240 batteries and 256 clients, MB", AtMost(24.0), memory);
        let read = many.cpu_microseconds_per_request / few.cpu_microseconds_per_request;
        report.add("240 batteries × 24: CPU per read", AtMost(1.1), read);
        report.add("240 batteries × 24: memory", AtMost(10.0), memory / few.resident_megabytes);
    }
    for _ in 0..ROUNDS {
        let polling = polling_share(&large)? / polling_share(&small)?;
        report.add("240 batteries × 24: CPU of polling", AtMost(10.0), polling);
    }
    Ok(())
}

/// The share of a core that the gateway takes with no client.
fn polling_share(gateway: &Gateway) -> Result<f64> {
    // Halfway between two polls, so that the time watched holds whole ones.
    std::thread::sleep(Duration::from_millis(500));
    let (before, started) = (gateway.server.cpu_seconds()?, Instant::now());
    std::thread::sleep(WATCH);
    Ok((gateway.server.cpu_seconds()? - before) / started.elapsed().as_secs_f64())
}

fn bare_reader_share() -> Result<f64> {
    let sink = Server::peer("target/bench/epoll-server", "sink")?;
    let mut link = TcpStream::connect(("127.0.0.1", sink.port))?;
    link.set_nodelay(true)?;
    let (before, started) = (sink.cpu_seconds()?, Instant::now());
    for poll in 0..WATCH.as_secs() as usize {
        racks::send_paced(&mut link, racks::whole_poll(15, poll).skip(1))?;
        std::thread::sleep(Duration::from_secs(poll as u64 + 1).saturating_sub(started.elapsed()));
    }
    Ok((sink.cpu_seconds()? - before) / started.elapsed().as_secs_f64())
}
