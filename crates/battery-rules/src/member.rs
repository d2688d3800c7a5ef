//! A battery as its bank sees it.

use codec::Values;

use crate::verdict::{MemberStatus, Verdict};

/// A battery of a bank, while it is online.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    pub(crate) name: &'a str,
    pub(crate) values: &'a Values,
    pub(crate) verdicts: &'a [Verdict; 2],
}

impl<'a> Member<'a> {
    pub fn new(name: &'a str, values: &'a Values, verdicts: &'a [Verdict; 2]) -> Self {
        Self { name, values, verdicts }
    }

    pub(crate) fn is_in_service(&self) -> bool {
        // A state counts for both directions alike.
        self.verdicts[0].member_status != MemberStatus::OutOfService
    }
}
