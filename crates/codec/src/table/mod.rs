//! A protocol as a table: its messages, their rows, and what a frame is to them.

pub(crate) mod bits;
pub(crate) mod checksum;
pub(crate) mod classify;
pub(crate) mod indexed;
pub(crate) mod linear;
pub(crate) mod message;
pub(crate) mod message_keys;
pub(crate) mod protocol;
pub(crate) mod query;
pub(crate) mod row_index;
pub(crate) mod shape;
pub(crate) mod signal;
pub(crate) mod span;
