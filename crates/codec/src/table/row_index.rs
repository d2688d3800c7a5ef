//! Which rows of a message one frame can carry, so that a frame costs what it holds.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::table::bits::Bits;
use crate::table::indexed::IndexedFrame;
use crate::table::signal::{Selector, Signal};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RowIndex {
    /// Those that no single value of a multiplexer selects.
    always: Vec<usize>,
    /// For each multiplexer, the rows by its value.
    by_page: Vec<(Bits, BTreeMap<u64, Vec<usize>>)>,
    /// For each indexed series, the row of each member.
    by_member: Vec<(Arc<IndexedFrame>, Vec<usize>)>,
}

impl RowIndex {
    pub(crate) fn of(rows: &[Signal]) -> Self {
        let mut index = Self::default();
        for (at, row) in rows.iter().enumerate() {
            if let Some(member) = &row.member {
                rows_of(&mut index.by_member, member.frame.clone(), Arc::ptr_eq).push(at);
            } else if let Some((bits, page)) = row.selectors.iter().find_map(only_value) {
                rows_of(&mut index.by_page, bits, Bits::eq).entry(page).or_default().push(at);
            } else {
                index.always.push(at);
            }
        }
        index
    }

    /// In the table's order. No other row is in `data`, and [`Signal::raw`] says which of these are.
    #[inline]
    pub(crate) fn rows_in(&self, data: &[u8]) -> Cow<'_, [usize]> {
        match self.by_page.is_empty() && self.by_member.is_empty() {
            true => Cow::Borrowed(&self.always),
            false => Cow::Owned(self.selected_by(data)),
        }
    }

    fn selected_by(&self, data: &[u8]) -> Vec<usize> {
        let mut rows = self.always.clone();
        for (bits, pages) in &self.by_page {
            rows.extend(bits.get(data).and_then(|page| pages.get(&page)).into_iter().flatten());
        }
        for (frame, members) in &self.by_member {
            rows.extend(frame.places_in(data).filter_map(|place| members.get(place)));
        }
        rows.sort_unstable();
        rows
    }
}

fn only_value(selector: &Selector) -> Option<(Bits, u64)> {
    let [values] = &selector.values[..] else { return None };
    (values.start() == values.end()).then_some((selector.bits, *values.start()))
}

fn rows_of<K, R: Default>(groups: &mut Vec<(K, R)>, key: K, is_same: fn(&K, &K) -> bool) -> &mut R {
    let at = groups.iter().position(|(known, _)| is_same(known, &key)).unwrap_or_else(|| {
        groups.push((key, R::default()));
        groups.len() - 1
    });
    &mut groups[at].1
}

#[cfg(test)]
mod tests {
    use crate::dbc::{Binding, BindingOptions, Dbc};
    use crate::vocabulary::Series;

    const FILE: &str = r#"
BO_ 1 Cells: 8 N
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" N
 SG_ First : 8|8@1+ (1,0) [0|0] "" N
 SG_ Cell1 m1 : 16|16@1+ (0.001,0) [0|0] "V" N
 SG_ Cell3 m1 : 32|16@1+ (0.001,0) [0|0] "V" N
 SG_ Probe m2 : 16|8@1+ (1,0) [0|0] "" N
 SG_ Spread m3 : 24|8@1+ (1,0) [0|0] "" N
SG_MUL_VAL_ 1 Spread Page 2-3;
"#;

    #[test]
    fn a_frame_costs_the_rows_that_it_carries_and_misses_none() {
        let mut dbc = Dbc::parse("file", FILE).unwrap();
        let binding = Binding { signal: "Cells.Cell*".into(), ..Binding::default() };
        let (index, first_index, count) = (Some("Cells.First".into()), Some(1), Some(200));
        let options = BindingOptions { index, first_index, count, ..BindingOptions::default() };
        dbc.bind_series_with(Series::CellVoltage, &binding, &options).unwrap();
        let file = dbc.finish(None, &[]).unwrap();
        let built_in = crate::built_in_protocols().iter().flat_map(|protocol| &protocol.messages);
        let mut random = fastrand::Rng::with_seed(37);
        for message in built_in.chain(&file.messages) {
            for _ in 0..200 {
                let data = [(); 8].map(|()| random.u8(..) >> random.u8(..8));
                let data = &data[..random.usize(..=8)];
                let carries = |at: &usize| message.signals[*at].raw(data).is_some();
                let found = message.rows.rows_in(data);
                assert!(
                    found
                        .iter()
                        .copied()
                        .filter(carries)
                        .eq((0..message.signals.len()).filter(carries))
                );
            }
        }
        // `Page`, `First`, both columns, `Spread`, and the cells 100 and 102.
        assert_eq!(
            *file.messages[0].rows.rows_in(&[1, 100, 0, 0, 0, 0, 0, 0]),
            [0, 1, 2, 3, 5, 105, 107]
        );
    }
}
