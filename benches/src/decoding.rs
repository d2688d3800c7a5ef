//! What a frame costs, in the running gateway and in `decode`.

use std::fs::File;
use std::io::Write;
use std::process::Command;
use std::time::Instant;

use crate::client::Client;
use crate::gateway::{BINARY, Bus, Gateway};
use crate::process::{on_server_core, path, until};
use crate::racks::{self, FRAMES_PER_ANSWER, FRAMES_PER_SECOND};
use crate::report::{Report, Target::AtLeast};
use crate::{ROUNDS, Result};

const LIVE_POLLS: usize = 4000;
const LOGGED_POLLS: usize = 20_000;
const LOG: &str = "target/bench/large.log";
const DBC: &str = "benches/peers/high_voltage.dbc";

pub(crate) fn measure(report: &mut Report) -> Result {
    let stream: String =
        (0..LIVE_POLLS).flat_map(|poll| racks::whole_poll(15, poll)).map(racks::slcan).collect();
    let logged = write_log()?;
    for _ in 0..ROUNDS {
        let name = "Frames decoded and published per CPU second, × a full bus";
        report.add(name, AtLeast(456.0), frames_per_cpu_second(&stream)? / FRAMES_PER_SECOND);

        let mut cantools = on_server_core("target/venv/bin/cantools");
        let cantools = seconds(cantools.args(["decode", "--single-line", DBC]))?;
        report.note("`cantools decode`, frames/s", logged / cantools);
        for (name, protocol) in
            [("pylontech-hv", "pylontech-hv"), ("the same DBC file", &format!("dbc:{DBC}"))]
        {
            let own = seconds(on_server_core(BINARY).args([
                "decode",
                "--json",
                "--protocol",
                protocol,
                "-",
            ]))?;
            report.add(
                format!("`decode --json` with {name}, × cantools"),
                AtLeast(20.0),
                cantools / own,
            );
        }
    }
    Ok(())
}

fn frames_per_cpu_second(stream: &str) -> Result<f64> {
    let mut gateway = Gateway::start(&[Bus::Fed(15)])?;
    let mut client = Client::connect(&gateway.server)?;
    let before = gateway.server.cpu_seconds()?;
    gateway.links[0].write_all(stream.as_bytes())?;
    until("a snapshot for every answer", || Ok(client.read(15, 902)? as usize == LIVE_POLLS))?;
    Ok((LIVE_POLLS * 15 * FRAMES_PER_ANSWER) as f64 / (gateway.server.cpu_seconds()? - before))
}

/// Returns the number of frames.
fn write_log() -> Result<f64> {
    let mut lines = Vec::new();
    for poll in 0..LOGGED_POLLS {
        for (index, (id, words)) in racks::whole_poll(1, poll).enumerate() {
            let (seconds, data) = (1_700_000_000 + poll, racks::hex(words));
            lines.push(format!("({seconds}.{index:03}000) can0 {id:08X}#{data}\n"));
        }
    }
    std::fs::write(path(LOG), lines.concat())?;
    Ok(lines.len() as f64)
}

fn seconds(decoder: &mut Command) -> Result<f64> {
    let started = Instant::now();
    match decoder.stdin(File::open(path(LOG))?).status()? {
        status if status.success() => Ok(started.elapsed().as_secs_f64()),
        status => Err(format!("{decoder:?}: {status}").into()),
    }
}
