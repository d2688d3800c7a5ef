//! The CAN buses between the racks and the gateway.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Link, Port, Proof, Trouble};
use codec::{Frame, Heard, Protocol};
use tokio::time::{Instant, Sleep};

use super::outbox::Outbox;
use super::plan::Site;
use super::rack::{PERMISSION_LAGS, Power, Push, Rack, Trip};
use super::troubles::Change;
use crate::gateway::Adapters;
use crate::history::locked;

const FRAME_TIME: Duration = Duration::from_millis(1);
/// Frames that are closer than this count as having come once.
const BURST: Duration = Duration::from_millis(20);

/// What the links share with the rest of the simulation.
pub(super) struct World {
    pub(super) site: Site,
    /// What has reached the wire from the gateway, with the bus's place, since the checker last looked.
    pub(super) sent: Vec<(usize, Frame)>,
    /// The trips that frames have carried to the gateway, with the rack's place.
    pub(super) carried: Vec<(usize, Trip)>,
    /// Frames from nobody, with the bus's place, that go out with its next broadcast.
    pub(super) strays: Vec<(usize, Frame)>,
    pub(super) had_stray: bool,
    /// A bus has lost its power with a command in the adapter, since the checker last looked.
    pub(super) died_at_command: bool,
}

pub(super) fn adapters(world: &Arc<Mutex<World>>) -> Adapters {
    let world = world.clone();
    Box::new(move |interface, _| {
        let (world, interface) = (world.clone(), interface.to_string());
        Box::new(move || {
            let phase = Duration::from_millis(locked(&world).site.random.u64(..1000));
            let proof = locked(&world)
                .site
                .buses
                .iter()
                .find(|bus| bus.interface == interface)
                .unwrap()
                .proof;
            let link: Box<dyn Link> = Box::new(Adapter {
                outbox: Outbox::new(proof),
                waker: Waker::noop().clone(),
                world: world.clone(),
                interface: interface.clone(),
                arriving: BTreeMap::new(),
                frames_queued: 0,
                next_broadcast: Instant::now() + phase,
                broadcasts: 0,
                timer: Box::pin(tokio::time::sleep(phase)),
            });
            Box::pin(std::future::ready(Ok(link)))
        })
    })
}

struct Arriving {
    frame: Frame,
    /// The rack's place, and the trip that the frame shows.
    from: Option<(usize, Option<Trip>)>,
}

struct Adapter {
    world: Arc<Mutex<World>>,
    interface: String,
    outbox: Outbox,
    waker: Waker,
    /// By time, and then in the order in which they were sent.
    arriving: BTreeMap<(Instant, u64), Arriving>,
    frames_queued: u64,
    next_broadcast: Instant,
    broadcasts: usize,
    timer: Pin<Box<Sleep>>,
}

impl Adapter {
    /// The bus that is plugged into this adapter now.
    fn bus(&self, site: &Site) -> (usize, Arc<Protocol>) {
        let place = site.buses.iter().position(|bus| bus.interface == self.interface).unwrap();
        (place, codec::built_in(site.buses[place].make.protocol).unwrap())
    }

    fn queue(&mut self, at: Instant, arriving: Arriving) {
        self.frames_queued += 1;
        self.arriving.insert((at, self.frames_queued), arriving);
    }

    /// The racks at `address`, or all of them, send those of these messages that are `wanted`.
    fn answer(
        &mut self,
        site: &mut Site,
        address: Option<u8>,
        messages: &[usize],
        wanted: impl Fn(&Rack, u32) -> bool,
    ) {
        let ((bus, protocol), mut at) = (self.bus(site), Instant::now());
        for (place, rack) in site.racks.iter_mut().enumerate() {
            let is_asked = rack.bus == bus && address.is_none_or(|address| address == rack.address);
            if !is_asked || rack.power == Power::Off {
                continue;
            }
            for frame in rack.frames(&protocol, messages.iter().copied()) {
                let id = rack.plain_id(&frame);
                if wanted(rack, id) && rack.cable.passes(id, &mut site.random) {
                    let shows_trip = rack.make.protections == Some(id)
                        && rack.power != Power::Starting
                        && rack.frozen.is_none();
                    let from = Some((place, rack.trip.filter(|_| shows_trip)));
                    at += FRAME_TIME;
                    self.queue(
                        at + Duration::from_secs_f64(rack.cable.delay),
                        Arriving { frame, from },
                    );
                }
            }
        }
    }

    fn push(&mut self, site: &mut Site) {
        let (bus, protocol) = self.bus(site);
        for place in 0..site.racks.len() {
            let rack = &mut site.racks[place];
            let Some(pushed) = rack.to_push.take_if(|_| rack.bus == bus) else { continue };
            let (address, lasting) = (rack.address, std::mem::replace(&mut rack.trip, pushed));
            let is_pushed = |rack: &Rack, id| {
                rack.pushes == Some(Push::WholeAnswer) || [0x4250, 0x4280].contains(&id)
            };
            self.answer(site, Some(address), protocol.queries()[1].answers(), is_pushed);
            site.racks[place].trip = lasting;
        }
    }

