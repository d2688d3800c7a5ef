//! The frames that a program sends: commands, cyclic requests, and those of a simulated battery.

pub(crate) mod command;
pub(crate) mod cycle;
pub(crate) mod encode;
pub(crate) mod hold;
