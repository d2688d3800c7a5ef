//! What a write to a map asks for, and the registers that read it back.

use std::ops::Range;

use codec::CommandError;
use user_files::Place;

use crate::entry::{Content, Entry, Keeps};
use crate::map::{Map, Refusal, Table};

/// The setpoint that every map may name. The gateway watches it, and sends it nowhere.
pub const CONTROLLER_HEARTBEAT: &str = "controller_heartbeat";

/// All that one write asks for.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Written<'a> {
    pub commands: Vec<&'a str>,
    /// The value is `None` where only a part of its registers was written.
    pub setpoints: Vec<(&'a str, Option<f64>)>,
    /// The registers in it that read back.
    pub kept: Vec<Kept>,
}

/// What a register that reads back is to hold after a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Kept {
    pub address: u16,
    pub value: u16,
    before: u16,
    keeps: Keeps,
}

impl Kept {
    /// What it holds if the write fails, where later writes have meanwhile left `now` in it. A bit
    /// that has failed to rise can rise with the next write, and one that has fallen stays down.
    pub fn after_refusal(self, now: u16) -> u16 {
        match self.keeps {
            Keeps::Bits => now & !(self.value & !self.before),
            _ if now == self.value => self.before,
            _ => now,
        }
    }
}

impl Map {
    /// The commands in a write, with a coil as 0 or 1. A 0 that stands for nothing does nothing.
    pub fn commands(&self, table: Table, start: u16, values: &[u16]) -> Result<Vec<&str>, Refusal> {
        self.written(table, start, values).map(|written| written.commands)
    }

    /// As [`Self::commands`], with the setpoints too.
    pub fn written(
        &self,
        table: Table,
        start: u16,
        values: &[u16],
    ) -> Result<Written<'_>, Refusal> {
        self.written_over(|_| 0, table, start, values)
    }

    /// As [`Self::written`], where `kept` gives what each register that reads back holds now.
    pub fn written_over(
        &self,
        kept: impl Fn(u16) -> u16,
        table: Table,
        start: u16,
        values: &[u16],
    ) -> Result<Written<'_>, Refusal> {
        let range = start.into()..u32::from(start) + values.len() as u32;
        let spans_gaps = table == Table::Coil && self.gaps_read_zero;
        let entries =
            &self.tables[table as usize][self.touched(table, range.clone(), spans_gaps)?];
        if let Some(entry) = entries.iter().find(|entry| !entry.is_writable()) {
            return Err(Refusal::ReadOnly(entry.address.max(start)));
        }
        let is_mapped = |address| entries.iter().any(|entry| entry.addresses().contains(&address));
        if let Some((address, _)) =
            range.zip(values).find(|(address, value)| **value != 0 && !is_mapped(*address))
        {
            return Err(Refusal::Unmapped(address as u16));
        }
        let words_of = |entry: &Entry| {
            let first = usize::from(entry.address.checked_sub(start)?);
            values.get(first..first + usize::from(entry.words))
        };
        let has_sleep_bit = entries
            .iter()
            .any(|entry| matches!(words_of(entry), Some(&[word]) if entry.says_sleep(word)));
        let mut written = Written::default();
        for entry in entries {
            match (&entry.content, words_of(entry)) {
                (Content::Setpoint(setpoint), words) => {
                    let number = words.map(|words| entry.kind.decode(entry.raw_in(words)));
                    let value =
                        number.map(|raw| codec::tidy(raw * setpoint.scale + setpoint.offset));
                    written.setpoints.push((&setpoint.name, value));
                }
                _ if entry.ignores_writes => {}
                (_, Some(&[word])) => {
                    let before = kept(entry.address);
                    entry.take(entry.in_byte_order(word), before, has_sleep_bit, &mut written)?;
                }
                _ => {}
            }
        }
        // A `wake` beside a standing `sleep` is as contradictory as one beside a rising `sleep`.
        if has_sleep_bit && !written.commands.contains(&"sleep") {
            written.commands.push("sleep");
            if CommandError::contradiction_in(&written.commands).is_none() {
                written.commands.pop();
            }
        }
        Ok(written)
    }

    /// The setpoints that can be written, each with the place of its entry.
    pub fn setpoints(&self) -> impl Iterator<Item = (&str, &Place)> {
        self.tables[Table::Holding as usize].iter().filter_map(|entry| match &entry.content {
            Content::Setpoint(setpoint) => Some((setpoint.name.as_str(), &entry.place)),
            _ => None,
        })
    }

    /// Completes a [`Self::read`] with the registers that keep a write, as for [`Self::written_over`].
    #[inline]
    pub fn read_kept(&self, table: Table, start: u16, kept: impl Fn(u16) -> u16, out: &mut [u8]) {
        for index in &self.reading_back[table as usize] {
            let entry = &self.tables[table as usize][*index];
            if entry.keeps != Keeps::Nothing {
                entry.put(kept(entry.address).into(), entry.address as isize - start as isize, out);
            }
        }
    }

    /// Completes a [`Self::read`] with what was written. `value_of` gives a setpoint's value, and
    /// for a coil's command 1 while that is held. Not a number reads as the marker.
    #[inline]
    pub fn read_back(
        &self,
        table: Table,
        start: u16,
        value_of: impl Fn(&str) -> Option<f64>,
        out: &mut [u8],
    ) {
        let end = u32::from(start) + out.len() as u32 / 2;
        for index in &self.reading_back[table as usize] {
            let entry = &self.tables[table as usize][*index];
            if entry.end() <= start.into() || u32::from(entry.address) >= end {
                continue;
            }
            let number = match &entry.content {
                Content::Setpoint(own) => {
                    value_of(&own.name).map(|value| (value - own.offset) / own.scale)
                }
                _ if entry.keeps != Keeps::Nothing => None,
                _ => entry.commands.first().and_then(|(_, command)| value_of(command)),
            };
            if let Some(number) = number {
                let raw =
                    if number.is_nan() { entry.kind.marker() } else { entry.kind.encode(number) };
                entry.put(raw, entry.address as isize - start as isize, out);
            }
        }
    }
}

