//! `bmsgate run`

use std::path::{Path, PathBuf};

use crate::cli::LogFormat;
use crate::config::Config;
use crate::console::{Failure, Outcome, diagnosed};
use crate::logging;
use crate::service::{self, Listeners};

pub(super) fn run(path: PathBuf, format: LogFormat) -> Outcome {
    service::serve(path.clone(), || load_and_listen(&path, format))
}

fn load_and_listen(path: &Path, format: LogFormat) -> Outcome<(Config, Listeners)> {
    let config = match diagnosed(|report| Config::load(path, report)) {
        Ok((config, warnings)) => {
            logging::log_diagnostics(&warnings);
            config
        }
        Err(diagnostics) if format == LogFormat::Json => {
            logging::log_diagnostics(&diagnostics);
            return Err(Failure::Files(Vec::new()));
        }
        Err(diagnostics) => return Err(Failure::Files(diagnostics)),
    };
    let [modbus, tls] =
        config.modbus.addresses().map(|address| address.map(service::listen).transpose());
    let (modbus, tls) = (modbus?, tls?);
    let http = config.http.as_ref().map(|http| service::listen(http.listen)).transpose()?;
    Ok((config, Listeners { modbus, tls, http }))
}
