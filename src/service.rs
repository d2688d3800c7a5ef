//! The life of the gateway's process: listeners, signals, reloads, and systemd.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::Interface;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::{ClockId, clock_gettime};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::background_load::{BackgroundLoad, Loaded};
use crate::config::Config;
use crate::console::{Failure, Outcome, with_help};
use crate::gateway::{Gateway, Simulation, View};
use crate::http::Http;
use crate::logging::{self, ALWAYS};

/// Polling and serving share one thread: a read then never waits for another core.
pub(crate) fn block_on<T>(future: impl Future<Output = Outcome<T>>) -> Outcome<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(future);
    // A name lookup that hangs must not delay the exit.
    runtime.shutdown_background();
    outcome
}

/// SIGTERM and Ctrl-C.
pub(crate) struct Stop(Signal, Signal);

impl Stop {
    pub(crate) fn listen() -> Outcome<Self> {
        Ok(Self(signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?))
    }

    pub(crate) async fn requested(&mut self) {
        tokio::select! { _ = self.0.recv() => {}, _ = self.1.recv() => {} }
    }
}

pub(crate) struct Listeners {
    pub(crate) modbus: Option<TcpListener>,
    pub(crate) tls: Option<TcpListener>,
    pub(crate) http: Option<TcpListener>,
}

pub(crate) fn listen(address: SocketAddr) -> Outcome<TcpListener> {
    let bound = match modbus_server::bind(address) {
        // The batteries must be polled while the network comes up.
        Err(error) if error.kind() == std::io::ErrorKind::AddrNotAvailable => {
            tracing::warn!(target: ALWAYS, "no interface has the address {} yet; clients can connect once one has it", address.ip());
            modbus_server::bind_ahead(address)
        }
        bound => bound,
    };
    bound.map_err(|error| {
        let help = match error.kind() {
            std::io::ErrorKind::PermissionDenied => {
                "a port below 1024 needs root or CAP_NET_BIND_SERVICE; the systemd unit has that"
            }
            std::io::ErrorKind::AddrInUse => {
                "another program has the port, perhaps another bmsgate"
            }
            std::io::ErrorKind::AddrNotAvailable => "no interface of this machine has that address",
            _ => "",
        };
        Failure::Runtime(with_help(format!("cannot listen on {address}: {error}"), help))
    })
}

/// Runs the gateway until it is told to stop. SIGHUP reads `path` again.
pub(crate) fn serve(
    path: PathBuf,
    prepare: impl FnOnce() -> Outcome<(Config, Listeners)>,
) -> Outcome {
    serve_beside(Some(path), None, prepare, async |_| std::future::pending().await)
}

/// Runs the gateway on a simulated plant, until it is told to stop or `rehearsal` ends.
pub(crate) fn rehearse(
    config: Config,
    listeners: Listeners,
    simulation: Arc<Simulation>,
    rehearsal: impl AsyncFnOnce(View),
) -> Outcome {
    serve_beside(None, Some(simulation), || Ok((config, listeners)), rehearsal)
}

fn serve_beside(
    path: Option<PathBuf>,
    simulation: Option<Arc<Simulation>>,
    prepare: impl FnOnce() -> Outcome<(Config, Listeners)>,
    beside: impl AsyncFnOnce(View),
) -> Outcome {
    let limit = getrlimit(Resource::Nofile);
    // If this fails, the server takes fewer connections and says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    block_on(async {
        // Before the config is read, so that an early SIGHUP reloads it and ends nothing.
        let mut hangup = signal(SignalKind::hangup())?;
        let (config, listeners) = prepare()?;
        let mut stop = Stop::listen()?;
        let gateway = Gateway::start(&config, Box::new(Interface::opener_with), simulation).await?;
        let mut beside = std::pin::pin!(beside(gateway.view.clone()));
        let (server, units) = (&gateway.view.server, config.units().count());
        let mut servers = tokio::task::JoinSet::new();
        if let Some(listener) = listeners.modbus {
            tracing::info!(address = %listener.local_addr()?, units, "serving Modbus TCP");
            servers.spawn(server.clone().serve(tokio::net::TcpListener::from_std(listener)?));
        } else {
            servers.spawn(server.clone().supervise());
        }
        if let Some(listener) = listeners.tls {
            tracing::info!(address = %listener.local_addr()?, units, "serving Modbus over TLS");
            servers.spawn(server.clone().serve_tls(tokio::net::TcpListener::from_std(listener)?)?);
        }
        let http = listeners
            .http
            .zip(config.http.clone())
            .map(|(listener, section)| Http::start(listener, section, gateway.view.clone()));
        let mut service = Service {
            gateway,
            http: http.transpose()?,
            addresses: config.modbus.addresses(),
            config,
        };
        notify(&[NotifyState::Ready]);

        let watchdog = sd_notify::watchdog_enabled();
        let period = watchdog
            .map_or(Duration::MAX, |limit| limit / 3)
            .clamp(Duration::from_millis(10), Duration::from_secs(1));
        let mut pulse = tokio::time::interval(period);
        pulse.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut loading: Option<BackgroundLoad> = None;
        loop {
            tokio::select! {
                () = stop.requested() => break,
                () = &mut beside => break,
                _ = hangup.recv(), if loading.as_ref().is_none_or(BackgroundLoad::is_overdue) => loading = begin_reload(path.clone()),
                Some(loaded) = async { Some(loading.as_mut()?.finished().await) } => {
                    loading = None;
                    service.reload(loaded).await;
                }
                _ = pulse.tick() => {
                    service.pulse(watchdog.is_some());
                    loading.iter_mut().for_each(BackgroundLoad::warn_if_overdue);
                }
            }
        }
        notify(&[NotifyState::Stopping]);
        servers.abort_all();
        service.gateway.stop().await;
        logging::report_repeats(true);
        tracing::info!("stopped");
        Ok(())
    })
}

