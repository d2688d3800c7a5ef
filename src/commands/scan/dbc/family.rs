//! Signals whose names differ only in their numbers, and so may be a series.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use codec::Series;
use codec::dbc::BindingOptions;

use super::sender::HeardSignal;
use super::words::Word;

pub(super) struct Family<'a> {
    /// At least two.
    signals: Vec<&'a HeardSignal>,
    pub(super) numbers: RangeInclusive<u16>,
}

/// The name with `*` for its last number, and that number.
fn starred(name: &str) -> (String, Option<u16>) {
    let Some(last) = name.rfind(|c: char| c.is_ascii_digit()) else { return (name.into(), None) };
    let before = name[..last].trim_end_matches(|c: char| c.is_ascii_digit());
    (format!("{before}*{}", &name[last + 1..]), name[before.len()..=last].parse().ok())
}

impl<'a> Family<'a> {
    /// The families, and the signals that belong to none.
    pub(super) fn all_among(signals: &'a [HeardSignal]) -> (Vec<Self>, Vec<&'a HeardSignal>) {
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for signal in signals {
            let (message, own) = signal.names();
            alike.entry((starred(message).0, starred(own).0)).or_default().push(signal);
        }
        let (mut families, mut single) = (Vec::new(), Vec::new());
        for alike in alike.into_values() {
            // Messages that each number their signals from the start are not one family.
            let restarts = alike[1..].iter().any(|signal| signal.names().1 == alike[0].names().1);
            for signals in alike.chunk_by(|one, next| !restarts || one.names().0 == next.names().0)
            {
                let numbers = signals.iter().filter_map(|signal| starred(signal.names().1).1);
                match numbers.clone().min().zip(numbers.max()).filter(|(min, max)| min < max) {
                    Some((min, max)) => {
                        families.push(Self { signals: signals.into(), numbers: min..=max })
                    }
                    None => single.extend(signals),
                }
            }
        }
        (families, single)
    }

    pub(super) fn means(&self, words: &[Word]) -> bool {
        let mut meaning = self.signals[0].meaning();
        // `StartCellIdPlus0` with a unit is a cell's value, and without one a cell's number.
        if !self.signals[0].info.unit.is_empty() {
            meaning.words.remove(&Word::Position);
        }
        meaning.is(words)
    }

    pub(super) fn width(&self) -> usize {
        self.numbers.len()
    }

    pub(super) fn continues(&self, earlier: &Self) -> bool {
        earlier.numbers.end().checked_add(1) == Some(*self.numbers.start())
    }

    fn only_message(&self) -> Option<&str> {
        let (first, _) = self.signals[0].names();
        self.signals.iter().all(|signal| signal.names().0 == first).then_some(first)
    }

    pub(super) fn pattern(&self) -> String {
        let (message, own) = self.signals[0].names();
        let message = self.only_message().map_or_else(|| starred(message).0, str::to_owned);
        format!("{message}.{}", starred(own).0)
    }

    /// Sets `index`, where the message has a signal for it. `None` if that signal does not step by
    /// whole frames: the family then holds other members in each frame, and nothing says which.
    pub(super) fn add_index(
        &self,
        all: &[HeardSignal],
        options: &mut BindingOptions,
    ) -> Option<()> {
        let is_index = |signal: &&HeardSignal| {
            let words = signal.meaning().words;
            Some(signal.names().0) == self.only_message()
                && self.signals.iter().all(|member| member.info.name != signal.info.name)
                && words.contains(&Word::Position)
                && !words.contains(&Word::Max)
                && !words.contains(&Word::Min)
        };
        let Some(index) = all.iter().find(is_index) else { return Some(()) };
        let (numbers, width) = (Vec::from_iter(index.numbers.iter().copied()), self.width() as u64);
        let is_whole_step = |pair: &[i64]| pair[1].abs_diff(pair[0]).is_multiple_of(width);
        match numbers[..] {
            [first @ 0..=1, .., last] if numbers.windows(2).all(is_whole_step) => {
                let count = u16::try_from(last.abs_diff(first).saturating_add(width)).ok();
                options.count = Some(count.filter(|count| *count <= Series::MAX)?);
                (options.index, options.first_index) = (Some(index.info.name.clone()), Some(first));
                Some(())
            }
            _ => index.is_multiplexed.then_some(()),
        }
    }
}
