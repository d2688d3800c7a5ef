//! `needs`: the fields that a map's clients act on, and whose marker they must never get.

use std::ops::Range;

use codec::{Field, Group, Reading};
use user_files::Node;

use crate::device::Device;
use crate::entry::{Content, Entry};
use crate::map::{Map, Table};
use crate::parse::named_field;

/// One value of a map that shows a needed field.
#[derive(Clone, Debug)]
pub(crate) struct Need {
    field: Field,
    table: Table,
    addresses: Range<u32>,
    entry: usize,
    /// Its place in the entry's series.
    index: u16,
}

pub(crate) fn read(node: Node<'_>, device: &Device) -> Option<Field> {
    let field = named_field(node, node.text()?, device)?;
    if field.info().group == Group::Link {
        return node.error("`needs` is for fields that come from the battery", "remove this one");
    }
    Some(field)
}

pub(crate) fn locate(fields: &[Field], tables: &[Vec<Entry>; 4]) -> Vec<Need> {
    let mut needs = Vec::new();
    for (table, entries) in Table::ALL.into_iter().zip(tables).filter(|_| !fields.is_empty()) {
        for (at, entry) in entries.iter().enumerate().filter(|(_, entry)| !entry.always_answers) {
            for index in 0..entry.count {
                let shown = match &entry.content {
                    Content::Number(number) if entry.count > 1 => vec![number.field_at(index)],
                    _ => entry.fields(),
                };
                let start = u32::from(entry.address) + u32::from(index) * u32::from(entry.words);
                let addresses = start..start + u32::from(entry.words);
                needs.extend(fields.iter().filter(|field| shown.contains(field)).map(|field| {
                    Need { field: *field, table, addresses: addresses.clone(), entry: at, index }
                }));
            }
        }
    }
    needs
}

impl Map {
    /// The fields of `needs` that some entry shows, each once.
    pub fn needed_fields(&self) -> Vec<Field> {
        let mut fields: Vec<_> = self.needs.iter().map(|need| need.field).collect();
        fields.sort();
        fields.dedup();
        fields
    }

    /// The needed field for whose lack a read of `addresses` is refused.
    #[inline]
    pub fn unmet_need(
        &self,
        table: Table,
        addresses: Range<u32>,
        reading: Reading<'_>,
    ) -> Option<Field> {
        let is_unmet = |need: &&Need| {
            // A fallback may fill the register all the same.
            reading.get(need.field).is_none()
                && self.tables[table as usize][need.entry].raw(&reading, need.index).is_none()
        };
        self.needs_in(table, addresses).find(is_unmet).map(|need| need.field)
    }

    pub(crate) fn needs_in(&self, table: Table, read: Range<u32>) -> impl Iterator<Item = &Need> {
        self.needs.iter().filter(move |Need { table: its_table, addresses, .. }| {
            *its_table == table && addresses.start < read.end && read.start < addresses.end
        })
    }
}
