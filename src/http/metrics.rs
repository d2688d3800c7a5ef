//! Prometheus's text format, in its base units. A stale battery has no measurements.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use battery_rules::LIMITED_BY;
use can_poller::Condition;
use can_poller::transport::Trouble;
use codec::{
    Field, Group, Kind, Reading, Scalar, Series, State, Unit as Measure, Value, Word, tidy,
};
use modbus_server::ExceptionCode;

use super::each_in_turn;
use crate::gateway::{Origin, Unit, View};

/// Each family's lines, by name: the format wants them together.
#[derive(Default)]
struct Families(BTreeMap<String, String>);

impl Families {
    fn add(&mut self, name: &str, help: &str, labels: &str, value: impl Display) {
        let lines = self.0.entry(name.to_owned()).or_insert_with(|| {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            format!("# HELP bmsgate_{name} {help}\n# TYPE bmsgate_{name} {kind}\n")
        });
        let (open, close) = if labels.is_empty() { ("", "") } else { ("{", "}") };
        let _ = writeln!(lines, "bmsgate_{name}{open}{labels}{close} {value}");
    }
}

fn label(name: &str, value: impl Display) -> String {
    let mut value = value.to_string();
    if value.contains(['\\', '"', '\n']) {
        value = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    }
    [name, "=\"", &value, "\""].concat()
}

pub(super) fn render(view: &View) -> Vec<String> {
    let (site, now) = (view.shared.site(), view.shared.clock.now());
    let mut families = Families::default();
    families.add(
        "build_info",
        "The gateway's version",
        &label("version", env!("CARGO_PKG_VERSION")),
        1,
    );
    if site.is_simulated() {
        families.add("simulated", "No battery is real", "", 1);
    }
    families.add("uptime_seconds", "Time since the gateway started", "", now.as_secs());
    let connections = view.server.clients().iter().filter(|client| client.is_open).count();
    families.add("modbus_connections", "Open Modbus connections", "", connections);
    families.add("modbus_requests_total", "Modbus requests", "", view.server.requests());
    for code in [1, 2, 3, 4, 6, 0x0A, 0x0B] {
        let count = view.server.exceptions(ExceptionCode::new(code));
        families.add(
            "modbus_exceptions_total",
            "Modbus exceptions, by their code in hex",
            &label("code", format!("{code:02X}")),
            count,
        );
    }
    for (part, valid) in view.server.tls().iter().flat_map(|tls| tls.validity()) {
        let expiry =
            valid.end().duration_since(std::time::UNIX_EPOCH).unwrap_or_default().as_secs();
        families.add(
            "tls_certificate_expiry_timestamp_seconds",
            "When the first certificate of the file expires",
            &label("file", part.name()),
            expiry,
        );
    }
    let dropped = crate::logging::lines_dropped();
    families.add("log_lines_dropped_total", "Lines of the log that nothing read", "", dropped);
    if let Some(state) = &view.shared.state_dir {
        families.add(
            "state_saved",
            "The last write to state_dir succeeded",
            "",
            u8::from(state.works()),
        );
    }
    for bus in &site.buses {
        let (status, labels) = (&bus.status, label("bus", &bus.name));
        let works = matches!(status.condition(), Condition::Up | Condition::Paused);
        families.add(
            "bus_up",
            "The interface is open and without trouble",
            &labels,
            u8::from(works),
        );
        families.add(
            "bus_paused",
            "Polling is paused by controller_timeout",
            &labels,
            u8::from(status.condition() == Condition::Paused),
        );
        families.add(
            "bus_frames_received_total",
            "Frames from other nodes",
            &labels,
            status.frames_received.get(),
        );
        families.add("bus_frames_sent_total", "Frames sent", &labels, status.frames_sent.get());
        families.add(
            "bus_frames_foreign_total",
            "Frames of other protocols",
            &labels,
            status.frames_foreign.get(),
        );
        families.add(
            "bus_error_frames_total",
            "Error frames and garbled lines",
            &labels,
            status.error_frames.get(),
        );
        for trouble in Trouble::ALL {
            let labels = format!("{labels},{}", label("cause", trouble.name()));
            families.add(
                "bus_troubles_total",
                "Failures to open or to send, by cause",
                &labels,
                status.troubles(trouble).get(),
            );
        }
    }
    for (unit, now) in each_in_turn(&site, view.shared.clock) {
        unit.read(now, |reading| add_unit(&mut families, unit, reading.live()));
    }
    families.0.into_values().collect()
}

