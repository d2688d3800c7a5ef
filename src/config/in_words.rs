//! Parts of a config as sentences, for `check` and for the page that is handed over.

use codec::{Limits, Protocol};
use modbus_server::AccessList;

use super::{BatteryConfig, Config, ModbusConfig};

impl Config {
    /// Each way in, and who may take it.
    pub(crate) fn access_in_words(&self) -> Vec<String> {
        let who = |allow: &Option<AccessList>| {
            allow.as_ref().map_or("anyone".to_owned(), AccessList::to_string)
        };
        let ModbusConfig { listen, tls, serial, policy, default_unit } = &self.modbus;
        let (mut lines, readers) = (Vec::new(), who(&policy.allow));
        if let Some(address) = listen {
            let writers = &policy.allow_writes;
            lines.push(format!("Modbus TCP on {address}: reads by {readers}; writes by {writers}"));
        }
        if let Some((address, tls)) = tls {
            let writers = match tls.write_roles() {
                [] => "nobody".to_owned(),
                roles => format!("the roles {}", roles.join(", ")),
            };
            lines.push(format!(
                "Modbus over TLS on {address}: reads by {readers} with a certificate; writes by {writers}"
            ));
        }
        for line in serial {
            let parity = ["N", "E", "O"][line.parity as usize];
            let frame = format!("8{parity}{}", 1 + u8::from(line.two_stop_bits));
            let access = if line.allow_writes { "reads and writes" } else { "reads only" };
            let (port, baud) = (line.port.display(), line.baud);
            lines.push(format!("Modbus RTU on {port} at {baud} baud, {frame}: {access}"));
        }
        lines.extend(
            default_unit.iter().map(|(id, _)| format!("Units 0 and 255 answer as unit {id}")),
        );
        lines.extend(
            self.http
                .iter()
                .map(|http| format!("Status page on {}: for {}", http.listen, who(&http.allow))),
        );
        lines.extend(self.state_dir.iter().map(|folder| format!("State in {}", folder.display())));
        lines
    }
}

impl BatteryConfig {
    /// Where it departs from the usual stops and frames, each such as "also stops on alarm.other".
    pub(crate) fn exceptions_in_words(&self, protocol: &Protocol) -> Vec<String> {
        let keys = |list: &[usize]| Vec::from_iter(list.iter().map(|at| protocol.message_key(*at)));
        let lists = [
            ("also stops on", self.rules.stop_on.names()),
            ("does not stop on", self.rules.ignore.names()),
            ("also expects", keys(&self.frame_lists.expect)),
            ("does without", keys(&self.frame_lists.without)),
        ];
        let used = lists.into_iter().filter(|(_, names)| !names.is_empty());
        used.map(|(does, names)| format!("{does} {}", names.join(", "))).collect()
    }
}

pub(crate) fn limits_in_words(limits: &Limits) -> Vec<String> {
    let parts = [
        limits.charge_current.map(|amperes| format!("charge {amperes} A")),
        limits.discharge_current.map(|amperes| format!("discharge {amperes} A")),
        limits.charge_voltage.map(|volts| format!("up to {volts} V")),
        limits.discharge_voltage.map(|volts| format!("down to {volts} V")),
    ];
    parts.into_iter().flatten().collect()
}

impl super::BusConfig {
    /// The bit rate, and with CAN FD the data rate.
    pub(crate) fn rates_in_words(&self) -> String {
        match self.fd.map(|fd| fd.data_bitrate) {
            None => self.wire.bitrate.to_string(),
            Some(None) => format!("CAN FD at {}", self.wire.bitrate),
            Some(Some(data)) => format!("CAN FD at {} and {data}", self.wire.bitrate),
        }
    }
}
