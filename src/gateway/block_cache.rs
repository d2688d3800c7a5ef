//! A unit's rendered blocks of registers, so that a read of any of them is a copy.

use std::time::Duration;

use register_map::{Block, Table};

const MAX_BLOCKS: usize = 32;
/// Any read of registers fits.
pub(super) const MAX_BYTES: usize = 250;
/// How far `age` and the counts of frames may lag.
const LINK_LAG: Duration = Duration::from_millis(5);

/// Counts that go up whenever a block may have changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Version {
    pub(super) snapshots: u64,
    pub(super) writes: u64,
}

pub(super) struct CachedBlock {
    pub(super) block: Block,
    version: Version,
    /// When a battery in it goes stale. The reader judges that, with no poller alive too.
    fresh_until: Duration,
    exact_until: Duration,
}

impl CachedBlock {
    pub(super) fn new(block: Block, version: Version, fresh_until: Duration) -> Self {
        Self { block, version, fresh_until, exact_until: Duration::ZERO }
    }

    /// Whether `block` is still the answer.
    pub(super) fn is_exact(&self, version: Version, now: Duration) -> bool {
        self.version == version && now < self.exact_until
    }

    /// Whether `block` still has the battery's values.
    pub(super) fn has_values(&self, version: Version, now: Duration) -> bool {
        self.version.snapshots == version.snapshots && now < self.fresh_until
    }

    /// Call it when `block` has been refreshed.
    pub(super) fn keep(&mut self, version: Version, now: Duration) {
        let lag = if self.block.shows_link() { now + LINK_LAG } else { Duration::MAX };
        (self.version, self.exact_until) = (version, self.fresh_until.min(lag));
    }
}

#[derive(Default)]
pub(super) struct BlockCache {
    /// Apart from the blocks, so that the search touches little memory.
    keys: Vec<u32>,
    blocks: Vec<CachedBlock>,
    /// It moves on slowly, so a client that cycles through too many blocks still finds most.
    next_to_evict: usize,
}

impl BlockCache {
    pub(super) fn key(table: Table, start: u16, len: usize) -> u32 {
        (table as u32) << 24 | (len as u32) << 16 | u32::from(start)
    }

    pub(super) fn get(&mut self, key: u32) -> Option<&mut CachedBlock> {
        self.blocks.get_mut(self.keys.iter().position(|known| *known == key)?)
    }

    pub(super) fn put(&mut self, key: u32, cached: CachedBlock) {
        match self.keys.iter().position(|known| *known == key) {
            Some(at) => self.blocks[at] = cached,
            None if self.keys.len() < MAX_BLOCKS => {
                self.keys.push(key);
                self.blocks.push(cached);
            }
            None => {
                self.next_to_evict = (self.next_to_evict + 1) % (8 * MAX_BLOCKS);
                let at = self.next_to_evict / 8;
                (self.keys[at], self.blocks[at]) = (key, cached);
            }
        }
    }
}
