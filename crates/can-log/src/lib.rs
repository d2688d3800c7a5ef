//! Reads CAN logs, with a file for each format. The formats are told apart by their content.
//!
//! This crate knows nothing of batteries or tokio.

mod asc;
mod blf;
mod busmaster;
mod canboat;
mod candump;
mod carbus;
mod crtd;
mod format;
mod gzip;
mod lines;
mod parsing;
mod pp2can;
mod reader;
mod table;
mod terminal;
mod trc;
mod yacht_devices;

pub use self::candump::CandumpLine;
pub use self::parsing::{MAX_TIME, Parsed};
pub use self::reader::{Entry, Reader};
