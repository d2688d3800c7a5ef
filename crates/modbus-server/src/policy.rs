//! Who may connect, who may write, and for how long.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AccessList(Vec<IpNet>);

impl AccessList {
    /// Adds an address, or a network such as `192.0.2.0/24`.
    pub fn add(&mut self, text: &str) -> Result<(), &'static str> {
        let (address, prefix) =
            text.split_once('/').map_or((text, None), |(address, prefix)| (address, Some(prefix)));
        let typed: IpAddr = address
            .trim()
            .parse()
            .map_err(|_| "write an IP address, or a network such as 192.0.2.0/24")?;
        let address = typed.to_canonical();
        let network = match prefix {
            None => Some(IpNet::from(address)),
            Some(prefix) => (prefix.trim().parse::<u8>().ok())
                .and_then(|prefix| prefix.checked_sub(if address == typed { 0 } else { 96 }))
                .and_then(|prefix| IpNet::new(address, prefix).ok()),
        };
        self.0
            .push(network.ok_or("after the slash, write the number of network bits, such as 24")?);
        Ok(())
    }

    /// An IPv4 client of an IPv6 socket counts as its IPv4 address.
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.0.iter().any(|network| network.contains(&address))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for AccessList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let networks: Vec<_> = self.0.iter().map(IpNet::to_string).collect();
        f.write_str(
            if networks.is_empty() { "nobody".into() } else { networks.join(", ") }.as_str(),
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// `None` admits anyone.
    pub allow: Option<AccessList>,
    pub allow_writes: AccessList,
    pub max_connections: usize,
    pub idle_timeout: Duration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            allow: None,
            allow_writes: AccessList::default(),
            max_connections: 256,
            idle_timeout: Duration::from_secs(300),
        }
    }
}

impl Policy {
    pub(crate) fn admits(&self, address: IpAddr) -> bool {
        self.allow.as_ref().is_none_or(|allow| allow.contains(address))
    }
}

#[cfg(test)]
mod tests {
    use super::AccessList;

    #[test]
    fn mapped_addresses_count_as_ipv4_on_either_side() {
        let mut list = AccessList::default();
        for entry in
            ["192.0.2.0/24", "2001:db8::/32", "::ffff:198.51.100.7", "::ffff:203.0.113.0/120"]
        {
            list.add(entry).unwrap();
        }
        for address in
            ["192.0.2.9", "::ffff:192.0.2.9", "2001:db8::1", "198.51.100.7", "203.0.113.200"]
        {
            assert!(list.contains(address.parse().unwrap()), "{address}");
        }
        for address in
            ["192.0.3.9", "::ffff:192.0.3.9", "2001:db9::1", "198.51.100.8", "::192.0.2.9"]
        {
            assert!(!list.contains(address.parse().unwrap()), "{address}");
        }
    }

    #[test]
    fn ambiguous_entries_are_refused() {
        for entry in [
            "192.168.001.010",
            "192.0.2",
            "192.0.2.0/33",
            "192.0.2.0/255.255.255.0",
            "plc",
            "::ffff:1.2.3.4/8",
        ] {
            assert!(AccessList::default().add(entry).is_err(), "{entry}");
        }
    }
}