fn add_unit(families: &mut Families, unit: &Unit, reading: Reading<'_>) {
    let bus = match &unit.origin {
        Origin::Battery(battery) => battery.bus.as_str(),
        Origin::Bank(_) => "",
    };
    let labels = [
        label("battery", &unit.config.name),
        label("unit", unit.config.id),
        label("bus", bus),
        label("protocol", unit.protocol_name()),
    ]
    .join(",");
    let link = reading.link;
    for (name, field, count) in [
        ("battery_frames_received_total", Scalar::FramesReceived, link.frames_received),
        ("battery_frames_rejected_total", Scalar::FramesRejected, link.frames_rejected),
        ("battery_values_rejected_total", Scalar::ValuesRejected, link.values_rejected),
        ("battery_timeouts_total", Scalar::Timeouts, link.timeouts),
        ("battery_commands_total", Scalar::CommandCount, link.command_count),
    ] {
        families.add(name, field.info().meaning, &labels, count);
    }
    for (field, value) in reading.iter() {
        add_field(families, &labels, field, value);
    }
    for (word, latched) in Word::ALL.into_iter().zip(link.latched) {
        // Only those that are set: a series for each bit would double the whole.
        for (_, name) in word.bits().iter().filter(|(bit, _)| latched >> bit & 1 == 1) {
            let labels = format!("{labels},{}", label("condition", name));
            families.add(
                &format!("battery_{}_latched", word.prefix()),
                "Set since the last acknowledge",
                &labels,
                1,
            );
        }
    }
    for [field, _] in LIMITED_BY {
        if let Some(Value::Text(cause)) = reading.get(field) {
            let labels = format!("{labels},{}", label("cause", cause));
            families.add(&format!("battery_{}", field.name()), field.info().meaning, &labels, 1);
        }
    }
    if let Some(Value::Text(manufacturer)) = reading.get(Scalar::Manufacturer) {
        families.add(
            "battery_info",
            "The battery's nameplate texts",
            &format!("{labels},{}", label("manufacturer", manufacturer)),
            1,
        );
    }
}

fn add_field(families: &mut Families, labels: &str, field: Field, value: Value<'_>) {
    let (info, Some(number)) = (field.info(), value.number()) else { return };
    let (name, extra) = match (field, value) {
        (_, Value::State(current)) => {
            for state in State::ALL {
                families.add(
                    "battery_state",
                    "1 for the state that the battery is in",
                    &format!("{labels},{}", label("state", state.name())),
                    u8::from(state == current),
                );
            }
            return;
        }
        (Field::Condition(word, bit), _) => {
            (word.prefix().to_owned(), Some(label("condition", word.bit_name(bit))))
        }
        (Field::Series(Series::Temperature, probe), _) => {
            ("temperature".to_owned(), Some(label("probe", probe)))
        }
        (Field::Series(series, cell), _) => (series.name().to_owned(), Some(label("cell", cell))),
        (Field::Scalar(Scalar::MembersTotal), _) => ("members".to_owned(), None),
        (
            Field::Scalar(
                scalar @ (Scalar::Online
                | Scalar::Age
                | Scalar::MembersOnline
                | Scalar::MembersInService),
            ),
            _,
        ) => (scalar.name().to_owned(), None),
        // `_count` is reserved for histograms.
        (Field::Scalar(scalar), _) if info.group != Group::Link && info.kind != Kind::Word => (
            scalar
                .name()
                .replace("temperature_count", "probes")
                .replace("_count", "s")
                .replace('.', "_"),
            None,
        ),
        _ => return,
    };
    let (suffix, factor) = match info.unit {
        _ if field.is_energy() => ("_joules_total", 3.6e6),
        _ if field == Scalar::InsulationResistance.into() => ("_ohms", 1e3),
        _ if field.is_kwh() => ("_joules", 3.6e6),
        Measure::None => ("", 1.0),
        Measure::Volt => ("_volts", 1.0),
        Measure::Ampere => ("_amperes", 1.0),
        Measure::Watt => ("_watts", 1.0),
        Measure::AmpereHour => ("_coulombs", 3600.0),
        Measure::Celsius => ("_celsius", 1.0),
        Measure::Percent => ("_ratio", 0.01),
        Measure::Second => ("_seconds", 1.0),
    };
    let labels = extra.map_or_else(|| labels.to_owned(), |extra| format!("{labels},{extra}"));
    families.add(&format!("battery_{name}{suffix}"), info.meaning, &labels, tidy(number * factor));
}
