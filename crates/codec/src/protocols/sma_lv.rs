//! 48 V batteries for SMA and Victron inverters.

use super::low_voltage;
use crate::table::protocol::Protocol;

pub(super) fn table() -> Protocol {
    low_voltage::table("sma-lv", &[0x351, 0x355, 0x356, 0x35A, 0x35E, 0x35F, 0x372, 0x373, 0x379])
}
