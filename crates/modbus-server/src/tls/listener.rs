//! Accepts TLS. Handshakes run on a thread of their own, and have places of their own.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::{ClientCertificates, Tls, explain};
use crate::clients::Client;
use crate::connection;
use crate::server::Server;

const MAX_HANDSHAKES: usize = 64;
/// A small PLC can take seconds to sign.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const NICENESS: i32 = 5;

impl Server {
    /// Serves with what [`Self::set_tls`] gave, until it is dropped, which closes every connection.
    pub fn serve_tls(
        self: Arc<Self>,
        listener: TcpListener,
    ) -> io::Result<impl Future<Output = Infallible>> {
        let (handshaker, keep_running) = start_thread()?;
        Ok(async move {
            let _keep_running = keep_running;
            let (mut connections, mut handshakes) = (JoinSet::new(), Vec::new());
            loop {
                let (stream, peer) = self.accept(&listener, &mut connections).await;
                let Some(tls) = self.tls() else { continue };
                make_room(&mut handshakes);
                let handshake = TlsAcceptor::from(tls.config.clone()).accept(stream);
                let handshake = handshaker
                    .spawn(async { tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await });
                handshakes.push((peer.ip(), handshake.abort_handle()));
                let server = self.clone();
                connections.spawn(async move {
                    let cause = match handshake.await {
                        Ok(Ok(Ok(stream))) => {
                            return server.serve_verified(stream, peer, tls).await;
                        }
                        Ok(Ok(Err(error))) => error
                            .get_ref()
                            .and_then(|inner| inner.downcast_ref())
                            .map_or_else(|| error.to_string(), explain),
                        Ok(Err(_)) | Err(_) => "it took too long".to_owned(),
                    };
                    tracing::warn!(client = %peer.ip(), "a TLS handshake failed: {cause}");
                    server.complain(peer.ip(), &format!("its TLS handshake failed: {cause}"));
                });
                tokio::task::yield_now().await;
            }
        })
    }

    async fn serve_verified(
        &self,
        stream: TlsStream<TcpStream>,
        peer: SocketAddr,
        verified_by: Arc<Tls>,
    ) {
        let Some(shown) = stream.get_ref().1.peer_certificates().and_then(ClientCertificates::read)
        else {
            return tracing::warn!(client = %peer.ip(), "refused a connection: its certificate cannot be read");
        };
        // A reload may have come during the handshake.
        let holds = |tls: &Arc<Tls>| Arc::ptr_eq(tls, &verified_by) || tls.still_accepts(&shown);
        let Some(may_write) = self.tls().filter(holds).map(|tls| tls.lets_write(&shown)) else {
            return;
        };
        drop(verified_by);
        let client = self.admit(Client::new(peer, shown.caller(), Some(shown), may_write));
        let _ = connection::serve(self, &client.0, stream).await;
    }
}

/// The thread ends when the sender is dropped.
fn start_thread() -> io::Result<(Handle, oneshot::Sender<()>)> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let ((keep_running, dropped), handle) = (oneshot::channel(), runtime.handle().clone());
    std::thread::Builder::new().name("tls".to_owned()).spawn(move || {
        // On Linux this applies to the calling thread alone.
        let _ = rustix::process::nice(NICENESS);
        let _ = runtime.block_on(dropped);
    })?;
    Ok((handle, keep_running))
}

/// The oldest of the address with the most goes, so a flood pushes out only itself.
fn make_room(handshakes: &mut Vec<(IpAddr, AbortHandle)>) {
    handshakes.retain(|(_, handshake)| !handshake.is_finished());
    if handshakes.len() >= MAX_HANDSHAKES {
        let count = |at: &usize| {
            handshakes.iter().filter(|(address, _)| *address == handshakes[*at].0).count()
        };
        if let Some(oldest) = (0..handshakes.len()).rev().max_by_key(count) {
            handshakes.remove(oldest).1.abort();
        }
    }
}
