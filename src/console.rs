//! Output for a person at a terminal, and the exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use user_files::{Diagnostic, Report, Severity, printable};

#[derive(Debug)]
pub(crate) enum Failure {
    /// Exit status 1.
    Runtime(String),
    /// Exit status 2.
    Usage(String),
    /// Exit status 2: errors in files, with any warnings.
    Files(Vec<Diagnostic>),
    Output(io::Error),
}

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

/// Unless standard error `is_read`, a message there would keep the process from ending.
pub(crate) fn finish(outcome: Outcome, is_read: bool) -> ExitCode {
    let (status, message) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
            return ExitCode::SUCCESS;
        }
        Err(Failure::Output(error)) => (1, error.to_string()),
        Err(Failure::Runtime(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, message),
        Err(Failure::Files(diagnostics)) => {
            diagnostics.iter().filter(|_| is_read).for_each(note);
            return ExitCode::from(2);
        }
    };
    if is_read {
        let lines = Vec::from_iter(message.split('\n').map(printable));
        note(format_args!("error: {}", lines.join("\n")));
    }
    ExitCode::from(status)
}

/// A message with its advice on a second line, as errors in files have it.
pub(crate) fn with_help(message: impl Display, help: &str) -> String {
    if help.is_empty() { message.to_string() } else { format!("{message}\n  help: {help}") }
}

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub(crate) fn print(text: impl Display) -> Outcome {
    Ok(write!(io::stdout(), "{text}")?)
}

/// Runs a reader of files. Its result comes with the warnings, or else all diagnostics do.
pub(crate) fn diagnosed<T>(
    read: impl FnOnce(&Report) -> Option<T>,
) -> Result<(T, Vec<Diagnostic>), Vec<Diagnostic>> {
    let report = Report::default();
    let value = read(&report);
    let diagnostics = report.into_diagnostics();
    match value.filter(|_| diagnostics.iter().all(|one| one.severity != Severity::Error)) {
        Some(value) => Ok((value, diagnostics)),
        None => Err(diagnostics),
    }
}

/// Runs a reader of files, and shows its warnings.
pub(crate) fn read_files<T>(read: impl FnOnce(&Report) -> Option<T>) -> Outcome<T> {
    let (value, warnings) = diagnosed(read).map_err(Failure::Files)?;
    warnings.iter().for_each(note);
    Ok(value)
}

/// Aligned columns, with each cell made safe for a terminal.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<_>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells: String =
            row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// A row for [`table`], from values of any displayable type.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use row;
