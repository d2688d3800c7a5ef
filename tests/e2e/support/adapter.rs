//! An slcan adapter with a battery behind it. Frames are in candump's notation.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

/// Gives the frames that answer a frame.
pub(crate) type Battery = Box<dyn FnMut(&str) -> Vec<String> + Send>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Firmware {
    Lawicel,
    /// It has `M` for `L`, and acknowledges nothing.
    Canable,
    /// As Lawicel, but deaf for a while after it starts.
    Arduino,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Channel {
    Closed,
    Silent,
    Acknowledging,
}

const ARDUINO_BOOT: Duration = Duration::from_millis(1900);

struct State {
    firmware: Firmware,
    channel: Channel,
    /// Each time that the channel was opened: how, and at which rate.
    openings: Vec<(Channel, char)>,
    /// CANable's `M1`, which lasts until `M0`.
    silent: bool,
    /// When it first got a line after its start.
    woken: Option<Instant>,
    battery: Battery,
    /// The digit of the `S` command at which the battery hears anything.
    rate: char,
    set_rate: Option<char>,
    line: Option<Box<dyn Write + Send>>,
    heard: Vec<String>,
    gone: bool,
    /// A node repeats its frames only while this stays as it was.
    era: u32,
}

pub(crate) struct Adapter {
    pub(crate) interface: String,
    state: Arc<Mutex<State>>,
    hang_up: Box<dyn Fn() + Send + Sync>,
}

fn state(battery: Battery) -> Arc<Mutex<State>> {
    let state = State {
        battery,
        rate: '6',
        set_rate: None,
        firmware: Firmware::Lawicel,
        channel: Channel::Closed,
        openings: Vec::new(),
        silent: false,
        woken: None,
        line: None,
        heard: Vec::new(),
        gone: false,
        era: 0,
    };
    Arc::new(Mutex::new(state))
}

impl Adapter {
    pub(crate) fn tcp(battery: Battery) -> Self {
        let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), state(battery));
        let interface = format!("slcan:tcp://{}", listener.local_addr().unwrap());
        let open = Arc::<Mutex<Option<TcpStream>>>::default();
        let (own_state, own_open) = (state.clone(), open.clone());
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                if !own_state.lock().unwrap().gone {
                    stream.set_nodelay(true).unwrap();
                    *own_open.lock().unwrap() = stream.try_clone().ok();
                    own_state.lock().unwrap().line = Some(Box::new(stream.try_clone().unwrap()));
                    serve(&own_state, |buffer| {
                        (&stream).read(buffer).ok().filter(|read| *read > 0)
                    });
                }
            }
        });
        let hang_up =
            move || drop(open.lock().unwrap().take().map(|open| open.shutdown(Shutdown::Both)));
        Self { interface, state, hang_up: Box::new(hang_up) }
    }

    /// A pseudo-terminal, with a link to it at `path` as udev would make one.
    pub(crate) fn serial(path: &Path, battery: Battery) -> Self {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let device = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        std::os::unix::fs::symlink(device, path).unwrap();
        let (master, state) = (File::from(master), state(battery));
        state.lock().unwrap().line = Some(Box::new(master.try_clone().unwrap()));
        let own_state = state.clone();
        thread::spawn(move || {
            serve(&own_state, |buffer| {
                let mut watched = [PollFd::new(&master, PollFlags::IN)];
                let ready = poll(&mut watched, Some(&Timespec { tv_sec: 0, tv_nsec: 20_000_000 }));
                let read = if ready == Ok(1) { (&master).read(buffer).unwrap_or(0) } else { 0 };
                (!own_state.lock().unwrap().gone).then_some(read)
            });
        });
        let (interface, path) = (format!("slcan:{}", path.display()), path.to_owned());
        Self { interface, state, hang_up: Box::new(move || drop(std::fs::remove_file(&path))) }
    }

    /// `digit` is that of the `S` command.
    /// A battery that sends these frames, and answers nothing.
    pub(crate) fn broadcasting(frames: &[&str]) -> Self {
        let adapter = Self::tcp(Box::new(|_| Vec::new()));
        adapter.broadcast(super::owned(frames));
        adapter
    }

    pub(crate) fn at_rate(self, digit: char) -> Self {
        self.state().rate = digit;
        self
    }

    /// A CANable starts as an earlier program may have left it: silent.
    pub(crate) fn with_firmware(self, firmware: Firmware) -> Self {
        let mut state = self.state();
        (state.firmware, state.silent) = (firmware, true);
        drop(state);
        self
    }

    /// The firmware starts again, behind a port that stays open.
    pub(crate) fn restart(&self) {
        let mut state = self.state();
        (state.channel, state.set_rate, state.silent) = (Channel::Closed, None, false);
        state.woken = Some(Instant::now());
    }

    pub(crate) fn openings(&self) -> Vec<(Channel, char)> {
        self.state().openings.clone()
    }

    /// A node that sends these ten times a second, for as long as the adapter is there.
    pub(crate) fn broadcast(&self, frames: Vec<String>) {
        self.repeat(vec![frames], Duration::from_millis(100));
    }

    /// The same, in place of the nodes so far.
    pub(crate) fn broadcast_instead(&self, frames: Vec<String>) {
        self.state().era += 1;
        self.broadcast(frames);
    }

    /// A node that sends one of these after each `pause`, over and over.
    pub(crate) fn broadcast_one_by_one(&self, frames: Vec<String>, pause: Duration) {
        self.repeat(frames.into_iter().map(|frame| vec![frame]).collect(), pause);
    }

    fn repeat(&self, bursts: Vec<Vec<String>>, pause: Duration) {
        let (state, era) = (self.state.clone(), self.state().era);
        thread::spawn(move || {
            for frames in bursts.iter().cycle() {
                match state.lock().unwrap() {
                    state if state.gone || state.era != era => return,
                    mut state => state.send("", frames),
                }
                thread::sleep(pause);
            }
        });
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// An entry for `buses`; `rest` has the other keys.
    pub(crate) fn bus(&self, protocol: &str, rest: &str) -> String {
        format!(
            "- {{ interface: '{}', protocol: '{protocol}', poll_interval: 50ms, {rest} }}\n",
            self.interface
        )
    }

    pub(crate) fn set_battery(&self, battery: Battery) {
        self.state().battery = battery;
    }

    pub(crate) fn unplug(&self) {
        let mut state = self.state();
        (state.gone, state.line) = (true, None);
        (self.hang_up)();
    }

    pub(crate) fn accept_again(&self) {
        self.state().gone = false;
    }

    /// Frames from another node on the bus.
    pub(crate) fn inject(&self, frames: &[String]) {
        self.state().send("", frames);
    }

    /// Every frame that the gateway has sent.
    pub(crate) fn heard(&self) -> Vec<String> {
        self.state().heard.clone()
    }

    /// The same, without the high-voltage protocols' queries.
    pub(crate) fn commands(&self) -> Vec<String> {
        self.heard().into_iter().filter(|frame| !frame.starts_with("00004200#")).collect()
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        if !thread::panicking() {
            self.unplug();
        }
    }
}