    /// What is due at `next_broadcast`: the start of a cycle, or a permission that lags it.
    fn broadcast(&mut self, world: &mut World) {
        let (bus, protocol) = self.bus(&world.site);
        let lag = PERMISSION_LAGS[self.broadcasts % PERMISSION_LAGS.len()];
        self.broadcasts += 1;
        let next_lag = PERMISSION_LAGS
            .get(self.broadcasts % PERMISSION_LAGS.len())
            .filter(|next| **next > lag);
        self.next_broadcast +=
            Duration::from_millis(next_lag.unwrap_or(&(1000 * world.site.buses[bus].cycle)) - lag);

        let has_frames = |rack: &Rack| rack.bus == bus && (lag == 0 || rack.permission_lag == lag);
        if world.site.buses[bus].make.broadcasts && world.site.racks.iter().any(has_frames) {
            let is_due = |rack: &Rack, id| {
                lag == if rack.permission == Some(id) { rack.permission_lag } else { 0 }
            };
            self.answer(
                &mut world.site,
                None,
                &Vec::from_iter(0..protocol.messages().len()),
                is_due,
            );
        }
        self.push(&mut world.site);
        for (_, frame) in world.strays.extract_if(.., |(own, _)| *own == bus) {
            let at = Instant::now() + Duration::from_millis(world.site.random.u64(..1000));
            self.queue(at, Arriving { frame, from: None });
        }
    }
}

impl Adapter {
    /// Frames leave the adapter while a node has power.
    fn transmit(&mut self, world: &mut World) {
        let (bus, _) = self.bus(&world.site);
        let is_on = |rack: &Rack| rack.bus == bus && rack.power != Power::Off;
        if world.site.racks.iter().any(is_on) || !self.arriving.is_empty() {
            self.outbox.acknowledge().iter().for_each(|frame| self.deliver(world, frame));
        }
    }

    fn deliver(&mut self, world: &mut World, frame: &Frame) {
        let (bus, protocol) = self.bus(&world.site);
        world.sent.push((bus, *frame));
        if let Heard::Query { address, query } = protocol.classify(frame)
            && !world.site.buses[bus].make.broadcasts
        {
            self.answer(&mut world.site, address, protocol.queries()[query].answers(), |_, _| true);
            self.push(&mut world.site);
        }
        for rack in world.site.racks.iter_mut().filter(|rack| rack.bus == bus) {
            let is_addressed = frame.id().number() == 0x8200 + u32::from(rack.address);
            rack.power = match (rack.power, frame.data()) {
                (Power::Asleep, [0xAA, ..]) if is_addressed => Power::Running,
                (Power::Running, [0x55, ..]) if is_addressed => Power::Asleep,
                _ => continue,
            };
            rack.unsettled_for = rack.unsettled_for.max(0.1);
        }
    }
}

impl Port for Adapter {
    fn send(&mut self, frame: &Frame) -> Result<Delivery, Trouble> {
        let shared = self.world.clone();
        let world = &mut *locked(&shared);
        let (bus, _) = self.bus(&world.site);
        let is_command = (0x8200..0x8220).contains(&frame.id().number());
        if is_command && std::mem::take(&mut world.site.buses[bus].dies_at_command) {
            for place in 0..world.site.racks.len() {
                if world.site.racks[place].bus == bus {
                    world.change(place, Change::Power(Power::Off));
                }
            }
            self.arriving.clear();
            world.died_at_command = true;
        }
        let taken = self.outbox.take(frame);
        self.transmit(world);
        self.waker.wake_by_ref();
        taken
    }

    fn purge(&mut self) {
        self.outbox.purge();
    }

    fn can_purge(&self) -> bool {
        true
    }

    fn proof(&self) -> Proof {
        self.outbox.proof
    }
}

impl Link for Adapter {
    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<Event, String>> {
        let shared = self.world.clone();
        self.waker.clone_from(cx.waker());
        loop {
            let (world, now) = (&mut *locked(&shared), Instant::now());
            if now >= self.next_broadcast {
                self.broadcast(world);
            }
            self.transmit(world);
            if let Some(echo) = self.outbox.echoes.pop_front() {
                return Poll::Ready(Ok(Event::Echo(echo)));
            }
            if let Some(first) = self.arriving.first_entry().filter(|first| first.key().0 <= now) {
                let Arriving { frame, from } = first.remove();
                if let Some((place, trip)) = from {
                    let rack = &mut world.site.racks[place];
                    let id = rack.plain_id(&frame);
                    let last = rack.cable.last_delivery.insert(id, now);
                    let is_new_burst = last.is_none_or(|last| now >= last + BURST);
                    *rack.cable.delivered.entry(id).or_default() +=
                        u32::from(rack.frozen.is_none() && is_new_burst);
                    let counts =
                        rack.make.life_counter.is_some_and(|(id, _)| id == rack.plain_id(&frame));
                    rack.cable.steady_counts += u32::from(counts && rack.power == Power::Running);
                    world.carried.extend(trip.map(|trip| (place, trip)));
                }
                return Poll::Ready(Ok(Event::Frame(frame)));
            }
            let next_frame = self.arriving.keys().next().map(|(at, _)| *at);
            self.timer
                .as_mut()
                .reset(next_frame.unwrap_or(self.next_broadcast).min(self.next_broadcast));
            ready!(self.timer.as_mut().poll(cx));
        }
    }
}
