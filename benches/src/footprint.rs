//! Memory, idle CPU and start time, and how they grow with the site.

use std::time::{Duration, Instant};

use crate::client::load;
use crate::gateway::{Bus, Gateway};
use crate::report::{Report, Target::AtMost};
use crate::serving::POLLED;
use crate::{ROUNDS, Result};

const WATCH: Duration = Duration::from_secs(3);

pub(crate) fn measure(report: &mut Report) -> Result {
    for _ in 0..ROUNDS {
        let gateway = Gateway::start(&[POLLED])?;
        let memory = load(&gateway.server, 16, 15, || Ok(()))?.resident_megabytes;
        report.add("Resident memory, 15 batteries and 16 clients, MB", AtMost(8.0), memory);
        let start = gateway.to_first_answer.as_secs_f64() * 1e3;
        report.add("Start to first answer, ms", AtMost(50.0), start);
        drop(gateway);

        let idle = polling_share(&Gateway::start(&[Bus::Polled(15, "1s")])?)?;
        report.add("Idle, 15 batteries polled each second, % of a core", AtMost(0.2), 100.0 * idle);

        let (small, large) = (Site::measure(2)?, Site::measure(20)?);
        report.add(
            "Resident memory, 240 batteries and 256 clients, MB",
            AtMost(24.0),
            large.memory,
        );
        report.add("240 batteries × 24: CPU per read", AtMost(1.1), large.read / small.read);
        report.add("240 batteries × 24: memory", AtMost(10.0), large.memory / small.memory);
        report.add(
            "240 batteries × 24: CPU of polling",
            AtMost(10.0),
            large.polling / small.polling,
        );
    }
    Ok(())
}

struct Site {
    polling: f64,
    read: f64,
    memory: f64,
}

impl Site {
    fn measure(buses: u8) -> Result<Self> {
        let gateway = Gateway::start(&vec![Bus::Polled(12, "1s"); buses.into()])?;
        let polling = polling_share(&gateway)?;
        let turn = load(&gateway.server, 256, 12 * buses, || Ok(()))?;
        Ok(Self {
            polling,
            read: turn.cpu_microseconds_per_request,
            memory: turn.resident_megabytes,
        })
    }
}

/// The share of a core that the gateway takes with no client.
fn polling_share(gateway: &Gateway) -> Result<f64> {
    // Halfway between two polls, so that the time watched holds whole ones.
    std::thread::sleep(Duration::from_millis(500));
    let (before, started) = (gateway.server.cpu_seconds()?, Instant::now());
    std::thread::sleep(WATCH);
    Ok((gateway.server.cpu_seconds()? - before) / started.elapsed().as_secs_f64())
}
