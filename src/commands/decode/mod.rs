//! `bmsgate decode`

mod output;

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use can_poller::log::{Line, Record, Recording};
use can_poller::{Action, BusSettings, Machine, Notice};
use codec::{Frame, Heard, Protocol, Transport};
use user_files::printable;

use self::output::Output;
use crate::cli::Decode;
use crate::config::{dbc_from_argument, protocol_from_argument};
use crate::console::{Failure, Outcome, note, with_help};

/// After this many, warnings are only counted.
const MAX_WARNINGS: u64 = 200;

pub(super) fn run(arguments: Decode) -> Outcome {
    let protocol = match arguments.j1939 {
        true => {
            dbc_from_argument(&arguments.protocol, "--j1939 needs --protocol dbc:FILE", |dbc| {
                dbc.finish_as_j1939(None, &[0]).map(Arc::new)
            })?
        }
        false => protocol_from_argument(&arguments.protocol)?,
    };
    let is_stdin = arguments.file.as_os_str() == "-";
    let file =
        if is_stdin { "standard input".to_owned() } else { arguments.file.display().to_string() };
    let unreadable = |error: io::Error| Failure::Usage(format!("cannot read {file}: {error}"));
    let source: Box<dyn Read> = if is_stdin {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(&arguments.file).map_err(unreadable)?)
    };
    let mut recording = Recording::new(source, protocol.clone(), arguments.interface);
    let mut decoding = Decoding {
        machine: Machine::standalone(BusSettings::listening(protocol.clone()), Duration::ZERO),
        transport: Transport::default(),
        actions: Vec::new(),
        output: Output::new(protocol.clone(), arguments.json),
        protocol,
        warnings: Warnings {
            file: file.clone(),
            line: 0,
            count: 0,
            noted: HashSet::new(),
            held: Some(Vec::new()),
        },
        last: None,
    };
    while let Some(line) = recording.next_line().map_err(unreadable)? {
        decoding.warnings.line = recording.line_number();
        if recording.has_frames() {
            decoding.warnings.release();
        }
        match line {
            Line::Frame(record) => decoding.frame(&record)?,
            Line::Bad(cause) => decoding.warnings.add(format_args!("the line is skipped: {cause}")),
            Line::Nothing => {}
        }
        // Behind a live candump, output must not wait for the buffer to fill.
        if is_stdin && recording.is_drained() {
            decoding.output.flush()?;
        }
    }
    decoding.finish()?;
    let Some(problem) = recording.mismatch() else { return Ok(()) };
    let help =
        if problem.contains("`j1939: true`") { "to decode it by PGN, add --j1939" } else { "" };
    Err(Failure::Usage(with_help(format!("{file} has {problem}"), help)))
}

struct Decoding {
    machine: Machine,
    /// For a DBC file, whose messages are shown one by one.
    transport: Transport,
    actions: Vec<Action>,
    output: Output,
    protocol: Arc<Protocol>,
    warnings: Warnings,
    last: Option<Record>,
}

impl Decoding {
    fn frame(&mut self, record: &Record) -> io::Result<()> {
        if self.protocol.is_dbc() {
            return self.dbc_frame(record);
        }
        // Time passes as it did live, so that an answer ends and a value expires when it would have.
        while self.machine.next_deadline() < record.elapsed {
            self.machine.tick(self.machine.next_deadline(), &mut self.actions);
        }
        self.show_actions()?;
        self.last = Some(*record);
        self.machine.hear(&record.frame, record.elapsed, &mut self.actions);
        self.show_actions()
    }

    fn dbc_frame(&mut self, record: &Record) -> io::Result<()> {
        let protocol = &self.protocol;
        let Some(pages) = self.transport.read(protocol, &record.frame, record.elapsed) else {
            return self.dbc_message(record.time, &record.frame, &[]);
        };
        pages
            .split_first()
            .map_or(Ok(()), |(first, more)| self.dbc_message(record.time, first, more))
    }

    fn dbc_message(
        &mut self,
        time: Duration,
        frame: &Frame,
        more_pages: &[Frame],
    ) -> io::Result<()> {
        match self.protocol.classify(frame) {
            Heard::Answer { address, message } => {
                let message = &self.protocol.messages()[message];
                if more_pages.is_empty() {
                    return self.output.write(time, address, message.signals_in(frame));
                }
                let pages = [frame].into_iter().chain(more_pages);
                let signals = BTreeMap::from_iter(pages.flat_map(|page| message.signals_in(page)));
                return self.output.write(time, address, signals.into_iter());
            }
            Heard::Rejected { reason, .. } => {
                self.warnings.add(format_args!("dropped frame {}: {reason}", frame.id()))
            }
            _ => {}
        }
        Ok(())
    }

    fn show_actions(&mut self) -> io::Result<()> {
        for action in self.actions.drain(..) {
            match action {
                Action::Published(address, snapshot) => {
                    let time = self.last.map_or(Duration::ZERO, |last| {
                        (last.time + snapshot.heard).saturating_sub(last.elapsed)
                    });
                    self.output.write(time, address, snapshot.values.iter())?;
                }
                Action::Notice(notice @ Notice::Rejected { .. }) => self.warnings.add(notice),
                Action::Send(_)
                | Action::Notice(
                    Notice::Online(_)
                    | Notice::NeverAnswered(_)
                    | Notice::NoVoltage(_)
                    | Notice::Stale(_),
                ) => {}
                Action::Notice(notice) => self.warnings.add_once(notice.to_string()),
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        self.machine
            .finish(self.last.map_or(Duration::ZERO, |last| last.elapsed), &mut self.actions);
        self.show_actions()?;
        if let Some(more @ 1..) = self.warnings.count.checked_sub(MAX_WARNINGS)
            && self.warnings.held.is_none()
        {
            note(format_args!("warning: {more} more warnings are not shown"));
        }
        self.output.flush()
    }
}

struct Warnings {
    file: String,
    line: u64,
    count: u64,
    noted: HashSet<String>,
    /// Before the first frame: a file that is no log gets one message instead.
    held: Option<Vec<String>>,
}

impl Warnings {
    fn add(&mut self, warning: impl std::fmt::Display) {
        self.count += 1;
        if self.count <= MAX_WARNINGS {
            let line = printable(&format!("warning: {}:{}: {warning}", self.file, self.line));
            match &mut self.held {
                Some(held) => held.push(line),
                None => note(line),
            }
        }
    }

    fn release(&mut self) {
        self.held.take().into_iter().flatten().for_each(note);
    }

    fn add_once(&mut self, warning: String) {
        if !self.noted.contains(&warning) {
            self.add(&warning);
            self.noted.insert(warning);
        }
    }
}
