//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::config::parse_socket_address;

const EXAMPLES: &str = "\
Examples:
  bmsgate demo                      try it on simulated batteries
  bmsgate scan can0 > site.yaml     find the batteries on a bus
  bmsgate check site.yaml           see what would be served
  bmsgate run site.yaml             serve it

Exit status: 0 success, 1 failure at run time, 2 bad usage or bad file.";

const PROTOCOL_HELP: &str = "pylontech-hv, solis-hv, module-48v, jbd, pylontech-lv, sma-lv, deye-lv, jk, daly, growatt-lv, growatt-hv, solax-hv, byd-hv, samsung-sdi, rv-c, nmea2000, or dbc:FILE";
const INTERFACE_HELP: &str = "can0, slcan:/dev/ttyACM0, slcan:tcp://HOST:PORT, usbcan-a:/dev/ttyUSB0 or canet:tcp://HOST:PORT";

/// Polls lithium batteries on CAN and serves them over Modbus TCP
#[derive(Debug, Parser)]
#[command(version, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// The form of log lines on standard error
    #[arg(
        long,
        global = true,
        value_enum,
        ignore_case = true,
        default_value = "text",
        help_heading = "Logging"
    )]
    pub(crate) log_format: LogFormat,
    /// error, warn, info or debug
    #[arg(
        long,
        global = true,
        default_value = "info",
        value_name = "LEVEL",
        help_heading = "Logging"
    )]
    pub(crate) log_level: tracing::Level,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Run the gateway on simulated batteries, or rehearse a config of your own
    #[command(
        after_help = "Examples:\n  bmsgate demo --listen 127.0.0.1:1502 --http 127.0.0.1:8081\n  bmsgate demo --config site.yaml --script trips.txt --report sheet.md\n\nType `help` in a running demo for its lines."
    )]
    Demo(Demo),
    /// Run the gateway; SIGHUP reloads the config
    #[command(after_help = "Example:\n  bmsgate run site.yaml --log-format json")]
    Run { config: PathBuf },
    /// Check a config and its maps, and print what would be served
    #[command(after_help = "Example:\n  bmsgate check site.yaml")]
    Check { config: PathBuf },
    /// Find the protocol and addresses on a bus, and print a config
    #[command(
        after_help = "Examples:\n  bmsgate scan can0 > site.yaml\n  bmsgate scan --passive slcan:/dev/ttyACM0\n  bmsgate scan --protocol dbc:battery.dbc can0 > site.yaml"
    )]
    Scan(Scan),
    /// Show a running gateway's batteries
    #[command(after_help = "Example:\n  watch bmsgate status 127.0.0.1:8080")]
    Status {
        /// The gateway's http.listen
        #[arg(default_value = "127.0.0.1:8080", value_name = "HOST:PORT")]
        address: String,
    },
    /// Read a unit over Modbus TCP, and print what a PLC would get
    #[command(
        after_help = "Examples:\n  bmsgate read 192.0.2.5 --unit 1\n  bmsgate read 127.0.0.1:5020 --unit 100 --map sunspec --json"
    )]
    Read {
        #[command(flatten)]
        target: Target,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Write a command to a unit over Modbus TCP
    #[command(after_help = "Example:\n  bmsgate send 192.0.2.5 --unit 1 wake")]
    Send {
        #[command(flatten)]
        target: Target,
        /// wake, sleep, acknowledge, or another command of the unit's map
        command: String,
    },
    /// Print an interface's frames as a candump log, and send nothing
    #[command(
        after_help = "Example:\n  bmsgate record slcan:/dev/ttyACM0 --bitrate 250000 > battery.log"
    )]
    Record(Record),
    /// Decode a recording, in any of the common formats
    #[command(
        after_help = "Examples:\n  bmsgate decode --protocol jbd battery.log\n  candump -L can0 | bmsgate decode --protocol pylontech-hv --json -"
    )]
    Decode(Decode),
    /// Play batteries on a real interface
    #[command(
        after_help = "Example:\n  bmsgate simulate --protocol pylontech-hv --addresses 1,2,3 vcan0"
    )]
    Simulate(Simulate),
    /// Export a register map, or start a new one
    #[command(subcommand)]
    Map(MapCommand),
    /// Print shell completions
    #[command(after_help = "Example:\n  source <(bmsgate completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Man { folder: PathBuf },
}

#[derive(Debug, Args)]
pub(crate) struct Demo {
    /// Rehearse this config, unchanged, with every bus simulated
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Run these lines and end, with status 1 if a check fails [default: standard input]
    #[arg(long, value_name = "FILE")]
    pub(crate) script: Option<PathBuf>,
    /// Write a sheet to sign, in Markdown
    #[arg(long, value_name = "FILE")]
    pub(crate) report: Option<PathBuf>,
    /// Where to serve Modbus TCP [default: 127.0.0.1:5020]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket_address)]
    pub(crate) listen: Option<SocketAddr>,
    /// Where to serve the status page [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket_address)]
    pub(crate) http: Option<SocketAddr>,
}

#[derive(Debug, Args)]
pub(crate) struct Scan {
    #[arg(help = INTERFACE_HELP)]
    pub(crate) interface: String,
    /// Listen for the messages of a DBC file, send nothing, and propose bindings
    #[arg(long, value_name = "dbc:FILE", conflicts_with = "ask")]
    pub(crate) protocol: Option<String>,
    /// Only listen; send nothing
    #[arg(long)]
    pub(crate) passive: bool,
    /// Send queries even on a bus with traffic that is not a battery's
    #[arg(long, conflicts_with = "passive")]
    pub(crate) ask: bool,
    /// Try this bit rate only, in place of 500000, 250000, 125000 and 100000
    #[arg(long, value_parser = clap::value_parser!(u32).range(10_000..=1_000_000))]
    pub(crate) bitrate: Option<u32>,
}

