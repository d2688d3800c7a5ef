//! Accepts connections, and keeps accepting whatever happens.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use rustix::process::{Resource, getrlimit};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::Instant;
use tokio_modbus::ExceptionCode;

use crate::clients::{ClientInfo, Clients};
use crate::guard::Guard;
use crate::policy::Policy;
use crate::service::Service;
use crate::units::Units;

const SWEEP_EVERY: Duration = Duration::from_millis(500);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// Descriptors that are left for buses, the status page and reloads.
const SPARE_DESCRIPTORS: u64 = 128;

/// A listener that a restart can rebind at once. `[::]` takes IPv4 clients too.
pub fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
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
    policy: ArcSwap<Policy>,
    clients: Clients,
    started: Instant,
    swept_ms: AtomicU64,
}

impl Server {
    pub fn new(units: Arc<dyn Units>, policy: Policy) -> Arc<Self> {
        Arc::new(Self {
            units,
            requests: 0.into(),
            exceptions: Default::default(),
            policy: ArcSwap::from_pointee(policy),
            clients: Clients::default(),
            started: Instant::now(),
            swept_ms: 0.into(),
        })
    }

    /// Applies to open connections too. Only those that it no longer admits are closed.
    pub fn set_policy(&self, policy: Policy) {
        self.clients.sweep(&policy);
        self.policy.store(policy.into());
    }

    /// The open connections, then some closed ones that had a request refused.
    pub fn clients(&self) -> Vec<ClientInfo> {
        self.clients.infos()
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub fn exceptions(&self, exception: ExceptionCode) -> u64 {
        self.exceptions[usize::from(u8::from(exception) & 0xF)].load(Relaxed)
    }

    /// How long ago the server last ran. It runs twice a second.
    pub fn since_progress(&self) -> Duration {
        self.started.elapsed().saturating_sub(Duration::from_millis(self.swept_ms.load(Relaxed)))
    }

    /// Serves until it is dropped, which closes every connection.
    pub async fn serve(self: Arc<Self>, listener: TcpListener) -> Infallible {
        let server = tokio_modbus::server::tcp::Server::new(listener);
        let on_connected = |stream, peer| self.clone().connect(stream, peer);
        let accept = async {
            loop {
                // The guard has logged what is worth a word of a connection's end.
                if let Err(error) = server.serve(&on_connected, drop).await {
                    tracing::error!(
                        "cannot accept Modbus connections, and closed the open ones: {error}"
                    );
                }
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        };
        let sweep = async {
            loop {
                tokio::time::sleep(SWEEP_EVERY).await;
                self.clients.sweep(&self.policy.load());
                self.swept_ms.store(self.started.elapsed().as_millis() as u64, Relaxed);
            }
        };
        tokio::select! { never = accept => never, never = sweep => never }
    }

    /// Never fails: an error from here would end every connection.
    async fn connect(
        self: Arc<Self>,
        stream: TcpStream,
        peer: SocketAddr,
    ) -> io::Result<Option<(Service, Guard)>> {
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        let policy = self.policy.load_full();
        if !policy.admits(peer.ip()) {
            tracing::warn!(client = %peer.ip(), "refused a connection: the client is not in `allow`");
            return Ok(None);
        }
        if tune(&stream).is_err() {
            return Ok(None);
        }
        let client = self.clients.admit(peer, &policy, capacity(&policy));
        // Whoever made room closes its socket before the next accept needs a descriptor.
        tokio::task::yield_now().await;
        Ok(Some((Service { server: self, client: client.clone() }, Guard::new(stream, client))))
    }
}

/// tokio-modbus drops every connection when one accept fails, so stay clear of the limit.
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
