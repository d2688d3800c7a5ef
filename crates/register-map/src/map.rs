//! A compiled map: answers reads, and turns writes into commands.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use codec::Reading;

use crate::entry::Entry;
use crate::needs::Need;

/// The command that clears the latches. The long name is for a battery that has taken the short one.
pub const ACKNOWLEDGE: [&str; 2] = ["acknowledge", "acknowledge_latches"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Input,
    Holding,
    Discrete,
    Coil,
}

impl Table {
    pub const ALL: [Self; 4] = [Self::Input, Self::Holding, Self::Discrete, Self::Coil];

    /// As in a map file.
    pub fn name(self) -> &'static str {
        ["input_registers", "holding_registers", "discrete_inputs", "coils"][self as usize]
    }

    /// The number that PLC tools show for an address: 30001 for input register 0.
    pub fn reference(self, address: u16) -> String {
        let width = if address < 9999 { 4 } else { 5 };
        format!("{}{:0width$}", [3, 4, 1, 0][self as usize], u32::from(address) + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WhenStale {
    Exception,
    Unavailable,
    Hold,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The first address that the map lacks.
    Unmapped(u16),
    ReadOnly(u16),
    /// A value that stands for no command.
    BadValue(u16),
    /// The battery is stale, or lacks a field that the map `needs`.
    Stale,
}

#[derive(Clone, Debug)]
pub struct Map {
    /// Each sorted by address, without overlaps.
    pub(crate) tables: [Vec<Entry>; 4],
    /// For each table, the indexes of the entries that show what was written.
    pub(crate) reading_back: [Vec<usize>; 4],
    pub(crate) when_stale: WhenStale,
    pub(crate) gaps_read_zero: bool,
    /// Registers that are refused even where other gaps read 0.
    pub(crate) refused_gaps: Vec<Range<u32>>,
    pub(crate) needs: Vec<Need>,
    pub(crate) checks_rating: bool,
    pub(crate) exponents: BTreeMap<String, i32>,
}

impl Map {
    pub fn has_scale_factors(&self) -> bool {
        !self.exponents.is_empty()
    }

    /// Whether a scale factor that both maps have differs between them.
    pub fn rescales(&self, other: &Self) -> bool {
        self.exponents.iter().any(|(name, exponent)| {
            other.exponents.get(name).is_some_and(|other| other != exponent)
        })
    }

    /// Whether an entry has this address, which is then no gap.
    pub fn has_entry(&self, table: Table, address: u16) -> bool {
        !self.within(table, &addresses(address, 2)).is_empty()
    }

    /// From the table's first address to its last. `None` if it is empty.
    pub fn extent(&self, table: Table) -> Option<RangeInclusive<u32>> {
        let all = &self.tables[table as usize];
        Some(all.first()?.address.into()..=all.last()?.end() - 1)
    }

    /// The indexes of the entries that `range` touches.
    fn within(&self, table: Table, range: &Range<u32>) -> Range<usize> {
        let all = &self.tables[table as usize];
        let first = all.partition_point(|entry| entry.end() <= range.start);
        first..all.partition_point(|entry| u32::from(entry.address) < range.end).max(first)
    }

    /// The indexes of the entries that `range` touches, if it may be read.
    pub(crate) fn touched(
        &self,
        table: Table,
        range: Range<u32>,
        across_gaps: bool,
    ) -> Result<Range<usize>, Refusal> {
        let all = &self.tables[table as usize];
        let touched = self.within(table, &range);
        let mut next = range.start;
        // PLCs read and write coils by the word.
        let word = if table == Table::Coil { 16 } else { 1 };
        if !across_gaps {
            for entry in &all[touched.clone()] {
                next = if u32::from(entry.address) <= next { entry.end() } else { next };
            }
        } else if all
            .first()
            .is_some_and(|entry| u32::from(entry.address) / word * word <= range.start)
        {
            next = all.last().map_or(0, Entry::end).next_multiple_of(word).max(next);
        }
        if next < range.end { Err(Refusal::Unmapped(next as u16)) } else { Ok(touched) }
    }

    pub(crate) fn touched_by_read(
        &self,
        table: Table,
        start: u16,
        bytes: usize,
    ) -> Result<Range<usize>, Refusal> {
        let read = addresses(start, bytes);
        let is_in_read = |gap: &&Range<u32>| gap.start < read.end && read.start < gap.end;
        match (table, self.refused_gaps.iter().find(is_in_read)) {
            (Table::Input | Table::Holding, Some(gap)) => {
                Err(Refusal::Unmapped(gap.start.max(read.start) as u16))
            }
            _ => self.touched(table, read, self.gaps_read_zero),
        }
    }

    /// Whether clients read a stale battery's last values.
    pub fn holds_when_stale(&self) -> bool {
        self.when_stale == WhenStale::Hold
    }

    /// Fills `out` with big-endian registers from `start` on. A bit takes one register, 0 or 1.
    pub fn read(
        &self,
        table: Table,
        start: u16,
        reading: Reading<'_>,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        let entries =
            &self.tables[table as usize][self.touched_by_read(table, start, out.len())?];
        let reading = match self.when_stale {
            _ if reading.link.online || table == Table::Coil => reading,
            WhenStale::Exception
                if entries.is_empty() || entries.iter().any(|entry| entry.needs_battery) =>
            {
                return Err(Refusal::Stale);
            }
            WhenStale::Exception | WhenStale::Unavailable => reading.live(),
            WhenStale::Hold => reading,
        };
        self.render(table, entries, start, reading, out)
    }

    /// As [`Self::read`], for a member of an array, which must not fail the read of its neighbours:
    /// an address that the map lacks reads 0, and a stale battery reads as its markers.
    pub fn read_as_member(
        &self,
        table: Table,
        start: u16,
        reading: Reading<'_>,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        let entries =
            &self.tables[table as usize][self.within(table, &addresses(start, out.len()))];
        self.render(table, entries, start, reading.live(), out)
    }

    fn render(
        &self,
        table: Table,
        entries: &[Entry],
        start: u16,
        reading: Reading<'_>,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        if self.unmet_need(table, addresses(start, out.len()), reading).is_some() {
            return Err(Refusal::Stale);
        }
        out.fill(0);
        for entry in entries {
            entry.render(&if entry.always_answers { reading.live() } else { reading }, start, out);
        }
        Ok(())
    }
}

/// Those of a read of `bytes` bytes.
pub(crate) fn addresses(start: u16, bytes: usize) -> Range<u32> {
    start.into()..u32::from(start) + bytes as u32 / 2
}
