//! Sites of DBC batteries whose commands are held: a contactor closes only after a write, stays
//! closed until something ends that, and never closes again by itself.

mod rack;

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use can_poller::transport::Proof;
use fastrand::Rng;
use tokio::time::{Instant, sleep};

use self::rack::{DBC, OWN, Orders, PATIENCE, Rack, World, adapters};
use super::controller::Client;
use super::outbox::DRIVERS;
use super::plan::pick;
use crate::config::Config;
use crate::console::diagnosed;
use crate::gateway::Gateway;
use crate::history::locked;

const FIXED_SEEDS: Range<u64> = 0..40;
const BANK: u8 = 100;
const STEPS: usize = 14;
const MAP: &str = "extends: standard\nholding_registers: [{ address: 2000, setpoint: heater }]";

#[derive(Clone, Copy, Debug)]
enum Step {
    Wake(u8),
    /// As a PLC that holds the coil.
    WakeInEveryCycle(u8),
    Sleep(u8),
    Heat(u8, u16),
    GoesSilent(usize),
    ControllerDies,
    AdapterUnplugged,
    CablePulled(u64),
    Reload,
    /// And another one that takes that back.
    ReloadThatForbidsWake,
    ReloadIntoListenMode,
    Restart,
}

struct Run {
    world: Arc<Mutex<World>>,
    folder: tempfile::TempDir,
    gateway: Gateway,
    controller: Client,
    racks: usize,
}

#[test]
fn what_is_held_lasts_until_something_ends_it_and_only_a_write_brings_it_back() {
    for seed in super::seeds(FIXED_SEEDS) {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(play(seed));
    }
}

async fn play(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let (proof, period) =
        (pick(&mut random, &DRIVERS), pick(&mut random, &[10, 50, 50, 100, 100, 100]));
    let mut run = Run::start(proof, Duration::from_millis(period), random.usize(1..=2)).await;
    let mut story = Vec::new();
    for _ in 0..STEPS {
        let step = draw(&mut random, proof, run.racks);
        story.push(step);
        let pause = 600 + random.u64(..100);
        let result = async {
            run = run.take(step).await?;
            run.pass(pause).await;
            run.check_at_rest().await.map(|()| run)
        };
        run = result.await.unwrap_or_else(|finding| {
            panic!("SITES={seed}: {finding}, on {proof:?} every {period} ms, after {story:?}")
        });
    }
}

fn draw(random: &mut Rng, proof: Proof, racks: usize) -> Step {
    let unit = pick(random, &[1, racks as u8, BANK]);
    match random.u8(..16) {
        0..=4 => Step::Wake(unit),
        5 => Step::WakeInEveryCycle(unit),
        6 => Step::Sleep(unit),
        7 | 8 => Step::Heat(unit, pick(random, &[0, 500, 2000, 2010])),
        9 => Step::GoesSilent(random.usize(..racks)),
        10 => Step::ControllerDies,
        11 => Step::AdapterUnplugged,
        // The manual says that only a stale battery shows a pulled cable to such a driver.
        12 if proof == Proof::Answer => Step::CablePulled(2200),
        12 => Step::CablePulled(pick(random, &[800, 2200])),
        13 => Step::Reload,
        _ => {
            pick(random, &[Step::ReloadThatForbidsWake, Step::ReloadIntoListenMode, Step::Restart])
        }
    }
}

fn config(folder: &tempfile::TempDir, world: &Mutex<World>, bus: &str, battery: &str) -> Config {
    let world = locked(world);
    let units = Vec::from_iter((1..=world.racks.len()).map(|unit| unit.to_string()));
    let batteries = (0..).zip(&units).map(|(address, unit)| {
        format!("{{ address: {address}, unit: {unit}, map: map.yaml, {battery} }}")
    });
    let text = format!(
        "modbus: {{ listen: 127.0.0.1:0, allow_writes: [127.0.0.1] }}
banks: [{{ unit: {BANK}, map: map.yaml, members: [{}] }}]
buses:
- {{ interface: can0, protocol: 'dbc:rack.dbc', id_step: 1, stale_after: 2s, {bus},
    fields: {{ voltage: Pack.Voltage }}, batteries: [{}],
    requests: [{{ message: Control, every: {:?}, signals: {{ Contactor: Open, Heater: 50 }},
      counter: Alive, checksum: {{ signal: Check, kind: xor }} }}],
    commands: {{
      wake: {{ message: Control, signals: {{ Contactor: Close }}, hold: true, dangerous: true }},
      sleep: {{ message: Control, signals: {{ Contactor: Open }}, hold: true }} }},
    setpoints: {{ heater: {{ signal: Control.Heater, min: 0, max: 2000 }} }} }}",
        Vec::from_iter(units.iter().map(|unit| format!("battery-{unit}"))).join(", "),
        Vec::from_iter(batteries).join(", "),
        world.period,
    );
    let read = diagnosed(|report| Config::parse("site.yaml", &text, folder.path(), report));
    read.unwrap_or_else(|errors| panic!("{errors:?} in\n{text}")).0
}

