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
    let units = fetch(&address).map_err(|error| {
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
    print(
        table(&[header].into_iter().chain(units.iter().map(overview)).collect::<Vec<_>>())
            + &remarks,
    )
}

/// The lines below the table: why a direction is stopped, and what else is wrong.
fn remarks(unit: &Value) -> Vec<String> {
    let name = unit["name"].as_str().unwrap_or_default();
    let by_direction = |key: &'static str| {
        let each = match ["charge", "discharge"].map(|direction| unit[key][direction].as_str()) {
            [charge, discharge] if charge == discharge => {
                vec![("charging and discharging", charge)]
            }
            [charge, discharge] => vec![("charging", charge), ("discharging", discharge)],
        };
        each.into_iter().filter_map(|(directions, words)| Some((directions, words?)))
    };
    let stops =
        by_direction("stops").map(|(which, cause)| format!("{name} has stopped {which}: {cause}"));
    let limits =
        by_direction("held_down").map(|(which, why)| format!("{name} limits {which}: {why}"));
    let missing = unit["missing_frames"].as_array().map(|ids| {
        let ids: Vec<_> = ids.iter().filter_map(Value::as_str).collect();
        format!("warning: {name} is not sending frame {}", ids.join(", "))
    });
    let warning = unit["warning"].as_str().map(|warning| format!("warning: {warning}"));
    let held = unit["held"].as_array().into_iter().flatten().map(|own| held(name, own));
    stops.chain(limits).chain(held).chain(missing).chain(warning).collect()
}

fn held(battery: &str, held: &Value) -> String {
    let [name, client] = ["name", "client"].map(|key| held[key].as_str().unwrap_or_default());
    let what = held["value"].as_f64().map_or(name.to_owned(), |value| format!("{name} = {value}"));
    match held["released"]["cause"].as_str() {
        Some(cause) => format!("{battery} no longer holds {what}: {cause}"),
        None => format!("{battery} holds {what}, written by {client} {} s ago", held["age"]),
    }
}

fn fetch(address: &str) -> io::Result<Vec<Value>> {
    let mut attempts =
        address.to_socket_addrs()?.map(|peer| TcpStream::connect_timeout(&peer, TIMEOUT));
    let first = attempts.next().unwrap_or_else(|| Err(io::Error::other("the name has no address")));
    let mut stream = first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(
        format!("GET /api/v1/batteries HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes(),
    )?;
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
    let limit = |direction| match fields[format!("{direction}_allowed")].as_bool() {
        Some(false) => "forbidden".to_owned(),
        _ => number(&format!("{direction}_current_limit"), "A", 1),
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
