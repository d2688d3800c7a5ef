//! The sheet to sign, in Markdown. Each step is written when it ends, so a crash loses one at most.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use jiff::ZonedDateTime;

use crate::export::escaped;

const TITLE: &str = "# Rehearsal of ";
const LEGEND: &str = "\
**The batteries were simulated.** Their values went as CAN frames through the gateway's poller, rules
and maps.

An address is the one on the wire, from 0, and so is a bit. Limits are for charge / discharge, as the
unit's own map served them once the step had reached the gateway. The current is the one that really
flowed when the step ended, positive while charging. A command has the time of its last write, from
the step's start.

| Step | Time | What was provoked | Register and bit | Limits served | Current | Clients wrote | Result | Signed |
|--:|---|---|---|---|---|---|---|---|
";

#[derive(Default)]
pub(super) struct Step {
    pub(super) time: String,
    pub(super) provoked: String,
    pub(super) registers: String,
    pub(super) limits: String,
    pub(super) current: String,
    pub(super) written: String,
    pub(super) result: String,
}

pub(crate) struct Sheet {
    file: File,
    steps: usize,
    /// The first, after which the sheet is incomplete.
    error: Option<io::Error>,
}

impl Sheet {
    /// `site` names the config.
    pub(crate) fn create(path: &Path, site: &str) -> io::Result<Self> {
        let (version, now) = (env!("CARGO_PKG_VERSION"), ZonedDateTime::now());
        let (site, start) = (escaped(site), now.strftime("%Y-%m-%d %H:%M:%S %:z"));
        if !may_replace(path) {
            return Err(io::Error::other("it exists, and is no sheet"));
        }
        let mut file = File::create(path)?;
        write!(file, "{TITLE}{site}\n\nRun with bmsgate {version}, from {start}.\n\n{LEGEND}")?;
        Ok(Self { file, steps: 0, error: None })
    }

    pub(super) fn add(&mut self, step: &Step) {
        let Step { time, provoked, registers, limits, current, written, result } = step;
        let cells = [time, provoked, registers, limits, current, written, result];
        self.steps += 1;
        self.write(&format!(
            "| {} | {} |  |\n",
            self.steps,
            cells.map(|cell| escaped(cell)).join(" | ")
        ));
    }

    pub(super) fn finish(mut self, summary: &str) -> io::Result<()> {
        let line = "_".repeat(24);
        self.write(&format!("\n**{summary}**\n\nName: {line} Date: {line} Signature: {line}\n"));
        self.error.map_or(Ok(()), Err)
    }

    fn write(&mut self, text: &str) {
        if self.error.is_none() {
            self.error = self.file.write_all(text.as_bytes()).err();
        }
    }
}

/// A slip of the tab key must not cost the site its config, its map or its DBC file.
fn may_replace(path: &Path) -> bool {
    let mut start = [0; TITLE.len()];
    !path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
        || File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == TITLE.as_bytes()
}

pub(super) fn time_of_day() -> String {
    ZonedDateTime::now().strftime("%H:%M:%S").to_string()
}
