//! Threads that give way to polling and serving.

use std::{io, thread};

const NICENESS: i32 = 10;

/// Lowers the priority of the calling thread. On Linux, the others keep theirs.
pub(crate) fn give_way() {
    // A thread that cannot do so still works.
    let _ = rustix::process::nice(NICENESS);
}

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let lowered = || {
        give_way();
        work();
    };
    thread::Builder::new().name(name.to_owned()).spawn(lowered).map(drop)
}
