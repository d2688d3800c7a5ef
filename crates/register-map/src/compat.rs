//! What only programs for an earlier release need.

use codec::Reading;

use crate::block::Block;
use crate::map::{Map, Table};

impl Block {
    #[deprecated(since = "0.3.0", note = "keep the range beside the block")]
    pub fn is_for(&self, table: Table, start: u16, len: usize) -> bool {
        (self.table, self.start, self.bytes.len()) == (table, start, len)
    }

    /// Gives what [`Map::read`] would, for the map and the values that it was rendered from.
    #[deprecated(since = "0.3.0", note = "use `refresh` and `bytes`")]
    pub fn copy_to(&self, map: &Map, reading: Reading<'_>, out: &mut [u8]) {
        out.copy_from_slice(&self.bytes);
        for (index, _) in &self.link_entries {
            map.tables[self.table as usize][*index].render(&reading, self.start, out);
        }
    }
}
