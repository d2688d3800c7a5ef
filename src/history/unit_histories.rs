//! Which counters belong to which battery, across reloads and restarts.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use battery_rules::Energy;
use can_poller::RememberedFrame;
use codec::Address;

use super::unit_history::UnitHistory;

/// Batteries that have left the config keep their counters, in case they return.
const MAX_RETIRED: usize = 250;

/// What a bank has in the place of a protocol.
pub(crate) const BANK: &str = "bank";

/// A battery's unit id is no part of it. A bank has no interface, and its unit id as its address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UnitIdentity {
    pub(crate) name: String,
    /// The config has the name, which was not made up from the unit id. It is not stored.
    pub(crate) is_named: bool,
    pub(crate) interface: String,
    pub(crate) address: Address,
    pub(crate) protocol: String,
}

impl UnitIdentity {
    /// A given name makes it the same battery, and so do any two of place, protocol and name.
    /// Lower is more alike.
    fn distance(&self, other: &Self) -> Option<u8> {
        let same_place = (&self.interface, self.address) == (&other.interface, other.address);
        let same_given_name = self.name == other.name && (self.is_named || other.is_named);
        match (same_place, self.protocol == other.protocol, self.name == other.name) {
            _ if (self.protocol == BANK) != (other.protocol == BANK) => None,
            (true, true, true) => Some(0),
            _ if same_given_name => Some(1),
            (true, true, false) => Some(2),
            (false, true, true) => Some(3),
            (true, false, true) => Some(4),
            _ => None,
        }
    }
}

/// What is stored of one unit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredCounters {
    pub(crate) identity: UnitIdentity,
    pub(crate) energy: [Energy; 2],
    pub(crate) latched: [u16; 3],
}

/// The bad news that stands for one unit, and what its battery is expected to send.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredStanding {
    pub(crate) identity: UnitIdentity,
    pub(crate) frames: Vec<RememberedFrame>,
    pub(crate) apart: Vec<[String; 2]>,
}

#[derive(Clone, Default)]
pub(crate) struct UnitHistories {
    /// The config's units, then the retired ones from the latest on.
    entries: Vec<(UnitIdentity, Arc<UnitHistory>)>,
    configured: usize,
}

impl UnitHistories {
    /// For each of `wanted`, the record of the entry that is most like it. None is given twice.
    fn find(&self, wanted: &[&UnitIdentity]) -> Vec<Option<Arc<UnitHistory>>> {
        let mut pairs = Vec::new();
        for (seeker, identity) in wanted.iter().enumerate() {
            // A reload holds up reads, and usually leaves a unit as it was and where it was.
            if self.entries.get(seeker).is_some_and(|(known, _)| known == *identity) {
                pairs.push((0, seeker, seeker));
                continue;
            }
            for (entry, (own, _)) in self.entries.iter().enumerate() {
                pairs.extend(own.distance(identity).map(|distance| (distance, seeker, entry)));
            }
        }
        pairs.sort_unstable();
        let (mut found, mut taken) = (vec![None; wanted.len()], vec![false; self.entries.len()]);
        for (_, seeker, entry) in pairs {
            if found[seeker].is_none() && !std::mem::replace(&mut taken[entry], true) {
                found[seeker] = Some(self.entries[entry].1.clone());
            }
        }
        found
    }

    /// The records of a config's units, in their order.
    pub(crate) fn assign(&mut self, units: Vec<UnitIdentity>) -> Vec<Arc<UnitHistory>> {
        let found = self.find(&Vec::from_iter(&units));
        let records: Vec<_> = found.into_iter().map(Option::unwrap_or_default).collect();
        let taken = HashSet::<_>::from_iter(records.iter().map(Arc::as_ptr));
        self.entries
            .retain(|(_, record)| !taken.contains(&Arc::as_ptr(record)) && !record.is_blank());
        self.entries.truncate(MAX_RETIRED);
        self.configured = units.len();
        self.entries.splice(0..0, units.into_iter().zip(records.clone()));
        records
    }

    pub(super) fn is_configured(&self, name: &str) -> bool {
        self.entries[..self.configured].iter().any(|(identity, _)| identity.name == name)
    }

    pub(crate) fn restore(&mut self, rows: Vec<StoredCounters>, age: Duration) {
        let identities = Vec::from_iter(rows.iter().map(|row| &row.identity));
        self.restore_each(&identities, |at, record| {
            record.continue_from(rows[at].energy, rows[at].latched, age);
        });
    }

    pub(super) fn merge(&mut self, rows: &[StoredCounters]) {
        let identities = Vec::from_iter(rows.iter().map(|row| &row.identity));
        self.restore_each(&identities, |at, record| {
            record.rise_to(rows[at].energy, rows[at].latched)
        });
    }

    pub(crate) fn restore_standing(&mut self, rows: &[StoredStanding]) {
        let identities = Vec::from_iter(rows.iter().map(|row| &row.identity));
        self.restore_each(&identities, |at, record| record.frames.restore(rows[at].frames.clone()));
        let found = self.find(&identities);
        let member =
            |name: &String| match identities.iter().position(|identity| identity.name == *name) {
                Some(at) => found[at].clone(),
                None => self
                    .entries
                    .iter()
                    .find(|(identity, _)| identity.name == *name)
                    .map(|entry| entry.1.clone()),
            };
        let pair = |[low, high]: &[String; 2]| Some([member(low)?, member(high)?]);
        let apart = Vec::from_iter(
            rows.iter().map(|row| Vec::from_iter(row.apart.iter().filter_map(pair))),
        );
        self.restore_each(&identities, |at, record| {
            record.apart.rcu(|pairs| [pairs.as_slice(), &apart[at]].concat());
        });
    }

    /// `restore` gets the place of each identity, and the record that is its own.
    fn restore_each(
        &mut self,
        identities: &[&UnitIdentity],
        restore: impl Fn(usize, &UnitHistory),
    ) {
        let most = self.entries.len() + MAX_RETIRED;
        for (at, known) in self.find(identities).into_iter().enumerate() {
            let record = known.clone().unwrap_or_default();
            restore(at, &record);
            if known.is_none() && !record.is_blank() && self.entries.len() < most {
                self.entries.push((identities[at].clone(), record));
            }
        }
    }

    pub(crate) fn standing(&self) -> Vec<StoredStanding> {
        let name = |member: &Arc<UnitHistory>| {
            let (identity, _) =
                self.entries.iter().find(|(_, record)| Arc::ptr_eq(record, member))?;
            Some(identity.name.clone())
        };
        let names = |[low, high]: &[Arc<UnitHistory>; 2]| Some([name(low)?, name(high)?]);
        let row = |(identity, record): &(UnitIdentity, Arc<UnitHistory>)| StoredStanding {
            identity: identity.clone(),
            frames: record.frames.frames(),
            apart: record.apart.load().iter().filter_map(names).collect(),
        };
        let rows = self.entries.iter().map(row);
        rows.filter(|row| !row.frames.is_empty() || !row.apart.is_empty()).collect()
    }

    pub(crate) fn rows(&self) -> Vec<StoredCounters> {
        let row = |(identity, record): &(UnitIdentity, Arc<UnitHistory>)| StoredCounters {
            identity: identity.clone(),
            energy: record.counters(),
            latched: record.latched(),
        };
        self.entries.iter().map(row).collect()
    }
}
