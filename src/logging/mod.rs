//! Logs on standard error: for a terminal, for the journal, or as JSON.

mod queue;
mod throttle;

use std::fmt;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::{LazyLock, Mutex};
use std::time::{Instant, SystemTime};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, registry};
use user_files::{Diagnostic, Severity, printable};

use self::queue::Queue;
use self::throttle::Throttle;
use crate::cli::LogFormat;
use crate::history::without_values;

/// The target of commands and changes of state, which are logged each time within a budget.
const EVENT: &str = "event";
/// The target of what is never held back.
pub(crate) const ALWAYS: &str = "always";

static THROTTLE: LazyLock<Mutex<Throttle>> = LazyLock::new(Mutex::default);
static QUEUE: Queue = Queue::new();

/// A gateway drops lines that nobody reads. Any other command waits for its reader.
pub(crate) fn start(format: LogFormat, level: Level, is_gateway: bool) {
    let thread = std::thread::Builder::new().name("log".to_owned());
    let writer = match is_gateway && thread.spawn(|| QUEUE.drain_into(io::stderr())).is_ok() {
        true => BoxMakeWriter::new(|| &QUEUE),
        false => BoxMakeWriter::new(io::stderr),
    };
    let output = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
    let output = match format {
        LogFormat::Json => output
            .json()
            .flatten_event(true)
            .with_target(false)
            .with_current_span(false)
            .with_span_list(false)
            .boxed(),
        LogFormat::Text => output.event_format(Text { journal: writes_to_journal() }).boxed(),
    };
    // This fails only if logging has started already.
    let _ =
        registry().with(LevelFilter::from_level(level)).with(HoldRepeats).with(output).try_init();
}

/// Waits a little for the lines so far to be written. False if they were not.
pub(crate) fn drained() -> bool {
    QUEUE.drained()
}

pub(crate) fn lines_dropped() -> u64 {
    QUEUE.dropped()
}

/// Logs how often each held-back line has repeated, if its time has come or with `all`.
pub(crate) fn report_repeats(all: bool) {
    if let lines @ 1.. = QUEUE.take_unreported() {
        tracing::warn!(target: ALWAYS, "dropped {lines} lines of the log, since nothing read them");
    }
    let repeats = THROTTLE.lock().map(|mut throttle| throttle.take_repeats(Instant::now(), all));
    for (line, times) in repeats.unwrap_or_default() {
        tracing::warn!(target: ALWAYS, "repeated {times} more times: {line}");
    }
}

pub(crate) fn log_diagnostics(diagnostics: &[Diagnostic]) {
    for Diagnostic { severity, place, message, help } in diagnostics {
        let help = Some(help.as_str()).filter(|help| !help.is_empty());
        match severity {
            Severity::Error => tracing::error!(target: ALWAYS, help, "{place}: {message}"),
            Severity::Warning => tracing::warn!(target: ALWAYS, help, "{place}: {message}"),
        }
    }
}

fn writes_to_journal() -> bool {
    let own = io::stderr()
        .as_fd()
        .try_clone_to_owned()
        .and_then(|stream| std::fs::File::from(stream).metadata());
    let named = std::env::var("JOURNAL_STREAM");
    !io::stderr().is_terminal()
        && own.is_ok_and(|file| named == Ok(format!("{}:{}", file.dev(), file.ino())))
}

/// An event's message, then its other fields.
/// The line, and for a write its outline.
fn line_of(event: &Event<'_>) -> (String, Option<String>) {
    #[derive(Default)]
    struct Parts {
        message: String,
        fields: String,
        command_at: Option<usize>,
    }

    impl Visit for Parts {
        fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
            if field.name() == "command" {
                self.command_at = Some(self.fields.len());
            }
            match field.name() {
                "message" => self.message = format!("{value:?}"),
                name => self.fields.push_str(&format!(" {name}={value:?}")),
            }
        }
    }

    let mut parts = Parts::default();
    event.record(&mut parts);
    let Parts { message, fields, command_at } = parts;
    let outline = command_at.map(|at| fields.split_at(at));
    let outline = outline.map(|(who, what)| format!("{message}{who}{}", without_values(what)));
    (message + &fields, outline)
}

struct HoldRepeats;

impl<S: Subscriber> Layer<S> for HoldRepeats {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let source = event.metadata();
        source.target() == ALWAYS
            || THROTTLE.lock().is_ok_and(|mut throttle| {
                let (line, outline) = line_of(event);
                let is_event = source.target() == EVENT;
                throttle.admits(source.name(), line, outline, is_event, Instant::now())
            })
    }
}

struct Text {
    /// The journal has its own timestamps, and reads the priority from a prefix.
    journal: bool,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Text
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (level, line) = (*event.metadata().level(), printable(&line_of(event).0));
        if !self.journal {
            let now = jiff::Timestamp::try_from(SystemTime::now()).unwrap_or(jiff::Timestamp::MAX);
            return writeln!(writer, "{now:.3} {level:>5} {line}");
        }
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        writeln!(writer, "<{priority}>{line}")
    }
}
