//! The config's `state_dir`: saves the [`crate::history`] to that folder, and restores it at a start.
//!
//! A thread of its own does all the I/O, so no disk can hold up a poll or a read.

mod folder;
mod format;
mod standing;
#[cfg(test)]
mod tests;
mod trip_files;
mod writer;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use arc_swap::ArcSwap;
use can_poller::Clock;

use self::writer::HistoryWriter;
use crate::history::{History, Storage, TripFrames};

const TICK: Duration = Duration::from_secs(15);
/// How long a start and a stop wait for a disk that hangs.
const PATIENCE: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(10)];
const MAX_JOBS: usize = 512;

enum Job {
    Changed,
    Reloaded,
    Frames(TripFrames),
    Stop(SyncSender<()>),
    #[cfg(test)]
    CatchUp(SyncSender<()>),
}

pub(crate) struct StateDir {
    path: PathBuf,
    jobs: SyncSender<Job>,
    /// A [`Job::Changed`] is waiting.
    is_woken: AtomicBool,
    works: AtomicBool,
    trips: ArcSwap<BTreeSet<String>>,
}

impl StateDir {
    /// Fills `history` from the folder. It fails only if another gateway has that.
    pub(crate) fn start(
        path: PathBuf,
        history: &Arc<History>,
        clock: Clock,
    ) -> io::Result<Arc<Self>> {
        let (jobs, queue) = mpsc::sync_channel(MAX_JOBS);
        let mut store = HistoryWriter::new(path.clone(), history.clone());
        let state = Arc::new(Self {
            path,
            jobs,
            is_woken: false.into(),
            works: false.into(),
            trips: ArcSwap::default(),
        });
        let ((report, opened), own) = (mpsc::sync_channel(1), state.clone());
        std::thread::Builder::new().name("state".to_owned()).spawn(move || {
            let busy = store.open().err().filter(|error| error.kind() == ErrorKind::ResourceBusy);
            own.trips.store(store.trip_names().into());
            let _ = report.send(busy);
            // Only now, since the start waits for that report.
            crate::background::give_way();
            own.work(store, &queue, clock);
        })?;
        if let Ok(Some(busy)) = opened.recv_timeout(PATIENCE[0]) {
            return Err(busy);
        }
        let _ = history.storage.set(state.clone());
        state.changed();
        Ok(state)
    }

    fn work(&self, mut store: HistoryWriter, queue: &Receiver<Job>, clock: Clock) {
        loop {
            let (job, now) = (queue.recv_timeout(TICK), clock.now());
            let result = match job {
                Ok(Job::Changed) | Err(RecvTimeoutError::Timeout) => {
                    self.is_woken.store(false, SeqCst);
                    store.save(now, false)
                }
                Ok(Job::Reloaded) => store.save(now, true),
                // Each job puts the tick off, so each saves what is due.
                Ok(Job::Frames(frames)) => {
                    store.save_frames(&frames, now).and(store.save(now, false))
                }
                Ok(Job::Stop(done)) => {
                    self.report(store.close(now).map(|()| true));
                    // The folder's lock goes first, so that the next gateway can have it.
                    return drop((store, done));
                }
                #[cfg(test)]
                Ok(Job::CatchUp(done)) => {
                    let _ = done.send(());
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => return,
            };
            self.report(result);
            self.trips.store(store.trip_names().into());
        }
    }

    fn report(&self, wrote: io::Result<bool>) {
        match wrote {
            Ok(wrote) => drop(self.works.fetch_or(wrote, SeqCst)),
            Err(error) => {
                self.works.store(false, SeqCst);
                tracing::warn!("cannot keep the state, and go on without: {error}");
            }
        }
    }

    /// Whether the last write succeeded.
    pub(crate) fn works(&self) -> bool {
        self.works.load(SeqCst)
    }

    /// The path of a trip's frames, if that file is there.
    pub(crate) fn trip(&self, name: &str) -> Option<PathBuf> {
        self.trips.load().contains(name).then(|| self.path.join(writer::TRIPS).join(name))
    }

    pub(crate) fn reloaded(&self) {
        let _ = self.jobs.try_send(Job::Reloaded);
    }

    /// Waits for the jobs that the thread has been given, and adds none that saves.
    #[cfg(test)]
    pub(crate) fn catch_up(&self) {
        let (done, waiting) = mpsc::sync_channel(0);
        self.jobs.send(Job::CatchUp(done)).unwrap();
        waiting.recv().unwrap();
    }

    pub(crate) fn stop(&self) {
        let (done, waiting) = mpsc::sync_channel(0);
        let is_asked = self.jobs.try_send(Job::Stop(done)).is_ok();
        if !is_asked || waiting.recv_timeout(PATIENCE[1]) == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("the disk does not answer, so the state was not saved");
        }
    }
}

impl Storage for StateDir {
    fn changed(&self) {
        if !self.is_woken.swap(true, SeqCst) {
            let _ = self.jobs.try_send(Job::Changed);
        }
    }

    fn save(&self, frames: TripFrames) {
        let _ = self.jobs.try_send(Job::Frames(frames));
    }
}
