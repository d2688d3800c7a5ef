//! The CAN buses between the racks and the gateway.

use std::collections::{BTreeMap, HashMap};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use can_poller::transport::{Delivery, Event, Link, Port, Proof, Trouble};
use codec::{Frame, Heard, Protocol};
use tokio::sync::Notify;
use tokio::time::{Instant, Sleep};

use super::changes::Change;
use super::contactor::Orders;
use super::dbc_rack;
use super::outbox::Outbox;
use super::plan::Site;
use super::rack::{PERMISSION_LAGS, Power, Push, Rack, State};
use super::table_rack;
use super::trips::Trip;
use crate::gateway::Adapters;
use crate::history::locked;

const FRAME_TIME: Duration = Duration::from_millis(1);
const CHATTER: Duration = Duration::from_millis(300);
const SECOND_QUERY_AFTER: Duration = Duration::from_millis(50);
const UNPLUGGED: &str = "unplugged";
const INVERTERS_QUERY: &str = "00004200#0000000000000000";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sender {
    Rack,
    /// A second battery at the rack's address.
    Twin,
    /// Another node, with one of the rack's ids.
    Stray,
}

/// A frame that has reached the gateway whole.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    /// The rack's place.
    pub(super) rack: usize,
    pub(super) sender: Sender,
    /// As at address 0.
    pub(super) id: u32,
    /// What the sender made the frame from.
    pub(super) state: State,
    /// In seconds since the site's start.
    pub(super) at: f64,
}

/// A rack's power, its trip, what it forbids, and its limits.
type News = (Power, Option<Trip>, [bool; 2], [f64; 2]);

/// What the links share with the rest of the simulation.
pub(super) struct World {
    pub(super) site: Site,
    began: Instant,
    /// What has reached the wire from the gateway, with the bus's place, since the checker last looked.
    pub(super) sent: Vec<(usize, Frame)>,
    /// Since the checker last looked.
    pub(super) arrivals: Vec<Arrival>,
    /// The cyclic frames that have reached a rack, with its place, since the checker last looked.
    pub(super) orders: Vec<(usize, Orders)>,
    /// After a stall, the gateway drops the frames that come before this.
    pub(super) deaf_until: Instant,
    /// Told whenever a frame may have brought bad news, so that the controller can time the gateway.
    pub(super) news: Arc<Notify>,
    /// By rack and id.
    last_news: HashMap<(usize, u32), News>,
    /// The racks in whose name another node sends a permission with the next broadcast.
    pub(super) strays: Vec<usize>,
    /// A bus has lost its power with a command in the adapter, since the checker last looked.
    pub(super) died_at_command: bool,
}

impl World {
    pub(super) fn new(site: Site) -> Self {
        Self {
            site,
            began: Instant::now(),
            sent: Vec::new(),
            arrivals: Vec::new(),
            orders: Vec::new(),
            deaf_until: Instant::now(),
            news: Arc::default(),
            last_news: HashMap::new(),
            strays: Vec::new(),
            died_at_command: false,
        }
    }

    /// In seconds since the site's start.
    pub(super) fn now(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    fn note(&mut self, arrival: Arrival) {
        if Instant::now() < self.deaf_until {
            return;
        }
        let Arrival { rack, id, state, .. } = arrival;
        let make = self.site.racks[rack].make;
        let second_trips = make.second_trips.map(|(id, _)| id);
        if [make.limits, make.permission, make.protections, second_trips].contains(&Some(id)) {
            let news = (state.power, state.trip, state.forbids, state.limits);
            if self.last_news.insert((rack, id), news) != Some(news) {
                self.news.notify_one();
            }
        }
        self.arrivals.push(Arrival { at: self.now(), ..arrival });
    }
}

pub(super) fn adapters(world: &Arc<Mutex<World>>) -> Adapters {
    let world = world.clone();
    Box::new(move |interface, _, _| {
        let (world, interface) = (world.clone(), interface.to_string());
        Box::new(move || {
            let phase = Duration::from_millis(locked(&world).site.random.u64(..1000));
            let (proof, is_unplugged) = {
                let buses = &locked(&world).site.buses;
                let bus = buses.iter().find(|bus| bus.interface == interface).unwrap();
                (bus.proof, bus.is_unplugged)
            };
            let link: Box<dyn Link> = Box::new(Adapter {
                outbox: Outbox::new(proof),
                waker: Waker::noop().clone(),
                world: world.clone(),
                interface: interface.clone(),
                arriving: BTreeMap::new(),
                frames_queued: 0,
                next_broadcast: Instant::now() + phase,
                broadcasts: 0,
                next_chatter: None,
                second_query: None,
                timer: Box::pin(tokio::time::sleep(phase)),
            });
            Box::pin(std::future::ready(if is_unplugged {
                Err(UNPLUGGED.into())
            } else {
                Ok(link)
            }))
        })
    })
}

struct Arriving {
    frame: Frame,
    /// `None` for a query, a frame with a wrong checksum, and one that completes no long message.
    from: Option<Arrival>,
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
    next_chatter: Option<Instant>,
    /// When the inverter asks again, unheard by the gateway.
    second_query: Option<Instant>,
    timer: Pin<Box<Sleep>>,
}

impl Adapter {
    /// The bus that is plugged into this adapter now.
    fn bus(&self, site: &Site) -> (usize, Option<Arc<Protocol>>) {
        let place = site.buses.iter().position(|bus| bus.interface == self.interface).unwrap();
        (place, codec::built_in(site.buses[place].make.protocol))
    }

