//! A scan's result in words, and as a config.

use std::time::Duration;

use can_poller::stale_after_for;
use can_poller::transport::Interface;
use codec::Scalar;

use super::instances;
use super::survey::{Finding, Survey, describe};
use crate::cli::Scan;
use crate::config::RequestFrames;

/// A battery that is slower than this would be stopped by one lost frame, at the usual `stale_after`.
const SLOW_CYCLE: Duration = Duration::from_millis(2200);

pub(super) const CONFIG_START: &str =
    "# Written by `bmsgate scan`. Start it with `bmsgate run FILE`.
version: 1
modbus:
  listen: 0.0.0.0:502             # needs root or CAP_NET_BIND_SERVICE; else use a port such as 5020
  # allow: [192.0.2.0/24]         # who may connect; without it, anyone
  # allow_writes: [192.0.2.10]    # who may command; without it, nobody
# state_dir: /var/lib/bmsgate     # keeps stops, energy and events; the systemd unit has it
# http:                           # the status page and metrics
#   listen: 127.0.0.1:8080
#   hosts: [localhost]            # the names that it answers to; IP addresses always pass
buses:
";

/// The text as a YAML value, in quotes where it needs them.
pub(super) fn yaml_text(text: String) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/:._-@".contains(c))
        && text.starts_with(char::is_alphabetic);
    if is_plain { text } else { serde_json::Value::from(text).to_string() }
}

pub(super) fn summary(survey: &Survey) -> String {
    let mut lines = instances::listed(survey);
    for Finding { protocol, batteries } in survey.findings() {
        if protocol.has_instances() {
            continue;
        }
        for (address, values) in batteries {
            let address = if protocol.has_addresses() {
                format!(" at address {address}")
            } else {
                String::new()
            };
            lines.push(format!("found {}{address}: {}", protocol.name(), describe(&values)));
        }
    }
    lines.extend(
        survey
            .has_poller()
            .then(|| "an inverter is polling this bus, so the config only listens".to_owned()),
    );
    lines.join("\n")
}

pub(super) fn config(interface: &Interface, survey: &Survey) -> String {
    let mut text = String::from(CONFIG_START);
    let mut unit = 0;
    // Protocols that share a virtual interface must agree on a rate, though it has none.
    let mut bitrate = survey.bitrate;
    for (index, Finding { protocol, batteries }) in survey.findings().into_iter().enumerate() {
        let bitrate = *bitrate.get_or_insert(protocol.bitrate());
        if index > 0 && !matches!(interface, Interface::SocketCan(_)) {
            text += &format!(
                "  # {} answers too, but this adapter serves one protocol.\n",
                protocol.name()
            );
            continue;
        }
        let name = yaml_text(interface.to_string());
        text += &format!("  - interface: {name}\n    protocol: {}\n", protocol.name());
        text += &format!("    bitrate: {bitrate}\n");
        if protocol.has_instances() {
            text += &instances::config(&protocol, survey, &mut unit);
            continue;
        }
        text += if survey.has_poller() {
            "    mode: listen                  # an inverter polls this bus\n"
        } else if protocol.poll_may_close() {
            "    mode: listen                  # `mode: poll` can close the battery's contactor\n"
        } else {
            "    mode: poll\n"
        };
        let (requests, _) = RequestFrames::NAMES[survey.request_frames as usize];
        if survey.request_frames != RequestFrames::Remote && protocol.asks_remotely() {
            text += &format!(
                "    request_frames: {requests}          # this board ignores remote frames\n"
            );
        }
        if let Some(cycle) = survey.cycle().filter(|cycle| *cycle > SLOW_CYCLE) {
            let (seconds, cycle) = (stale_after_for(cycle).as_secs(), cycle.as_secs_f64());
            text += &format!(
                "    stale_after: {seconds}s              # the battery repeats itself every {cycle:.1} s\n"
            );
        }
        // Keeps the polling under half of the bus.
        let seconds = (2 * protocol.bits_per_poll(batteries.len())).div_ceil(bitrate.into());
        if seconds > 1 && !survey.has_poller() {
            text += &format!("    poll_interval: {seconds}s\n");
        }
        text += "    batteries:\n";
        if !protocol.fields().contains(&Scalar::ChargeCurrentLimit.into()) {
            text +=
                "      # This protocol has no limits. Add those of the data sheet to each battery,
      #   limits: { charge_current: AMPERES, discharge_current: AMPERES }
      # and to taper them near full and empty, its chemistry: `derate: lfp` or `derate: nmc`.\n";
        }
        for (address, values) in batteries {
            unit += 1;
            let expect = survey.expect(&protocol, address, None);
            let address = if protocol.has_addresses() {
                format!("address: {address}, ")
            } else {
                String::new()
            };
            text += &format!(
                "      - {{ {address}unit: {unit}, name: battery-{unit}{expect} }}  # {}\n",
                describe(&values)
            );
        }
    }
    text
}

