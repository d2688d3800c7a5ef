//! `bmsgate demo`

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use codec::Scalar;
use modbus_server::AccessList;

use super::check;
use crate::cli::Demo;
use crate::config::{Config, HttpConfig};
use crate::console::{Failure, Outcome, note, print, read_files};
use crate::gateway::{LOAD_REGISTER, Simulation, View, has_load_register};
use crate::logging::ALWAYS;
use crate::rehearsal::{self, Rehearsal, Sheet, Terminal};
use crate::service::{self, Listeners};

const MODBUS_PORT: u16 = 5020;
const HTTP_PORT: u16 = 8080;

pub(super) fn run(arguments: &Demo) -> Outcome {
    let mut config = rehearsal::simulated(read_files(|report| match &arguments.config {
        Some(path) => Config::load(path, report),
        None => Config::parse("the demo", include_str!("demo.yaml"), Path::new(""), report),
    })?);
    config.http.get_or_insert_with(|| HttpConfig::at(loopback(HTTP_PORT)));
    let simulation = Arc::new(Simulation::of(&config));
    simulation.plant().set_swinging(arguments.config.is_none() && arguments.script.is_none());
    let read = |path: &Path| {
        read_files(|report| rehearsal::read_script(path, &config, &simulation, report))
    };
    let script = arguments.script.as_deref().map(read).transpose()?;
    let listeners = listen(arguments, &config)?;
    let sheet = arguments.report.as_deref().map(|path| sheet(path, arguments)).transpose()?;
    print(greeting(arguments, &config, &listeners)?)?;
    warn(&config, &simulation);
    tracing::warn!(target: ALWAYS, "the batteries are simulated; this is not the plant");

    let (terminal, printer) = Terminal::open(script.is_some())?;
    let mut rehearsal = Rehearsal::new(&config, &simulation, script, terminal, sheet);
    let drive = async |view: View| rehearsal.run(view.shared).await;
    let served = service::rehearse(config.clone(), listeners, simulation.clone(), drive);
    let finished = rehearsal.finish();
    // It only prints.
    let _ = printer.join();
    served.and(finished)
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// Never on the config's addresses, where the plant's clients look for the plant.
fn listen(arguments: &Demo, config: &Config) -> Outcome<Listeners> {
    let or_any_port = |address: SocketAddr| {
        service::listen(address).or_else(|_| service::listen(SocketAddr::new(address.ip(), 0)))
    };
    let modbus = match (arguments.listen, &arguments.script) {
        (Some(address), _) => service::listen(address)?,
        // Several scripts may run at once.
        (None, Some(_)) => or_any_port(loopback(MODBUS_PORT))?,
        (None, None) => service::listen(loopback(MODBUS_PORT))?,
    };
    let ip = modbus.local_addr()?.ip();
    let tls = config
        .modbus
        .tls
        .as_ref()
        .map(|(address, _)| or_any_port(SocketAddr::new(ip, address.port())));
    // Port 8080 is often taken, and the demo is worth running on another.
    let http = arguments.http.map_or_else(|| or_any_port(loopback(HTTP_PORT)), service::listen)?;
    Ok(Listeners { modbus: Some(modbus), tls: tls.transpose()?, http: Some(http) })
}

fn sheet(path: &Path, arguments: &Demo) -> Outcome<Sheet> {
    let site =
        arguments.config.as_ref().map_or("the demo".to_owned(), |path| path.display().to_string());
    Sheet::create(path, &site)
        .map_err(|error| Failure::Usage(format!("cannot write {}: {error}", path.display())))
}

fn greeting(arguments: &Demo, config: &Config, listeners: &Listeners) -> Outcome<String> {
    let address =
        |listener: &Option<TcpListener>| listener.as_ref().map(TcpListener::local_addr).transpose();
    let modbus = address(&listeners.modbus)?.unwrap_or(loopback(MODBUS_PORT));
    let mut text =
        format!("Simulated batteries, on Modbus TCP at {modbus}\n\n{}\n", check::units(config));
    if let Some(tls) = address(&listeners.tls)? {
        text += &format!("Modbus over TLS:   {tls}\n");
    }
    if let Some(http) = address(&listeners.http)? {
        text += &format!("Status page:       http://{http}/\n");
    }
    if arguments.script.is_some() {
        return Ok(text + "\n");
    }
    let target = if modbus.ip().is_unspecified() { loopback(modbus.port()) } else { modbus };
    let Some(first) = config.units().next() else { return Ok(text) };
    let (id, name) = (first.id, &first.name);
    let with = arguments.config.as_ref().map(|path| format!(" --config {}", path.display()));
    let read = format!("bmsgate read {target} --unit {id}{}", with.unwrap_or_default());
    text += &format!("{:19}{read}\n", format!("Read unit {id}:"));
    if arguments.config.is_none() {
        text += &format!("Send it to sleep:  bmsgate send {target} --unit {id} sleep\n");
    }
    Ok(text + &format!("Type a line, such as `walk {name}` or `help`. Stop with Ctrl-C.\n\n"))
}

/// What would otherwise look like a fault of the rehearsal.
fn warn(config: &Config, simulation: &Simulation) {
    let shuts_us_out = |list: &Option<AccessList>| {
        list.as_ref().is_some_and(|list| !list.contains(Ipv4Addr::LOCALHOST.into()))
    };
    let page = config.http.as_ref().and_then(|http| http.allow.clone());
    for (key, list) in [("modbus.allow", &config.modbus.policy.allow), ("http.allow", &page)] {
        if shuts_us_out(list) {
            note(format_args!("warning: {key} counts here too, and does not list 127.0.0.1"));
        }
    }
    for (unit, rack) in config.units().zip(simulation.plant().racks()) {
        let volts = rack.decoded().number(Scalar::Voltage).unwrap_or_default();
        if let Some(rated) =
            unit.stated.voltage.filter(|rated| !(0.75..1.1).contains(&(volts / rated)))
        {
            let name = &unit.name;
            note(format_args!(
                "warning: {name} is rated {rated} V, and simulated at {volts:.0} V, to fit its frames, limits and bank"
            ));
        }
    }
    for unit in config.units().filter(|unit| !has_load_register(unit)) {
        note(format_args!(
            "warning: the map of {} has its own holding register {LOAD_REGISTER}, so only a line can load it",
            unit.name
        ));
    }
}
