//! Series whose frames say which members they carry, by the number of their first one.

use std::sync::Arc;

use crate::table::signal::{Selector, Signal};
use crate::vocabulary::Value;

/// The layout that all frames of an indexed series share.
#[derive(Debug, PartialEq)]
pub(crate) struct IndexedFrame {
    /// The number of the frame's first member.
    pub(crate) index: Signal,
    /// What `index` is for member 1.
    pub(crate) first_index: i64,
    /// Each with its distance from the frame's first member.
    pub(crate) columns: Vec<(u16, Signal)>,
}

impl IndexedFrame {
    /// The place of the first member in `data`. A frame that starts before member 1 has none.
    fn start(&self, data: &[u8]) -> Option<u16> {
        let Value::Whole(number) = self.index.exact(self.index.raw(data)?)? else { return None };
        u16::try_from(number - i128::from(self.first_index)).ok()
    }

    pub(crate) fn places_in(&self, data: &[u8]) -> impl Iterator<Item = usize> {
        let start = self.start(data).map(usize::from);
        self.columns.iter().filter_map(move |(distance, _)| Some(start? + usize::from(*distance)))
    }
}

/// One member. It has one slot, whichever frame and column brought it last.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IndexedMember {
    pub(crate) frame: Arc<IndexedFrame>,
    /// From 0.
    pub(crate) place: u16,
}

impl IndexedMember {
    /// Where `data` has this member.
    pub(crate) fn column(&self, data: &[u8]) -> Option<&Signal> {
        let distance = self.place.checked_sub(self.frame.start(data)?)?;
        self.frame.columns.iter().find(|(offset, _)| *offset == distance).map(|(_, column)| column)
    }

    /// What makes a frame carry this member, where each frame starts behind the one before.
    pub(crate) fn page(&self) -> Vec<Selector> {
        let IndexedFrame { index, first_index, columns } = &*self.frame;
        let Some((last, column)) = columns.last() else { return Vec::new() };
        let start = self.place - self.place % last.saturating_add(1);
        let (raw, _) = index.nearest_raw(*first_index as f64 + f64::from(start));
        let mut page = [&index.selectors[..], &column.selectors].concat();
        page.push(Selector { bits: index.bits, values: vec![raw..=raw] });
        page
    }
}
