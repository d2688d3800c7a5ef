//! Reads a config for a reload, on a thread of low priority, so that it holds up no request.

use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;
use user_files::Diagnostic;

use crate::background;
use crate::config::Config;
use crate::console::diagnosed;
use crate::logging::ALWAYS;

/// A load that takes longer is probably held up by a disk or a mount that hangs.
const PATIENCE: Duration = Duration::from_secs(5);

/// A config with its warnings, or the errors in it.
pub(crate) type Loaded = Result<(Config, Vec<Diagnostic>), Vec<Diagnostic>>;

pub(crate) struct BackgroundLoad {
    loaded: oneshot::Receiver<Loaded>,
    /// `None` once the log has said that it is slow.
    overdue_at: Option<Instant>,
}

impl BackgroundLoad {
    pub(crate) fn start(path: PathBuf) -> Self {
        let (sender, loaded) = oneshot::channel();
        let spawned = background::spawn("reload", move || {
            let _ = sender.send(diagnosed(|report| Config::load(&path, report)));
        });
        if let Err(error) = spawned {
            tracing::error!(target: ALWAYS, "cannot start a thread to read the config: {error}");
        }
        Self { loaded, overdue_at: Some(Instant::now() + PATIENCE) }
    }

    /// It may be cancelled, and called again until it has returned.
    pub(crate) async fn finished(&mut self) -> Loaded {
        (&mut self.loaded).await.unwrap_or(Err(Vec::new()))
    }

    /// Another load may then take its place. Its thread ends when the file lets it.
    pub(crate) fn is_overdue(&self) -> bool {
        self.overdue_at.is_none()
    }

    pub(crate) fn warn_if_overdue(&mut self) {
        if self.overdue_at.take_if(|at| Instant::now() >= *at).is_some() {
            tracing::warn!(target: ALWAYS, "the config is still being read after {PATIENCE:?}; the old one runs on, and the next reload takes the place of this one");
        }
    }
}
