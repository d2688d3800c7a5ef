//! The release gateway, on buses that the benchmark plays.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::client::Client;
use crate::process::{Server, free_port, give_way_to_clients, on_server_core, path, until};
use crate::{Result, instructions, racks, tls};

pub(crate) const BINARY: &str = "target/release/bmsgate";
const CONFIG: &str = "target/bench/site.yaml";

/// Each holds the number of its racks. Units count from 1 across all buses.
#[derive(Clone, Copy)]
pub(crate) enum Bus {
    /// Polled at this interval, and answered by a thread.
    Polled(u8, &'static str),
    /// In listen mode; the caller writes its frames.
    Fed(u8),
    /// One rack that takes commands; the caller reads their frames.
    Commanded,
}

/// What a site has besides its buses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras {
    /// Two of the first 15 racks: `BANK` on `standard`, and the next unit on `sunspec`.
    pub(crate) banks: bool,
    /// Every rack has `derate`, and `BANK` has them all.
    pub(crate) derated_bank_of_all: bool,
    pub(crate) page: bool,
    pub(crate) tls: bool,
    pub(crate) state: bool,
    /// It runs under callgrind.
    pub(crate) counted: bool,
    /// The port of one more adapter, which gets a request every 10 ms.
    pub(crate) cyclic_adapter: Option<u16>,
}

pub(crate) const BANK: u8 = 246;
pub(crate) const STATE: &str = "target/bench/state";

pub(crate) struct Gateway {
    pub(crate) tls_port: u16,
    pub(crate) http_port: u16,
    pub(crate) server: Server,
    /// The adapters' ends of the buses that no thread plays.
    pub(crate) links: Vec<TcpStream>,
    pub(crate) to_first_answer: Duration,
}

impl Gateway {
    /// Returns once every polled battery is online.
    pub(crate) fn start(buses: &[Bus]) -> Result<Self> {
        Self::with(buses, Extras { page: true, ..Extras::default() })
    }

    pub(crate) fn with(buses: &[Bus], extras: Extras) -> Result<Self> {
        let (port, tls_port, http_port) = (free_port()?, free_port()?, free_port()?);
        let mut config = format!(
            "modbus:\n  listen: 127.0.0.1:{port}\n  allow_writes: [127.0.0.1]\n  max_connections: 512\n"
        );
        if extras.tls {
            tls::make_certificates()?;
            config += &format!(
                "  tls: {{ listen: 127.0.0.1:{tls_port}, certificate: server.pem, key: server.key, client_ca: ca.pem }}\n"
            );
        }
        if extras.page {
            config += &format!("http: {{ listen: 127.0.0.1:{http_port} }}\n");
        }
        if extras.state {
            let _ = std::fs::remove_dir_all(path(STATE));
            config += "state_dir: state\n";
        }
        if extras.banks {
            config +=
                &format!("banks:\n{}{}", bank(BANK, "standard", 15), bank(BANK + 1, "sunspec", 15));
        }
        let rules = if extras.derated_bank_of_all { ", derate: lfp" } else { "" };
        config += "buses:\n";
        let (mut adapters, mut polled, mut unit) = (Vec::new(), Vec::new(), 0);
        for bus in buses {
            let adapter = TcpListener::bind("127.0.0.1:0")?;
            let (racks, keys) = match bus {
                Bus::Polled(racks, interval) => (*racks, format!("poll_interval: {interval}")),
                Bus::Fed(racks) => (*racks, "mode: listen\n    stale_after: 1h".to_owned()),
                Bus::Commanded => (1, "poll_interval: 1h".to_owned()),
            };
            config += &format!(
                "  - interface: slcan:tcp://{}\n    protocol: pylontech-hv\n    {keys}\n    batteries:\n",
                adapter.local_addr()?
            );
            for address in 1..=racks {
                unit += 1;
                config += &format!("      - {{ address: {address}, unit: {unit}{rules} }}\n");
                polled.extend(matches!(bus, Bus::Polled(..)).then_some(unit));
            }
            adapters.push(adapter);
        }
        config.extend(extras.cyclic_adapter.map(cyclic_bus));
        if extras.derated_bank_of_all {
            config += &format!("banks:\n{}", bank(BANK, "standard", unit));
        }
        std::fs::write(path(CONFIG), config)?;

        let started = Instant::now();
        let mut command = if extras.counted {
            instructions::under_callgrind(BINARY)
        } else {
            on_server_core(BINARY)
        };
        let server = Server::start(command.args(["run", CONFIG]), port)?;
        let mut client = Client::connect(&server)?;
        client.read(1, 900)?;
        let to_first_answer = started.elapsed();

        let mut links = Vec::new();
        for (bus, adapter) in buses.iter().zip(adapters) {
            let (link, _) = adapter.accept()?;
            link.set_nodelay(true)?;
            match *bus {
                Bus::Polled(racks, _) => {
                    std::thread::spawn(move || {
                        if extras.derated_bank_of_all {
                            give_way_to_clients()?;
                        }
                        racks::play(link, racks)
                    });
                }
                _ => links.push(once_opened(link)?),
            }
        }
        for unit in polled {
            until("a battery", || Ok(client.read(unit, 900)? == 1))?;
        }
        Ok(Self { tls_port, http_port, server, links, to_first_answer })
    }
}

fn bank(unit: u8, map: &str, racks: u8) -> String {
    let members = Vec::from_iter((1..=racks).map(|unit| format!("battery-{unit}"))).join(", ");
    format!("  - {{ unit: {unit}, map: {map}, members: [{members}] }}\n")
}

fn cyclic_bus(port: u16) -> String {
    format!(
        "  - interface: slcan:tcp://127.0.0.1:{port}
    protocol: dbc:../../docs/examples/contactor.dbc
    fields: {{ voltage: Pack.Voltage }}
    requests:
      - {{ message: Control, every: 10ms, counter: Alive, checksum: {{ signal: Crc, kind: crc8-autosar }} }}
    batteries: [{{ unit: 200 }}]
"
    )
}

/// The gateway drops frames that come before it has opened the channel.
pub(crate) fn once_opened(mut link: TcpStream) -> Result<TcpStream> {
    let mut last = [0; 2];
    while last != *b"O\r" {
        last[0] = last[1];
        link.read_exact(&mut last[1..])?;
    }
    Ok(link)
}
