//! Runs the binary.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Client, PATIENCE, eventually, until};

/// `BMSGATE` names another one, such as a script that runs an ARM build under qemu-user.
pub(crate) fn binary() -> String {
    std::env::var("BMSGATE").unwrap_or_else(|_| env!("CARGO_BIN_EXE_bmsgate").to_owned())
}

/// A config on free loopback ports that lets the test write, with `buses` as its last section.
pub(crate) fn config(buses: &str) -> String {
    format!(
        "modbus: {{ listen: 127.0.0.1:0, allow_writes: [127.0.0.1] }}\nhttp: {{ listen: 127.0.0.1:0 }}\nbuses:\n{buses}\n"
    )
}

pub(crate) struct Finished {
    pub(crate) status: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Finished {
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}", self.err);
        self.out
    }
}

pub(crate) fn bmsgate(arguments: &[&str]) -> Finished {
    Folder::new().run(arguments)
}

pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Finished {
        let output = Command::new(binary()).args(arguments).current_dir(&self.0).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        Finished { status: output.status.code().unwrap(), out, err }
    }

    pub(crate) fn serve(self, config: &str) -> Gateway {
        self.with("site.yaml", config).start(Command::new(binary()).args(["run", "site.yaml"]))
    }

    pub(crate) fn start(self, command: &mut Command) -> Gateway {
        self.start_with_output(command, Stdio::null())
    }

    pub(crate) fn start_with_output(self, command: &mut Command, output: Stdio) -> Gateway {
        let command = command.current_dir(&self.0).stdout(output).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let log = Arc::<Mutex<String>>::default();
        let (lines, sink) = (BufReader::new(child.stderr.take().unwrap()).lines(), log.clone());
        std::thread::spawn(move || {
            lines.for_each(|line| *sink.lock().unwrap() += &(line.unwrap() + "\n"));
        });
        Gateway { child, log, folder: self }
    }
}

pub(crate) struct Gateway {
    child: Child,
    log: Arc<Mutex<String>>,
    pub(crate) folder: Folder,
}

impl Gateway {
    pub(crate) fn with_buses(buses: &str) -> Self {
        Folder::new().serve(&config(buses))
    }

    pub(crate) fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[track_caller]
    pub(crate) fn await_log(&self, text: &str) {
        until(&format!("{text:?} in the log"), || self.log().contains(text));
    }

    fn address_of(&self, part: &str) -> SocketAddr {
        eventually(part, || {
            let log = self.log();
            let address = log.split_once(part)?.1.split_once("127.0.0.1:")?.1;
            let port = address.split(|c: char| !c.is_ascii_digit()).next()?;
            Some(([127, 0, 0, 1], port.parse().ok()?).into())
        })
    }

    pub(crate) fn modbus(&self) -> SocketAddr {
        self.address_of("serving Modbus TCP")
    }

    pub(crate) fn http(&self) -> SocketAddr {
        self.address_of("serving the status page")
    }

    pub(crate) fn client(&self) -> Client {
        Client::connect(self.modbus())
    }

    /// The status code and the body.
    pub(crate) fn exchange(&self, request: &str) -> (u16, String) {
        let (mut stream, mut reply) = (TcpStream::connect(self.http()).unwrap(), String::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub(crate) fn get(&self, path: &str) -> String {
        let (status, body) = self.exchange(&format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n"));
        assert_eq!(status, 200, "{path}");
        body
    }

    pub(crate) fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path)).unwrap()
    }

    pub(crate) fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Whether the gateway took the config.
    pub(crate) fn reload(&self, config: &str) -> bool {
        self.modbus();
        let start = self.log().len();
        std::fs::write(self.folder.path("site.yaml"), config).unwrap();
        self.signal(Signal::HUP);
        eventually("the reload", || {
            let log = self.log().split_off(start);
            let taken = log.contains("reloaded the config");
            (taken || log.contains("refused the reload")).then_some(taken)
        })
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        eventually("the exit", || self.child.try_wait().unwrap())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("The gateway's log:\n{}", self.log());
        }
    }
}
