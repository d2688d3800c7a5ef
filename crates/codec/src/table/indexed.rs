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

/// One member. It has one slot, whichever frame and column brought it last.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IndexedMember {
    pub(crate) frame: Arc<IndexedFrame>,
    /// From 0.
    pub(crate) place: u16,
}

impl IndexedMember {
    /// Where `data` has this member. A frame that starts before member 1 has none.
    pub(crate) fn column(&self, data: &[u8]) -> Option<&Signal> {
        let IndexedFrame { index, first_index, columns } = &*self.frame;
        let Value::Whole(number) = index.exact(index.raw(data)?)? else { return None };
        let start = u16::try_from(number - i128::from(*first_index)).ok()?;
        let distance = self.place.checked_sub(start)?;
        columns.iter().find(|(own, _)| *own == distance).map(|(_, column)| column)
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
