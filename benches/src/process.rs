//! The programs under test: where they run, and what they use.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use rustix::thread::{CpuSet, sched_setaffinity};

use crate::Result;

const CLIENT_CORE: usize = 0;
const SERVER_CORE: &str = "1";

pub(crate) fn take_client_core() -> Result {
    let mut cores = CpuSet::new();
    cores.set(CLIENT_CORE);
    Ok(sched_setaffinity(None, &cores)?)
}

/// For a thread that plays another machine: it must not hold up the client on its core.
pub(crate) fn give_way_to_clients() -> std::io::Result<()> {
    // On Linux this applies to the calling thread alone.
    Ok(rustix::process::nice(19).map(drop)?)
}

/// All CPU time so far, and the part of it that a hypervisor gave to others.
pub(crate) fn total_and_stolen_ticks() -> Result<(f64, f64)> {
    let counters = fs::read_to_string("/proc/stat")?;
    let ticks: Vec<f64> =
        counters.split_whitespace().skip(1).take(8).flat_map(str::parse).collect();
    Ok((ticks.iter().sum(), ticks.last().copied().unwrap_or_default()))
}

/// A path from the top of the repository.
pub(crate) fn path(relative: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "..", relative].iter().collect()
}

pub(crate) fn on_server_core(program: &str) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", SERVER_CORE]).arg(path(program)).current_dir(path(""));
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

pub(crate) fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

pub(crate) fn until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !holds()? {
        if Instant::now() > deadline {
            return Err(format!("gave up waiting for {what}").into());
        }
        std::thread::sleep(Duration::from_micros(200));
    }
    Ok(())
}

pub(crate) struct Server {
    child: Child,
    pub(crate) port: u16,
}

impl Server {
    /// Returns once the server takes connections on `port`.
    pub(crate) fn start(command: &mut Command, port: u16) -> Result<Self> {
        let server = Self { child: command.spawn()?, port };
        until(&format!("{command:?}"), || Ok(TcpStream::connect(("127.0.0.1", port)).is_ok()))?;
        Ok(server)
    }

    /// A peer, which takes its port as the last argument.
    pub(crate) fn peer(program: &str, argument: &str) -> Result<Self> {
        let port = free_port()?;
        Self::start(on_server_core(program).arg(argument).arg(port.to_string()), port)
    }

    pub(crate) fn watch(command: &mut Command) -> Result<Self> {
        Ok(Self { child: command.spawn()?, port: 0 })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    /// Of all its threads, in user and kernel mode.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let mut nanoseconds = 0.0;
        for thread in fs::read_dir(format!("/proc/{}/task", self.child.id()))? {
            nanoseconds += nanoseconds_of(&thread?.path())?;
        }
        Ok(nanoseconds / 1e9)
    }

    pub(crate) fn main_thread_seconds(&self) -> Result<f64> {
        let id = self.child.id();
        Ok(nanoseconds_of(format!("/proc/{id}/task/{id}").as_ref())? / 1e9)
    }

    /// With the pages of the binary and of the C library.
    pub(crate) fn resident_megabytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let mut words = status.split_whitespace().skip_while(|word| *word != "VmRSS:");
        Ok(words.nth(1).ok_or("no VmRSS")?.parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn nanoseconds_of(thread: &std::path::Path) -> Result<f64> {
    let counters = fs::read_to_string(thread.join("schedstat"))?;
    Ok(counters.split(' ').next().unwrap_or_default().parse()?)
}
