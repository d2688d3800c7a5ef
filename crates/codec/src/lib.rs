//! CAN frames to battery fields, and commands to CAN frames.
//!
//! A protocol is a table ([`Protocol`]) that one engine ([`Decoder`]) runs. This crate knows
//! nothing of I/O, tokio or Modbus, and reads no clock: callers pass time in.

mod compat;
pub mod dbc;
mod decoding;
mod outgoing;
mod plausibility;
mod protocols;
mod table;
mod vocabulary;
mod wire;

pub use decoding::compose::Composed;
pub use decoding::decoder::Decoder;
pub use decoding::derive::{Adjustments, Limits};
pub use decoding::expectation::{AbsentFrame, Expectation};
pub use decoding::news::News;
pub use decoding::standing::StandingStop;
pub use outgoing::command::{COMMAND_NAMES, Command, CommandContext, CommandError, Outgoing};
pub use outgoing::hold::{Hold, HoldError, Order, Setpoint};
pub use protocols::{built_in, built_in_protocols};
pub use table::checksum::{ChecksumKind, DataIdMode};
pub use table::classify::{Heard, Rejection};
pub use table::linear::tidy;
pub use table::message::{Message, Pace};
pub use table::protocol::{Address, Polling, Protocol, Rating};
pub use table::query::Query;
pub use table::span::Span;
pub use vocabulary::{
    Conditions, Direction, ENERGY, Extremes, Field, Group, Info, Kind, LinkStatus, OtherProtection,
    Reading, Scalar, Series, SignalInfo, State, Unit, Value, Values, Vocabulary, Word, bit,
};
pub use wire::fast_packet::FastPackets;
pub use wire::frame::{CanId, Frame, FrameKind};
pub use wire::instance::Sender;
pub use wire::transport::{LongMessage, Transport};
