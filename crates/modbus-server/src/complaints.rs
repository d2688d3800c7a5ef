//! What is wrong with clients that leave no open connection to show it.

use std::net::IpAddr;
use std::sync::Mutex;

use tokio::time::Instant;

use crate::clients::locked;

const MAX_COMPLAINTS: usize = 32;
const RECONNECTS: &str = "it opens a new connection for each request; set it to keep one open";
/// A person who tries a read by hand makes fewer.
const RECONNECTS_WORTH_A_WORD: u64 = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Complaint {
    pub client: IpAddr,
    pub cause: String,
    pub times: u64,
    pub last: Instant,
}

/// The latest first.
#[derive(Debug, Default)]
pub(crate) struct Complaints(Mutex<Vec<Complaint>>);

impl Complaints {
    pub(crate) fn add(&self, client: IpAddr, cause: &str) {
        // The server never waits for the status page.
        let Ok(mut all) = self.0.try_lock() else { return };
        let earlier =
            all.iter().position(|complaint| complaint.client == client && complaint.cause == cause);
        let (cause, times) = earlier
            .map(|at| all.remove(at))
            .map_or_else(|| (cause.to_owned(), 0), |complaint| (complaint.cause, complaint.times));
        all.insert(0, Complaint { client, cause, times: times + 1, last: Instant::now() });
        all.truncate(MAX_COMPLAINTS);
    }

    pub(crate) fn add_single_request(&self, client: IpAddr) {
        self.add(client, RECONNECTS);
    }

    pub(crate) fn listed(&self) -> Vec<Complaint> {
        let mut all = locked(&self.0).clone();
        all.retain(|complaint| {
            complaint.cause != RECONNECTS || complaint.times >= RECONNECTS_WORTH_A_WORD
        });
        all
    }
}