#[derive(Debug, Args)]
pub(crate) struct Record {
    #[arg(help = INTERFACE_HELP)]
    pub(crate) interface: String,
    /// [default: that of a SocketCAN interface that is up, or else 500000]
    #[arg(long, value_parser = clap::value_parser!(u32).range(10_000..=1_000_000))]
    pub(crate) bitrate: Option<u32>,
    /// Acknowledge frames, for a battery that has no other node on its bus
    #[arg(long)]
    pub(crate) acknowledge: bool,
}

#[derive(Debug, Args)]
pub(crate) struct Decode {
    #[arg(long, help = PROTOCOL_HELP)]
    pub(crate) protocol: String,
    /// Print a line of JSON for each snapshot; with a DBC file, for each frame
    #[arg(long)]
    pub(crate) json: bool,
    /// Match a DBC file's messages by PGN; the address is then the source address
    #[arg(long)]
    pub(crate) j1939: bool,
    /// Which bus to read from a log of several [default: the first with a battery]
    #[arg(long, value_name = "NAME")]
    pub(crate) interface: Option<String>,
    /// The log; - is standard input
    pub(crate) file: PathBuf,
}

#[derive(Debug, Args)]
pub(crate) struct Simulate {
    /// A built-in protocol
    #[arg(long)]
    pub(crate) protocol: String,
    /// The batteries' addresses [default: 1, where the protocol has addresses]
    #[arg(long, alias = "address", value_delimiter = ',', value_name = "N,N")]
    pub(crate) addresses: Vec<u8>,
    /// [default: the protocol's]
    #[arg(long, value_parser = clap::value_parser!(u32).range(10_000..=1_000_000))]
    pub(crate) bitrate: Option<u32>,
    #[arg(help = INTERFACE_HELP)]
    pub(crate) interface: String,
}

#[derive(Debug, Subcommand)]
pub(crate) enum MapCommand {
    /// Print a register list, a config for a Modbus client, or a PLC block
    #[command(
        after_help = "Examples:\n  bmsgate map export --config site.yaml --format plcopen > site.xml\n  bmsgate map export standard --format csv --protocol jbd > tags.csv\n  bmsgate map export site-map.yaml --format home-assistant --host 192.0.2.5 --unit 2"
    )]
    Export(Export),
    /// Print a starting map with every field of a protocol
    #[command(
        after_help = "Example:\n  bmsgate map new --protocol dbc:battery.dbc > battery-map.yaml"
    )]
    New {
        #[arg(long, help = PROTOCOL_HELP)]
        protocol: String,
    },
}

#[derive(Debug, Args)]
pub(crate) struct Export {
    /// standard, sunspec, victron, pylontech, or a map file
    #[arg(required_unless_present = "config")]
    pub(crate) map: Option<String>,
    /// Export every battery and bank of this config, in place of one map
    #[arg(long, value_name = "FILE", conflicts_with_all = ["map", "protocol"])]
    pub(crate) config: Option<PathBuf>,
    #[arg(long, value_enum, ignore_case = true)]
    pub(crate) format: ExportFormat,
    /// Leave out what this protocol never reports
    #[arg(long)]
    pub(crate) protocol: Option<String>,
    /// The gateway's address, for a client config [default: the config's, or 127.0.0.1]
    #[arg(long)]
    pub(crate) host: Option<String>,
    /// The gateway's port, for a client config [default: the config's, or 502]
    #[arg(long)]
    pub(crate) port: Option<u16>,
    /// The unit id [default: 1; with --config, every unit]
    #[arg(long)]
    pub(crate) unit: Option<u8>,
    /// The start of the names in a PLC or SCADA project [default: Bmsgate, and the config's file name]
    #[arg(long, value_name = "NAME")]
    pub(crate) prefix: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum ExportFormat {
    Csv,
    Markdown,
    HomeAssistant,
    Telegraf,
    /// A flow for node-red-contrib-modbus
    NodeRed,
    /// FUXA's devices, with their tags
    Fuxa,
    /// The CSV of one unit's tags, or for several units a project in JSON
    Kepware,
    /// Ignition's tags, in JSON
    Ignition,
    /// A PLC block in IEC 61131-3 structured text
    St,
    /// The PLC block as PLCopen XML, for CODESYS and TwinCAT
    Plcopen,
    /// The PLC block as PLCopen XML, for Beremiz
    Beremiz,
    /// The PLC block as a source for Siemens's TIA Portal
    Scl,
}

/// A unit of a running gateway, and how its registers are laid out.
#[derive(Debug, Args)]
pub(crate) struct Target {
    /// The gateway's modbus.listen; the port is 502 unless given
    #[arg(value_name = "HOST[:PORT]")]
    pub(crate) address: String,
    /// The unit id
    #[arg(long, value_name = "N")]
    pub(crate) unit: u8,
    /// The unit's map: a built-in name, or a file
    #[arg(long, default_value = "standard")]
    pub(crate) map: String,
    /// Take the unit's map, and what its battery has, from the gateway's config
    #[arg(long, value_name = "FILE", conflicts_with = "map")]
    pub(crate) config: Option<PathBuf>,
}
