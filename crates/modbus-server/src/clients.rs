//! The connected clients: who makes room, and who has timed out.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::Waker;
use std::time::Duration;

use tokio::time::Instant;

use crate::caller::Caller;
use crate::complaints::Complaints;
use crate::policy::Policy;
use crate::tls::{ClientCertificates, Tls};
use crate::units::Refusal;

/// For the rest of a half-sent request, and for a client to read its answers.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);
const FLOWING: u64 = u64::MAX;

/// A request that got an exception.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refused {
    pub at: Instant,
    pub unit: u8,
    pub function: u8,
    /// Address and quantity, where the request was well-formed.
    pub range: Option<(u16, u16)>,
    pub refusal: Refusal,
}

#[derive(Clone, Debug)]
pub struct ClientInfo {
    /// Unspecified for a serial line.
    pub peer: SocketAddr,
    pub caller: Caller,
    pub may_write: bool,
    pub is_open: bool,
    pub connected_for: Duration,
    pub idle_for: Duration,
    pub requests: u64,
    pub last_refused: Option<Refused>,
}

#[derive(Debug)]
pub(crate) struct Client {
    pub(crate) peer: SocketAddr,
    pub(crate) caller: Caller,
    /// What it showed on TLS.
    pub(crate) shown: Option<ClientCertificates>,
    pub(crate) may_write: Arc<AtomicBool>,
    pub(crate) has_written: AtomicBool,
    connected: Instant,
    /// These two are microseconds after `connected`.
    last_request: AtomicU64,
    stalled_since: AtomicU64,
    requests: AtomicU64,
    last_refused: Mutex<Option<Refused>>,
    closed: AtomicBool,
    /// Why the server has closed it.
    dismissed_for: OnceLock<String>,
    task: OnceLock<Waker>,
}

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Client {
    pub(crate) fn new(
        peer: SocketAddr,
        caller: Caller,
        shown: Option<ClientCertificates>,
        may_write: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            peer,
            caller,
            shown,
            may_write: Arc::new(may_write.into()),
            has_written: false.into(),
            connected: Instant::now(),
            last_request: 0.into(),
            stalled_since: FLOWING.into(),
            requests: 0.into(),
            last_refused: None.into(),
            closed: false.into(),
            dismissed_for: OnceLock::new(),
            task: OnceLock::new(),
        })
    }

    pub(crate) fn name(&self) -> String {
        self.caller.describe(self.peer.ip())
    }

    fn is_serial(&self) -> bool {
        matches!(self.caller, Caller::Serial { .. })
    }

    fn age(&self) -> u64 {
        self.connected.elapsed().as_micros() as u64
    }

    fn since(&self, moment: &AtomicU64) -> Duration {
        Duration::from_micros(self.age().saturating_sub(moment.load(Relaxed)))
    }

    fn last_active(&self) -> Instant {
        self.connected + Duration::from_micros(self.last_request.load(Relaxed))
    }

    pub(crate) fn made_request(&self) {
        self.last_request.store(self.age(), Relaxed);
        self.requests.fetch_add(1, Relaxed);
        self.flows();
    }

    pub(crate) fn stalls(&self) {
        self.stalled_since.fetch_min(self.age(), Relaxed);
    }

    pub(crate) fn flows(&self) {
        self.stalled_since.store(FLOWING, Relaxed);
    }

    pub(crate) fn refused(&self, refused: Refused) {
        // The server never waits for the status page.
        if let Ok(mut last) = self.last_refused.try_lock() {
            *last = Some(refused);
        }
    }

    /// [`Self::close`] wakes this task.
    pub(crate) fn is_served_by(&self, task: &Waker) {
        self.task.get_or_init(|| task.clone());
    }

    pub(crate) fn check_open(&self) -> io::Result<()> {
        if self.is_open() { Ok(()) } else { Err(io::ErrorKind::ConnectionAborted.into()) }
    }

    fn is_open(&self) -> bool {
        !self.closed.load(Relaxed)
    }

    pub(crate) fn close(&self) {
        self.closed.store(true, Relaxed);
        self.task.get().into_iter().for_each(Waker::wake_by_ref);
    }

    pub(crate) fn dismiss(&self, reason: &str) {
        tracing::warn!(client = %self.name(), "closed a connection: {reason}");
        self.dismissed_for.get_or_init(|| reason.to_owned());
        self.close();
    }

    fn info(&self) -> ClientInfo {
        ClientInfo {
            peer: self.peer,
            caller: self.caller.clone(),
            may_write: self.may_write.load(Relaxed),
            is_open: self.is_open(),
            connected_for: self.connected.elapsed(),
            idle_for: self.since(&self.last_request),
            requests: self.requests.load(Relaxed),
            last_refused: locked(&self.last_refused).clone(),
        }
    }
}

