//! A Modbus unit: one battery, or a bank of them.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use battery_rules::Verdict;
use can_poller::{Counter, Published, misreading};
use codec::{LinkStatus, Reading, Scalar, Values, Vocabulary};
use register_map::{Block, CONTROLLER_HEARTBEAT, Map, Refusal, Table};

use super::bank::{Bank, BankSnapshot};
use super::battery::Battery;
use super::block_cache::{BlockCache, CachedBlock, MAX_BYTES, Version};
use super::joining::Busbar;
use super::write::{Heartbeat, KeptWords};
use crate::config::UnitConfig;
use crate::history::{BANK, idle_warning};

pub(crate) enum Origin {
    Battery(Arc<Battery>),
    Bank(Box<Bank>),
}

/// What a unit id keeps through a reload.
#[derive(Default)]
pub(super) struct RetainedState {
    pub(super) commands: Counter,
    /// 0, or the exception code.
    pub(super) last_result: AtomicU8,
    pub(super) heartbeat: Heartbeat,
    pub(super) words: Arc<KeptWords>,
}

pub(crate) struct Unit {
    pub(crate) config: UnitConfig,
    pub(crate) origin: Origin,
    pub(super) retained: Arc<RetainedState>,
    /// Those of the banks that it is a member of.
    pub(super) busbars: Vec<Arc<Busbar>>,
    /// Those of its batteries.
    sources: Vec<Arc<Published>>,
    blocks: Mutex<BlockCache>,
}

impl Unit {
    pub(super) fn new(
        config: UnitConfig,
        origin: Origin,
        retained: Arc<RetainedState>,
        busbars: Vec<Arc<Busbar>>,
    ) -> Self {
        let (sources, blocks) = Default::default();
        let unit = Self { config, origin, retained, busbars, sources, blocks };
        Self {
            sources: unit.batteries().iter().map(|battery| battery.published.clone()).collect(),
            ..unit
        }
    }

    pub(crate) fn batteries(&self) -> &[Arc<Battery>] {
        match &self.origin {
            Origin::Battery(battery) => std::slice::from_ref(battery),
            Origin::Bank(bank) => &bank.members,
        }
    }

    pub(crate) fn protocol_name(&self) -> &str {
        match &self.origin {
            Origin::Battery(battery) => battery.protocol.name(),
            Origin::Bank(_) => BANK,
        }
    }

    pub(crate) fn vocabulary(&self) -> &Vocabulary {
        static SHARED_NAMES: LazyLock<Vocabulary> = LazyLock::new(Vocabulary::default);
        match &self.origin {
            Origin::Battery(battery) => battery.protocol.vocabulary(),
            Origin::Bank(_) => &SHARED_NAMES,
        }
    }

