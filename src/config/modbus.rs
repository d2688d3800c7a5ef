//! The `modbus` section: TCP, TLS and serial lines.

use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use modbus_server::{Line, Parity, Part, Policy, Tls, TlsError};
use user_files::{Mapping, Node, Place, read_text};

use super::network::{access_list, allow, listen};
use super::units::claim;

const MAX_PEM_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) struct ModbusConfig {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) tls: Option<(SocketAddr, Arc<Tls>)>,
    pub(crate) serial: Vec<Line>,
    pub(crate) policy: Policy,
    /// What units 0 and 255 answer as, and where the config says so.
    pub(crate) default_unit: Option<(u8, Place)>,
}

impl ModbusConfig {
    /// Those of plain TCP and of TLS.
    pub(crate) fn addresses(&self) -> [Option<SocketAddr>; 2] {
        [self.listen, self.tls.as_ref().map(|(address, _)| *address)]
    }

    pub(super) fn has_writers(&self) -> bool {
        self.listen.is_some() && !self.policy.allow_writes.is_empty()
            || self.tls.iter().any(|(_, tls)| !tls.write_roles().is_empty())
            || self.serial.iter().any(|line| line.allow_writes)
    }
}

pub(super) fn read(node: Node<'_>, folder: &Path) -> Option<ModbusConfig> {
    let keys = node.mapping(&[
        "listen",
        "allow",
        "allow_writes",
        "max_connections",
        "idle_timeout",
        "default_unit",
        "tls",
        "serial",
    ])?;
    let (policy, mut ports) = (policy(&keys), Vec::new());
    let line = |node| {
        line(node, folder)
            .filter(|line| claim(&mut ports, line.port.clone(), node, "the port").is_some())
    };
    let serial: Vec<_> = keys.items("serial").into_iter().map(line).collect();
    let tls = keys.get("tls").map(|node| tls(node, folder));
    let needs_tcp = keys.get("listen").is_some() || tls.is_none() && serial.is_empty();
    let listen = if needs_tcp { Some(listen(&keys)?) } else { None };
    if let Some(node) = keys.get("allow_writes").filter(|_| listen.is_none()) {
        node.warn(
            "`allow_writes` is for plain TCP, and there is no `listen`",
            "TLS has `write_roles`, and each serial port its own `allow_writes`",
        );
    }
    let tls = match tls {
        Some(Some((address, _))) if Some(address) == listen && address.port() != 0 => {
            return keys.get("tls")?.error("plain Modbus listens here already", "use port 802");
        }
        Some(tls) => Some(tls?),
        None => None,
    };
    let default_unit =
        keys.read("default_unit", |node| Some((node.integer(1..=247)?, node.place())));
    let serial = serial.into_iter().collect::<Option<_>>()?;
    Some(ModbusConfig { listen, tls, serial, policy, default_unit })
}

fn policy(keys: &Mapping<'_>) -> Policy {
    let default = Policy::default();
    let idle_range = Duration::from_secs(1)..=Duration::from_secs(7 * 86_400);
    let policy = Policy {
        allow: allow(keys),
        allow_writes: keys.get("allow_writes").map(access_list).unwrap_or_default(),
        max_connections: keys
            .read("max_connections", |node| node.integer(1..=10_000))
            .unwrap_or(default.max_connections),
        idle_timeout: keys
            .read("idle_timeout", |node| node.duration(idle_range))
            .unwrap_or(default.idle_timeout),
    };
    for writer in keys.items("allow_writes") {
        if let Some(Ok(address)) = writer.text().map(str::parse)
            && policy.allow.as_ref().is_some_and(|allow| !allow.contains(address))
        {
            writer.warn(format!("{address} may write, but may not connect"), "add it to `allow`");
        }
    }
    policy
}

fn line(node: Node<'_>, folder: &Path) -> Option<Line> {
    let keys = node.mapping(&["port", "baud", "parity", "stop_bits", "rs485", "allow_writes"])?;
    let parities = [("even", Parity::Even), ("odd", Parity::Odd), ("none", Parity::None)];
    Some(Line {
        baud: keys.read("baud", |node| node.integer(300..=4_000_000)).unwrap_or(19_200),
        parity: keys.read("parity", |node| node.choice(&parities)).unwrap_or(Parity::Even),
        two_stop_bits: keys.read("stop_bits", |node| node.integer(1..=2)) == Some(2),
        rs485: keys.read("rs485", Node::flag).unwrap_or_default(),
        allow_writes: keys.read("allow_writes", Node::flag).unwrap_or_default(),
        port: folder.join(keys.require("port")?.text()?),
    })
}

fn tls(node: Node<'_>, folder: &Path) -> Option<(SocketAddr, Arc<Tls>)> {
    let keys = node.mapping(&["listen", "certificate", "key", "client_ca", "write_roles"])?;
    let roles =
        keys.items("write_roles").into_iter().filter_map(Node::text).map(str::to_owned).collect();
    let read = |part: Part| {
        let node = keys.require(part.name())?;
        let path = folder.join(node.text()?);
        if part == Part::Key && path.metadata().is_ok_and(|file| file.mode() & 0o004 != 0) {
            node.warn(
                format!("others can read the key {}", path.display()),
                "chmod o-r it, and give it to the gateway's user or group",
            );
        }
        let help = "a path is relative to the config file";
        read_text(&path, MAX_PEM_BYTES)
            .map_or_else(|cause| node.error(format!("{}: {cause}", path.display()), help), Some)
    };
    let (address, [Some(certificate), Some(key), Some(client_ca)]) =
        (listen(&keys), Part::ALL.map(read))
    else {
        return None;
    };
    let tls = match Tls::new([&certificate, &key, &client_ca].map(String::as_bytes), roles) {
        Ok(tls) => tls,
        Err(TlsError { part, cause }) => {
            let node = keys.get(part.name())?;
            return node.error(format!("cannot use {}: {cause}", node.text()?), "");
        }
    };
    // No error: a gateway that does not start after a power cut would stop polling too.
    for (part, valid) in tls.validity() {
        let (node, now) = (keys.get(part.name())?, SystemTime::now());
        let date = |time: &SystemTime| {
            jiff::Timestamp::try_from(*time)
                .map_or("a far date".to_owned(), |time| time.to_string())
        };
        if now > *valid.end() {
            node.warn(
                format!("a certificate in {} has expired on {}", node.text()?, date(valid.end())),
                "renew it, and reload",
            );
        } else if now < *valid.start() {
            node.warn(
                format!(
                    "a certificate in {} is not valid before {}",
                    node.text()?,
                    date(valid.start())
                ),
                "check this machine's clock",
            );
        }
    }
    Some((address?, tls.into()))
}
