//! The registers of one read, rendered once for all further reads of the same snapshot.

use codec::Reading;

use crate::map::{Map, Refusal, Table, addresses};

#[derive(Debug)]
pub struct Block {
    pub(crate) table: Table,
    pub(crate) start: u16,
    pub(crate) bytes: Vec<u8>,
    /// Link fields, such as `age`, change between snapshots. These are their entries' indexes, and
    /// the number that each shows in `bytes`.
    pub(crate) link_entries: Vec<(usize, Option<f64>)>,
    shows_may_join: bool,
}

impl Block {
    /// Renders `len` bytes of registers. `reading` must be online.
    pub fn render(
        map: &Map,
        table: Table,
        start: u16,
        len: usize,
        reading: Reading<'_>,
    ) -> Result<Self, Refusal> {
        let (bytes, link_entries) = (vec![0; len], Vec::new());
        let mut block = Self { table, start, bytes, link_entries, shows_may_join: false };
        let touched = map.touched_by_read(table, start, len)?;
        if map.unmet_need(table, addresses(start, len), reading).is_some() {
            return Err(Refusal::Stale);
        }
        for index in touched {
            match &map.tables[table as usize][index] {
                entry if entry.shows_link => {
                    block.link_entries.push((index, None));
                    block.shows_may_join |= entry.shows_may_join;
                }
                entry => entry.render(&reading, start, &mut block.bytes),
            }
        }
        Ok(block)
    }

    /// Whether it has fields that change between snapshots.
    pub fn shows_link(&self) -> bool {
        !self.link_entries.is_empty()
    }

    /// Whether `may_join` is among them, which takes a look at every member of a bank.
    pub fn shows_may_join(&self) -> bool {
        self.shows_may_join
    }

    /// Brings the link fields in [`Self::bytes`] up to `reading`, which is always of one unit.
    pub fn refresh(&mut self, map: &Map, reading: Reading<'_>) {
        for (index, shown) in &mut self.link_entries {
            let entry = &map.tables[self.table as usize][*index];
            let number = match entry.is_constant {
                true => Some(0.0),
                false => entry.sole_field().and_then(|field| reading.number(field)),
            };
            if std::mem::replace(shown, number) != number || number.is_none() {
                entry.render(&reading, self.start, &mut self.bytes);
            }
        }
    }

    /// As of the last [`Self::refresh`].
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
