//! Pylontech 48 V stacks, and the many batteries that speak like them.

use super::low_voltage;
use crate::table::protocol::Protocol;

pub(super) fn table() -> Protocol {
    low_voltage::table("pylontech-lv", &[0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E])
}
