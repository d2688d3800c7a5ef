//! Messages of a DBC file that share an id.

use std::collections::HashMap;

use can_dbc::Message;

use crate::wire::frame::CanId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Repeat {
    /// The frames of its id are this message.
    None,
    /// It has no signals, or the same ones as an earlier message.
    Copy,
    /// Its id has several layouts. The battery may send them in turn, so none is safe to read.
    Rival { is_first: bool },
}

/// By id. Messages with signals come first.
pub(super) struct Repeats<'a>(HashMap<CanId, Vec<&'a Message>>);

impl<'a> Repeats<'a> {
    pub(super) fn among(messages: impl Iterator<Item = (&'a Message, Option<CanId>)>) -> Self {
        let mut by_id = HashMap::<_, Vec<_>>::new();
        for (message, id) in messages.filter_map(|(message, id)| Some((message, id?))) {
            by_id.entry(id).or_default().push(message);
        }
        by_id.values_mut().for_each(|same| same.sort_by_key(|message| message.signals.is_empty()));
        Self(by_id)
    }

    pub(super) fn of(&self, id: CanId, message: &Message) -> Repeat {
        let Some([first, others @ ..]) = self.0.get(&id).map(Vec::as_slice) else {
            return Repeat::None;
        };
        let is_first = std::ptr::eq(*first, message);
        let differs =
            |other: &&Message| !other.signals.is_empty() && other.signals != first.signals;
        match is_first {
            _ if others.iter().any(differs) => Repeat::Rival { is_first },
            true => Repeat::None,
            false => Repeat::Copy,
        }
    }
}
