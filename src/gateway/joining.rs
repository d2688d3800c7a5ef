//! Whether racks may close onto their bank, by what its members show now.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::JoinRule;

use super::battery::Battery;

/// The members of one bank, as each of them sees the others.
pub(super) struct Busbar {
    pub(super) name: String,
    pub(super) members: Vec<Arc<Battery>>,
    pub(super) rule: JoinRule,
}

impl Busbar {
    /// Why the members that `closes` picks may not all close now. One whose `wake` is held has.
    pub(super) fn refusal(
        &self,
        closes: impl Fn(&Battery) -> bool,
        now: Duration,
    ) -> Option<String> {
        let (mut closing, mut connected) = (Vec::new(), Vec::new());
        for member in &self.members {
            let rack = (member.config.unit.name.as_str(), member.voltage(now));
            if closes(member) && !member.is_told_to_close(now) {
                closing.push(rack);
            } else if member.may_be_connected(now) {
                connected.push(rack);
            }
        }
        self.rule.refusal(&closing, &connected).map(|cause| format!("in {}, {cause}", self.name))
    }
}
