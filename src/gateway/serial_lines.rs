//! Starts and stops the serial lines to match a config.

use std::convert::Infallible;
use std::sync::Arc;

use modbus_server::{Line, Server};
use tokio::task::JoinHandle;

#[derive(Default)]
pub(super) struct SerialLines(Vec<(Line, JoinHandle<Infallible>)>);

impl SerialLines {
    pub(super) async fn apply(&mut self, wanted: &[Line], server: &Arc<Server>) {
        // A port must be closed before it opens again.
        for (_, task) in Vec::from_iter(self.0.extract_if(.., |(line, _)| !wanted.contains(line))) {
            task.abort();
            let _ = task.await;
        }
        for line in wanted {
            if self.0.iter().all(|(running, _)| running != line) {
                self.0
                    .push((line.clone(), tokio::spawn(server.clone().serve_serial(line.clone()))));
            }
        }
    }
}
