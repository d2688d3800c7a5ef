//! The serial-line CAN protocol, as Lawicel, CANable and Arduino firmware speak it.

mod line;

use std::collections::VecDeque;
use std::time::Duration;

use codec::Frame;

use crate::adapter::{Adapter, SILENCE, Taken, Turn};
use crate::{Delivery, Event, Trouble, Wire};

/// By the digit of the `S` command.
pub(crate) const BITRATES: [u32; 9] =
    [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
/// The adapter's reply to what it refuses.
const BELL: u8 = 7;
const MAX_LINE: usize = 160;
const PROBE_EVERY: Duration = Duration::from_millis(250);
/// By then, the replies to one write are all in.
const REPLIES: Duration = Duration::from_millis(60);
/// A set-up rings the bell too, for each step that was not needed.
const SETTLE: Duration = Duration::from_millis(300);
const LEAST_BETWEEN_SET_UPS: Duration = Duration::from_secs(2);
const NO_LISTEN_ONLY: &str = "its firmware is not known to have a listen-only mode";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Firmware {
    /// It acknowledges commands, and has `L`. Arduino sketches are of this kind.
    Lawicel,
    /// It acknowledges nothing, answers `V` with a line of text, and has `M` and `A`.
    Canable,
    /// It has not said a word.
    Mute,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// Asks which firmware is there, next at this time.
    Probing(Duration),
    /// Waits for so many more replies to the probe, until this time.
    Draining(u8, Duration),
    /// Waits for so many more replies to learn whether `L` was taken.
    Checking(u8),
    Ready,
}

#[derive(Debug)]
pub struct Slcan {
    wire: Wire,
    /// How long an adapter may be deaf after its port was opened.
    start_up: Duration,
    firmware: Firmware,
    phase: Phase,
    /// The last line of text. A banner comes once, and the answer to `V` again and again.
    text: Vec<u8>,
    /// Inside a line that is too long to be a frame.
    overlong: bool,
    /// A silent CANable is opened only once it has said again that it is one.
    opens_on_version: bool,
    set_up_at: Duration,
    heard_at: Duration,
    /// When we first sent a frame after the last one came.
    unanswered_since: Option<Duration>,
    /// The adapter refused our last frame. Until it takes one, no write counts as sent.
    refusing: bool,
    /// The firmware says `z` for each frame that it takes.
    confirms: bool,
    unconfirmed: VecDeque<(Frame, Duration)>,
}

impl Slcan {
    pub fn new(wire: Wire, start_up: Duration) -> Self {
        Self {
            wire,
            start_up,
            firmware: Firmware::Mute,
            phase: Phase::Probing(Duration::ZERO),
            text: Vec::new(),
            overlong: false,
            opens_on_version: false,
            set_up_at: Duration::ZERO,
            heard_at: Duration::ZERO,
            unanswered_since: None,
            refusing: false,
            confirms: false,
            unconfirmed: VecDeque::new(),
        }
    }

    /// An open channel ignores these, and so loses no frame by them.
    fn open_channel(&mut self, turn: &mut Turn) {
        let rate =
            BITRATES.iter().position(|rate| *rate == self.wire.bitrate).unwrap_or(BITRATES.len());
        let opening = match (self.firmware, self.wire.listen_only) {
            // Without A0 it repeats an unacknowledged frame for ever.
            (Firmware::Canable, true) => "M1\rA0\rO",
            (Firmware::Canable, false) => "M0\rA0\rO",
            (_, true) => "L",
            (_, false) => "O",
        };
        turn.out.extend(format!("S{rate}\r{opening}\r").bytes());
        self.set_up_at = turn.now;
    }

    /// Closing drops what waits to be sent, and ends a bus-off.
    fn reopen_channel(&mut self, turn: &mut Turn) {
        turn.out.extend(b"\rC\r");
        self.open_channel(turn);
        self.unanswered_since = None;
        self.unconfirmed.clear();
    }

    fn first_set_up(&mut self, turn: &mut Turn) {
        self.open_channel(turn);
        let checks = self.wire.listen_only && self.firmware == Firmware::Lawicel;
        self.phase = if checks { Phase::Checking(2) } else { Phase::Ready };
    }

    fn set_up_again(&mut self, turn: &mut Turn) {
        let is_stuck = self.unanswered_since.is_some_and(|since| turn.now >= since + SILENCE / 2);
        self.opens_on_version = self.wire.listen_only && self.firmware == Firmware::Canable;
        if self.refusing || is_stuck {
            self.reopen_channel(turn);
        } else if !self.opens_on_version {
            turn.out.push(b'\r');
            self.open_channel(turn);
        }
        // Behind a serial server, it may be another adapter by now.
        turn.out.extend(b"V\r");
        self.set_up_at = turn.now;
    }

    /// A reply to a command. `taken` is false for the bell.
    fn acknowledged(
        &mut self,
        taken: bool,
        turn: &mut Turn,
    ) -> Result<Option<Event>, &'static str> {
        if !names_canable(&self.text) {
            self.firmware = Firmware::Lawicel;
        }
        match self.phase {
            Phase::Probing(_) if turn.now < PROBE_EVERY => {
                self.phase = Phase::Draining(2, turn.now + REPLIES)
            }
            // On a slow line, the next probe's replies are on their way too.
            Phase::Probing(_) => {
                self.phase = Phase::Draining(u8::MAX, turn.now + PROBE_EVERY + REPLIES)
            }
            Phase::Draining(1, _) => self.first_set_up(turn),
            Phase::Draining(left, until) => self.phase = Phase::Draining(left - 1, until),
            Phase::Checking(1) if !taken => return Err(NO_LISTEN_ONLY),
            Phase::Checking(1) => self.phase = Phase::Ready,
            Phase::Checking(left) => self.phase = Phase::Checking(left - 1),
            Phase::Ready if taken => self.refusing = false,
            Phase::Ready
                if self.unanswered_since.is_some() && turn.now > self.set_up_at + SETTLE =>
            {
                self.refusing = true;
                self.unconfirmed.clear();
                return Ok(Some(Event::Error(Some(Trouble::AdapterError))));
            }
            Phase::Ready => {}
        }
        Ok(None)
    }

    fn said(&mut self, text: &[u8], turn: &mut Turn) {
        let is_version = self.text == text;
        self.text = text.to_vec();
        let is_probing = matches!(self.phase, Phase::Probing(_));
        if names_canable(text) || is_version && self.firmware != Firmware::Lawicel {
            self.firmware = Firmware::Canable;
            if is_probing {
                self.first_set_up(turn);
            } else if std::mem::take(&mut self.opens_on_version) {
                self.open_channel(turn);
            }
        } else if is_probing {
            self.phase = Phase::Probing(turn.now + REPLIES);
        }
    }

    fn take_line(
        &mut self,
        line: &[u8],
        end: u8,
        turn: &mut Turn,
    ) -> Result<Option<Event>, &'static str> {
        match (line, end) {
            (_, BELL) => return self.acknowledged(false, turn),
            ([], b'\r') => return self.acknowledged(true, turn),
            ([], _) => {}
            ([b'V' | b'v', _, _, _, _], _) if matches!(self.phase, Phase::Checking(_)) => {}
            ([b'V' | b'v', _, _, _, _], _) => return self.acknowledged(true, turn),
            ([b'z' | b'Z'], _) => {
                (self.confirms, self.refusing) = (true, false);
                // The caller has given up on older ones.
                self.unconfirmed.retain(|(_, at)| turn.now < *at + SETTLE);
                return Ok(self.unconfirmed.pop_front().map(|(frame, _)| Event::Echo(frame)));
            }
            _ => match line::parse(line) {
                Some(Event::Frame(frame)) => {
                    (self.heard_at, self.refusing) = (turn.now, false);
                    self.unanswered_since = None;
                    return Ok(Some(Event::Frame(frame)));
                }
                Some(garbled) if self.phase == Phase::Ready && self.text != line => {
                    return Ok(Some(garbled));
                }
                _ => self.said(line, turn),
            },
        }
        Ok(None)
    }
}

