//! What an unknown limit or permission reads as. A marker would be 6553.5 A, or "allowed".

use codec::{Direction, Field};

use crate::entry::{Content, Entry, Number};
use crate::sunspec;

/// Gives each limit and permission of one table its stand-in, once the scales are final.
pub(crate) fn replace_markers(entries: &mut [Entry]) {
    let models = sunspec::models(entries);
    let is_point = |entry: &Entry| models.iter().any(|model| model.contains(&entry.address.into()));
    for entry in entries.iter_mut().filter(|entry| !entry.states_unavailable && !is_point(entry)) {
        entry.unavailable = entry.stop_value().unwrap_or(entry.unavailable);
    }
}

impl Entry {
    /// For a limit or a permission, the raw value that allows nothing.
    pub(crate) fn stop_value(&self) -> Option<u64> {
        let Content::Number(number @ Number { field, rule, .. }) = &self.content else {
            return None;
        };
        let rule = rule.as_deref().cloned().unwrap_or_default();
        if ![*field]
            .iter()
            .chain(&rule.fallbacks)
            .chain(&rule.times)
            .any(|field| is_verdict(*field))
        {
            return None;
        }
        if rule.values.is_empty() {
            let stopped = rule.subtract_from.unwrap_or(0.0);
            return Some(self.kind.encode((stopped - number.offset) / number.scale));
        }
        match rule.values.iter().find(|(value, _)| *value == 0.0) {
            Some((_, raw)) => Some(*raw),
            // With `values: { true: 0 }`, it is 0 that allows.
            None => rule.values.iter().all(|(_, raw)| *raw != 0).then_some(0),
        }
    }
}

/// A current limit, a power limit or a permission.
pub(crate) fn is_verdict(field: Field) -> bool {
    Direction::BOTH.iter().any(|direction| {
        [direction.allowed, direction.current_limit, direction.power_limit()]
            .map(Field::from)
            .contains(&field)
    })
}
