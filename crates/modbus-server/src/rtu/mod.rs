//! Modbus RTU, as one device among others on a serial line.

pub(crate) mod framer;
mod port;
mod rs485;

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

pub use self::framer::RtuFramer;
use self::port::Port;
use crate::caller::Caller;
use crate::clients::Client;
use crate::server::Server;
use crate::service::Call;

const REOPEN_AFTER: Duration = Duration::from_millis(500);
/// USB adapters hold bytes back for 16 ms.
const BLUR: Duration = Duration::from_millis(50);
const LONG_PAUSE: Duration = Duration::from_millis(400);
/// By then a master may have given up, and be talking to another device.
const LATE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    pub port: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub two_stop_bits: bool,
    /// The kernel drives the transceiver by RTS.
    pub rs485: bool,
    pub allow_writes: bool,
}

impl Line {
    /// The time of this many characters of 11 bits.
    fn characters(&self, count: usize) -> Duration {
        Duration::from_secs(11 * count as u64) / self.baud.max(1)
    }
}

impl Server {
    /// Serves until it is dropped, and opens the port again whenever that fails.
    pub async fn serve_serial(self: Arc<Self>, line: Line) -> Infallible {
        let name = line.port.display().to_string();
        loop {
            match Port::open(&line) {
                Ok(port) => {
                    tracing::info!(target: "event", port = name, "serving Modbus RTU");
                    let (nowhere, caller) = (
                        SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
                        Caller::Serial { port: name.clone() },
                    );
                    let client = self.admit(Client::new(nowhere, caller, None, line.allow_writes));
                    let Err(error) = self.converse(&port, &line, &client.0).await;
                    tracing::warn!(port = name, "lost the serial port: {error}");
                }
                Err(error) => tracing::warn!(port = name, "cannot open the serial port: {error}"),
            }
            sleep(REOPEN_AFTER).await;
        }
    }

    async fn converse(&self, port: &Port, line: &Line, client: &Client) -> io::Result<Infallible> {
        let (mut framer, mut buffer) = (RtuFramer::default(), [0; 256]);
        let short_pause = BLUR + line.characters(4);
        let (mut pause, mut stalls_before) = (short_pause, self.stalls.over());
        loop {
            let patience = if framer.is_waiting() { pause } else { Duration::MAX };
            let has_run_dry = !port.has_input();
            match timeout(patience, port.read(&mut buffer)).await {
                Ok(read) => {
                    framer.push(&buffer[..read?]);
                    pause = short_pause;
                }
                Err(_) => {
                    framer.pause();
                    pause = LONG_PAUSE;
                }
            }
            if has_run_dry {
                stalls_before = self.stalls.over();
            }
            while let Some(request) =
                framer.next_request(|unit| self.units.identity(unit).is_some())
            {
                let [unit, function, ref body @ ..] = request[..] else { continue };
                let (asked, mut reply) = (Instant::now(), vec![unit]);
                let call = Call { server: self, client, unit, function, body, stalls_before };
                call.answer(&mut reply).await;
                // The master needs 3.5 characters to let go of the line.
                sleep(
                    line.characters(4)
                        .max(Duration::from_micros(1750))
                        .saturating_sub(asked.elapsed()),
                )
                .await;
                if asked.elapsed() < LATE || !port.has_input() {
                    framer.seal(&mut reply);
                    port.write(&reply).await?;
                    pause = short_pause + line.characters(reply.len());
                }
            }
            // A line that never stops must not starve the other tasks.
            tokio::task::yield_now().await;
        }
    }
}