const USUAL_BUS: &str = "controller_timeout: 1s";
const USUAL_BATTERY: &str = "dangerous_commands: [wake]";

impl Run {
    async fn start(proof: Proof, period: Duration, racks: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("rack.dbc"), DBC).unwrap();
        std::fs::write(folder.path().join("map.yaml"), MAP).unwrap();
        let rack =
            |_| Rack { is_silent: false, may_get: vec![OWN], last: None, is_disturbed: false };
        let world = Arc::new(Mutex::new(World {
            racks: (0..racks).map(rack).collect(),
            period,
            proof,
            has_cable: true,
            has_adapter: true,
            finding: None,
        }));
        Self::start_gateway(world, folder, racks).await
    }

    async fn start_gateway(
        world: Arc<Mutex<World>>,
        folder: tempfile::TempDir,
        racks: usize,
    ) -> Self {
        let config = config(&folder, &world, USUAL_BUS, USUAL_BATTERY);
        let gateway = Gateway::start(&config, adapters(&world)).await.unwrap();
        let controller = Client::connect(&gateway.view.server, 1);
        let mut run = Self { world, folder, gateway, controller, racks };
        run.pass(600).await;
        run
    }

    async fn reload(&mut self, bus: &str, battery: &str) {
        self.gateway.apply(&config(&self.folder, &self.world, bus, battery)).await;
    }

    /// With a controller that lives.
    async fn pass(&mut self, milliseconds: u64) {
        let end = Instant::now() + Duration::from_millis(milliseconds);
        while Instant::now() < end {
            let _ = self.controller.request(1, &[1, 0, 0, 0, 1]).await;
            sleep(Duration::from_millis(200).min(end - Instant::now())).await;
        }
    }

    fn each(&self, racks: Range<usize>, change: impl FnMut(&mut Rack)) {
        locked(&self.world).racks[racks].iter_mut().for_each(change);
    }

    /// From now on, the frames may say what `change` makes of their orders.
    fn allow(&self, racks: Range<usize>, change: impl Fn(Orders) -> Orders) {
        self.each(racks, |rack| rack.may_get.push(change(*rack.may_get.last().unwrap())));
    }

    /// From now on, they must.
    fn demand(&self, racks: Range<usize>) {
        self.each(racks, |rack| drop(rack.may_get.drain(..rack.may_get.len() - 1)));
    }

    fn racks_of(&self, unit: u8) -> Range<usize> {
        if unit == BANK { 0..self.racks } else { usize::from(unit) - 1..unit.into() }
    }

    async fn write(
        &mut self,
        unit: u8,
        request: [u8; 5],
        change: impl Fn(Orders) -> Orders,
    ) -> Result<(), String> {
        let (racks, began) = (self.racks_of(unit), Instant::now());
        self.allow(racks.clone(), change);
        let result = self.controller.request(unit, &request).await;
        result.map_err(|code| format!("a write has got exception {code}"))?;
        self.demand(racks.clone());
        let has_got_it = |rack: &Rack| rack.last.is_some_and(|last| last.2 == rack.may_get[0]);
        if !locked(&self.world).racks[racks].iter().all(has_got_it) {
            return Err("a write has succeeded before a frame carried it".to_owned());
        } else if began.elapsed() > Duration::from_millis(300) {
            return Err(format!("a write has taken {:?}", began.elapsed()));
        }
        Ok(())
    }

    async fn wake(&mut self, unit: u8) -> Result<(), String> {
        self.write(unit, [5, 0, 0, 0xFF, 0], |orders| Orders { closed: true, ..orders }).await
    }

    async fn refused(&mut self, unit: u8, request: [u8; 5], codes: &[u8]) -> Result<(), String> {
        match self.controller.request(unit, &request).await {
            Err(code) if codes.contains(&code) => Ok(()),
            other => Err(format!("{request:?} has got {other:?}, and not one of {codes:?}")),
        }
    }

    async fn take(mut self, step: Step) -> Result<Self, String> {
        const WAKE: [u8; 5] = [5, 0, 0, 0xFF, 0];
        let all = 0..self.racks;
        match step {
            Step::Wake(unit) => self.wake(unit).await?,
            Step::WakeInEveryCycle(unit) => {
                for _ in 0..30 {
                    self.wake(unit).await?;
                    sleep(Duration::from_millis(10)).await;
                }
            }
            Step::Sleep(unit) => {
                self.write(unit, [5, 0, 1, 0xFF, 0], |it| Orders { closed: false, ..it }).await?
            }
            Step::Heat(unit, heater) => {
                let [high, low] = heater.to_be_bytes();
                let request = [6, 0x07, 0xD0, high, low];
                match heater {
                    ..=2000 => self.write(unit, request, |it| Orders { heater, ..it }).await?,
                    _ => self.refused(unit, request, &[3]).await?,
                }
            }
            Step::GoesSilent(place) => {
                let own = place..place + 1;
                self.each(own.clone(), |rack| rack.is_silent = true);
                self.pass(1800).await;
                self.allow(own.clone(), |_| OWN);
                self.pass(210).await;
                self.demand(own.clone());
                self.refused(place as u8 + 1, WAKE, &[0x0B, 4]).await?;
                self.refused(BANK, WAKE, &[0x0B, 4]).await?;
                self.each(own, |rack| rack.is_silent = false);
            }
            Step::ControllerDies => {
                self.pass(1).await;
                sleep(Duration::from_millis(990)).await;
                self.allow(all.clone(), |_| OWN);
                sleep(Duration::from_millis(20)).await;
                self.demand(all);
                sleep(Duration::from_secs(1)).await;
            }
            Step::AdapterUnplugged => {
                self.lose_all();
                locked(&self.world).has_adapter = false;
                self.pass(80).await;
                locked(&self.world).has_adapter = true;
                // An adapter that keeps failing is opened again only after a second.
                self.pass(500).await;
            }
            Step::CablePulled(milliseconds) => {
                self.lose_all();
                locked(&self.world).has_cable = false;
                self.pass(milliseconds).await;
                self.refused(1, WAKE, &[0x0B, 4]).await?;
                locked(&self.world).has_cable = true;
            }
            Step::Reload => {
                self.reload("controller_timeout: 5s, poll_interval: 300ms", USUAL_BATTERY).await;
                self.pass(300).await;
                self.reload(USUAL_BUS, USUAL_BATTERY).await;
            }
            Step::ReloadThatForbidsWake => {
                self.allow(all.clone(), |orders| Orders { closed: false, ..orders });
                self.reload(USUAL_BUS, "").await;
                self.pass(1).await;
                self.demand(all);
                self.reload(USUAL_BUS, USUAL_BATTERY).await;
            }
            Step::ReloadIntoListenMode => {
                self.allow(all.clone(), |_| OWN);
                self.reload("mode: listen", USUAL_BATTERY).await;
                self.pass(600).await;
                check_last_frames(&self.world)?;
                self.reload(USUAL_BUS, USUAL_BATTERY).await;
            }
            Step::Restart => {
                self.allow(all, |_| OWN);
                self.gateway.stop().await;
                sleep(Duration::from_millis(500)).await;
                check_last_frames(&self.world)?;
                return Ok(Self::start_gateway(self.world, self.folder, self.racks).await);
            }
        }
        Ok(self)
    }

    /// No frame gets through for a while, and none that comes after it may hold anything.
    fn lose_all(&self) {
        self.each(0..self.racks, |rack| (rack.may_get, rack.is_disturbed) = (vec![OWN], true));
    }

    /// The frames keep coming, and the coil and the setpoint read what they say.
    async fn check_at_rest(&mut self) -> Result<(), String> {
        locked(&self.world).finding.take().map_or(Ok(()), Err)?;
        self.each(0..self.racks, |rack| rack.is_disturbed = false);
        for unit in (1..=self.racks as u8).chain([BANK]) {
            let lasts: Vec<_> =
                locked(&self.world).racks[self.racks_of(unit)].iter().map(|it| it.last).collect();
            let fresh = lasts.iter().flatten().filter(|(at, ..)| at.elapsed() < PATIENCE);
            let orders: Vec<_> = fresh.map(|(.., orders)| *orders).collect();
            if orders.len() < lasts.len() {
                return Err(format!("unit {unit} gets no frames"));
            }
            let agreed = orders.iter().all(|own| own.heater == orders[0].heater);
            let [high, low] = if agreed { orders[0].heater } else { 0xFFFF }.to_be_bytes();
            let closed = u8::from(orders.iter().all(|own| own.closed));
            let expected = [Ok(vec![1, 1, closed]), Ok(vec![3, 2, high, low])];
            let coil = self.controller.request(unit, &[1, 0, 0, 0, 1]).await;
            let read = [coil, self.controller.request(unit, &[3, 0x07, 0xD0, 0, 1]).await];
            if read != expected {
                return Err(format!("unit {unit} reads {read:?} for {orders:?}"));
            }
        }
        Ok(())
    }
}

/// The frames have ended, with the request's own values.
fn check_last_frames(world: &Mutex<World>) -> Result<(), String> {
    for rack in &mut locked(world).racks {
        if !rack.last.is_some_and(|(at, _, orders)| orders == OWN && at.elapsed() > PATIENCE) {
            return Err(format!("the last frame was {:?}", rack.last));
        }
        (rack.may_get, rack.is_disturbed) = (vec![OWN], true);
    }
    Ok(())
}
