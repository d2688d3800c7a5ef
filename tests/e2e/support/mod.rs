//! A gateway process, a Modbus client and an slcan adapter, none of which uses our crates.

mod adapter;
mod client;
mod gateway;
mod rack;
mod register_list;
mod vector;

use std::time::{Duration, Instant};

pub(crate) use self::adapter::{Adapter, Battery, Channel, Firmware};
pub(crate) use self::client::Client;
pub(crate) use self::gateway::{Finished, Folder, Gateway, binary, bmsgate, config};
pub(crate) use self::rack::Rack;
pub(crate) use self::register_list::{Register, register_list};
pub(crate) use self::vector::{FAMILY, Vector};

/// Far beyond what anything takes, so that a loaded machine fails no test.
const PATIENCE: Duration = Duration::from_secs(30);

/// Waits for another process, whose clock a test cannot pause.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

pub(crate) fn owned(frames: &[&str]) -> Vec<String> {
    frames.iter().map(|frame| (*frame).to_owned()).collect()
}
