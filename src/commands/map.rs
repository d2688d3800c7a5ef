//! `bmsgate map`

use std::path::Path;

use register_map::{Device, Map};
use user_files::Place;

use crate::cli::{Export, ExportFormat};
use crate::config::{Config, protocol_from_argument};
use crate::console::{Failure, Outcome, note, print, read_files, with_help};
use crate::export::{self, Listing, Site};

const MAX_PREFIX_CHARS: usize = 40;

pub(super) fn export(arguments: &Export) -> Outcome {
    let load = |path: &Path| read_files(|report| Config::load(path, report));
    let config = arguments.config.as_deref().map(load).transpose()?;
    let listen = config.as_ref().and_then(|config| config.modbus.listen);
    let own_address = listen.map(|address| address.ip()).filter(|ip| !ip.is_unspecified());
    let host = arguments.host.clone().or(own_address.map(|ip| ip.to_string()));
    let is_client = {
        use ExportFormat::*;
        matches!(arguments.format, HomeAssistant | Telegraf | NodeRed | Fuxa | Kepware | Ignition)
    };
    if is_client && config.is_some() && host.is_none() {
        note(
            "warning: the config does not say where clients find the gateway, so this is for 127.0.0.1; give --host for another machine",
        );
    }
    let site = Site {
        units: match (&config, arguments.unit) {
            (Some(config), None) => {
                config.units().map(|unit| Listing::of_unit(config, unit)).collect()
            }
            (Some(config), Some(unit)) => vec![listing_in(config, unit)?],
            (None, unit) => vec![listing_of_map(arguments, unit.unwrap_or(1))?],
        },
        arrays: config
            .as_ref()
            .filter(|_| arguments.unit.is_none())
            .map_or(&[], |config| &config.arrays),
        config: config.as_ref(),
        host: checked_host(host.unwrap_or("127.0.0.1".to_owned()))?,
        port: arguments.port.or(listen.map(|address| address.port())).unwrap_or(502),
        prefix: prefix(arguments)?,
    };
    print(export::render(&site, arguments.format).map_err(Failure::Usage)?)
}

pub(super) fn listing_in(config: &Config, id: u8) -> Outcome<Listing> {
    let unit = config.units().find(|unit| unit.id == id).ok_or_else(|| {
        let message = format!("the config has no battery or bank with unit {id}");
        Failure::Usage(with_help(message, "`bmsgate check` lists the units"))
    })?;
    Ok(Listing::of_unit(config, unit))
}

pub(super) fn load_map(name: &str, device: &Device) -> Outcome<Map> {
    read_files(|report| Map::load(name, Path::new(""), &Place::file(name), device, report))
}

fn listing_of_map(arguments: &Export, unit: u8) -> Outcome<Listing> {
    let protocol = arguments.protocol.as_deref().map(protocol_from_argument).transpose()?;
    // A DBC battery's commands are named in the config.
    let device = Device {
        any_command: protocol.as_ref().is_some_and(|protocol| protocol.is_dbc()),
        ..protocol.as_deref().map(Device::of).unwrap_or_default()
    };
    let name = arguments.map.as_deref().unwrap_or_default();
    Ok(Listing::of_map(unit, name, load_map(name, &device)?, protocol.as_deref()))
}

fn checked_host(host: String) -> Outcome<String> {
    if host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:".contains(c)) {
        return Ok(host);
    }
    Err(Failure::Usage(with_help(
        format!("{host:?} is not a host"),
        "give a name or an IP address",
    )))
}

/// `hall-a.yaml` gives `BmsgateHallA`, so that the exports of two configs fit into one project.
fn prefix(arguments: &Export) -> Outcome<String> {
    let Some(prefix) = &arguments.prefix else {
        let file = arguments.config.as_ref().and_then(|path| path.file_stem()).unwrap_or_default();
        let mut prefix = "Bmsgate".to_owned();
        for word in file.to_string_lossy().split(|c: char| !c.is_ascii_alphanumeric()) {
            let mut letters = word.chars();
            prefix.extend(
                letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters),
            );
        }
        prefix.truncate(MAX_PREFIX_CHARS);
        return Ok(prefix);
    };
    let is_identifier = prefix.starts_with(|c: char| c.is_ascii_alphabetic())
        && prefix.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        && !prefix.contains("__");
    if is_identifier && prefix.len() <= MAX_PREFIX_CHARS {
        return Ok(prefix.clone());
    }
    Err(Failure::Usage(with_help(
        format!("{prefix:?} cannot start a name in a PLC program"),
        &format!(
            "use up to {MAX_PREFIX_CHARS} letters, digits and single underscores, starting with a letter"
        ),
    )))
}

pub(super) fn new(protocol: &str) -> Outcome {
    print(export::starting_map(&*protocol_from_argument(protocol)?).map_err(Failure::Usage)?)
}