    /// Shows `reader` one whole snapshot, judged fresh or stale at `now`. It takes no lock.
    pub(crate) fn read<T>(&self, now: Duration, reader: impl FnOnce(Reading<'_>) -> T) -> T {
        self.read_alone(now, |reading| {
            let as_member = reading.values.and_then(|values| self.with_may_join(values, now));
            reader(Reading { values: as_member.as_ref().or(reading.values), ..reading })
        })
    }

    /// The same without `may_join`, so that its cost does not grow with the unit's banks.
    fn read_alone<T>(&self, now: Duration, reader: impl FnOnce(Reading<'_>) -> T) -> T {
        let mut link = LinkStatus {
            command_count: self.retained.commands.get(),
            command_result: self.retained.last_result.load(Relaxed),
            uptime: now,
            unit: self.config.id,
            name: &self.config.name,
            protocol: self.protocol_name(),
            ..LinkStatus::default()
        };
        match &self.origin {
            Origin::Battery(battery) => {
                let snapshot = battery.published.load();
                let snapshot = snapshot.as_deref();
                battery.add_counts(snapshot, &mut link);
                link.online = snapshot.is_some_and(|snapshot| snapshot.is_fresh(now));
                link.age = snapshot.map(|snapshot| now.saturating_sub(snapshot.heard));
                reader(Reading { values: snapshot.map(|snapshot| &snapshot.values), link: &link })
            }
            Origin::Bank(bank) => {
                let combined = bank.combined(now, &mut link);
                reader(Reading {
                    values: combined.as_deref().map(|combined| &combined.bank.values),
                    link: &link,
                })
            }
        }
    }

    /// It depends on the other members, so no snapshot can have it. `None` outside of a bank.
    fn with_may_join(&self, values: &Values, now: Duration) -> Option<Values> {
        let is_this = |member: &Battery| member.config.unit.id == self.config.id;
        let refusal = |busbar: &Arc<Busbar>| busbar.refusal(is_this, now);
        let mut values = self.busbars.first().map(|_| values.clone())?;
        values.set_flag(Scalar::MayJoin, self.busbars.iter().find_map(refusal).is_none());
        Some(values)
    }

    /// Whether a command of its map is the one that clears its latches.
    pub(crate) fn is_acknowledge(&self, command: &str) -> bool {
        super::write::is_acknowledge(self, command)
    }

    pub(super) fn acknowledge(&self) {
        if let Origin::Bank(bank) = &self.origin {
            bank.acknowledge();
        }
        self.batteries().iter().for_each(|battery| battery.record.acknowledge());
    }

    /// What is wrong with the unit's config or its BMS, as its values show it.
    pub(crate) fn warning(&self, now: Duration) -> Option<String> {
        match &self.origin {
            Origin::Battery(battery) if battery.published.is_frozen() => {
                battery.published.freeze_warning()
            }
            Origin::Battery(battery) => {
                let snapshot = battery.published.load();
                let fresh = snapshot.as_ref().filter(|snapshot| snapshot.is_fresh(now));
                let misread = fresh.and_then(|snapshot| snapshot.misread_dialect).map(misreading);
                (misread.or_else(|| battery.published.missing_messages()))
                    .or_else(|| battery.published.sender_warning())
            }
            Origin::Bank(bank) => {
                let apart = self.live_bank(bank, now)?.bank.not_parallel.clone().map(|members| {
                    format!("has members that are not in parallel: {members}, so both limits are 0")
                });
                let idle = Some(bank.idle_members()).filter(|names| !names.is_empty());
                apart.or(idle.map(|names| idle_warning(&names.join(" and "))))
            }
        }
    }

    /// The latest verdicts. They count only while the unit is online.
    pub(crate) fn verdicts(&self, now: Duration) -> Option<[Verdict; 2]> {
        match &self.origin {
            Origin::Battery(battery) => battery.judge.verdicts.load().as_deref().cloned(),
            Origin::Bank(bank) => Some(self.live_bank(bank, now)?.bank.verdicts.clone()),
        }
    }

    fn live_bank(&self, bank: &Bank, now: Duration) -> Option<Arc<BankSnapshot>> {
        let mut link = LinkStatus::default();
        bank.combined(now, &mut link).filter(|_| link.online)
    }

    /// A bank is combined at its reads, so one that nobody reads would otherwise record nothing.
    pub(super) fn record_bank(&self, now: Duration) {
        if let Origin::Bank(bank) = &self.origin {
            // For the faults that it latches.
            self.live_bank(bank, now);
            bank.record(now);
        }
    }

    /// Each block is rendered once for each snapshot. `writes` counts those to any unit.
    #[inline]
    pub(super) fn read_registers(
        &self,
        table: Table,
        start: u16,
        writes: u64,
        now: Duration,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        let map = &self.config.map;
        // A read never waits: without the blocks, it renders its own.
        let Some(mut blocks) = self.blocks.try_lock().ok().filter(|_| out.len() <= MAX_BYTES)
        else {
            return self.read(now, |reading| map.read(table, start, reading, out));
        };
        let snapshots = self.sources.iter().map(|published| published.changes()).sum();
        let (key, version) =
            (BlockCache::key(table, start, out.len()), Version { snapshots, writes });
        match blocks.get(key) {
            Some(cached) if cached.is_exact(version, now) => {
                out.copy_from_slice(cached.block.bytes())
            }
            Some(cached) if cached.has_values(version, now) => {
                if cached.block.shows_may_join() {
                    self.read(now, |reading| cached.block.refresh(map, reading));
                } else {
                    self.read_alone(now, |reading| cached.block.refresh(map, reading));
                }
                cached.keep(version, now);
                out.copy_from_slice(cached.block.bytes());
            }
            _ => {
                if let Some(block) =
                    self.read(now, |reading| render(map, table, start, reading, out))?
                {
                    let mut cached = CachedBlock::new(block, version, self.fresh_until(now));
                    cached.keep(version, now);
                    blocks.put(key, cached);
                }
            }
        }
        Ok(())
    }

    /// Puts what was written into the registers and coils of a read.
    #[inline]
    pub(crate) fn read_back(&self, table: Table, start: u16, out: &mut [u8]) {
        self.config.map.read_back(table, start, |name| self.written_value(name), out);
        self.config.map.read_kept(table, start, |address| self.retained.words.get(address), out);
    }

    /// A bank shows only what all its members have.
    fn written_value(&self, name: &str) -> Option<f64> {
        if name == CONTROLLER_HEARTBEAT {
            return self.retained.heartbeat.value();
        }
        let mut values = self.batteries().iter().map(|battery| battery.value_in_frames(name));
        let first = values.next()??;
        match values.all(|value| value == Some(first)) {
            true => Some(first),
            false => self.batteries()[0].protocol.setpoint(name).map(|_| f64::NAN),
        }
    }

    /// When the first of the batteries that are online goes stale.
    fn fresh_until(&self, now: Duration) -> Duration {
        // A bank's wait for a silent member ends with no new snapshot.
        if matches!(&self.origin, Origin::Bank(bank) if !bank.has_started()) {
            return Duration::ZERO;
        }
        let ends = self
            .sources
            .iter()
            .filter_map(|published| Some(published.load().as_ref()?.fresh_until()));
        ends.filter(|end| now < *end).min().unwrap_or_default()
    }
}

/// Fills `out`. What a stale unit gives is not worth keeping.
fn render(
    map: &Map,
    table: Table,
    start: u16,
    reading: Reading<'_>,
    out: &mut [u8],
) -> Result<Option<Block>, Refusal> {
    if !reading.link.online {
        return map.read(table, start, reading, out).map(|()| None);
    }
    let mut block = Block::render(map, table, start, out.len(), reading)?;
    block.refresh(map, reading);
    out.copy_from_slice(block.bytes());
    Ok(Some(block))
}