pub(super) fn nothing_found(interface: &Interface, surveys: &[Survey], arguments: &Scan) -> String {
    let mut text = format!("no battery found on {interface}");
    if let Some(survey) = surveys.iter().find(|survey| survey.is_boat_or_vehicle()) {
        return text + &instances::none_is_a_battery(survey);
    }
    for survey in surveys {
        let ids = survey.evidence.unknown_ids().chain(survey.evidence.known_ids());
        let unknown: Vec<_> = ids.take(16).map(|id| id.to_string()).collect();
        let mut seen = Vec::from_iter(
            (survey.error_frames > 0).then(|| format!("{} error frames", survey.error_frames)),
        );
        seen.extend((!unknown.is_empty()).then(|| format!("unknown ids {}", unknown.join(", "))));
        seen.extend(survey.evidence.polled().next().map(|protocol| {
            format!("an inverter that asks for {} and gets no answer", protocol.name())
        }));
        seen.extend(seen.is_empty().then(|| "silence".to_owned()));
        seen.extend(survey.trouble.map(|trouble| trouble.to_string()));
        text += &format!("\n  seen{}: {}", survey.at_rate(), seen.join("; "));
    }
    let any = |holds: fn(&Survey) -> bool| surveys.iter().any(holds);
    let help = if any(|survey| survey.evidence.frames() > 0 && !survey.has_poller()) {
        "the wiring and bit rate work; check the battery's protocol setting, or describe its frames with `protocol: dbc:FILE`"
    } else if any(|survey| survey.error_frames > 0) {
        "check the bit rate (--bitrate tries another), the two 120 Ω terminators, and that CAN-H and CAN-L are not swapped"
    } else if arguments.protocol.is_some() {
        "a battery that speaks only when asked needs `requests` in a config; else check the wiring and the bit rate"
    } else if arguments.passive && !any(Survey::has_poller) {
        "most batteries only speak when asked, so try without --passive; else check the wiring and the bit rate"
    } else {
        "check that the battery is on, the wiring of its CAN port, the two 120 Ω terminators, and the bit rate (--bitrate tries another)"
    };
    let could_ask = arguments.protocol.is_none() && !any(Survey::has_asked);
    if could_ask && any(Survey::has_traffic) && !any(Survey::has_poller) {
        text += "\n  nothing was sent, since a query could command another device here; if a battery is on this bus too, scan with --ask";
    }
    if any(|survey| survey.error_frames > 0) && arguments.protocol.is_some() {
        text += "\n  scan does not turn CAN FD on; for that, first: sudo ip link set can0 up type can bitrate 500000 dbitrate 2000000 fd on";
    }
    if any(Survey::has_asked) {
        text += "\n  solax-hv and byd-hv were not asked, since their poll can close a contactor";
    }
    format!("{text}\n  help: {help}")
}