    fn queue(&mut self, at: Instant, arriving: Arriving) {
        self.frames_queued += 1;
        self.arriving.insert((at, self.frames_queued), arriving);
    }

    /// The racks at `address`, or all of them, send those of these messages that are `wanted`.
    fn answer(
        &mut self,
        world: &mut World,
        address: Option<u8>,
        messages: &[usize],
        wanted: impl Fn(&Rack, u32) -> bool,
    ) {
        let (now, site) = (world.now(), &mut world.site);
        let ((bus, protocol), mut at) = (self.bus(site), Instant::now());
        let has_table = site.buses[bus].has_table;
        for (place, rack) in site.racks.iter_mut().enumerate() {
            let is_asked = rack.bus == bus && address.is_none_or(|address| address == rack.address);
            if !is_asked || rack.state.power == Power::Off {
                continue;
            }
            let own = rack.shown(now);
            let twin = rack.cable.has_twin.then(|| (Sender::Twin, own.of_twin()));
            for (sender, state) in [(Sender::Rack, own)].into_iter().chain(twin) {
                let frames = match &protocol {
                    Some(protocol) => rack.frames(protocol, messages.iter().copied(), &state),
                    None => dbc_rack::frames(rack, &state),
                };
                for frame in frames {
                    let id = rack.plain_id(&frame);
                    if !wanted(rack, id) {
                        continue;
                    }
                    let passes = rack.cable.passes(id, &mut site.random);
                    let mut parts =
                        if has_table { table_rack::on_the_wire(&frame) } else { vec![frame] };
                    match parts.len() {
                        _ if passes => {}
                        // A long message is lost with any one of its frames.
                        2.. if !rack.cable.is_pulled => {
                            _ = parts.remove(site.random.usize(..parts.len()))
                        }
                        _ => continue,
                    }
                    let is_whole = passes && !(rack.cable.spoils_checksum && id == dbc_rack::PACK);
                    let from = Arrival { rack: place, sender, id, state, at: now };
                    for (left, frame) in (0..parts.len()).rev().zip(parts) {
                        at += FRAME_TIME;
                        self.queue(
                            at + Duration::from_secs_f64(rack.cable.delay),
                            Arriving { frame, from: (is_whole && left == 0).then_some(from) },
                        );
                    }
                }
            }
        }
    }

    /// The messages of a high-voltage rack's answer to a poll.
    fn polled(&self, site: &Site) -> Vec<usize> {
        self.bus(site).1.unwrap().queries()[1].answers().to_vec()
    }

    fn push(&mut self, world: &mut World) {
        let (bus, _) = self.bus(&world.site);
        for place in 0..world.site.racks.len() {
            let rack = &mut world.site.racks[place];
            if rack.bus == bus && rack.chatters {
                self.next_chatter.get_or_insert(Instant::now() + CHATTER / 2);
            }
            let Some(pushed) = rack.to_push.take_if(|_| rack.bus == bus) else { continue };
            let (address, lasting) =
                (rack.address, std::mem::replace(&mut rack.state.trip, pushed));
            let is_pushed = |rack: &Rack, id| {
                rack.pushes == Some(Push::WholeAnswer) || [0x4250, 0x4280].contains(&id)
            };
            self.answer(world, Some(address), &self.polled(&world.site), is_pushed);
            world.site.racks[place].state.trip = lasting;
        }
    }

    fn chatter(&mut self, world: &mut World) {
        let (bus, _) = self.bus(&world.site);
        if world.site.racks.iter().any(|rack| rack.bus == bus && rack.chatters) {
            self.next_chatter = Some(Instant::now() + CHATTER);
            let is_pushed = |rack: &Rack, id| rack.chatters && rack.permission == Some(id);
            self.answer(world, None, &self.polled(&world.site), is_pushed);
        }
    }

