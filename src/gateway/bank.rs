//! A bank's reading. Who is online is judged at each read, so a stale member leaves at once.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use battery_rules::{BankPast, BankRules, Member, Shares, StaleMember, Verdict};
use can_poller::Snapshot;
use codec::{Direction, ENERGY, Limits, LinkStatus, Word, bit, tidy};

use super::battery::Battery;
use crate::config::BankConfig;
use crate::history::{EventRecorder, UnitHistory, locked};

/// At the gateway's start the members come one by one. For this long, a bank waits for those
/// that are silent, and that is no stop to log.
pub(super) const START_UP_GRACE: Duration = Duration::from_secs(5);
/// The changes of a verdict that are kept between two calls of [`Bank::record`].
const MAX_UNRECORDED: usize = 16;

pub(super) struct BankSnapshot {
    pub(super) bank: battery_rules::Bank,
    own_faults: u16,
    /// A member that is not served can report a fault, and has no snapshot to show for it.
    stale_members_faults: u16,
    /// The number of each member's snapshot; `None` for one that was left out.
    snapshot_numbers: Vec<Option<u64>>,
}

pub(crate) struct Bank {
    pub(super) members: Vec<Arc<Battery>>,
    rules: BankRules,
    limits: Limits,
    shares: ArcSwap<Shares>,
    recorder: EventRecorder,
    /// What keeps the energy totals from stepping when a config changes the members.
    kwh_offset: [f64; 2],
    last: ArcSwapOption<BankSnapshot>,
    /// A read must not wait for the log, so it leaves here the stops that it was first to see.
    unrecorded: Mutex<Vec<Arc<BankSnapshot>>>,
}

impl Bank {
    /// `previous` is the bank that had its unit id before a reload.
    pub(super) fn new(
        members: Vec<Arc<Battery>>,
        config: &BankConfig,
        recorder: EventRecorder,
        previous: Option<&Self>,
    ) -> Self {
        let rearranged = |bank: &Self| {
            let places = bank.members.iter().enumerate();
            let places =
                HashMap::<_, _>::from_iter(places.map(|(at, old)| (Arc::as_ptr(&old.record), at)));
            let place = |member: &Arc<Battery>| places.get(&Arc::as_ptr(&member.record)).copied();
            bank.shares.load().rearranged(&Vec::from_iter(members.iter().map(place)))
        };
        let mut bank = Self {
            shares: ArcSwap::from_pointee(previous.map(rearranged).unwrap_or_default()),
            members,
            rules: config.rules,
            limits: config.limits,
            recorder,
            kwh_offset: [0.0; 2],
            last: ArcSwapOption::empty(),
            unrecorded: Mutex::default(),
        };
        let (before, now) = (bank.recorder.record.kwh(), bank.kwh());
        if before != [0.0; 2] {
            bank.kwh_offset = Direction::BOTH.map(|direction| before[direction] - now[direction]);
        }
        bank
    }

    /// A stale member counts with its last figures, so that the sums never fall.
    fn kwh(&self) -> [f64; 2] {
        Direction::BOTH.map(|direction| {
            let members = self.members.iter().map(|member| member.record.kwh()[direction]);
            tidy(members.sum::<f64>() + self.kwh_offset[direction]).max(0.0)
        })
    }

    /// Logs the bank's stops, and keeps its totals. Call it every second, and before the bank ends.
    pub(super) fn record(&self, now: Duration) {
        self.recorder.record.set_totals(self.kwh());
        let mut link = LinkStatus::default();
        let current = self.current(now, &mut link).filter(|_| link.online);
        let current = current.unwrap_or_else(|| self.combine(&vec![None; self.members.len()], now));
        self.recorder.idle_members(self.idle_members(), &current.bank.values, now);
        let mut changes = std::mem::take(&mut *locked(&self.unrecorded));
        changes.push(current);
        for combined in changes {
            if now >= START_UP_GRACE || combined.snapshot_numbers.iter().all(Option::is_some) {
                self.recorder.combined(&combined.bank.values, &combined.bank.verdicts, now);
            }
        }
    }

    /// Also fills in `link`. With no member online, these are the values that were last served.
    pub(super) fn combined(
        &self,
        now: Duration,
        link: &mut LinkStatus<'_>,
    ) -> Option<Arc<BankSnapshot>> {
        let combined = self.current(now, link);
        let own = combined.as_ref().map_or(0, |combined| combined.own_faults);
        link.latched[Word::Fault as usize] |= self.recorder.record.latch_bank_faults(own);
        combined
    }

    /// The names of those that carry almost no current while the others are loaded.
    pub(super) fn idle_members(&self) -> Vec<String> {
        let shares = self.shares.load();
        let idle = shares.idle_members().filter_map(|place| self.members.get(place));
        idle.map(|member| member.config.unit.name.clone()).collect()
    }

    pub(super) fn has_started(&self) -> bool {
        self.recorder.record.has_started.load(Relaxed)
    }

    /// Clears the bank's own latches, and not its members'.
    pub(super) fn acknowledge(&self) {
        self.recorder.record.acknowledge();
    }