fn begin_reload(path: Option<PathBuf>) -> Option<BackgroundLoad> {
    let Some(path) = path else {
        tracing::warn!("the demo does not reload; start it again");
        return None;
    };
    notify(&[NotifyState::Reloading, monotonic_now()]);
    Some(BackgroundLoad::start(path))
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// sd-notify's own overflows on 32 bits, once the machine has been up for 36 minutes.
fn monotonic_now() -> NotifyState<'static> {
    let now = clock_gettime(ClockId::Monotonic);
    NotifyState::MonotonicUsec(i128::from(now.tv_sec) * 1_000_000 + i128::from(now.tv_nsec) / 1000)
}

struct Service {
    gateway: Gateway,
    http: Option<Http>,
    /// Where Modbus has listened since the start.
    addresses: [Option<SocketAddr>; 2],
    /// What runs now. Its `http` and `state_dir` are those of the start.
    config: Config,
}

impl Service {
    fn pulse(&self, feed_watchdog: bool) {
        logging::report_repeats(false);
        self.gateway.view.keep_records();
        self.gateway.view.watch_busbars();
        let stuck = self.gateway.view.stuck_parts();
        if !stuck.is_empty() {
            tracing::error!("no progress in {}", stuck.join(", "));
        } else if feed_watchdog {
            notify(&[NotifyState::Watchdog]);
        }
    }

    async fn reload(&mut self, loaded: Loaded) {
        let (config, diagnostics) = match loaded {
            Ok((config, warnings)) => (Some(config), warnings),
            Err(diagnostics) => (None, diagnostics),
        };
        logging::log_diagnostics(&diagnostics);
        let status = match config.filter(|config| self.may_switch_to(config)) {
            Some(config) => {
                self.switch_to(config).await;
                tracing::info!(target: ALWAYS, "reloaded the config");
                "reloaded the config"
            }
            None => {
                tracing::error!(target: ALWAYS, "refused the reload; the old config runs on");
                "refused the last reload; the old config runs on"
            }
        };
        notify(&[NotifyState::Status(status), NotifyState::Ready]);
    }

    /// A client that has read a scale factor once would misread every value after a change.
    fn may_switch_to(&self, new: &Config) -> bool {
        let old_maps = BTreeMap::from_iter(self.config.units().map(|old| (old.id, &old.map)));
        let rescaled =
            new.units().find(|new| old_maps.get(&new.id).is_some_and(|old| old.rescales(&new.map)));
        if let Some(unit) = rescaled {
            tracing::error!(target: ALWAYS, unit = unit.id, "the unit's scale factors would change, which needs a restart");
        }
        rescaled.is_none()
    }

    async fn switch_to(&mut self, config: Config) {
        let changes = ["modbus.listen", "modbus.tls.listen"]
            .into_iter()
            .zip(self.addresses)
            .zip(config.modbus.addresses());
        for ((key, old), _) in changes.filter(|((_, old), new)| old != new) {
            let still = old.map(|address| format!("; still on {address}")).unwrap_or_default();
            tracing::warn!(target: ALWAYS, "a change of {key} needs a restart{still}");
        }
        let address = |config: &Config| config.http.as_ref().map(|http| http.listen);
        if config.http.is_none() && self.config.http.is_some() {
            tracing::warn!(target: ALWAYS, "the config has no http section, so the status page answers nobody; a restart frees its port");
        } else if address(&config) != address(&self.config) {
            tracing::warn!(target: ALWAYS, "a change of http.listen needs a restart");
        }
        if config.state_dir != self.config.state_dir {
            tracing::warn!(target: ALWAYS, "a change of state_dir needs a restart");
        }
        self.gateway.apply(&config).await;
        if let Some(http) = &self.http {
            http.set_config(config.http);
        }
        let (http, state_dir) = (self.config.http.take(), self.config.state_dir.take());
        self.config = Config { http, state_dir, ..config };
    }
}
