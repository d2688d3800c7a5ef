//! Modbus TCP on tokio-modbus: access, limits and exceptions.
//!
//! What a unit serves comes from an implementation of [`Units`]. This crate knows nothing of CAN
//! or of any battery protocol.

mod clients;
mod guard;
mod identification;
mod policy;
mod request;
mod server;
mod service;
mod units;

pub use clients::{ClientInfo, Refused};
pub use policy::{AccessList, Policy};
pub use server::{Server, bind};
pub use tokio_modbus::ExceptionCode;
pub use units::{Identity, Refusal, Table, Units, Write, Writing};
