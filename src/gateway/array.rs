//! Several units side by side behind one id, so that one read fetches them all.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use modbus_server::Refusal;
use register_map::Table;

use super::exceptions::{read_refusal, refusal};
use super::site::Site;
use super::unit::Unit;
use crate::config::ArrayConfig;

pub(crate) struct Array {
    pub(crate) id: u8,
    is_default: bool,
    pub(crate) name: String,
    pub(crate) members: Vec<Arc<Unit>>,
    pub(crate) stride: usize,
}

/// One member's share of a request.
pub(super) struct MemberRequest<'a> {
    pub(super) member: &'a Arc<Unit>,
    /// In the member's own map.
    pub(super) address: u16,
    /// Which of the request's registers or bits are the member's.
    pub(super) items: Range<usize>,
}

impl Array {
    pub(super) fn new(config: &ArrayConfig, is_default: bool, site: &Site) -> Self {
        Self {
            id: config.id,
            is_default,
            name: config.name.clone(),
            members: config
                .members
                .iter()
                .filter_map(|member| site.unit(member.id).cloned())
                .collect(),
            stride: config.stride.into(),
        }
    }

    pub(super) fn answers_as(&self, id: u8) -> bool {
        id == self.id || self.is_default && matches!(id, 0 | 255)
    }

    /// The first address after the last member.
    pub(super) fn end(&self) -> usize {
        self.members.len() * self.stride
    }

    pub(super) fn shares(
        &self,
        table: Table,
        start: u16,
        count: usize,
    ) -> Result<impl Iterator<Item = MemberRequest<'_>>, Refusal> {
        let (start, end) = (usize::from(start), usize::from(start) + count);
        // PLCs read and write bits by the word.
        let word = if matches!(table, Table::Coil | Table::Discrete) { 16 } else { 1 };
        let limit = self.end().next_multiple_of(word);
        if end > limit {
            return Err(refusal(register_map::Refusal::Unmapped(limit.max(start) as u16)));
        }
        Ok(self.members.iter().enumerate().filter_map(move |(place, member)| {
            let first = place * self.stride;
            let (from, to) = (start.max(first), end.min(first + self.stride));
            (from < to).then(|| MemberRequest {
                member,
                address: (from - first) as u16,
                items: from - start..to - start,
            })
        }))
    }

    pub(super) fn read(
        &self,
        table: Table,
        start: u16,
        now: Duration,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        out.fill(0);
        for MemberRequest { member, address, items } in self.shares(table, start, out.len() / 2)? {
            let out = &mut out[2 * items.start..2 * items.end];
            member
                .read(now, |reading| member.config.map.read_as_member(table, address, reading, out))
                .map_err(|cause| read_refusal(cause, member, table, address, items.len(), now))?;
            member.read_back(table, address, out);
        }
        Ok(())
    }
}
