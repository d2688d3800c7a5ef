//! Whether racks may close onto their bank, by what its members show now.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::{BankRules, JoinRule};
use can_poller::Release;

use super::battery::Battery;

/// The members of one bank, as each of them sees the others.
pub(super) struct Busbar {
    pub(super) name: String,
    pub(super) members: Vec<Arc<Battery>>,
    pub(super) rule: JoinRule,
    pub(super) bank: BankRules,
}

impl Busbar {
    /// Why the members that `closes` picks may not all close now.
    pub(super) fn refusal(
        &self,
        closes: impl Fn(&Battery) -> bool,
        now: Duration,
    ) -> Option<String> {
        let (mut closing, mut presumed) = (Vec::new(), Vec::new());
        let mut in_service = Vec::with_capacity(self.members.len());
        for member in &self.members {
            let (name, is_in_service) =
                (member.config.unit.name.as_str(), member.is_in_service(now));
            if closes(member) && !(is_in_service && member.is_told_to_close(now)) {
                closing.push((name, member.voltage(now)));
            } else if member
                .judge
                .verdicts
                .load()
                .as_deref()
                .is_some_and(|verdicts| self.bank.disconnects(verdicts))
            {
                continue;
            } else if is_in_service {
                in_service.push((name, member.voltage(now)));
            } else if member.may_be_connected(now) {
                presumed.push((name, member.last_voltage()));
            }
        }
        // A rack that may be open says nothing of the busbar, while one that is closed does.
        let connected = if in_service.is_empty() { presumed } else { in_service };
        self.rule.refusal(&closing, &connected).map(|cause| format!("in {}, {cause}", self.name))
    }

    /// Releases the `wake` of each member that has not closed yet, and is now too far away to.
    pub(super) fn release_strays(&self, now: Duration) {
        let is_waiting =
            |rack: &&Arc<Battery>| rack.is_told_to_close(now) && !rack.is_in_service(now);
        let has_voltage = |rack: &&Arc<Battery>| rack.voltage(now).is_some();
        let mut in_service = self.members.iter().filter(|member| member.is_in_service(now));
        if !in_service.any(|member| has_voltage(&member)) {
            return;
        }
        for member in self.members.iter().filter(is_waiting).filter(has_voltage) {
            if let Some(cause) = self.refusal(|other| std::ptr::eq(other, &**member), now) {
                member.judge.note_cause_of_release(cause);
                member.commander.release_wake(member.config.address, Release::Apart);
            }
        }
    }
}