impl State {
    fn is_on_the_bus(&self) -> bool {
        self.channel != Channel::Closed && self.set_rate == Some(self.rate)
    }

    /// Whether the firmware takes the command.
    fn obey(&mut self, command: &str) -> bool {
        let is_canable = self.firmware == Firmware::Canable;
        let opened = match (command, self.channel, self.set_rate) {
            ("C", channel, _) => {
                self.channel = Channel::Closed;
                return channel != Channel::Closed;
            }
            (_, Channel::Silent | Channel::Acknowledging, _) => return false,
            ("M0" | "M1", ..) if is_canable => {
                self.silent = command == "M1";
                return true;
            }
            ("O", _, Some(_)) if is_canable && self.silent => Channel::Silent,
            ("O", _, Some(_)) => Channel::Acknowledging,
            ("L", _, Some(_)) if !is_canable => Channel::Silent,
            _ => {
                let rate = command.strip_prefix('S').and_then(|digit| digit.chars().next());
                self.set_rate = rate.or(self.set_rate);
                return rate.is_some() || command.is_empty();
            }
        };
        self.channel = opened;
        self.openings.push((opened, self.set_rate.unwrap()));
        true
    }

    fn send(&mut self, reply: &str, frames: &[String]) {
        let line = |frame: &String| match frame.split_once('#').unwrap() {
            (id, "R") => format!("r{id}0\r"),
            (id, data) => {
                format!("{}{id}{}{data}\r", if id.len() == 3 { 't' } else { 'T' }, data.len() / 2)
            }
        };
        let lines: String = frames.iter().filter(|_| self.is_on_the_bus()).map(line).collect();
        if let Some(line) = &mut self.line {
            let _ = line.write_all(format!("{reply}{lines}").as_bytes());
        }
    }

    fn take(&mut self, line: &str) {
        let awake_for = self.woken.get_or_insert_with(Instant::now).elapsed();
        if self.firmware == Firmware::Arduino && awake_for < ARDUINO_BOOT {
            return;
        }
        let is_canable = self.firmware == Firmware::Canable;
        let reply = |text: &'static str| if is_canable { "" } else { text };
        let frame = match line.chars().next() {
            Some('t') => format!("{}#{}", &line[1..4], &line[5..]),
            Some('T') => format!("{}#{}", &line[1..9], &line[10..]),
            Some('r') => format!("{}#R", &line[1..4]),
            Some('V') => {
                return self
                    .send(if is_canable { "16e7497 some/firmware.git\r" } else { "V1013\r" }, &[]);
            }
            _ => {
                let taken = self.obey(line);
                return self.send(reply(if taken { "\r" } else { "\x07" }), &[]);
            }
        };
        if self.channel != Channel::Acknowledging {
            return self.send(reply("\x07"), &[]);
        }
        let answer = (self.battery)(&frame);
        self.heard.push(frame);
        self.send(reply("z\r"), &answer);
    }
}

fn serve(state: &Mutex<State>, mut read: impl FnMut(&mut [u8]) -> Option<usize>) {
    let (mut buffer, mut text) = ([0; 4096], String::new());
    while let Some(count) = read(&mut buffer) {
        text += str::from_utf8(&buffer[..count]).unwrap();
        while let Some(end) = text.find('\r') {
            state.lock().unwrap().take(text.drain(..=end).as_str().trim_end());
        }
    }
}
