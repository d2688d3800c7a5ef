//! Accepts connections, and keeps accepting whatever happens.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use rustix::process::{Resource, getrlimit};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_modbus::ExceptionCode;

use crate::caller::Caller;
use crate::clients::{Client, ClientInfo, Clients, DisconnectGuard};
use crate::complaints::Complaint;
use crate::connection;
use crate::policy::Policy;
use crate::stalls::{Stalls, TURN_EVERY};
use crate::tls::Tls;
use crate::units::Units;

const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// Descriptors that are left for buses, handshakes, the status page and reloads.
const SPARE_DESCRIPTORS: u64 = 192;

/// A listener that a restart can rebind at once. `[::]` takes IPv4 clients too.
pub fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    listen_on(Socket::new(Domain::for_address(address), Type::STREAM, None)?, address)
}

/// As [`bind`], for an address that no interface has yet. Clients can connect once one has it.
pub fn bind_ahead(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // This option covers IPv6 sockets too, and older kernels have no other.
    socket.set_freebind_v4(true)?;
    listen_on(socket, address)
}

fn listen_on(socket: Socket, address: SocketAddr) -> io::Result<std::net::TcpListener> {
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

pub struct Server {
    pub(crate) units: Arc<dyn Units>,
    pub(crate) requests: AtomicU64,
    /// By exception code.
    pub(crate) exceptions: [AtomicU64; 16],
    pub(crate) tls: ArcSwapOption<Tls>,
    policy: ArcSwap<Policy>,
    clients: Clients,
    pub(crate) stalls: Stalls,
}

impl Server {
    pub fn new(units: Arc<dyn Units>, policy: Policy) -> Arc<Self> {
        Arc::new(Self {
            units,
            requests: 0.into(),
            exceptions: Default::default(),
            tls: ArcSwapOption::empty(),
            policy: ArcSwap::from_pointee(policy),
            clients: Clients::default(),
            stalls: Stalls::new(),
        })
    }

    /// Applies to open connections too. Only those that it no longer admits are closed.
    pub fn set_policy(&self, policy: Policy) {
        self.clients.sweep(&policy);
        self.policy.store(policy.into());
    }

    /// Applies to open connections too. Only those whose certificate it refuses are closed.
    pub fn set_tls(&self, tls: Option<Arc<Tls>>) {
        self.clients.recheck(tls.as_deref());
        self.tls.store(tls);
    }

    pub fn tls(&self) -> Option<Arc<Tls>> {
        self.tls.load_full()
    }

    /// The open connections, then some closed ones that had a request refused.
    pub fn clients(&self) -> Vec<ClientInfo> {
        self.clients.infos()
    }

    /// Clients that were turned away or closed, or that reconnect for each request. The latest first.
    pub fn complaints(&self) -> Vec<Complaint> {
        self.clients.complaints.listed()
    }

    pub(crate) fn complain(&self, client: IpAddr, cause: &str) {
        self.clients.complaints.add(client, cause);
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub fn exceptions(&self, exception: ExceptionCode) -> u64 {
        self.exceptions[usize::from(u8::from(exception) & 0xF)].load(Relaxed)
    }

    /// How long ago the server last ran. It runs four times a second.
    pub fn since_progress(&self) -> Duration {
        self.stalls.since_last_turn()
    }

    /// Serves plain TCP until it is dropped, which closes every connection. It supervises too.
    pub async fn serve(self: Arc<Self>, listener: TcpListener) -> Infallible {
        let accept = async {
            let mut connections = JoinSet::new();
            loop {
                let (stream, peer) = self.accept(&listener, &mut connections).await;
                let client = self.admit_plain(peer);
                let server = self.clone();
                connections.spawn(async move {
                    drop(connection::serve(&server, &client.0, stream).await)
                });
                // Whoever made room closes its socket before the next accept needs a descriptor.
                tokio::task::yield_now().await;
            }
        };
        tokio::select! { never = accept => never, never = self.clone().supervise() => never }
    }

    /// Serves one client on a stream of the caller's, as plain TCP would, until that ends.
    pub async fn serve_stream(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
    ) {
        if self.policy.load().admits(peer.ip()) {
            let _ = connection::serve(self, &self.admit_plain(peer).0, stream).await;
        }
    }

    /// Closes the connections that have timed out, and notices stalls. Without [`Self::serve`], run this.
    pub async fn supervise(self: Arc<Self>) -> Infallible {
        loop {
            self.stalls.take_turn().await;
            self.clients.sweep(&self.policy.load());
            tokio::time::sleep(TURN_EVERY).await;
        }
    }

    /// The next connection that `allow` admits. Meanwhile it frees the tasks that have ended.
    pub(crate) async fn accept(
        &self,
        listener: &TcpListener,
        tasks: &mut JoinSet<()>,
    ) -> (TcpStream, SocketAddr) {
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                Some(_) = tasks.join_next() => continue,
            };
            match accepted {
                Ok((stream, peer)) => {
                    let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                    if !self.policy.load().admits(peer.ip()) {
                        tracing::warn!(client = %peer.ip(), "refused a connection: the client is not in `allow`");
                        self.complain(
                            peer.ip(),
                            "it is not in `allow`, so its connections are refused",
                        );
                    } else if tune(&stream).is_ok() {
                        return (stream, peer);
                    }
                }
                Err(error) => {
                    tracing::error!("cannot accept Modbus connections: {error}");
                    tokio::time::sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }

    fn admit_plain(&self, peer: SocketAddr) -> DisconnectGuard {
        let may_write = self.policy.load().allow_writes.contains(peer.ip());
        self.admit(Client::new(peer, Caller::Address, None, may_write))
    }

    pub(crate) fn admit(&self, client: Arc<Client>) -> DisconnectGuard {
        self.clients.admit(&client, capacity(&self.policy.load()));
        DisconnectGuard(client)
    }
}

/// Clients must not use up the descriptors that a bus needs to open again.
fn capacity(policy: &Policy) -> usize {
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let usable =
        usize::try_from(limit - SPARE_DESCRIPTORS.min(limit / 3 * 2)).unwrap_or(usize::MAX);
    if usable < policy.max_connections {
        tracing::warn!("the limit of {limit} open files allows only {usable} Modbus connections");
    }
    usable.min(policy.max_connections)
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    socket.set_tcp_nodelay(true)?;
    // Bounds the kernel memory of a client that never reads.
    socket.set_send_buffer_size(32 << 10)?;
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(30))
        .with_interval(Duration::from_secs(10));
    socket.set_tcp_keepalive(&keepalive.with_retries(3))
}
