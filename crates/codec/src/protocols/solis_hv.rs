//! Batteries for Ginlong Solis high-voltage inverters, protocol version 1.1.
//!
//! The document says that the mask command can be broadcast, and names no id for that. The time frame
//! has no address, and holds local time with years since 2000.

use super::high_voltage::{self, Dialect};
use crate::outgoing::command::{Command, Payload};
use crate::table::protocol::Protocol;
use crate::vocabulary::bit::*;
use crate::wire::frame::{CanId::Extended, Frame};

pub(super) fn table() -> Protocol {
    let mut table = high_voltage::table(&Dialect {
        name: "solis-hv",
        states: 6,
        extended_faults: &[SHUTDOWN_CIRCUIT, FRONT_END, INTERNAL_BUS, SELF_TEST],
        name_ids: &[0x42F0],
        mask: Payload::MaskMinutes,
    });
    table.commands.push(Command::new(
        "sync_time",
        Frame::zeros(Extended(0x3030), 8),
        Payload::Clock,
    ));
    table
}
