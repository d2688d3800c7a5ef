//! CAN frames to battery fields, and commands to CAN frames.
//!
//! A protocol is a table ([`Protocol`]) that one engine ([`Decoder`]) runs. This crate knows
//! nothing of I/O, tokio or Modbus, and reads no clock: callers pass time in.

mod bits;
mod checksum;
mod command;
mod compose;
mod contradictions;
mod cycle;
pub mod dbc;
mod decoder;
mod derive;
mod dialect;
mod draft;
mod encode;
mod expectation;
mod fast_packet;
mod field;
mod filler;
mod frame;
mod hold;
mod indexed;
mod instance;
mod j1939;
mod linear;
mod link;
mod message;
mod message_keys;
mod news;
mod pages;
mod plea;
mod power_limit;
mod protocol;
mod protocols;
mod settling;
mod shape;
mod signal;
mod slots;
mod span;
mod standing;
mod start_up;
mod stopping;
mod transport;
mod values;
mod vocabulary;

pub use checksum::{ChecksumKind, DataIdMode};
pub use command::{COMMAND_NAMES, Command, CommandContext, CommandError, Outgoing};
pub use compose::Composed;
pub use decoder::Decoder;
pub use derive::{Adjustments, Limits};
pub use expectation::{AbsentFrame, Expectation};
pub use fast_packet::FastPackets;
pub use field::{
    Direction, ENERGY, Extremes, Field, Series, SignalInfo, State, Vocabulary, Word, bit,
};
pub use frame::{CanId, Frame, FrameKind};
pub use hold::{Hold, HoldError, Order, Setpoint};
pub use instance::Sender;
pub use linear::tidy;
pub use link::{LinkStatus, Reading};
pub use message::{Message, Pace, Query};
pub use news::News;
pub use protocol::{Address, Heard, Polling, Protocol, Rating, Rejection};
pub use protocols::{built_in, built_in_protocols};
pub use span::Span;
pub use standing::StandingStop;
pub use transport::{LongMessage, Transport};
pub use values::{Conditions, OtherProtection, Value, Values};
pub use vocabulary::{Group, Info, Kind, Scalar, Unit};
