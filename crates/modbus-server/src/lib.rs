//! One Modbus service behind TCP, TLS and RTU: access, limits and exceptions.
//!
//! What a unit serves comes from an implementation of [`Units`]. This crate knows nothing of CAN
//! or of any battery protocol.

mod caller;
mod clients;
mod complaints;
mod connection;
mod identification;
mod policy;
mod request;
mod rtu;
mod server;
mod service;
mod stalls;
mod tls;
mod units;

pub use caller::Caller;
pub use clients::{ClientInfo, Refused};
pub use complaints::Complaint;
pub use policy::{AccessList, Policy};
pub use rtu::{Line, Parity, RtuFramer};
pub use server::{Server, bind, bind_ahead};
pub use tls::{Part, Tls, TlsError};
pub use tokio_modbus::ExceptionCode;
pub use units::{Identity, Refusal, Table, Units, Warrant, Write, Writing};
