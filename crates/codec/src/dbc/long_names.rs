//! Names above 32 characters, which a DBC file shortens and keeps whole in an attribute.

use std::collections::HashMap;

/// Each signal has several copies of its own name and its message's.
pub(super) const MAX_NAME: usize = 128;

/// By the message's id as it is written, and the signal's short name; "" for the message's own.
#[derive(Default)]
pub(super) struct LongNames<'a>(HashMap<(&'a str, &'a str), &'a str>);

impl<'a> LongNames<'a> {
    pub(super) fn of(text: &'a str) -> Self {
        let entry = |line: &'a str| {
            let [_, attribute, object, name, ..] =
                line.trim().strip_prefix("BA_ ")?.split('"').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let key = match (attribute, &object.split_whitespace().collect::<Vec<_>>()[..]) {
                ("SystemMessageLongSymbol", ["BO_", id]) => (*id, ""),
                ("SystemSignalLongSymbol", ["SG_", id, signal]) => (*id, *signal),
                _ => return None,
            };
            // Field names are written into JSON and YAML as they are.
            let is_name = (1..=MAX_NAME).contains(&name.len())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            is_name.then_some((key, name))
        };
        Self(text.lines().filter_map(entry).collect())
    }

    pub(super) fn get<'b>(&'b self, id: &'b str, signal: &'b str) -> Option<&'b str> {
        self.0.get(&(id, signal)).copied()
    }
}
