//! `bmsgate status`

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use codec::Word;
use serde_json::Value;
use user_files::printable;

use crate::console::{Failure, Outcome, print, row, table, with_help};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY: u64 = 64 << 20;

pub(super) fn run(address: &str) -> Outcome {
    let address = address.trim_start_matches("http://").trim_end_matches('/');
    let address =
        if address.contains(':') { address.to_owned() } else { format!("{address}:8080") };
    let units = fetch(&address, "batteries").map_err(|error| {
        let help = "give the gateway's http.listen; without an `http` section it serves no status";
        Failure::Runtime(with_help(format!("no status from {address}: {error}"), help))
    })?;
    let header = row![
        "UNIT",
        "NAME",
        "STATE",
        "SOC",
        "VOLTAGE",
        "POWER",
        "CHARGE",
        "DISCHARGE",
        "CONDITIONS"
    ];
    let remarks: String =
        units.iter().flat_map(remarks).map(|line| format!("{}\n", printable(&line))).collect();
    let simulated = units.iter().filter(|unit| unit["simulated"] == true).count();
    let remarks = match simulated {
        0 => remarks,
        all if all == units.len() => remarks + "These batteries are simulated.\n",
        some => format!("{remarks}{some} of these units are simulated.\n"),
    };
    // A gateway of an earlier release has no such list.
    let troubles = fetch(&address, "troubles").unwrap_or_default();
    let gap = if troubles.is_empty() { "" } else { "\n" };
    print(
        String::from_iter(troubles.iter().map(trouble))
            + gap
            + &table(&[header].into_iter().chain(units.iter().map(overview)).collect::<Vec<_>>())
            + &remarks,
    )
}

fn trouble(trouble: &Value) -> String {
    let [severity, name, what] = ["severity", "name", "what"]
        .map(|key| printable(trouble[key].as_str().unwrap_or_default()));
    let age = match trouble["age"].as_u64() {
        Some(seconds @ ..120) => format!("{seconds} s"),
        Some(seconds @ ..7200) => format!("{} min", seconds / 60),
        Some(seconds @ ..172_800) => format!("{} h", seconds / 3600),
        Some(seconds) => format!("{} days", seconds / 86_400),
        None => String::new(),
    };
    let detail = trouble["detail"].as_str().map(|words| format!("{:11}{}\n", "", printable(words)));
    format!("{age:>9}  {severity}: {name} {what}\n{}", detail.unwrap_or_default())
}

/// The lines below the table: what holds a bank's limits down, and what is held.
fn remarks(unit: &Value) -> Vec<String> {
    let name = unit["name"].as_str().unwrap_or_default();
    let each = match ["charge", "discharge"].map(|direction| unit["held_down"][direction].as_str())
    {
        [charge, discharge] if charge == discharge => vec![("charging and discharging", charge)],
        [charge, discharge] => vec![("charging", charge), ("discharging", discharge)],
    };
    let limits = each
        .into_iter()
        .filter_map(|(which, why)| Some(format!("{name} limits {which}: {}", why?)));
    let held = unit["held"].as_array().into_iter().flatten().map(|entry| held(name, entry));
    limits.chain(held).collect()
}

fn held(battery: &str, held: &Value) -> String {
    let [name, client] = ["name", "client"].map(|key| held[key].as_str().unwrap_or_default());
    let what = held["value"].as_f64().map_or(name.to_owned(), |value| format!("{name} = {value}"));
    match held["released"]["cause"].as_str() {
        Some(cause) => format!("{battery} no longer holds {what}: {cause}"),
        None => format!("{battery} holds {what}, written by {client} {} s ago", held["age"]),
    }
}

fn fetch(address: &str, list: &str) -> io::Result<Vec<Value>> {
    let mut attempts =
        address.to_socket_addrs()?.map(|peer| TcpStream::connect_timeout(&peer, TIMEOUT));
    let first = attempts.next().unwrap_or_else(|| Err(io::Error::other("the name has no address")));
    let mut stream = first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream
        .write_all(format!("GET /api/v1/{list} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut reply = Vec::new();
    stream.take(MAX_REPLY).read_to_end(&mut reply)?;
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    match (response.parse(&reply), response.code) {
        (Ok(httparse::Status::Complete(body)), Some(200)) => {
            Ok(serde_json::from_slice(&reply[body..])?)
        }
        (_, Some(code)) => Err(io::Error::other(format!("HTTP status {code}"))),
        _ => Err(io::Error::other("the reply is not HTTP")),
    }
}

fn overview(unit: &Value) -> Vec<String> {
    let fields = &unit["fields"];
    let name = unit["name"].as_str().unwrap_or_default();
    if unit["online"] != true {
        let since = fields["age"]
            .as_f64()
            .map_or("no answer yet".to_owned(), |age| format!("last answer {age:.0} s ago"));
        return row![unit["unit"], name, "STALE", "-", "-", "-", "-", "-", since];
    }
    let number = |field: &str, unit, decimals: usize| {
        fields[field].as_f64().map_or("-".to_owned(), |value| format!("{value:.decimals$} {unit}"))
    };
    // The registers of a limit that is unknown read 0.
    let limit = |direction| match fields[format!("{direction}_allowed")].as_bool() {
        Some(false) => "forbidden".to_owned(),
        _ => {
            let amperes = fields[format!("{direction}_current_limit")].as_f64().unwrap_or(0.0);
            format!("{:.1} A", (10.0 * amperes).round() / 10.0)
        }
    };
    let mut conditions = Vec::new();
    for word in Word::ALL.into_iter().rev() {
        let set = word
            .bits()
            .iter()
            .filter(|(_, bit)| fields[format!("{}.{bit}", word.prefix())] == true);
        conditions
            .extend(set.map(|(_, bit)| format!("{} {}", bit.replace('_', " "), word.prefix())));
        conditions.extend(
            fields[word.scalar().name()]
                .is_null()
                .then(|| format!("{} unknown", word.scalar().name())),
        );
    }
    let conditions = if conditions.is_empty() { "none".to_owned() } else { conditions.join(", ") };
    let state = fields["state"].as_str().unwrap_or("-");
    row![
        unit["unit"],
        name,
        state,
        number("soc", "%", 0),
        number("voltage", "V", 1),
        number("power", "W", 0),
        limit("charge"),
        limit("discharge"),
        conditions
    ]
}
