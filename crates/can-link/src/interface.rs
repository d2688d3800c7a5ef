//! An interface as a user names it.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use crate::stream::Stream;
use crate::{CanFd, Link, Opener, Wire, canet, slcan, socketcan, stream_link, usbcan_a};

const SLCAN_BAUD: u32 = 115_200;
/// An Arduino restarts when its port is opened, and is deaf for up to 2 s.
const SERIAL_START_UP: Duration = Duration::from_millis(2600);
const TCP_START_UP: Duration = Duration::from_millis(700);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Interface {
    SocketCan(String),
    SlcanSerial { path: PathBuf, baud: u32 },
    SlcanTcp(String),
    UsbCanA { path: PathBuf, baud: u32 },
    Canet(String),
}

fn after<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then(|| rest.trim())
}

fn peer(text: &str) -> Option<String> {
    let peer = after(text, "tcp://")?;
    let (host, port) = peer.rsplit_once(':')?;
    (!host.is_empty() && port.parse::<u16>().is_ok()).then(|| peer.to_owned())
}

fn port(text: &str, usual_baud: u32) -> Option<(PathBuf, u32)> {
    let (path, baud) = match text.rsplit_once('@') {
        Some((path, baud)) => (path, baud.parse().ok()?),
        None => (text, usual_baud),
    };
    (baud > 0 && !path.is_empty() && !path.contains("://")).then(|| (path.into(), baud))
}

impl Interface {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (parsed, help) = match ["slcan:", "usbcan-a:", "canet:"]
            .map(|prefix| after(text, prefix))
        {
            [Some(device), ..] if after(device, "tcp://").is_some() => {
                (peer(device).map(Self::SlcanTcp), "write slcan:tcp://HOST:PORT")
            }
            [Some(device), ..] => (
                port(device, SLCAN_BAUD).map(|(path, baud)| Self::SlcanSerial { path, baud }),
                "write slcan:/dev/ttyACM0, or with a baud rate slcan:/dev/ttyUSB0@921600",
            ),
            [_, Some(device), _] => (
                port(device, usbcan_a::BAUD).map(|(path, baud)| Self::UsbCanA { path, baud }),
                "write usbcan-a:/dev/ttyUSB0",
            ),
            [.., Some(device)] => (peer(device).map(Self::Canet), "write canet:tcp://HOST:PORT"),
            _ if text.starts_with("/dev/") => {
                return Err(format!("for a serial adapter, write slcan:{text} or usbcan-a:{text}"));
            }
            _ => {
                let is_name = (1..16).contains(&text.len())
                    && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"/:".contains(&byte));
                (
                    is_name.then(|| Self::SocketCan(text.to_owned())),
                    "write a name such as can0, slcan:/dev/ttyACM0, slcan:tcp://HOST:PORT, usbcan-a:/dev/ttyUSB0 or canet:tcp://HOST:PORT",
                )
            }
        };
        parsed.ok_or_else(|| help.to_owned())
    }

    pub fn supports_bitrate(&self, bitrate: u32) -> bool {
        match self {
            Self::SocketCan(_) | Self::Canet(_) => true,
            Self::SlcanSerial { .. } | Self::SlcanTcp(_) => slcan::BITRATES.contains(&bitrate),
            Self::UsbCanA { .. } => usbcan_a::BITRATES.contains(&bitrate),
        }
    }

    /// False where the bit rate and the mode are set on the device itself.
    pub fn is_tunable(&self) -> bool {
        !matches!(self, Self::Canet(_))
    }

    pub fn may_have_fd(&self) -> bool {
        matches!(self, Self::SocketCan(_))
    }

    pub fn opener(&self, wire: Wire) -> Opener {
        self.opener_with(wire, None)
    }

    /// `fd` is for an interface that [may have it](Self::may_have_fd).
    pub fn opener_with(&self, wire: Wire, fd: Option<CanFd>) -> Opener {
        match self.clone() {
            Self::SocketCan(name) => socketcan::opener(name, Some(wire), fd),
            interface => Box::new(move || Box::pin(interface.clone().open(wire))),
        }
    }

    async fn open(self, wire: Wire) -> Result<Box<dyn Link>, String> {
        if !self.supports_bitrate(wire.bitrate) {
            return Err(format!("{self} has no bit rate {}", wire.bitrate));
        } else if wire.listen_only && !self.is_tunable() {
            return Err(format!("{self} cannot be made listen-only from here"));
        }
        let slcan = |start_up, stream| {
            stream_link::open(slcan::Slcan::new(wire, start_up), "slcan adapter", stream)
        };
        match self {
            Self::SocketCan(name) => socketcan::opener(name, Some(wire), None)().await,
            Self::SlcanSerial { path, baud } => {
                slcan(SERIAL_START_UP, Stream::serial(&path, baud)?).await
            }
            Self::SlcanTcp(peer) => slcan(TCP_START_UP, Stream::tcp(&peer).await?).await,
            Self::UsbCanA { path, baud } => {
                stream_link::open(
                    usbcan_a::UsbCanA::new(wire),
                    "USB-CAN-A",
                    Stream::serial(&path, baud)?,
                )
                .await
            }
            Self::Canet(peer) => {
                stream_link::open(canet::Canet::default(), "converter", Stream::tcp(&peer).await?)
                    .await
            }
        }
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, path, baud, usual) = match self {
            Self::SocketCan(name) => return f.write_str(name),
            Self::SlcanTcp(peer) => return write!(f, "slcan:tcp://{peer}"),
            Self::Canet(peer) => return write!(f, "canet:tcp://{peer}"),
            Self::SlcanSerial { path, baud } => ("slcan", path, *baud, SLCAN_BAUD),
            Self::UsbCanA { path, baud } => ("usbcan-a", path, *baud, usbcan_a::BAUD),
        };
        write!(f, "{kind}:{}", path.display())?;
        if baud == usual { Ok(()) } else { write!(f, "@{baud}") }
    }
}
