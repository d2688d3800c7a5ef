//! The poll schedule, the assembly of answers, and link health.
//!
//! [`Machine`] and [`Bus`] do no I/O: frames and time go in, frames and snapshots come out.
//! [`BusHandle`] runs them on a transport. This crate knows nothing of Modbus.

mod acknowledgements;
mod batching;
mod bus;
mod clock;
mod commands;
mod connection;
mod controller;
mod cyclic;
mod evidence;
mod frame_buffer;
mod instances;
pub mod log;
mod machine;
mod memory;
mod notice;
mod replay;
mod settings;
mod snapshot;
mod status;
mod task;
mod transmitter;
pub mod transport;

pub use bus::Bus;
pub use clock::Clock;
pub use commands::{Fate, Group, Outcome, Request};
pub use controller::Controller;
pub use cyclic::{Held, Release};
pub use evidence::Evidence;
pub use frame_buffer::Excerpt;
pub use instances::HeardInstance;
pub use machine::{Action, Machine, SLOWEST_CYCLE, stale_after_for};
pub use memory::{FrameLists, FrameMemory, RememberedFrame};
pub use notice::{Notice, misreading};
pub use settings::{BatterySettings, BusSettings, Mode};
pub use snapshot::{Counter, Moment, Published, Reviser, Snapshot};
pub use status::{BusStatus, Condition, Traffic};
pub use task::{BusHandle, Commander};