    fn current(&self, now: Duration, link: &mut LinkStatus<'_>) -> Option<Arc<BankSnapshot>> {
        let mut fresh = Vec::with_capacity(self.members.len());
        let mut last_heard = None;
        for member in &self.members {
            let snapshot = Option::clone(&member.published.load());
            member.add_counts(snapshot.as_deref(), link);
            last_heard = last_heard.max(snapshot.as_ref().map(|snapshot| snapshot.heard));
            fresh.push(snapshot.filter(|snapshot| snapshot.is_fresh(now)));
        }
        let online = fresh.iter().flatten();
        link.members = Some((fresh.len(), online.clone().count()));
        link.online = online.clone().next().is_some();
        link.age = online
            .map(|snapshot| snapshot.heard)
            .min()
            .or(last_heard)
            .map(|heard| now.saturating_sub(heard));

        let last = self.last.load_full();
        let is_unchanged = |last: &Arc<BankSnapshot>| {
            numbers(&fresh).eq(last.snapshot_numbers.iter().copied())
                && last.bank.past.has_started
                && last.stale_members_faults == self.faults_of_stale(&fresh)
        };
        if !link.online || last.as_ref().is_some_and(is_unchanged) {
            return last;
        }
        let combined = self.combine(&fresh, now);
        self.last.store(Some(combined.clone()));
        let has_news = last.is_none_or(|last| stops(&last).ne(stops(&combined)));
        if has_news
            && let Ok(mut unrecorded) = self.unrecorded.try_lock()
            && unrecorded.len() < MAX_UNRECORDED
        {
            unrecorded.push(combined.clone());
        }
        Some(combined)
    }

    /// Judges the bank by its past, and keeps what the next verdict needs.
    fn judge(
        &self,
        members: &[Option<Member<'_>>],
        stale: &[StaleMember<'_>],
    ) -> battery_rules::Bank {
        let (record, mut past) = (&self.recorder.record, BankPast::default());
        let earlier = record.apart.load_full();
        past.apart = earlier.iter().filter_map(|pair| self.names_of(pair)).collect();
        past.has_started = self.has_started();
        past.shares = Shares::clone(&self.shares.load());
        let bank = battery_rules::Bank::after(&past, members, stale, self.rules, &self.limits);
        if bank.past.shares != past.shares {
            self.shares.store(Arc::new(bank.past.shares.clone()));
        }
        record.has_started.fetch_or(bank.past.has_started, Relaxed);
        if bank.past.apart != past.apart || past.apart.len() < earlier.len() {
            let apart =
                Vec::from_iter(bank.past.apart.iter().filter_map(|pair| self.records_of(pair)));
            // Of two reads at once, the first decides. The next answer is judged afresh.
            record.apart.compare_and_swap(&earlier, Arc::new(apart));
            self.recorder.history.changed();
        }
        bank
    }

    /// `None` if one of the two has left the bank.
    fn names_of(&self, pair: &[Arc<UnitHistory>; 2]) -> Option<[String; 2]> {
        let find = |record| self.members.iter().find(|member| Arc::ptr_eq(&member.record, record));
        Some([find(&pair[0])?, find(&pair[1])?].map(|member| member.config.unit.name.clone()))
    }

    fn records_of(&self, pair: &[String; 2]) -> Option<[Arc<UnitHistory>; 2]> {
        let find =
            |name: &String| self.members.iter().find(|member| member.config.unit.name == *name);
        Some([find(&pair[0])?, find(&pair[1])?].map(|member| member.record.clone()))
    }

    fn faults_of_stale(&self, fresh: &[Option<Arc<Snapshot>>]) -> u16 {
        let stale = self.members.iter().zip(fresh).filter(|(_, snapshot)| snapshot.is_none());
        stale.fold(0, |all, (member, _)| all | member.memory.faults())
    }

    /// `fresh` has the snapshot of each member that is online.
    fn combine(&self, fresh: &[Option<Arc<Snapshot>>], now: Duration) -> Arc<BankSnapshot> {
        let stale_members_faults = self.faults_of_stale(fresh);
        let verdicts: Vec<_> =
            self.members.iter().map(|member| member.judge.verdicts.load_full()).collect();
        let members: Vec<_> = (self.members.iter().zip(fresh).zip(&verdicts))
            .map(|((member, snapshot), verdicts)| {
                let (name, snapshot) = (&member.config.unit.name, snapshot.as_ref()?);
                Some(
                    Member::new(name, &snapshot.values, verdicts.as_ref()?)
                        .heard_at(snapshot.heard),
                )
            })
            .collect();
        let stale = self.members.iter().zip(&members).filter(|(_, online)| online.is_none());
        let stale = Vec::from_iter(stale.map(|(member, _)| {
            let is_due = member.is_due(now);
            StaleMember::new(
                &member.config.unit.name,
                &member.config.rules,
                member.memory.faults(),
                is_due,
            )
        }));
        let mut bank = self.judge(&members, &stale);
        for (field, kwh) in ENERGY.into_iter().zip(self.kwh()) {
            let is_known =
                fresh.iter().flatten().any(|snapshot| snapshot.values.number(field).is_some());
            bank.values.set(field, is_known.then_some(kwh));
        }
        // At the start, members come one by one. That is no fault to keep.
        let has_lost_one = (self.members.iter().zip(fresh))
            .any(|(member, fresh)| fresh.is_none() && member.published.load().is_some());
        let own_faults = u16::from(has_lost_one) << bit::INTERNAL_COMMUNICATION
            | u16::from(bank.not_parallel.is_some()) << bit::OTHER_FAULT;
        let snapshot_numbers = numbers(fresh).collect();
        Arc::new(BankSnapshot { bank, own_faults, stale_members_faults, snapshot_numbers })
    }
}

fn numbers(fresh: &[Option<Arc<Snapshot>>]) -> impl Iterator<Item = Option<u64>> {
    fresh.iter().map(|snapshot| snapshot.as_ref().map(|snapshot| snapshot.number))
}

fn stops(combined: &BankSnapshot) -> impl Iterator<Item = Option<&str>> {
    combined.bank.verdicts.iter().map(Verdict::stop)
}
