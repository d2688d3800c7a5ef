//! From one battery's frames to its values, with the bad news that stands and the frames that are
//! absent.

pub(crate) mod compose;
pub(crate) mod decoder;
pub(crate) mod derive;
pub(crate) mod draft;
pub(crate) mod expectation;
pub(crate) mod news;
pub(crate) mod plea;
pub(crate) mod power_limit;
pub(crate) mod slots;
pub(crate) mod standing;
