//! A bus, a port that records, and a clock that the test moves.

use std::sync::Arc;
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Port, Proof, Trouble};
use can_poller::*;
use codec::{CanId, CommandContext, Frame, FrameKind, Scalar};
use tokio::sync::oneshot;

pub(crate) const POLL: &str = "00004200#0000000000000000";
pub(crate) const NAMEPLATE: &str = "00004200#0200000000000000";
/// A 48 V battery without a permission frame.
pub(crate) const STACK: [&str; 4] =
    ["351#1402740E740ECC01", "355#32006400", "356#021300004A01", "35A#AAAAAAAAAAAAAAAA"];

pub(crate) fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub(crate) fn frame(text: &str) -> Frame {
    Frame::parse(text).unwrap()
}

pub(crate) fn settings(protocol: &str, addresses: &[u8]) -> BusSettings {
    let batteries = addresses
        .iter()
        .map(|address| BatterySettings { address: *address, ..Default::default() })
        .collect();
    BusSettings {
        mode: Mode::Poll,
        batteries,
        ..BusSettings::listening(codec::built_in(protocol).unwrap())
    }
}

/// A high-voltage answer in which each of the first seven frames carries `tag`.
pub(crate) fn answer(address: u8, tag: u16) -> Vec<Frame> {
    let [low, high] = tag.to_le_bytes();
    let tagged = [
        [low, high, 0x30, 0x75, 0xE8, 0x03, 50, 100],
        [low, high, 0, 0, 0x94, 0x75, 0xCC, 0x74],
        [0xE4, 0x0C, 0xE4, 0x0C, low, high, 1, 0],
        [0xE8, 0x03, 0xE8, 0x03, low, high, 1, 0],
        [3, low, high, 0, 0, 0, 0, 0],
        [0xE4, 0x0C, 0xE4, 0x0C, low, high, 1, 0],
        [0xE8, 0x03, 0xE8, 0x03, low, high, 1, 0],
        [0; 8],
        [0; 8],
    ];
    let id = |row: u32| CanId::Extended(0x4210 + 0x10 * row + u32::from(address));
    (0..)
        .zip(tagged)
        .map(|(row, data)| Frame::new(id(row), FrameKind::Data, &data).unwrap())
        .collect()
}

/// The tag that each tagged frame has in a snapshot.
pub(crate) fn tags(snapshot: &Snapshot) -> [Option<u16>; 7] {
    use Scalar::*;
    let fields = [
        Voltage,
        ChargeVoltageLimit,
        CellVoltageMaxIndex,
        CellTemperatureMaxIndex,
        Cycles,
        ModuleVoltageMaxIndex,
        ModuleTemperatureMaxIndex,
    ];
    fields.map(|field| {
        snapshot.values.number(field).map(|value| {
            (value * if matches!(field, Voltage | ChargeVoltageLimit) { 10.0 } else { 1.0 }).round()
                as u16
        })
    })
}

pub(crate) struct Wire {
    pub(crate) result: Result<Delivery, Trouble>,
    pub(crate) written: Vec<Frame>,
    pub(crate) purges: usize,
    pub(crate) can_purge: bool,
    pub(crate) proof: Proof,
}

impl Port for Wire {
    fn send(&mut self, frame: &Frame) -> Result<Delivery, Trouble> {
        self.written.extend(self.result.ok().map(|_| *frame));
        self.result
    }

    fn purge(&mut self) {
        self.purges += usize::from(self.can_purge);
    }

    fn can_purge(&self) -> bool {
        self.can_purge
    }

    fn proof(&self) -> Proof {
        self.proof
    }
}

pub(crate) struct Rig {
    pub(crate) bus: Bus,
    pub(crate) wire: Wire,
    pub(crate) published: Vec<Arc<Published>>,
    pub(crate) status: Arc<BusStatus>,
    pub(crate) now: Duration,
    /// How often the bus has asked to be woken.
    pub(crate) wakeups: u64,
    protocol: Arc<codec::Protocol>,
    deadline: Duration,
}