/// Marks the client as gone, however its task ends.
pub(crate) struct DisconnectGuard(pub(crate) Arc<Client>);

impl Drop for DisconnectGuard {
    fn drop(&mut self) {
        self.0.close();
    }
}

#[derive(Debug, Default)]
pub(crate) struct Clients {
    open: Mutex<Vec<Arc<Client>>>,
    /// Serial lines, which neither take a place nor time out.
    lines: Mutex<Vec<Arc<Client>>>,
    /// Many clients hang up on an exception, and their refusal is the one that someone looks for.
    gone: Mutex<Vec<Arc<Client>>>,
    pub(crate) complaints: Complaints,
}

const MAX_GONE: usize = 16;

impl Clients {
    fn open(&self) -> MutexGuard<'_, Vec<Arc<Client>>> {
        let mut open = locked(&self.open);
        for client in open.extract_if(.., |client| !client.is_open()) {
            if let Some(reason) = client.dismissed_for.get() {
                self.complaints.add(client.peer.ip(), reason);
            } else if client.requests.load(Relaxed) == 1 {
                self.complaints.add_single_request(client.peer.ip());
            }
            if locked(&client.last_refused).is_some() {
                let mut gone = locked(&self.gone);
                gone.retain(|other| other.peer.ip() != client.peer.ip());
                gone.insert(0, client);
                gone.truncate(MAX_GONE);
            }
        }
        open
    }

    /// Adds a client. The longest idle make room for it, writers last.
    pub(crate) fn admit(&self, client: &Arc<Client>, capacity: usize) {
        if client.is_serial() {
            let mut lines = locked(&self.lines);
            lines.retain(|line| line.is_open());
            return lines.push(client.clone());
        }
        let mut open = self.open();
        if let Some(surplus) = (open.len() + 1).checked_sub(capacity).filter(|surplus| *surplus > 0)
        {
            open.sort_by_key(|client| {
                (
                    client.may_write.load(Relaxed),
                    client.has_written.load(Relaxed),
                    client.last_active(),
                )
            });
            open.iter().take(surplus).for_each(|client| {
                client.dismiss("it was idle longest, and a new client needs room")
            });
        }
        open.push(client.clone());
    }

    /// Applies the policy, which may be new, to those that are connected.
    pub(crate) fn sweep(&self, policy: &Policy) {
        for client in self.open().iter() {
            if client.shown.is_none() {
                client.may_write.store(policy.allow_writes.contains(client.peer.ip()), Relaxed);
            }
            if client.shown.as_ref().is_some_and(ClientCertificates::has_expired) {
                client.dismiss("its certificate has expired");
            } else if !policy.admits(client.peer.ip()) {
                client.dismiss("the client is no longer in `allow`");
            } else if client.since(&client.stalled_since) >= STALL_TIMEOUT {
                client.dismiss("it left a request half sent, or does not read its answers");
            } else if client.since(&client.last_request) >= policy.idle_timeout {
                client.dismiss("it made no request within idle_timeout");
            }
        }
    }

    /// Applies new certificates and roles to those that came through TLS.
    pub(crate) fn recheck(&self, tls: Option<&Tls>) {
        let open = self.open().clone();
        for (client, shown) in
            open.iter().filter_map(|client| Some((client, client.shown.as_ref()?)))
        {
            let valid = tls.filter(|tls| tls.still_accepts(shown));
            client.may_write.store(valid.is_some_and(|tls| tls.lets_write(shown)), Relaxed);
            if valid.is_none() {
                client.dismiss("its certificate is no longer from client_ca");
            }
        }
    }

    pub(crate) fn infos(&self) -> Vec<ClientInfo> {
        let mut open = self.open().clone();
        open.extend(locked(&self.lines).iter().filter(|line| line.is_open()).cloned());
        let gone = locked(&self.gone).clone();
        open.iter().chain(&gone).map(|client| client.info()).collect()
    }
}
