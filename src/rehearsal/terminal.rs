//! Standard input and output, each on a thread of its own, so that neither can stall the gateway.

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::getpgrp;
use rustix::termios::tcgetpgrp;
use tokio::sync::mpsc::{Receiver, Sender, UnboundedSender, channel, unbounded_channel};
use user_files::printable;

/// A longer line is cut here.
const LONGEST_LINE: u64 = 4096;

pub(crate) struct Terminal {
    pub(super) output: UnboundedSender<String>,
    pub(super) input: Receiver<String>,
    /// A person types the input.
    pub(super) is_attended: bool,
}

impl Terminal {
    /// Beside a script, only a person is listened to. The thread ends once all has been printed.
    pub(crate) fn open(has_script: bool) -> io::Result<(Self, JoinHandle<()>)> {
        let ((output, mut said), (typed, input)) = (unbounded_channel(), channel(1));
        let printer = thread::Builder::new().spawn(move || {
            while let Some(line) = said.blocking_recv() {
                // A rehearsal goes on without a reader, since its sheet and status still count.
                let _ = writeln!(io::stdout(), "{line}");
            }
        })?;
        let is_attended = io::stdin().is_terminal() && is_in_foreground();
        if is_attended || !has_script {
            thread::Builder::new().spawn(move || read_lines(&typed))?;
        }
        Ok((Self { output, input, is_attended }, printer))
    }

    pub(super) fn say(&self, text: impl AsRef<str>) {
        // The printer outlives every sender.
        let _ = self.output.send(Vec::from_iter(text.as_ref().lines().map(printable)).join("\n"));
    }
}

fn read_lines(typed: &Sender<String>) -> io::Result<()> {
    let mut input = BufReader::new(Foreground);
    loop {
        let mut line = Vec::new();
        if input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? == 0 {
            return Ok(());
        } else if !line.ends_with(b"\n") && line.len() as u64 == LONGEST_LINE {
            input.skip_until(b'\n')?;
        }
        typed
            .blocking_send(String::from_utf8_lossy(&line).into_owned())
            .map_err(io::Error::other)?;
    }
}

/// Standard input. The system stops a job in the background that reads its terminal.
struct Foreground;

impl Read for Foreground {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            poll(&mut [PollFd::new(&io::stdin(), PollFlags::IN)], None)?;
            if is_in_foreground() {
                return Ok(rustix::io::read(io::stdin(), buffer)?);
            }
            thread::sleep(Duration::from_millis(200));
        }
    }
}

fn is_in_foreground() -> bool {
    tcgetpgrp(io::stdin()).ok().is_none_or(|group| group == getpgrp())
}
