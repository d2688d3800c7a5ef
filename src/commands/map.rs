//! `bmsgate map`

use std::path::Path;

use register_map::{Device, Map};
use user_files::Place;

use crate::cli::Export;
use crate::config::protocol_from_argument;
use crate::console::{Failure, Outcome, note, print, read_files, with_help};
use crate::export::{self, Listing};

pub(super) fn export(arguments: &Export) -> Outcome {
    let protocol = arguments.protocol.as_deref().map(protocol_from_argument).transpose()?;
    // A DBC battery's commands are named in the config, which an export does not read.
    let device = Device {
        any_command: protocol.as_ref().is_some_and(|protocol| protocol.is_dbc()),
        ..protocol.as_deref().map(Device::of).unwrap_or_default()
    };
    let map = read_files(|report| {
        Map::load(&arguments.map, Path::new(""), &Place::file(&arguments.map), &device, report)
    })?;
    if map.has_scale_factors() {
        note(
            "warning: the scales are those of one battery of the protocol; a bank or a `rating` changes them, so read the scale factor registers",
        );
    }
    if !arguments.host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:".contains(c)) {
        return Err(Failure::Usage(with_help(
            format!("{:?} is not a host", arguments.host),
            "give a name or an IP address",
        )));
    }
    print(export::render(&Listing::new(&map, protocol.as_deref(), arguments)))
}

pub(super) fn new(protocol: &str) -> Outcome {
    print(export::starting_map(&*protocol_from_argument(protocol)?).map_err(Failure::Usage)?)
}
