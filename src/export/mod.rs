//! A map or a whole site as a register list, as the config of a Modbus client, or as PLC code.

mod csv;
mod home_assistant;
mod listing;
mod markdown;
mod plc;
mod scada;
mod starting_map;
mod telegraf;

use self::listing::identifier;
pub(crate) use self::listing::{Listing, Read, table_word};
pub(crate) use self::markdown::escaped;
pub(crate) use self::starting_map::starting_map;
use crate::cli::ExportFormat;
use crate::config::{ArrayConfig, Config};
use crate::console::{note, with_help};

/// What to export, and where its clients find the gateway.
pub(crate) struct Site<'a> {
    pub(crate) units: Vec<Listing>,
    pub(crate) arrays: &'a [ArrayConfig],
    /// `None` for the export of one map.
    pub(crate) config: Option<&'a Config>,
    pub(crate) host: String,
    pub(crate) port: u16,
    /// The start of each name that a PLC or SCADA project must have only once.
    pub(crate) prefix: String,
}

impl Site<'_> {
    /// Names that differ only in what an identifier cannot hold each get their unit id. A number by
    /// the config's order would send a program's commands to another rack once that order changes.
    fn identifier_of(&self, listing: &Listing) -> String {
        let Some(name) = listing.name().map(identifier) else {
            return format!("unit_{}", listing.unit);
        };
        let alike =
            self.units.iter().filter(|other| other.name().map(identifier).as_ref() == Some(&name));
        if alike.count() > 1 { format!("{name}_unit_{}", listing.unit) } else { name }
    }
}

pub(crate) fn render(site: &Site<'_>, format: ExportFormat) -> Result<String, String> {
    if let Some(listing) = site.units.iter().find(|unit| !unit.knows_scales()) {
        without_rating(listing, format)?;
    }
    match format {
        ExportFormat::Csv => Ok(csv::render(site)),
        ExportFormat::Markdown => Ok(markdown::render(site)),
        ExportFormat::HomeAssistant => Ok(home_assistant::render(site)),
        ExportFormat::Telegraf => Ok(telegraf::render(site)),
        ExportFormat::NodeRed => Ok(scada::node_red(site)),
        ExportFormat::Fuxa => scada::fuxa(site),
        ExportFormat::Kepware => Ok(scada::kepware(site)),
        ExportFormat::Ignition => Ok(scada::ignition(site)),
        ExportFormat::St => plc::structured_text(site),
        ExportFormat::Plcopen => plc::plcopen(site, plc::Form::Codesys),
        ExportFormat::Beremiz => plc::plcopen(site, plc::Form::Beremiz),
        ExportFormat::Scl => plc::scl(site),
    }
}

/// Warns of scales that come from a default rating, or refuses them.
fn without_rating(listing: &Listing, format: ExportFormat) -> Result<(), String> {
    use ExportFormat::*;
    let cause = format!("the scales of the map {} depend on each unit's rating", listing.map_name);
    let help =
        "export from the gateway's config: bmsgate map export --config site.yaml --format ...";
    match format {
        // A page names each scale factor in place of its number.
        Markdown => {}
        // These have been released without `--config`.
        Csv | HomeAssistant | Telegraf | St => note(with_help(
            format!(
                "warning: {cause}, so this export fits only a battery with the protocol's default rating"
            ),
            help,
        )),
        _ => return Err(with_help(cause, help)),
    }
    Ok(())
}

/// A string in double quotes, as YAML, TOML and Starlark all read it.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
