//! What the poller publishes of a battery, for readers that take no lock.

use std::sync::Arc;
use std::sync::atomic::{
    AtomicBool, AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption, Guard};
use codec::{Address, Values};

use crate::cyclic::{Held, Release as Cause};
use crate::memory::{FrameLists, FrameMemory};

/// One whole answer.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub values: Values,
    /// When the last answer with the battery's voltage ended.
    pub heard: Duration,
    /// Counts the battery's snapshots, from 1.
    pub number: u64,
    /// The protocol that the battery evidently speaks, where the configured one misreads it.
    pub misread_dialect: Option<&'static str>,
    /// The reader judges freshness by this, so a dead poller cannot keep a snapshot alive.
    pub(crate) fresh_until: Duration,
}

impl Snapshot {
    pub fn is_fresh(&self, now: Duration) -> bool {
        now < self.fresh_until
    }

    pub fn fresh_until(&self) -> Duration {
        self.fresh_until
    }
}

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Duration,
    /// When the battery last answered.
    pub heard: Duration,
    /// The battery has been stale since its last snapshot, or there was none.
    pub follows_gap: bool,
}

/// Sees each of a battery's answers before any reader does, on the poller's thread.
pub trait Reviser: std::fmt::Debug + Send + Sync {
    fn revise(&self, values: &mut Values, moment: Moment);

    /// The battery has reported a new condition while it is not served.
    fn withheld(&self, _values: &Values, _now: Duration) {}

    /// Why the battery's `wake` must be released, by the values that were revised last.
    fn release_due(&self) -> Option<Cause> {
        None
    }

    /// The battery's frames have fallen back, for one cause. `last` is what it last said.
    fn released(&self, _ended: &[Held], _last: Option<&Values>, _now: Duration) {}

    /// The battery's [`FrameMemory`] may have changed.
    fn remembered(&self) {}

    /// The battery has gone stale. `last` is what it last said.
    fn lost(&self, last: &Values, now: Duration);
}

#[derive(Debug, Default)]
pub struct Published {
    snapshot: ArcSwapOption<Snapshot>,
    reviser: ArcSwapOption<Box<dyn Reviser>>,
    wants_revision: AtomicBool,
    frame_lists: ArcSwap<FrameLists>,
    memory: ArcSwapOption<FrameMemory>,
    follows_slow_cycles: AtomicBool,
    freeze_warning: ArcSwapOption<String>,
    label: ArcSwapOption<String>,
    missing_messages: ArcSwapOption<String>,
    source: ArcSwapOption<Address>,
    sender_warning: ArcSwapOption<String>,
    changes: AtomicU64,
    /// In ms.
    answers_until: AtomicU64,
    pub frames_received: Counter,
    pub frames_rejected: Counter,
    pub values_rejected: Counter,
    pub timeouts: Counter,
}

impl Published {
    /// The last snapshot, fresh or not.
    pub fn load(&self) -> Guard<Option<Arc<Snapshot>>> {
        self.snapshot.load()
    }

    /// Goes up after each change of what [`Self::load`] gives, and of the battery's memory.
    pub fn changes(&self) -> u64 {
        self.changes.load(Acquire)
    }

    /// Whether the battery answers, and has yet to be served.
    pub fn is_joining(&self, now: Duration) -> bool {
        now < Duration::from_millis(self.answers_until.load(Relaxed))
    }

    pub(crate) fn set_joining_until(&self, time: Duration) {
        self.answers_until.store(time.as_millis() as u64, Relaxed);
    }

    /// Sets what the log calls the battery, in place of its address.
    pub fn set_label(&self, label: String) {
        self.label.store(Some(Arc::new(label)));
    }

    pub fn set_reviser(&self, reviser: Box<dyn Reviser>) {
        self.reviser.store(Some(Arc::new(reviser)));
    }

    /// Has the last answer published again when the bus is next reconfigured, for a reviser whose
    /// rules have changed.
    pub fn request_revision(&self) {
        self.wants_revision.store(true, Relaxed);
    }

    /// A battery that is online takes them up when the bus is next reconfigured.
    pub fn set_frame_lists(&self, lists: FrameLists) {
        self.frame_lists.store(Arc::new(lists));
    }