fn names_canable(text: &[u8]) -> bool {
    text.windows(7).any(|word| word.eq_ignore_ascii_case(b"canable"))
}

impl Adapter for Slcan {
    fn tick(&mut self, turn: &mut Turn) -> Duration {
        let now = turn.now;
        match self.phase {
            Phase::Probing(due) | Phase::Draining(_, due) if now < due => return due,
            Phase::Probing(_) if now < self.start_up => {
                turn.out.extend(b"\rC\rV\r");
                self.phase = Phase::Probing(now + PROBE_EVERY);
                return now + PROBE_EVERY;
            }
            // `take` gives the reason.
            Phase::Probing(_) if self.wire.listen_only => self.phase = Phase::Checking(0),
            Phase::Probing(_) | Phase::Draining(..) => self.first_set_up(turn),
            Phase::Checking(1..) if now >= self.set_up_at + SETTLE => self.phase = Phase::Ready,
            Phase::Checking(_) | Phase::Ready => {}
        }
        let due = |slcan: &Self| match slcan.phase {
            Phase::Checking(0) => now,
            Phase::Checking(_) => slcan.set_up_at + SETTLE,
            _ if slcan.refusing => slcan.set_up_at + LEAST_BETWEEN_SET_UPS,
            _ => slcan.set_up_at.max(slcan.heard_at) + SILENCE,
        };
        if self.phase == Phase::Ready && now >= due(self) {
            self.set_up_again(turn);
        }
        due(self)
    }

