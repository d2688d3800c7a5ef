//! A page to read: the registers of one map, or a whole site to hand over.

mod registers;
mod settings;

use super::Site;

const LEGEND: &str = "\
An address is the one on the wire, from 0. A number is what PLC tools show for it, from 1.
A value is `register × scale + offset`. Wider types have their high word first unless marked.
";

pub(super) fn render(site: &Site<'_>) -> String {
    let Some(config) = site.config else {
        let listings = Vec::from_iter(&site.units);
        let name = escaped(listings.first().map_or("", |listing| &listing.map_name));
        return format!(
            "# Registers of the map `{name}`\n\n{LEGEND}{}",
            registers::tables(&listings, "##")
        );
    };
    let mut text = format!(
        "# The site\n\nWritten by bmsgate {} from its config.\n",
        env!("CARGO_PKG_VERSION")
    );
    text += &settings::sections(config, site);
    text += &format!("\n## Registers\n\n{LEGEND}");
    let mut maps = Vec::new();
    for name in site.units.iter().map(|listing| &listing.map_name) {
        maps.extend(Some(name).filter(|name| !maps.contains(name)));
    }
    for name in maps {
        let listings =
            Vec::from_iter(site.units.iter().filter(|listing| listing.map_name == *name));
        let units = ranges(&Vec::from_iter(listings.iter().map(|listing| listing.unit)));
        let plural = if listings.len() > 1 { "s" } else { "" };
        text += &format!("\n### The map `{}`, of unit{plural} {units}\n", escaped(name));
        text += &registers::tables(&listings, "####");
    }
    text
}

/// Such as `1–8, 100`.
fn ranges(units: &[u8]) -> String {
    let mut units = units.to_vec();
    units.sort_unstable();
    let range = |run: &[u8]| match run {
        [first, .., last] => format!("{first}–{last}"),
        alone => alone.iter().map(u8::to_string).collect(),
    };
    Vec::from_iter(units.chunk_by(|one, next| next - one == 1).map(range)).join(", ")
}

pub(crate) fn escaped(text: &str) -> String {
    text.replace('|', "\\|").replace('`', "'").replace('<', "&lt;")
}
