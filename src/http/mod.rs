//! The read-only HTTP side. It has its own thread, at low priority, so it cannot slow Modbus.

mod ages;
mod api;
mod diagnostics;
mod events;
mod exchange;
mod metrics;
mod query;
mod registers;
mod reply;
mod routes;
mod support;
mod trend;
mod troubles;
mod views;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use can_poller::Clock;
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use self::routes::Routes;
use crate::background;
use crate::config::HttpConfig;
use crate::gateway::{Site, Unit, View};

pub(crate) struct Http {
    /// `None` after a reload removed the section: nobody is admitted.
    config: Arc<ArcSwapOption<HttpConfig>>,
}

impl Http {
    pub(crate) fn start(
        listener: std::net::TcpListener,
        config: HttpConfig,
        view: View,
    ) -> io::Result<Self> {
        tracing::info!(address = %listener.local_addr()?, "serving the status page");
        let config = Arc::new(ArcSwapOption::from_pointee(config));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _context = runtime.enter();
            TcpListener::from_std(listener)?
        };
        let serving = serve(listener, config.clone(), Arc::new(Routes::new(view)));
        background::spawn("http", move || runtime.block_on(serving))?;
        Ok(Self { config })
    }

    pub(crate) fn set_config(&self, config: Option<HttpConfig>) {
        self.config.store(config.map(Arc::new));
    }
}

/// The units, each with the time of its turn. Linux lets even a thread of low priority keep its
/// core for milliseconds, so Modbus is offered the core before each unit.
fn each_in_turn(site: &Site, clock: Clock) -> impl Iterator<Item = (&Unit, Duration)> {
    site.units.iter().map(move |unit| {
        std::thread::yield_now();
        (&**unit, clock.now())
    })
}

async fn serve(listener: TcpListener, config: Arc<ArcSwapOption<HttpConfig>>, routes: Arc<Routes>) {
    let mut sampling = tokio::time::interval(trend::SAMPLE_EVERY);
    sampling.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut exchanges: Vec<AbortHandle> = Vec::new();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = sampling.tick() => {
                routes.sample();
                continue;
            }
        };
        let Ok((stream, peer)) =
            accepted.inspect_err(|error| tracing::warn!("cannot accept HTTP connections: {error}"))
        else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(config) = config.load_full() else { continue };
        exchanges.retain(|exchange| !exchange.is_finished());
        let admitted = admits(&config, peer);
        let is_full = exchanges.len() >= config.max_connections;
        // The oldest makes room: a real exchange is over in milliseconds.
        match (is_full, admitted) {
            (true, true) => exchanges.remove(0).abort(),
            (true, false) => continue,
            (false, _) => {}
        }
        let routes = admitted.then(|| routes.clone());
        exchanges.push(tokio::spawn(exchange::run(stream, config, routes)).abort_handle());
        tokio::task::yield_now().await;
    }
}

fn admits(config: &HttpConfig, peer: SocketAddr) -> bool {
    let admitted = config.allow.as_ref().is_none_or(|allow| allow.contains(peer.ip()));
    if !admitted {
        tracing::warn!(client = %peer.ip().to_canonical(), "refused an HTTP request: the client is not in http.allow");
    }
    admitted
}
