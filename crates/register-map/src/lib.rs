//! YAML maps, checked and compiled: readings to registers, and writes to commands.
//!
//! Names are resolved when a map loads, never for a request. This crate knows nothing of sockets
//! or CAN.

mod block;
mod compat;
mod compile;
mod device;
mod encoding;
mod entry;
mod flags;
mod formula;
mod load;
mod map;
mod nameplate;
mod needs;
mod parse;
mod rows;
mod stand_in;
mod sunspec;
mod traits;
mod write;

pub use block::Block;
pub use device::Device;
pub use encoding::{Type, WordOrder};
pub use map::{ACKNOWLEDGE, Map, Refusal, Table};
pub use nameplate::Nameplate;
pub use rows::Row;
pub use traits::Traits;
pub use write::{CONTROLLER_HEARTBEAT, Kept, Written};
