//! Buses, frames, clients and commands, for finding out why there is no data.

use std::time::Duration;

use can_log::CandumpLine;
use can_poller::transport::Trouble;
use can_poller::{Condition, Mode};
use modbus_server::{Caller, ClientInfo, Complaint};
use serde_json::{Map, Value, json};

use crate::gateway::{BusView, View};

const FRAMES_SHOWN: usize = 20;

pub(super) fn json(view: &View) -> Value {
    let (site, now) = (view.shared.site(), view.shared.clock.now());
    let commands = view.shared.command_log.entries().into_iter().map(|entry| {
        json!({
            "age": now.saturating_sub(entry.time).as_secs(),
            "client": entry.client,
            "unit": entry.unit,
            "command": entry.command,
            "outcome": entry.outcome,
            "succeeded": entry.succeeded,
            "times": entry.times,
        })
    });
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "uptime": now.as_secs(),
        "buses": site.buses.iter().map(|view| bus(view, now)).collect::<Value>(),
        "clients": view.server.clients().iter().map(client).collect::<Value>(),
        "complaints": view.server.complaints().iter().map(complaint).collect::<Value>(),
        "commands": commands.collect::<Value>(),
    })
}

/// One word, and what there is to say of it.
pub(super) fn state_of(bus: &BusView) -> (&'static str, String) {
    match bus.status.condition() {
        Condition::Opening => ("opening", String::new()),
        Condition::Up => ("up", String::new()),
        Condition::Paused => {
            ("paused", "no sign of life from the controller within controller_timeout".to_owned())
        }
        Condition::Troubled(trouble) => ("trouble", format!("{trouble}; {}", trouble.advice())),
        Condition::Down(reason) => ("down", reason),
    }
}

fn bus(bus: &BusView, now: Duration) -> Value {
    let (status, (state, detail)) = (&bus.status, state_of(bus));
    let frames = status.recent_frames().into_iter().rev().take(FRAMES_SHOWN).map(|traffic| {
        json!({ "age": now.saturating_sub(traffic.time).as_millis() as f64 / 1000.0, "sent": traffic.sent, "frame": traffic.frame.to_string() })
    });
    let troubles: Map<_, _> = Trouble::ALL
        .into_iter()
        .map(|trouble| (trouble.name().to_owned(), status.troubles(trouble).get().into()))
        .collect();
    json!({
        "name": bus.name,
        "interface": bus.interface,
        "protocol": bus.protocol,
        "mode": if bus.mode == Mode::Poll { "poll" } else { "listen" },
        "bitrate": bus.bitrate,
        "state": state,
        "detail": detail,
        "frames_received": status.frames_received.get(),
        "frames_sent": status.frames_sent.get(),
        "frames_foreign": status.frames_foreign.get(),
        "error_frames": status.error_frames.get(),
        "troubles": troubles,
        "frames": frames.collect::<Value>(),
    })
}

fn complaint(complaint: &Complaint) -> Value {
    let Complaint { client, cause, times, last, .. } = complaint;
    json!({ "client": client, "cause": cause, "times": times, "age": last.elapsed().as_secs() })
}

fn client(client: &ClientInfo) -> Value {
    let refused = client.last_refused.as_ref().map(|refused| {
        json!({
            "age": refused.at.elapsed().as_secs(),
            "unit": refused.unit,
            "function": refused.function,
            "address": refused.range.map(|(address, _)| address),
            "quantity": refused.range.map(|(_, quantity)| quantity),
            "exception": u8::from(refused.refusal.exception),
            "reason": refused.refusal.reason,
        })
    });
    json!({
        "peer": match &client.caller {
            Caller::Serial { port } => port.clone(),
            _ => client.peer.to_string(),
        },
        "certificate": match &client.caller {
            Caller::Certificate { subject, role } => json!({ "subject": subject, "role": role }),
            _ => Value::Null,
        },
        "open": client.is_open,
        "may_write": client.may_write,
        "connected": client.connected_for.as_secs(),
        "idle": client.idle_for.as_secs(),
        "requests": client.requests,
        "last_refused": refused,
    })
}

/// The bus's last frames in candump's log format.
pub(super) fn candump(bus: &BusView, index: usize, now: Duration) -> String {
    let wall_clock = crate::history::wall_clock();
    let line = |traffic: can_poller::Traffic| {
        let time = (wall_clock + traffic.time).saturating_sub(now);
        format!(
            "{}\n",
            CandumpLine { time, interface: &format!("can{index}"), frame: traffic.frame }
        )
    };
    bus.status.recent_frames().into_iter().map(line).collect()
}
