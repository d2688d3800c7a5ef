//! Whether cost follows the work: a small and a large DBC file, in instructions.

use std::fmt::Write as _;
use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::time::Duration;

use crate::client::Client;
use crate::gateway::{BINARY, once_opened};
use crate::instructions::{PROFILE, control, dumped, total_in, under_callgrind};
use crate::process::{Server, free_port, path, until};
use crate::report::{Report, Target::AtMost};
use crate::{Result, racks};

const CONFIG: &str = "target/bench/cells.yaml";
const FRAMES: usize = 20_000;
const PACK: &str = r#"BO_ 2147483904 Pack: 8 N
 SG_ Voltage : 0|16@1+ (0.1,0) [0|0] "V" N
BO_ 2147483905 Cells: 8 N
 SG_ First M : 0|16@1+ (1,0) [0|0] "" N
"#;

pub(crate) fn measure(report: &mut Report) -> Result {
    let name = "Instructions of `check`, 4,000 multiplexed signals × 400";
    report.add(name, AtMost(11.0), check(4000)? / check(400)?);
    let (few, many) = (indexed_frame(40)?, indexed_frame(4000)?);
    report.add(
        "Instructions per frame of an indexed series, 4,000 cells × 40",
        AtMost(1.5),
        many / few,
    );
    Ok(())
}

/// A file with so many signals of cells, three to a frame, and a config that binds them.
fn write_files(signals: usize, is_multiplexed: bool, series: &str, interface: &str) -> Result<u16> {
    let (mut file, port) = (PACK.to_owned(), free_port()?);
    for cell in 0..signals {
        let page = if is_multiplexed { format!("m{}", cell / 3) } else { String::new() };
        writeln!(
            file,
            r#" SG_ Cell{cell} {page} : {}|16@1+ (0.001,0) [0|0] "V" N"#,
            16 + 16 * (cell % 3)
        )?;
    }
    fs::write(path("target/bench/cells.dbc"), file)?;
    let config = format!(
        "modbus: {{ listen: 127.0.0.1:{port} }}
buses:
  - interface: {interface}
    protocol: dbc:cells.dbc
    mode: listen
    stale_after: 1h
    fields: {{ voltage: Pack.Voltage, cell_voltage: {{ signal: Cells.Cell*, {series} }} }}
    batteries: [{{ unit: 1 }}]
"
    );
    fs::write(path(CONFIG), config)?;
    Ok(port)
}

fn check(signals: usize) -> Result<f64> {
    write_files(signals, true, &format!("count: {signals}"), "can0")?;
    if !under_callgrind(BINARY).args(["check", CONFIG]).status()?.success() {
        return Err("`check` has failed".into());
    }
    total_in(PROFILE)
}

fn indexed_frame(cells: u16) -> Result<f64> {
    let adapter = TcpListener::bind("127.0.0.1:0")?;
    let series = format!("index: Cells.First, first_index: 1, count: {cells}");
    let port = write_files(3, false, &series, &format!("slcan:tcp://{}", adapter.local_addr()?))?;
    let server = Server::start(under_callgrind(BINARY).args(["run", CONFIG]), port)?;
    let (mut link, mut client) = (once_opened(adapter.accept()?.0)?, Client::connect(&server)?);
    let round = |volts: u16| {
        let cells =
            (1..=cells).step_by(3).map(move |first| (0x101, [first, 3000 + volts % 9, 3301, 3302]));
        [(0x100, [volts, 0, 0, 0])].into_iter().chain(cells).map(racks::slcan)
    };
    // Returns how many frames it took until the last round's voltage was served.
    let mut play = |volts: std::ops::Range<u16>| -> Result<usize> {
        let frames = Vec::from_iter(volts.clone().flat_map(round));
        link.write_all(frames.concat().as_bytes())?;
        until("the last round", || {
            std::thread::sleep(Duration::from_millis(100));
            Ok(client.read(1, 900)? == 1 && client.read(1, 0)? == volts.end - 1)
        })?;
        Ok(frames.len())
    };
    play(500..502)?;
    control(&server, "--zero")?;
    let frames = play(1000..1000 + (3 * FRAMES / usize::from(cells)) as u16)?;
    Ok(dumped(&server, 1)? / frames as f64)
}