/// The indexes of those of a table's entries that show what was written.
pub(crate) fn reading_back(table: Table, entries: &[Entry]) -> Vec<usize> {
    let reads_back = |index: &usize| {
        let Entry { content, keeps, .. } = &entries[*index];
        table == Table::Coil || matches!(content, Content::Setpoint(_)) || *keeps != Keeps::Nothing
    };
    (0..entries.len()).filter(reads_back).collect()
}

impl Entry {
    /// Adds what `value` asks for, in a register that has held `before`.
    fn take<'a>(
        &'a self,
        value: u16,
        before: u16,
        is_beside_sleep: bool,
        written: &mut Written<'a>,
    ) -> Result<(), Refusal> {
        let commands = match self.commands.iter().find(|(known, _)| *known == value) {
            _ if self.keeps == Keeps::Bits => self.commands_among(value & !before).collect(),
            // A PLC that writes a whole block leaves its mode at "run" while it opens.
            _ if self.keeps == Keeps::Value && is_beside_sleep && value == before => Vec::new(),
            Some((_, command)) => vec![command.as_str()],
            None if value != 0 => return Err(Refusal::BadValue(value)),
            None => Vec::new(),
        };
        for command in commands {
            written.commands.extend((!written.commands.contains(&command)).then_some(command));
        }
        if self.keeps != Keeps::Nothing {
            written.kept.push(Kept { address: self.address, value, before, keeps: self.keeps });
        }
        Ok(())
    }

    fn commands_among(&self, bits: u16) -> impl Iterator<Item = &str> {
        let set = self.commands.iter().filter(move |(bit, _)| bits & bit != 0);
        set.map(|(_, command)| command.as_str())
    }

    /// Whether it is a command word, and `word` has its bit of `sleep`.
    fn says_sleep(&self, word: u16) -> bool {
        self.keeps == Keeps::Bits
            && self.commands_among(self.in_byte_order(word)).any(|command| command == "sleep")
    }

    fn addresses(&self) -> Range<u32> {
        self.address.into()..self.end()
    }

    fn is_writable(&self) -> bool {
        self.ignores_writes
            || !self.commands.is_empty()
            || matches!(self.content, Content::Setpoint(_))
    }

    fn raw_in(&self, words: &[u16]) -> u64 {
        let words = Vec::from_iter(words.iter().map(|word| self.in_byte_order(*word)));
        self.word_order.unwrap_or(crate::WordOrder::Big).join(&words)
    }
}
