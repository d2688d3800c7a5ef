//! The gateway's own instructions for a read and for a frame.
//!
//! A block with link fields is refreshed by the clock, so callgrind's slowness overstates its reads.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::client::{Client, REGISTERS, Reads};
use crate::gateway::{Bus, Extras, Gateway};
use crate::process::{Server, path, until};
use crate::report::{Report, Target::AtMost};
use crate::{Result, patterns, racks};

pub(crate) const PROFILE: &str = "target/bench/callgrind.out";
const POLLS: usize = 3;
const POLLS_WITHOUT_READS: usize = 1000;
/// What 16 clients read between two answers of 15 racks at 100 ms, at 100,000 reads a second.
const READS_PER_ANSWER: usize = 672;

pub(crate) fn under_callgrind(program: &str) -> Command {
    let mut command = Command::new("valgrind");
    command.args(["--tool=callgrind", &format!("--callgrind-out-file={PROFILE}"), program]);
    command.current_dir(path("")).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

pub(crate) fn measure(report: &mut Report) -> Result {
    measure_reads(report)?;
    measure_frames(report)
}

fn measure_frames(report: &mut Report) -> Result {
    let mut gateway =
        Gateway::with(&[Bus::Fed(15)], Extras { counted: true, ..Extras::default() })?;
    let mut client = Client::connect(&gateway.server)?;
    control(&gateway.server, "--zero")?;
    let frames = (0..POLLS_WITHOUT_READS).flat_map(|poll| racks::whole_poll(15, poll));
    gateway.links[0].write_all(frames.map(racks::slcan).collect::<String>().as_bytes())?;
    until("a snapshot for every answer", || {
        // Seldom, so that these reads add nothing to the count.
        std::thread::sleep(Duration::from_millis(100));
        Ok(usize::from(client.read(15, 902)?) == POLLS_WITHOUT_READS)
    })?;
    let each =
        dumped(&gateway.server, 1)? / (POLLS_WITHOUT_READS * 15 * racks::FRAMES_PER_ANSWER) as f64;
    report.add("Instructions per frame, decoded, judged and published", AtMost(3500.0), each);
    Ok(())
}

fn measure_reads(report: &mut Report) -> Result {
    let mut gateway =
        Gateway::with(&[Bus::Fed(15)], Extras { banks: true, counted: true, ..Extras::default() })?;
    let mut clients =
        (0..16).map(|_| Client::connect(&gateway.server)).collect::<Result<Vec<_>>>()?;
    let first: String =
        (0..2).flat_map(|poll| racks::whole_poll(15, poll)).map(racks::slcan).collect();
    gateway.links[0].write_all(first.as_bytes())?;
    until("the racks", || Ok(clients[0].read(15, 900)? == 1))?;
    let mut one_block = None;
    for (dump, (name, reads)) in (1..).zip(patterns::all()) {
        control(&gateway.server, "--zero")?;
        read_while_racks_answer(&mut gateway, &mut clients, &reads)?;
        let each = dumped(&gateway.server, dump)? / (POLLS * 15 * READS_PER_ANSWER) as f64;
        match one_block {
            Some(one) => report.add(
                format!("Instructions per read, {name}, × one block"),
                AtMost(1.2),
                each / one,
            ),
            None => report.note("Instructions per read, one block", *one_block.insert(each)),
        }
    }
    Ok(())
}

fn read_while_racks_answer(gateway: &mut Gateway, clients: &mut [Client], reads: &Reads) -> Result {
    let mut reads = reads.iter().cycle();
    for poll in 0..POLLS {
        gateway.links[0].write_all(racks::slcan(racks::POLL).as_bytes())?;
        for address in 1..=15 {
            gateway.links[0]
                .write_all(racks::answer(address, poll).map(racks::slcan).concat().as_bytes())?;
            for _ in 0..READS_PER_ANSWER / clients.len() {
                for (client, (unit, address)) in clients.iter_mut().zip(&mut reads) {
                    client.send(*unit, 4, *address, REGISTERS)?;
                }
                clients.iter_mut().try_for_each(|client| client.receive().map(drop))?;
            }
        }
    }
    Ok(())
}

/// The instructions since `--zero`. `dump` counts this gateway's dumps, from 1.
pub(crate) fn dumped(server: &Server, dump: usize) -> Result<f64> {
    control(server, "--dump")?;
    total_in(&format!("{PROFILE}.{dump}"))
}

pub(crate) fn total_in(profile: &str) -> Result<f64> {
    let profile = std::fs::read_to_string(path(profile))?;
    let total = profile.lines().find_map(|line| line.strip_prefix("summary: "));
    Ok(total.ok_or("no summary")?.parse()?)
}

pub(crate) fn control(server: &Server, order: &str) -> Result {
    let output =
        Command::new("callgrind_control").args([order, &server.id().to_string()]).output()?;
    if output.status.success() { Ok(()) } else { Err("callgrind_control failed".into()) }
}
