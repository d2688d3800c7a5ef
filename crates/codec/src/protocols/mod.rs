//! The built-in protocols: one file each, and one line here.

mod byd_hv;
mod daly;
mod deye_lv;
mod growatt_hv;
mod growatt_lv;
mod high_voltage;
mod jbd;
mod jk;
mod low_voltage;
mod module_48v;
mod nmea2000;
mod pylontech_hv;
mod pylontech_lv;
mod rv_c;
mod samsung_sdi;
mod sma_lv;
mod solax_hv;
mod solis_hv;

use std::sync::{Arc, LazyLock, OnceLock};

use crate::table::protocol::Protocol;

type Table = (&'static str, fn() -> Protocol);

const TABLES: &[Table] = &[
    ("pylontech-hv", pylontech_hv::table),
    ("solis-hv", solis_hv::table),
    ("module-48v", module_48v::table),
    ("jbd", jbd::table),
    ("pylontech-lv", pylontech_lv::table),
    ("sma-lv", sma_lv::table),
    ("deye-lv", deye_lv::table),
    ("jk", jk::table),
    ("daly", daly::table),
    ("growatt-lv", growatt_lv::table),
    ("growatt-hv", growatt_hv::table),
    ("samsung-sdi", samsung_sdi::table),
    ("rv-c", rv_c::table),
    ("nmea2000", nmea2000::table),
    ("solax-hv", solax_hv::table),
    ("byd-hv", byd_hv::table),
];

pub fn built_in_protocols() -> &'static [Arc<Protocol>] {
    static ALL: LazyLock<Vec<Arc<Protocol>>> =
        LazyLock::new(|| TABLES.iter().filter_map(|(name, _)| built_in(name)).collect());
    &ALL
}

/// A table as it is written, which is not indexed yet.
pub(crate) fn table(name: &str) -> Option<Protocol> {
    TABLES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, table)| table())
}

/// A table is built when it is first asked for, so one that a site does not use takes no memory.
pub fn built_in(name: &str) -> Option<Arc<Protocol>> {
    static BUILT: [OnceLock<Arc<Protocol>>; TABLES.len()] =
        [const { OnceLock::new() }; TABLES.len()];
    let at = TABLES.iter().position(|(known, _)| known.eq_ignore_ascii_case(name))?;
    let build = || {
        let table = TABLES[at].1();
        let addresses = table.addresses();
        Arc::new(table.indexed(addresses))
    };
    Some(BUILT[at].get_or_init(build).clone())
}
