//! The state folder: its lock, and the files of counters and events.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::format::{self, Unreadable};
use super::standing;
use crate::history::{Event, StoredCounters, StoredStanding};

const COUNTERS: [&str; 2] = ["counters.json", "counters.previous.json"];
const STANDING: &str = "standing.json";
const EVENTS: &str = "events.jsonl";
/// The events are written anew, without the oldest, before their file outgrows this.
const MAX_FILE: u64 = 1_000_000;

pub(super) struct Folder {
    path: PathBuf,
    /// Holds the lock.
    handle: File,
    /// `None` while the file must be written anew.
    events_size: Option<u64>,
    /// By file: its stamp when we last read or wrote it.
    stamps: BTreeMap<&'static str, Stamp>,
}

/// A file's size and the time of its last change, which no copy can forge. `None` without the file.
type Stamp = Option<(u64, i64, i64)>;

pub(super) struct Stored {
    pub(super) counters: Vec<StoredCounters>,
    pub(super) standing: Vec<StoredStanding>,
    pub(super) events: Vec<Event>,
}

/// Names the file in an error.
pub(super) fn at<T>(path: &Path, result: io::Result<T>) -> io::Result<T> {
    result.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
}

impl Folder {
    /// The error is `ResourceBusy` if another gateway has the folder.
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let handle = at(path, fs::create_dir_all(path).and_then(|()| File::open(path)))?;
        if let Err(TryLockError::WouldBlock) = handle.try_lock() {
            let message = format!("another gateway is using the state_dir {}", path.display());
            return Err(io::Error::new(ErrorKind::ResourceBusy, message));
        }
        Ok(Self { path: path.to_owned(), handle, events_size: None, stamps: BTreeMap::new() })
    }

    /// False once its path leads elsewhere: it was deleted or replaced, or a disk was mounted over it.
    /// Likewise once another program has changed or deleted one of its files.
    pub(super) fn is_in_place(&self) -> bool {
        let identity = |file: io::Result<fs::Metadata>| {
            file.ok().map(|metadata| (metadata.dev(), metadata.ino()))
        };
        identity(fs::metadata(&self.path)) == identity(self.handle.metadata())
            && self.stamps.iter().all(|(name, stamp)| self.stamp(name) == *stamp)
    }

    fn stamp(&self, name: &str) -> Stamp {
        let file = fs::metadata(self.path.join(name)).ok()?;
        Some((file.len(), file.ctime(), file.ctime_nsec()))
    }

    fn note_stamp(&mut self, name: &'static str) {
        self.stamps.insert(name, self.stamp(name));
    }

    fn read_file(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        let (path, mut text) = (self.path.join(name), Vec::new());
        match File::open(&path).and_then(|file| file.take(2 * MAX_FILE).read_to_end(&mut text)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            result => at(&path, result).map(|_| Some(text)),
        }
    }

    /// Changes nothing unless every file is of a version that we know.
    pub(super) fn read(&mut self) -> io::Result<Stored> {
        let newer = |name, version| {
            let cause = format!(
                "it has version {version}, from a newer bmsgate, so the folder is left as it is"
            );
            at(&self.path.join(name), Err(io::Error::other(cause)))
        };
        let (mut rows, mut damaged) = (None, Vec::new());
        for name in COUNTERS {
            match self.read_file(name)?.map(|text| format::read_counters(&text)) {
                Some(Ok(read)) => rows = rows.or(Some(read)),
                Some(Err(Unreadable::Damaged)) => damaged.push(name),
                Some(Err(Unreadable::Newer(version))) => return newer(name, version),
                None => {}
            }
        }
        let mut standing = Vec::new();
        match self.read_file(STANDING)?.map(|text| standing::read(&text)) {
            Some(Ok(read)) => standing = read,
            Some(Err(Unreadable::Damaged)) => damaged.push(STANDING),
            Some(Err(Unreadable::Newer(version))) => return newer(STANDING, version),
            None => {}
        }
        let mut events = Vec::new();
        if let Some(text) = self.read_file(EVENTS)? {
            let is_whole;
            (events, is_whole) = match format::read_events(&text) {
                Ok(read) => read,
                Err(version) => return newer(EVENTS, version),
            };
            let takes_more_lines = is_whole && text.ends_with(b"\n");
            self.events_size = takes_more_lines.then_some(text.len() as u64);
            damaged.extend((!is_whole).then_some(EVENTS));
        }
        damaged.into_iter().for_each(|name| self.set_aside(name));
        [COUNTERS[0], STANDING, EVENTS].into_iter().for_each(|name| self.note_stamp(name));
        Ok(Stored { counters: rows.unwrap_or_default(), standing, events })
    }

    /// By the wall clock. One that has gone back gives 0.
    pub(super) fn age_of_counters(&self) -> Duration {
        let saved = COUNTERS.iter().find_map(|name| fs::metadata(self.path.join(name)).ok());
        saved.and_then(|file| file.modified().ok()?.elapsed().ok()).unwrap_or_default()
    }

    fn set_aside(&self, name: &str) {
        let (path, aside) = (self.path.join(name), self.path.join(format!("{name}.damaged")));
        let effect = match name {
            STANDING => "a stop from before the start now stands only if the battery repeats it",
            _ => "the last good state is used",
        };
        tracing::warn!(target: crate::logging::ALWAYS, "{} is damaged, and is set aside; {effect}", path.display());
        // On a disk that refuses this, the next save fails too, and says so.
        let _ = fs::rename(path, &aside).and_then(|()| {
            let file = File::options().write(true).open(aside)?;
            file.set_len(file.metadata()?.len().min(MAX_FILE / 2))
        });
    }

    /// At any moment, `name` or else `previous` is whole.
    fn replace(
        &mut self,
        name: &'static str,
        previous: Option<&str>,
        text: &str,
    ) -> io::Result<()> {
        let (path, draft) = (self.path.join(name), self.path.join("draft"));
        let written = File::create(&draft).and_then(|mut file| {
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            if let Some(previous) = previous.filter(|_| path.exists()) {
                fs::rename(&path, self.path.join(previous))?;
            }
            fs::rename(&draft, &path)
        });
        if written.is_err() {
            let _ = fs::remove_file(draft);
        }
        self.note_stamp(name);
        at(&path, written.and_then(|()| self.handle.sync_all()))
    }

    pub(super) fn save_counters(&mut self, rows: &[StoredCounters]) -> io::Result<()> {
        self.replace(COUNTERS[0], Some(COUNTERS[1]), &format::counters_text(rows))
    }

    pub(super) fn save_standing(&mut self, rows: &[StoredStanding]) -> io::Result<()> {
        self.replace(STANDING, None, &standing::text(rows))
    }

    pub(super) fn write_events_anew(&mut self) {
        self.events_size = None;
    }

    pub(super) fn lacks_events(&self) -> bool {
        self.events_size.is_none()
    }

    pub(super) fn save_events(&mut self, new: &[Arc<Event>], all: &[Arc<Event>]) -> io::Result<()> {
        let lines = |events: &[Arc<Event>]| {
            events.iter().map(|event| format::event_line(event)).collect::<String>()
        };
        let (path, text) = (self.path.join(EVENTS), lines(new));
        let grown = self.events_size.take().map(|size| size + text.len() as u64);
        self.events_size = Some(match grown.filter(|size| *size <= MAX_FILE) {
            Some(size) => {
                let append = |mut file: File| {
                    file.write_all(text.as_bytes()).and_then(|()| file.sync_data())
                };
                let appended = File::options().append(true).open(&path).and_then(append);
                self.note_stamp(EVENTS);
                at(&path, appended)?;
                size
            }
            None => {
                let text =
                    format::events_heading() + &fitting_lines(all, MAX_FILE as usize * 3 / 4);
                self.replace(EVENTS, None, &text)?;
                text.len() as u64
            }
        });
        Ok(())
    }
}

/// The lines of the events that fit `room`: those of the highest priority first, and of them the latest.
fn fitting_lines(events: &[Arc<Event>], mut room: usize) -> String {
    let mut places: Vec<_> = (0..events.len()).collect();
    places.sort_by_key(|place| (events[*place].priority(), *place));
    let mut lines = vec![String::new(); events.len()];
    for place in places.into_iter().rev() {
        let line = format::event_line(&events[place]);
        let Some(left) = room.checked_sub(line.len()) else { break };
        (room, lines[place]) = (left, line);
    }
    lines.concat()
}
