//! Values that decode, and cannot be believed as they stand.

pub(crate) mod contradictions;
pub(crate) mod dialect;
pub(crate) mod filler;
pub(crate) mod settling;
pub(crate) mod start_up;
