//! The release gateway, on buses that the benchmark plays.

use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::client::Client;
use crate::process::{Server, free_port, on_server_core, path, until};
use crate::{Result, racks};

pub(crate) const BINARY: &str = "target/release/bmsgate";
const CONFIG: &str = "target/bench/site.yaml";

/// Each holds the number of its racks. Units count from 1 across all buses.
#[derive(Clone, Copy)]
pub(crate) enum Bus {
    /// Polled at this interval, and answered by a thread.
    Polled(u8, &'static str),
    /// Polled each second, through an adapter that hands over a whole poll at once.
    PolledInBursts(u8),
    /// In listen mode; the caller writes its frames.
    Fed(u8),
    /// One rack that takes commands; the caller reads their frames.
    Commanded,
}

pub(crate) struct Gateway {
    pub(crate) server: Server,
    /// The adapters' ends of the buses that no thread plays.
    pub(crate) links: Vec<TcpStream>,
    pub(crate) to_first_answer: Duration,
}

impl Gateway {
    /// Returns once every polled battery is online.
    pub(crate) fn start(buses: &[Bus]) -> Result<Self> {
        let port = free_port()?;
        let mut config = format!(
            "version: 1\nmodbus: {{ listen: 127.0.0.1:{port}, allow_writes: [127.0.0.1], max_connections: 512 }}\n\
             http: {{ listen: 127.0.0.1:0 }}\nbuses:\n"
        );
        let (mut adapters, mut polled, mut unit) = (Vec::new(), Vec::new(), 0);
        for bus in buses {
            let adapter = TcpListener::bind("127.0.0.1:0")?;
            let (racks, keys) = match bus {
                Bus::Polled(racks, interval) => (*racks, format!("poll_interval: {interval}")),
                Bus::PolledInBursts(racks) => (*racks, "poll_interval: 1s".to_owned()),
                Bus::Fed(racks) => (*racks, "mode: listen\n    stale_after: 1h".to_owned()),
                Bus::Commanded => (1, "poll_interval: 1h".to_owned()),
            };
            config += &format!(
                "  - interface: slcan:tcp://{}\n    protocol: pylontech-hv\n    {keys}\n    batteries:\n",
                adapter.local_addr()?
            );
            for address in 1..=racks {
                unit += 1;
                config += &format!("      - {{ address: {address}, unit: {unit} }}\n");
                polled.extend(
                    matches!(bus, Bus::Polled(..) | Bus::PolledInBursts(_)).then_some(unit),
                );
            }
            adapters.push(adapter);
        }
        std::fs::write(path(CONFIG), config)?;

        let started = Instant::now();
        let server = Server::start(on_server_core(BINARY).args(["run", CONFIG]), port)?;
        let mut client = Client::connect(&server)?;
        client.read(1, 900)?;
        let to_first_answer = started.elapsed();

        let mut links = Vec::new();
        for (bus, adapter) in buses.iter().zip(adapters) {
            let (link, _) = adapter.accept()?;
            link.set_nodelay(true)?;
            match *bus {
                Bus::Polled(racks, _) | Bus::PolledInBursts(racks) => {
                    let paced = matches!(bus, Bus::Polled(..));
                    std::thread::spawn(move || racks::play(link, racks, paced));
                }
                _ => links.push(link),
            }
        }
        for unit in polled {
            until("a battery", || Ok(client.read(unit, 900)? == 1))?;
        }
        Ok(Self { server, links, to_first_answer })
    }
}
