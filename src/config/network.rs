//! The `http` section, and the keys that `modbus` has too.

use std::net::SocketAddr;

use modbus_server::AccessList;
use user_files::{Mapping, Node};

use super::HttpConfig;

const HTTP_CONNECTIONS: usize = 32;

impl HttpConfig {
    /// For a demo whose config has no page. No other site's name reaches it.
    pub(crate) fn at(listen: SocketAddr) -> Self {
        Self { listen, allow: None, max_connections: HTTP_CONNECTIONS, hosts: Some(Vec::new()) }
    }
}

pub(crate) fn parse_socket_address(text: &str) -> Result<SocketAddr, String> {
    let address = text.to_lowercase().replace("localhost", "127.0.0.1").parse();
    address.map_err(|_| {
        "write an IP address and a port, such as 0.0.0.0:502 or \"[::]:502\"".to_owned()
    })
}

pub(super) fn http(node: Node<'_>, modbus: [Option<SocketAddr>; 2]) -> Option<HttpConfig> {
    let keys = node.mapping(&["listen", "allow", "max_connections", "hosts"])?;
    let allow = allow(&keys);
    let max_connections =
        keys.read("max_connections", |node| node.integer(1..=64)).unwrap_or(HTTP_CONNECTIONS);
    let listen = listen(&keys)?;
    if modbus.contains(&Some(listen)) && listen.port() != 0 {
        return keys
            .get("listen")?
            .error("Modbus listens here already", "use another port, such as 8080");
    }
    let hosts = keys.get("hosts").map(|node| node.items().into_iter().filter_map(host).collect());
    Some(HttpConfig { listen, allow, max_connections, hosts })
}

fn host(node: Node<'_>) -> Option<String> {
    let name = node.text()?.trim_end_matches('.').to_lowercase();
    let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    match is_name || name.parse::<std::net::IpAddr>().is_ok() {
        true => Some(name),
        false => node.error(
            format!("{name:?} is not a host name"),
            "write the name alone, such as gateway.example, without http://, a port or a *",
        ),
    }
}

pub(super) fn listen(keys: &Mapping<'_>) -> Option<SocketAddr> {
    let node = keys.require("listen")?;
    let text = node.text()?;
    parse_socket_address(text)
        .map_or_else(|help| node.error(format!("cannot listen on {text:?}"), help), Some)
}

pub(super) fn allow(keys: &Mapping<'_>) -> Option<AccessList> {
    let node = keys.get("allow")?;
    if node.items().is_empty() {
        return node.error(
            "`allow` is empty, which could mean anyone or nobody",
            "list the clients, or remove it to admit anyone",
        );
    }
    Some(access_list(node))
}

pub(super) fn access_list(node: Node<'_>) -> AccessList {
    let mut list = AccessList::default();
    for item in node.items() {
        if let Some(text) = item.text()
            && let Err(help) = list.add(text)
        {
            item.error::<()>(format!("{text:?} is not an address or a network"), help);
        }
    }
    list
}