    /// Where the battery keeps its bad news and what it is expected to send, and finds them again.
    pub fn set_memory(&self, memory: Arc<FrameMemory>) {
        self.memory.store(Some(memory));
    }

    /// Lets `stale_after` grow with the cycle of a battery that broadcasts slowly.
    pub fn follow_slow_cycles(&self, follows: bool) {
        self.follows_slow_cycles.store(follows, Relaxed);
    }

    /// Whether the battery is stale because its life counter stands still.
    pub fn is_frozen(&self) -> bool {
        self.freeze_warning.load().is_some()
    }

    /// The same, in words that follow the battery's name.
    pub fn freeze_warning(&self) -> Option<String> {
        self.freeze_warning.load().as_deref().cloned()
    }

    /// Which bound messages of a DBC file have not come, in words that follow the battery's name.
    pub fn missing_messages(&self) -> Option<String> {
        self.missing_messages.load().as_deref().cloned()
    }

    /// Where several devices may speak of the battery's instance, takes only this source address.
    pub fn set_source(&self, source: Option<Address>) {
        self.source.store(source.map(Arc::new));
    }

    /// What is wrong with the devices that speak of the battery's instance, in words that follow
    /// the battery's name.
    pub fn sender_warning(&self) -> Option<String> {
        self.sender_warning.load().as_deref().cloned()
    }

    pub(crate) fn frame_lists(&self) -> Arc<FrameLists> {
        self.frame_lists.load_full()
    }

    pub(crate) fn memory(&self) -> Option<Arc<FrameMemory>> {
        self.memory.load_full()
    }

    pub(crate) fn note_remembered(&self) {
        self.changes.fetch_add(1, Release);
        self.reviser.load().iter().for_each(|reviser| reviser.remembered());
    }

    pub(crate) fn source(&self) -> Option<Address> {
        self.source.load().as_deref().copied()
    }

    pub(crate) fn set_sender_warning(&self, words: Option<String>) {
        self.sender_warning.store(words.map(Arc::new));
    }

    pub(crate) fn set_missing_messages(&self, words: Option<String>) {
        self.missing_messages.store(words.map(Arc::new));
    }

    pub(crate) fn set_freeze_warning(&self, words: Option<String>) {
        self.freeze_warning.store(words.map(Arc::new));
    }

    pub(crate) fn follows_slow_cycles(&self) -> bool {
        self.follows_slow_cycles.load(Relaxed)
    }

    pub(crate) fn note_withheld(&self, values: &Values, now: Duration) {
        self.reviser.load().iter().for_each(|reviser| reviser.withheld(values, now));
    }

    pub(crate) fn take_revision_request(&self) -> bool {
        self.wants_revision.swap(false, Relaxed)
    }

    pub(crate) fn revise(&self, values: &mut Values, heard: Duration, now: Duration) {
        if let Some(reviser) = self.reviser.load().as_deref() {
            let follows_gap = !self.load().as_ref().is_some_and(|last| last.is_fresh(now));
            reviser.revise(values, Moment { now, heard, follows_gap });
        }
    }

    pub(crate) fn release_due(&self) -> Option<Cause> {
        self.reviser.load().as_deref()?.release_due()
    }

    pub(crate) fn note_released(&self, ended: &[Held], now: Duration) {
        let last = self.load();
        let last = last.as_deref().map(|snapshot| &snapshot.values);
        self.reviser.load().iter().for_each(|reviser| reviser.released(ended, last, now));
    }

    pub(crate) fn label(&self) -> Option<String> {
        self.label.load().as_deref().cloned()
    }

    pub(crate) fn store(&self, snapshot: Arc<Snapshot>) {
        self.snapshot.store(Some(snapshot));
        self.changes.fetch_add(1, Release);
    }

    /// Makes the last snapshot stale at once.
    pub(crate) fn withdraw(&self, now: Duration) {
        if let Some(last) = self.load().as_deref() {
            self.store(Arc::new(Snapshot { fresh_until: Duration::ZERO, ..last.clone() }));
            self.reviser.load().iter().for_each(|reviser| reviser.lost(&last.values, now));
        }
    }
}