    /// The racks' answer to a query of the inverter's.
    fn answer_inverter(&mut self, world: &mut World) {
        if world.site.buses[self.bus(&world.site).0].make.takes_commands() {
            self.answer(world, None, &self.polled(&world.site), |_, _| true);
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

        let (now, own) = (world.now(), &mut world.site.buses[bus]);
        let has_frames = |rack: &Rack| rack.bus == bus && (lag == 0 || rack.permission_lag == lag);
        if own.make.broadcasts && world.site.racks.iter().any(has_frames) {
            let is_due = |rack: &Rack, id| {
                lag == if rack.permission == Some(id) { rack.permission_lag } else { 0 }
            };
            let messages = Vec::from_iter(0..protocol.map_or(0, |own| own.messages().len()));
            self.answer(world, None, &messages, |rack, id| {
                is_due(rack, id) && rack.broadcasts(id, now)
            });
            for rack in world.site.racks.iter_mut().filter(|rack| rack.bus == bus) {
                rack.has_occasion &= !rack.rare.is_some_and(|rare| is_due(rack, rare.id));
            }
        } else if !own.make.broadcasts && own.listens && lag == 0 {
            let asks_twice = std::mem::take(&mut own.asks_twice);
            self.second_query = asks_twice.then(|| Instant::now() + SECOND_QUERY_AFTER);
            let frame = Frame::parse(INVERTERS_QUERY).unwrap();
            self.queue(Instant::now(), Arriving { frame, from: None });
            self.answer_inverter(world);
        }
        self.push(world);
        let World { site, strays, .. } = world;
        for rack in strays.extract_if(.., |place| site.racks[*place].bus == bus) {
            let at = Instant::now() + Duration::from_millis(site.random.u64(..1000));
            let state = State { power: Power::Running, ..site.racks[rack].state.of_twin() };
            let from = Some(Arrival { rack, sender: Sender::Stray, id: 0x35C, state, at: now });
            self.queue(at, Arriving { frame: Frame::parse("35C#C000").unwrap(), from });
        }
    }
}

impl Adapter {
    /// Frames leave the adapter while a node has power.
    fn transmit(&mut self, world: &mut World) {
        let (bus, _) = self.bus(&world.site);
        let is_on = |rack: &Rack| rack.bus == bus && rack.state.power != Power::Off;
        let is_cut_off = world.site.buses[bus].is_unplugged
            || world.site.racks.iter().any(|rack| rack.bus == bus && rack.cable.is_pulled);
        if !is_cut_off && (world.site.racks.iter().any(is_on) || !self.arriving.is_empty()) {
            self.outbox.acknowledge().iter().for_each(|frame| self.deliver(world, frame));
        }
    }

    fn deliver(&mut self, world: &mut World, frame: &Frame) {
        let (bus, protocol) = self.bus(&world.site);
        world.sent.push((bus, *frame));
        let (now, period) = (world.now(), world.site.buses[bus].control_ms.unwrap_or(0));
        for (place, rack) in world.site.racks.iter_mut().enumerate() {
            if rack.bus == bus && frame.id().number() == dbc_rack::CONTROL + u32::from(rack.address)
            {
                let orders = Orders::in_frame(frame.data(), now);
                world.orders.push((place, orders));
                rack.follow_orders(now);
                if let Some(contactor) = &mut rack.contactor {
                    contactor.patience = f64::from(3 * period).max(250.0) / 1000.0 + 0.002;
                    contactor.last_orders = Some(orders);
                }
                rack.follow_orders(now);
            }
        }
        if let Some(protocol) = protocol
            && let Heard::Query { address, query } = protocol.classify(frame)
            && !world.site.buses[bus].make.broadcasts
        {
            self.answer(world, address, protocol.queries()[query].answers(), |_, _| true);
            self.push(world);
        }
        for rack in world.site.racks.iter_mut().filter(|rack| rack.bus == bus) {
            let is_addressed = frame.id().number() == 0x8200 + u32::from(rack.address);
            rack.state.power = match (rack.state.power, frame.data()) {
                (Power::Asleep, [0xAA, ..]) if is_addressed => Power::Running,
                (Power::Running, [0x55, ..]) if is_addressed => Power::Asleep,
                _ => continue,
            };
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
            if world.site.buses[self.bus(&world.site).0].is_unplugged {
                return Poll::Ready(Err(UNPLUGGED.to_owned()));
            } else if now >= self.next_broadcast {
                self.broadcast(world);
            }
            if self.next_chatter.take_if(|at| now >= *at).is_some() {
                self.chatter(world);
            }
            if self.second_query.take_if(|at| now >= *at).is_some() {
                self.answer_inverter(world);
            }
            self.transmit(world);
            if let Some(echo) = self.outbox.echoes.pop_front() {
                return Poll::Ready(Ok(Event::Echo(echo)));
            }
            if let Some(first) = self.arriving.first_entry().filter(|first| first.key().0 <= now) {
                let Arriving { frame, from } = first.remove();
                from.into_iter().for_each(|arrival| world.note(arrival));
                return Poll::Ready(Ok(Event::Frame(frame)));
            }
            let next_frame = self.arriving.keys().next().map(|(at, _)| *at);
            let others = [next_frame, self.next_chatter, self.second_query].into_iter().flatten();
            self.timer.as_mut().reset(others.fold(self.next_broadcast, Instant::min));
            ready!(self.timer.as_mut().poll(cx));
        }
    }
}
