//! What is remembered of one battery or bank. It outlives a reload, and follows the unit's name.

use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use battery_rules::{Change, Energy, Latches, Meter};
use can_poller::FrameMemory;
use codec::{CanId, Conditions, Direction, ENERGY, Rating, Values, Word};

use super::locked;
use super::stops::LoggedStops;

/// What the event log has been told, so that it is told only of changes.
#[derive(Debug, Default)]
pub(super) struct LoggedState {
    pub(super) latches: Latches,
    /// The conditions that an answer of this run has had set.
    ever_set: [u16; 3],
    pub(super) is_lost: bool,
    pub(super) stops: LoggedStops,
    pub(super) missing_frames: Vec<CanId>,
    /// For a bank, by name.
    pub(super) idle_members: Vec<String>,
}

impl LoggedState {
    /// A condition ends too when its frame was a stray, or is in `without`.
    /// Otherwise it would stay open for ever, and hide the next trip of its kind.
    pub(super) fn update_latches(&mut self, values: &Values) -> Vec<Change> {
        let mut as_good_as_known = Values::default();
        for (word, ever_set) in Word::ALL.into_iter().zip(&mut self.ever_set) {
            let Conditions { set, known } = values.conditions(word);
            *ever_set |= set;
            let forgotten = *ever_set & !values.missing_conditions(word);
            as_good_as_known.set_conditions(word, Conditions { set, known: known | forgotten });
        }
        self.latches.update(&as_good_as_known)
    }
}

/// Readers see the copies beside the locks.
#[derive(Debug, Default)]
pub(crate) struct UnitHistory {
    pub(crate) frames: Arc<FrameMemory>,
    /// Each two members of a bank that were last seen too far apart. Their names may change.
    pub(crate) apart: ArcSwap<Vec<[Arc<UnitHistory>; 2]>>,
    /// A bank has heard out its members, in this run.
    pub(crate) has_started: AtomicBool,
    meter: Mutex<Meter>,
    logged: Mutex<LoggedState>,
    latched: AtomicU64,
    /// The faults that a bank has raised itself. They are not stored.
    bank_faults: AtomicU16,
    /// The bits of an `f64`.
    kwh: [AtomicU64; 2],
}

impl UnitHistory {
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut LoggedState) -> T) -> T {
        let mut logged = locked(&self.logged);
        let result = change(&mut logged);
        let words = logged.latches.latched.iter().rev();
        self.latched.store(words.fold(0, |all, word| all << 16 | u64::from(*word)), Relaxed);
        result
    }

    pub(crate) fn latched(&self) -> [u16; 3] {
        let all = self.latched.load(Relaxed);
        [0, 16, 32].map(|shift| (all >> shift) as u16)
    }

    /// Adds `faults`, and gives all that are latched. It takes no lock.
    pub(crate) fn latch_bank_faults(&self, faults: u16) -> u16 {
        faults | self.bank_faults.fetch_or(faults, Relaxed)
    }

    pub(crate) fn acknowledge(&self) {
        self.bank_faults.store(0, Relaxed);
        self.change(|logged| logged.latches.acknowledge());
    }

    /// As last served, while the battery is stale too.
    pub(crate) fn kwh(&self) -> [f64; 2] {
        self.kwh.each_ref().map(|bits| f64::from_bits(bits.load(Relaxed)))
    }

    fn show_kwh(&self, kwh: [Option<f64>; 2]) {
        for (copy, kwh) in self.kwh.iter().zip(kwh) {
            kwh.into_iter().for_each(|kwh| copy.store(kwh.to_bits(), Relaxed));
        }
    }

    pub(crate) fn set_battery(&self, rating: Rating, may_have_own_counters: bool) {
        locked(&self.meter).set_battery(rating, may_have_own_counters);
    }

    /// Counts one answer, and puts the totals into its `values`.
    pub(crate) fn count_energy(&self, values: &mut Values, heard: Duration, follows_gap: bool) {
        let mut meter = locked(&self.meter);
        if follows_gap {
            meter.resume();
        }
        meter.apply(values, heard);
        self.show_kwh(ENERGY.map(|field| values.number(field)));
    }

    /// For a bank, which has its totals from its members.
    pub(crate) fn set_totals(&self, kwh: [f64; 2]) {
        locked(&self.meter).counters = kwh.map(Energy::Counted);
        self.show_kwh(kwh.map(Some));
    }

    pub(super) fn counters(&self) -> [Energy; 2] {
        locked(&self.meter).counters
    }

    pub(super) fn is_blank(&self) -> bool {
        (self.kwh(), self.latched()) == ([0.0; 2], [0; 3])
            && self.frames.frames().is_empty()
            && self.apart.load().is_empty()
    }

    pub(super) fn rise_to(&self, stored: [Energy; 2], latched: [u16; 3]) {
        let own = self.counters();
        let lacking = Direction::BOTH.map(|direction| match own[direction] {
            Energy::Own(_) => stored[direction],
            Energy::Counted(kwh) => Energy::Counted((stored[direction].kwh() - kwh).max(0.0)),
        });
        self.continue_from(lacking, latched, Duration::ZERO);
    }

    /// `age` is how long ago these were stored.
    pub(super) fn continue_from(&self, energy: [Energy; 2], latched: [u16; 3], age: Duration) {
        let mut meter = locked(&self.meter);
        meter.continue_from(energy);
        meter.was_off_for(age);
        self.show_kwh(meter.counters.map(|counter| Some(counter.kwh())));
        self.change(|logged| {
            logged
                .latches
                .latched
                .iter_mut()
                .zip(latched)
                .for_each(|(flags, stored)| *flags |= stored);
        });
    }
}
