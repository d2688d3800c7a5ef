//! What `read` and `send` share: the unit's map, and a Modbus TCP connection to its gateway.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use register_map::Device;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

use super::map::{listing_in, load_map};
use crate::cli::Target;
use crate::config::Config;
use crate::console::{Failure, Outcome, read_files, with_help};
use crate::export::Listing;

const PORT: u16 = 502;
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) fn config(target: &Target) -> Outcome<Option<Config>> {
    target.config.as_ref().map(|path| read_files(|report| Config::load(path, report))).transpose()
}

pub(super) fn listing(target: &Target, config: Option<&Config>) -> Outcome<Listing> {
    let Some(config) = config else {
        let map = load_map(&target.map, &Device { any_command: true, ..Device::default() })?;
        return Ok(Listing::of_map(target.unit, &target.map, map, None));
    };
    listing_in(config, config.answering_as(target.unit))
}

pub(super) struct Connection {
    context: Context,
    address: String,
}

impl Connection {
    pub(super) async fn open(target: &Target) -> Outcome<Self> {
        let (host, port) = host_and_port(&target.address).ok_or_else(|| {
            let message = format!("{:?} is not a host with an optional port", target.address);
            Failure::Usage(with_help(message, "write 192.0.2.5, gateway:5020 or [2001:db8::5]:502"))
        })?;
        let address =
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        let stream = timeout(PATIENCE, TcpStream::connect((host, port))).await;
        let stream = stream.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
            let message = format!("cannot connect to {address}: {error}");
            Failure::Runtime(with_help(message, "give the gateway's modbus.listen"))
        })?;
        Ok(Self { context: tcp::attach_slave(stream, Slave(target.unit)), address })
    }

    pub(super) async fn call(
        &mut self,
        request: Request<'_>,
    ) -> Outcome<Result<Response, ExceptionCode>> {
        let help =
            "this machine must be in the gateway's `allow`, and the port must be plain Modbus TCP";
        self.exchange(request).await.map_err(|silence| Failure::Runtime(with_help(silence, help)))
    }

    /// The error says why there is no answer.
    pub(super) async fn exchange(
        &mut self,
        request: Request<'_>,
    ) -> Result<Result<Response, ExceptionCode>, String> {
        let cause = match timeout(PATIENCE, self.context.call(request)).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(tokio_modbus::Error::Transport(_))) => {
                "the connection has ended, or is not Modbus TCP".to_owned()
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("nothing came within {PATIENCE:?}"),
        };
        Err(format!("no answer from {}: {cause}", self.address))
    }
}

fn host_and_port(address: &str) -> Option<(&str, u16)> {
    let bare = address.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(address);
    if bare.parse::<IpAddr>().is_ok() || !bare.contains(':') {
        return Some((bare, PORT)).filter(|_| !bare.is_empty());
    }
    let (host, port) = address.rsplit_once(':')?;
    let host = match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']').filter(|ip| ip.parse::<Ipv6Addr>().is_ok())?,
        None => Some(host).filter(|host| !host.is_empty() && !host.contains(':'))?,
    };
    Some((host, port.parse().ok()?))
}

/// The exception, and what it means when it comes from a gateway.
pub(super) fn in_words(exception: ExceptionCode, is_write: bool) -> String {
    use ExceptionCode::*;
    let meaning = match (exception, is_write) {
        (IllegalFunction, true) => {
            "this machine is not in allow_writes, the bus only listens, or the command is not in dangerous_commands"
        }
        (IllegalDataAddress, true) => {
            "the battery has no such command, or the unit has another map"
        }
        (IllegalDataAddress, false) => "the unit has another map; give --map or --config",
        (IllegalDataValue, true) => "the unit's map takes no such value here",
        (ServerDeviceFailure, true) => {
            "the contactor may not close now, the frame could not be sent, or the battery refused it"
        }
        (ServerDeviceBusy, true) => "the bus has too many commands waiting; try again",
        (GatewayPathUnavailable, _) => "the gateway has no such unit",
        (GatewayTargetDevice, true) => "the battery did not acknowledge the command",
        (GatewayTargetDevice, false) => "the battery is stale, or lacks a field that its map needs",
        _ => return format!("exception {:02X}: {exception}", u8::from(exception)),
    };
    format!("exception {:02X}: {meaning}", u8::from(exception))
}

#[cfg(test)]
mod tests {
    use super::host_and_port;

    #[test]
    fn the_port_is_502_unless_it_is_given() {
        for (typed, expected) in [
            ("gateway", Some(("gateway", 502))),
            ("192.0.2.5:5020", Some(("192.0.2.5", 5020))),
            ("2001:db8::5", Some(("2001:db8::5", 502))),
            ("[::1]", Some(("::1", 502))),
            ("[::1]:1502", Some(("::1", 1502))),
            ("gateway:", None),
            (":502", None),
            ("gateway:70000", None),
            ("tcp://gateway:502", None),
            ("", None),
        ] {
            assert_eq!(host_and_port(typed), expected, "{typed}");
        }
    }
}
