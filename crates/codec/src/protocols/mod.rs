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

use std::sync::{Arc, LazyLock};

use crate::table::protocol::Protocol;

const TABLES: &[fn() -> Protocol] = &[
    pylontech_hv::table,
    solis_hv::table,
    module_48v::table,
    jbd::table,
    pylontech_lv::table,
    sma_lv::table,
    deye_lv::table,
    jk::table,
    daly::table,
    growatt_lv::table,
    growatt_hv::table,
    samsung_sdi::table,
    rv_c::table,
    nmea2000::table,
    solax_hv::table,
    byd_hv::table,
];

pub fn built_in_protocols() -> &'static [Arc<Protocol>] {
    static ALL: LazyLock<Vec<Arc<Protocol>>> = LazyLock::new(|| {
        let for_all_addresses = |table: Protocol| {
            let addresses = table.addresses();
            Arc::new(table.indexed(addresses))
        };
        TABLES.iter().map(|table| for_all_addresses(table())).collect()
    });
    &ALL
}

pub fn built_in(name: &str) -> Option<Arc<Protocol>> {
    built_in_protocols().iter().find(|protocol| protocol.name.eq_ignore_ascii_case(name)).cloned()
}

/// A table as it is written, which is not indexed yet.
pub(crate) fn table(name: &str) -> Option<Protocol> {
    TABLES.iter().map(|table| table()).find(|table| table.name.eq_ignore_ascii_case(name))
}
