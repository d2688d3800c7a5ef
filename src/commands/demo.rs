//! `bmsgate demo`

use std::net::SocketAddr;
use std::path::Path;

use super::check;
use crate::cli::Demo;
use crate::config::Config;
use crate::console::{Outcome, print, read_files};
use crate::service::{self, Listeners};

pub(super) fn run(arguments: &Demo) -> Outcome {
    let config = read_files(|report| {
        Config::parse("the demo", include_str!("demo.yaml"), Path::new(""), report)
    })?;
    let modbus = service::listen(arguments.listen)?;
    let http = match (arguments.http, &config.http) {
        (Some(address), _) => Some(service::listen(address)?),
        // Port 8080 is often taken, and the demo is worth running on another.
        (None, Some(http)) => Some(
            service::listen(http.listen)
                .or_else(|_| service::listen(SocketAddr::new(http.listen.ip(), 0)))?,
        ),
        (None, None) => None,
    };
    let address = modbus.local_addr()?;
    let target = match address.ip().is_unspecified() {
        true => SocketAddr::from(([127, 0, 0, 1], address.port())),
        false => address,
    };
    let mut text =
        format!("Simulated batteries, on Modbus TCP at {address}\n\n{}\n", check::units(&config));
    if let Some(http) = &http {
        text += &format!("Status page:       http://{}/\n", http.local_addr()?);
    }
    text += &format!("Read unit 1:       bmsgate read {target} --unit 1\n");
    text += &format!("Send it to sleep:  bmsgate send {target} --unit 1 sleep\n");
    print(text + "Stop with Ctrl-C.\n\n")?;
    service::serve(None, || Ok((config, Listeners { modbus: Some(modbus), tls: None, http })))
}
