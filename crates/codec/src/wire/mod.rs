//! Frames as they are on the bus: ids, senders, and messages that take several frames.

pub(crate) mod fast_packet;
pub(crate) mod frame;
pub(crate) mod instance;
pub(crate) mod j1939;
pub(crate) mod pages;
pub(crate) mod transport;