impl Rig {
    pub(crate) fn new(settings: BusSettings) -> Self {
        let mut rig = Self::unopened(settings);
        rig.bus.opened(rig.now);
        rig.advance();
        rig
    }

    pub(crate) fn unopened(settings: BusSettings) -> Self {
        let published: Vec<_> = settings.batteries.iter().map(|_| Arc::default()).collect();
        let (status, now, protocol) =
            (Arc::<BusStatus>::default(), Duration::ZERO, settings.protocol.clone());
        let bus = Bus::new(settings, &published, status.clone(), now);
        let (result, proof) = (Ok(Delivery::Done), Proof::Echo);
        let wire = Wire { result, written: Vec::new(), purges: 0, can_purge: true, proof };
        Self { bus, wire, published, status, now, wakeups: 0, protocol, deadline: now }
    }

    /// A rack at address 1 that has answered the first poll with tag 1, at the second poll.
    pub(crate) fn with_rack() -> Self {
        let mut rig = Self::new(settings("pylontech-hv", &[1]));
        rig.until(ms(50));
        rig.hear(&answer(1, 1));
        rig.next_poll();
        rig
    }

    pub(crate) fn advance(&mut self) {
        self.deadline = self.bus.advance(&mut self.wire, self.now);
    }

    pub(crate) fn until(&mut self, time: Duration) {
        while self.deadline <= time {
            self.now = self.now.max(self.deadline);
            self.wakeups += 1;
            self.advance();
            assert!(self.deadline > self.now, "a busy loop at {:?}", self.now);
        }
        self.now = time;
    }

    pub(crate) fn wait(&mut self, duration: Duration) {
        self.until(self.now + duration);
    }

    pub(crate) fn next_poll(&mut self) {
        self.wire.written.clear();
        while !self.wire.written.contains(&frame(POLL)) {
            self.until(self.deadline);
        }
        self.wire.written.clear();
    }

    pub(crate) fn event(&mut self, event: Event) {
        self.bus.handle(&event, self.now);
        self.advance();
    }

    pub(crate) fn hear(&mut self, frames: &[Frame]) {
        for frame in frames {
            self.wait(ms(1));
            self.event(Event::Frame(*frame));
        }
    }

    pub(crate) fn sent(&mut self) -> Vec<String> {
        self.wire.written.drain(..).map(|frame| frame.to_string()).collect()
    }

    /// The snapshot, if a reader would be given it now.
    pub(crate) fn live(&self, battery: usize) -> Option<Arc<Snapshot>> {
        Option::clone(&self.published[battery].load())
            .filter(|snapshot| snapshot.is_fresh(self.now))
    }

    pub(crate) fn tags(&self) -> Option<[Option<u16>; 7]> {
        self.live(0).map(|snapshot| tags(&snapshot))
    }

    pub(crate) fn command(&mut self, address: u8, names: &[&str]) -> oneshot::Receiver<Outcome> {
        let frames =
            self.protocol.encode_commands(names, address, CommandContext::default()).unwrap();
        #[allow(deprecated, reason = "these tests compare outcomes, and not their causes")]
        let (request, outcome) = Request::new(address, names.join("+"), frames, self.now);
        self.bus.submit(request);
        self.advance();
        outcome
    }
}

/// `None` while the first battery is stale.
pub(crate) fn may_charge(rig: &Rig) -> Option<bool> {
    rig.live(0).and_then(|snapshot| snapshot.values.flag(Scalar::ChargeAllowed))
}

pub(crate) fn all(tag: u16) -> Option<[Option<u16>; 7]> {
    Some([Some(tag); 7])
}

/// The notices that a machine gives for frames at their times, in milliseconds.
pub(crate) fn notices(
    settings: BusSettings,
    frames: impl IntoIterator<Item = (u64, Frame)>,
) -> Vec<Notice> {
    let (mut machine, mut actions) = (Machine::standalone(settings, ms(0)), Vec::new());
    for (time, frame) in frames {
        machine.hear(&frame, ms(time), &mut actions);
    }
    actions
        .into_iter()
        .filter_map(|action| if let Action::Notice(notice) = action { Some(notice) } else { None })
        .collect()
}
