//! Pylontech high-voltage systems, protocol version 1.18.

use super::high_voltage::{self, Dialect};
use crate::outgoing::command::Payload;
use crate::table::protocol::Protocol;
use crate::vocabulary::bit::*;

pub(super) fn table() -> Protocol {
    let table = high_voltage::table(&Dialect {
        name: "pylontech-hv",
        states: 4,
        extended_faults: &[SHUTDOWN_CIRCUIT, FRONT_END, INTERNAL_BUS, SELF_TEST, SAFETY_FUNCTION],
        name_ids: &[0x7330, 0x7340],
        mask: Payload::Fixed,
    });
    // Dyness sends its name in the frame that Solis has for it. For Solis, that name is "DynessHV".
    Protocol { makers: &["Dyness"], ..table }
}
