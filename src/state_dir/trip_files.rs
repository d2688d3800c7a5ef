//! The saved frames of trips, as candump logs. The oldest make room.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use can_log::CandumpLine;
use codec::Frame;

use super::folder::at;
use crate::history::TripFrames;

/// With the other files, under 32 MB.
pub(super) const MAX_BYTES: u64 = 27_000_000;
const DISK_BLOCK: u64 = 4096;
/// Ends the name of a file that lacks its last part.
const UNFINISHED: &str = ".part";

pub(super) struct TripFiles {
    path: PathBuf,
    /// Names and sizes, the oldest first.
    files: VecDeque<(String, u64)>,
}

/// No line is longer.
fn line_bytes(frame: &Frame) -> u64 {
    37 + 2 * frame.data().len() as u64
}

/// Of a bus so busy that one part would fill the folder, only its end.
pub(super) fn bytes(frames: &TripFrames) -> u64 {
    frames
        .excerpt
        .frames()
        .map(|(_, frame)| line_bytes(&frame))
        .sum::<u64>()
        .min(MAX_BYTES / 2 - DISK_BLOCK)
}

impl TripFiles {
    pub(super) fn open(path: &Path) -> Self {
        let mut found = Vec::new();
        for entry in fs::read_dir(path).into_iter().flatten().flatten() {
            let (Ok(name), Ok(metadata)) = (entry.file_name().into_string(), entry.metadata())
            else {
                continue;
            };
            let finished = name.strip_suffix(UNFINISHED).unwrap_or(&name);
            if finished.ends_with(".log") && metadata.is_file() {
                if finished != name {
                    let _ = finish_after_crash(&entry.path(), &path.join(finished));
                }
                found.push((metadata.modified().ok(), finished.to_owned(), metadata.len()));
            }
        }
        found.sort();
        let files = found.into_iter().map(|(_, name, size)| (name, size)).collect();
        let mut opened = Self { path: path.to_owned(), files };
        opened.make_room(0);
        opened
    }

    pub(super) fn finished(&self) -> impl Iterator<Item = &String> {
        self.files.iter().map(|(name, _)| name).filter(|name| !name.ends_with(UNFINISHED))
    }

    fn make_room(&mut self, needed: u64) {
        let on_disk = |size: u64| size.next_multiple_of(DISK_BLOCK).max(DISK_BLOCK);
        let mut used: u64 = self.files.iter().map(|(_, size)| on_disk(*size)).sum();
        while used + on_disk(needed) > MAX_BYTES
            && let Some((name, size)) = self.files.pop_front()
        {
            let _ = fs::remove_file(self.path.join(name));
            used -= on_disk(size);
        }
    }

    /// Whether the first part of this file is there.
    pub(super) fn has_begun(&self, frames: &TripFrames) -> bool {
        self.files.iter().any(|(name, _)| name.strip_suffix(UNFINISHED) == Some(&frames.file))
    }

    pub(super) fn save(&mut self, frames: &TripFrames, bytes: u64) -> io::Result<()> {
        let part = format!("{}{UNFINISHED}", frames.file);
        let begun = self.files.iter().position(|(name, _)| *name == part);
        let size = begun.and_then(|at| self.files.remove(at)).map_or(0, |(_, size)| size) + bytes;
        self.make_room(size);
        let path = self.path.join(&part);
        let name = if frames.is_last { &frames.file } else { &part };
        let written = fs::create_dir_all(&self.path)
            .and_then(|()| append(&path, frames, bytes))
            .and_then(|()| fs::rename(&path, self.path.join(name)))
            .and_then(|()| File::open(&self.path)?.sync_all());
        match written {
            Ok(()) => self.files.push_back((name.clone(), size)),
            Err(_) => drop(fs::remove_file(&path)),
        }
        at(&path, written)
    }
}

fn append(path: &Path, frames: &TripFrames, bytes: u64) -> io::Result<()> {
    let mut file = BufWriter::new(File::options().create(true).append(true).open(path)?);
    let mut left: u64 = frames.excerpt.frames().map(|(_, frame)| line_bytes(&frame)).sum();
    for (time, frame) in frames.excerpt.frames() {
        if left <= bytes {
            writeln!(
                file,
                "{}",
                CandumpLine { time: frames.epoch + time, interface: "can0", frame }
            )?;
        }
        left -= line_bytes(&frame);
    }
    file.into_inner()?.sync_data()
}

/// Half a line could pass for a shorter frame, so it goes.
fn finish_after_crash(part: &Path, finished: &Path) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(part)?;
    let start = file.metadata()?.len().saturating_sub(DISK_BLOCK);
    let mut tail = [0; DISK_BLOCK as usize];
    let read = file.read_at(&mut tail, start)?;
    let whole = tail[..read].iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1);
    file.set_len(start + whole as u64)?;
    fs::rename(part, finished)
}