    fn take(&mut self, bytes: &[u8], turn: &mut Turn) -> Taken {
        if self.phase == Phase::Checking(0) {
            return Taken::Lost(NO_LISTEN_ONLY);
        }
        let Some(len) = memchr::memchr3(b'\r', b'\n', BELL, bytes) else {
            self.overlong |= bytes.len() > MAX_LINE;
            return if bytes.len() > MAX_LINE {
                Taken::Bytes(bytes.len(), None)
            } else {
                Taken::Nothing
            };
        };
        if std::mem::take(&mut self.overlong) || len > MAX_LINE {
            return Taken::Bytes(len + 1, Some(Event::Error(None)));
        }
        self.take_line(&bytes[..len], bytes[len], turn)
            .map_or_else(Taken::Lost, |event| Taken::Bytes(len + 1, event))
    }

    fn send(&mut self, frame: &Frame, turn: &mut Turn) -> Result<Delivery, Trouble> {
        let line =
            line::encode(frame).filter(|_| !self.wire.listen_only).ok_or(Trouble::AdapterError)?;
        turn.out.extend(line.bytes());
        self.unanswered_since.get_or_insert(turn.now);
        if self.refusing {
            return Err(Trouble::AdapterError);
        } else if !self.confirms || self.firmware != Firmware::Lawicel {
            return Ok(Delivery::Done);
        }
        self.unconfirmed.retain(|(_, at)| turn.now < *at + SETTLE);
        self.unconfirmed.push_back((*frame, turn.now));
        Ok(Delivery::Queued)
    }

    fn is_ready(&self) -> bool {
        self.phase == Phase::Ready
    }

    fn retune(&mut self, wire: Wire, turn: &mut Turn) -> bool {
        let can = BITRATES.contains(&wire.bitrate)
            && !(wire.listen_only && self.firmware == Firmware::Mute);
        if can {
            (self.wire, self.refusing) = (wire, false);
            self.reopen_channel(turn);
        }
        can
    }

    fn purge(&mut self, turn: &mut Turn) {
        self.reopen_channel(turn);
    }

    /// An open channel would go on acknowledging frames.
    fn close(&mut self, turn: &mut Turn) {
        turn.out.extend(b"C\r");
    }
}
