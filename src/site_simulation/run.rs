//! One site from its start to its end: troubles happen, the controller acts, the checkers look.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tokio::task::JoinSet;
use tokio::time::{Instant, advance, sleep, timeout};

use super::check::{BAD_NEWS_WITHIN, Checkers, Coverage, Finding, Served, Upset, Write};
use super::controller::Client;
use super::converter::Converter;
use super::plan::{FILES, Site};
use super::plc::{Ask, SLEEP, WAKE};
use super::troubles::{self, Happening, TROUBLES_END};
use super::wire::{World, adapters};
use crate::config::Config;
use crate::console::diagnosed;
use crate::gateway::Gateway;
use crate::history::locked;

/// The controller's cycle, in seconds. It drifts against the polls, and bad news cuts it short.
const CYCLE: f64 = 0.37;
/// In seconds: enough for a stale spell, the slowest `recover`, and a restart's last downtime.
const CALM: f64 = 45.0;

const EVENTS_SHOWN: usize = 8;

/// The error is the story of what went wrong.
pub(super) fn site(seed: u64) -> Result<Coverage, String> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(async {
        let mut run = Run::new(Site::draw(seed));
        match run.play().await {
            Ok(()) => Ok(run.checkers.coverage),
            Err(finding) => {
                let site = &locked(&run.world).site;
                let (config, frames) = (site.config(), run.checkers.last_frames(site));
                let (now, story) = (run.now(), run.story.join("\n"));
                let drivers = Vec::from_iter(site.buses.iter().map(|bus| bus.proof));
                Err(format!("at {now:.3} s, {finding}\n\n{config}drivers: {drivers:?}\n\n{story}\n\n{frames}"))
            }
        }
    })
}

struct Running {
    gateway: Gateway,
    controller: Client,
    /// It may not write, so its reads keep no controller alive.
    onlooker: Client,
    _supervisor: JoinSet<std::convert::Infallible>,
    next_pulse: f64,
}

struct Run {
    world: Arc<Mutex<World>>,
    folder: tempfile::TempDir,
    began: Instant,
    /// `None` while the gateway is down.
    running: Option<Running>,
    /// When the gateway starts again.
    next_start: f64,
    /// No later than the last save of the energy totals.
    totals_saved: f64,
    held_coils: (u8, &'static [u8]),
    is_controller_dead: bool,
    racks_ran_until: f64,
    converter: Converter,
    checkers: Checkers,
    story: Vec<String>,
}

impl Run {
    fn new(site: Site) -> Self {
        // In memory where that is possible: the state is synced to its disk many times.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        for (name, text) in FILES {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let (converter, checkers) = (Converter::draw(&site), Checkers::new(&site));
        let world = World::new(site);
        Self {
            world: Arc::new(Mutex::new(world)),
            folder,
            began: Instant::now(),
            running: None,
            next_start: 0.0,
            totals_saved: 0.0,
            held_coils: (0, &[]),
            is_controller_dead: false,
            racks_ran_until: 0.0,
            converter,
            checkers,
            story: Vec::new(),
        }
    }

    fn now(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    fn config(&self) -> Config {
        let text = locked(&self.world).site.config();
        let read =
            diagnosed(|report| Config::parse("site.yaml", &text, self.folder.path(), report));
        read.unwrap_or_else(|errors| panic!("{errors:?} in\n{text}")).0
    }

    async fn play(&mut self) -> Result<(), Finding> {
        let mut happenings = troubles::draw(&mut locked(&self.world).site);
        let mut result = Ok(());
        while result.is_ok() && self.now() < TROUBLES_END + CALM {
            while let Some((_, happening)) = happenings.pop_if(|(at, _)| *at <= self.now()) {
                result = result.and(self.happen(happening).await);
            }
            if self.running.is_none() && self.now() >= self.next_start {
                self.start().await;
            }
            result = result.and(self.cycle().await);
        }
        let events = self.running.as_ref().map(|running| Served::events(&running.gateway.view));
        for event in events.iter().flat_map(|all| &all[all.len().saturating_sub(EVENTS_SHOWN)..]) {
            let what = event.cause.as_ref().or(event.condition.as_ref());
            self.story.push(format!("event     {} {:?} {what:?}", event.name, event.kind));
        }
        result = result.and_then(|()| self.checkers.before_stop(&locked(&self.world).site));
        self.stop().await;
        result.and_then(|()| self.checkers.at_end(&locked(&self.world).site, &events.unwrap()))
    }

    async fn start(&mut self) {
        // The gateway takes its downtime from the file's age, by the wall clock.
        if let Ok(counters) = std::fs::File::open(self.folder.path().join("state/counters.json")) {
            let age = Duration::from_secs_f64(self.now() - self.totals_saved);
            counters.set_modified(SystemTime::now() - age).unwrap();
        }
        self.checkers.note_start(self.now());
        // What the racks have sent on occasion meanwhile, nobody has heard.
        locked(&self.world).site.racks.iter_mut().for_each(|rack| rack.has_occasion = false);
        let gateway = Gateway::start(&self.config(), adapters(&self.world), None).await.unwrap();
        let [controller, onlooker] = [1, 2].map(|host| Client::connect(&gateway.view.server, host));
        let _supervisor = JoinSet::from_iter([gateway.view.server.clone().supervise()]);
        self.running =
            Some(Running { gateway, controller, onlooker, _supervisor, next_pulse: self.now() });
    }

    async fn stop(&mut self) {
        if let Some(running) = self.running.take() {
            self.upset(None, Upset::Stop);
            running.gateway.stop().await;
        }
    }

    /// The folder is put back to what it was before the stop.
    async fn kill(&mut self) {
        let state_dir =
            self.running.as_ref().and_then(|own| own.gateway.view.shared.state_dir.clone());
        let Some(state_dir) = state_dir else { return self.stop().await };
        // The disk's thread runs on the real clock, on which the site's seconds are no time.
        state_dir.catch_up();
        let files = |folder: &Path| {
            let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
            Vec::from_iter(entries.filter(|path| path.is_file()))
        };
        let folder = self.folder.path().join("state");
        let read = |path: PathBuf| (std::fs::read(&path).unwrap(), path);
        let saved = Vec::from_iter(files(&folder).into_iter().map(read));
        self.stop().await;
        files(&folder).into_iter().for_each(|path| std::fs::remove_file(path).unwrap());
        saved.into_iter().for_each(|(bytes, path)| std::fs::write(path, bytes).unwrap());
    }

    async fn reload(&mut self) {
        let config = self.config();
        if let Some(running) = &mut self.running {
            running.gateway.apply(&config).await;
        }
    }

    async fn happen(&mut self, happening: Happening) -> Result<(), Finding> {
        let what = match happening {
            Happening::Rack(place, change) => {
                format!("{}: {change:?}", locked(&self.world).site.racks[place].settings.name)
            }
            _ => format!("{happening:?}"),
        };
        self.story.push(format!("{:6.1} s  {what}", self.now()));
        match happening {
            Happening::Rack(place, change) => locked(&self.world).change(place, change),
            Happening::Swap(one, other) => {
                [one, other].into_iter().for_each(|bus| self.upset(Some(bus), Upset::Stop));
                locked(&self.world).site.swap_interfaces(one, other);
                self.reload().await;
                // A last poll of the old config may have gone to the other bus.
                let world = &mut *locked(&self.world);
                world.sent.clear();
                self.checkers.note_swap(world, [one, other]);
            }
            Happening::LastBankLosesMember => {
                if let [_, .., last] = &mut locked(&self.world).site.banks[..] {
                    last.members.truncate((last.members.len() - 1).max(1));
                    last.min_online = last.min_online.min(last.members.len());
                }
            }
            Happening::Reload => self.reload().await,
            Happening::Restart(_) | Happening::Kill(_) if self.running.is_none() => {}
            Happening::Restart(seconds) => {
                self.stop().await;
                self.checkers.note_stop(&mut locked(&self.world), false);
                (self.totals_saved, self.next_start) = (self.now(), self.now() + seconds);
            }
            Happening::Kill(seconds) => {
                self.kill().await;
                self.checkers.note_stop(&mut locked(&self.world), true);
                self.next_start = self.now() + seconds;
            }
            Happening::HoldsCoils(unit, writes) => self.held_coils = (unit, writes),
            Happening::DiesAtCommand(bus, dies) => {
                locked(&self.world).site.buses[bus].dies_at_command = dies
            }
            Happening::Flood => return self.flood().await,
            Happening::Writes(unit, ask) => return self.write(unit, ask).await,
            Happening::Stall(seconds, unit) => return self.stall(seconds, unit).await,
            Happening::ControllerDies(dies) => self.is_controller_dead = dies,
            Happening::Unplugged(bus, is_on) => {
                self.upset(Some(bus), Upset::Link);
                locked(&self.world).site.buses[bus].is_unplugged = is_on;
            }
            Happening::CablePulled(bus, is_on) => {
                self.upset(Some(bus), Upset::Link);
                let racks = &mut locked(&self.world).site.racks;
                racks
                    .iter_mut()
                    .filter(|it| it.bus == bus)
                    .for_each(|it| it.cable.is_pulled = is_on);
            }
            Happening::ForbidsWake(place, true) => return self.forbid_wake(place).await,
            Happening::ForbidsWake(place, false) => {
                locked(&self.world).site.racks[place].settings.may_wake = true;
                self.reload().await;
            }
            Happening::Listens(bus, listens) => {
                self.upset(Some(bus), Upset::Stop);
                locked(&self.world).site.buses[bus].listens = listens;
                self.reload().await;
                // The request's own values go out last.
                sleep(Duration::from_millis(510)).await;
                locked(&self.world).sent.retain(|(own, _)| *own != bus);
            }
            Happening::ReloadsEveryRequest => return self.reload_every_request().await,
        }
        Ok(())
    }

    fn upset(&mut self, bus: Option<usize>, upset: Upset) {
        self.checkers.note_upset(&mut locked(&self.world), bus, upset);
    }

    /// Puts a write into the controller's socket, unless that cannot be.
    async fn begin_write(&mut self, unit: u8, ask: Ask, is_old: bool) -> Option<Write> {
        let running = self.running.as_mut().filter(|_| !self.is_controller_dead)?;
        let request = ask.request(&locked(&self.world).site, unit);
        let held = Served::held(&running.gateway.view, &locked(&self.world).site);
        let write = self.checkers.begin_write(&mut locked(&self.world), (unit, ask), is_old, &held);
        running.controller.send(unit, &request).await;
        Some(write)
    }

    async fn end_write(&mut self, write: Option<Write>) -> Result<(), Finding> {
        let Some((running, write)) = self.running.as_mut().zip(write) else { return Ok(()) };
        let result = running.controller.reply().await.map(drop);
        let held = Served::held(&running.gateway.view, &locked(&self.world).site);
        self.checkers.end_write(&mut locked(&self.world), Write { result, ..write }, &held)
    }

    async fn write(&mut self, unit: u8, ask: Ask) -> Result<(), Finding> {
        let write = self.begin_write(unit, ask, false).await;
        self.end_write(write).await
    }

    async fn stall(&mut self, seconds: f64, unit: Option<u8>) -> Result<(), Finding> {
        let mut writes = Vec::new();
        self.upset(None, Upset::Stall(seconds));
        for (unit, coils) in unit.into_iter().flat_map(|unit| [(unit, SLEEP), (unit, WAKE)]) {
            writes.push(self.begin_write(unit, Ask::Coils(coils), true).await);
        }
        if seconds > 1.0 {
            locked(&self.world).deaf_until =
                Instant::now() + Duration::from_secs_f64(seconds + 0.1);
        }
        advance(Duration::from_secs_f64(seconds)).await;
        for write in writes {
            self.end_write(write).await?;
        }
        sleep(Duration::from_millis(150)).await;
        Ok(())
    }

    async fn forbid_wake(&mut self, place: usize) -> Result<(), Finding> {
        let unit = locked(&self.world).site.racks[place].settings.unit;
        let heat = self.begin_write(unit, Ask::Heat(1000), false).await;
        let server = self.running.as_ref().map(|running| &running.gateway.view.server);
        let mut other = server.filter(|_| heat.is_some()).map(|server| Client::connect(server, 1));
        if let Some(other) = &mut other {
            sleep(Duration::from_millis(1)).await;
            self.checkers.note_waiting_wake(&mut locked(&self.world), place);
            other.send(unit, &[5, 0, 0, 0xFF, 0]).await;
            sleep(Duration::from_millis(1)).await;
        }
        locked(&self.world).site.racks[place].settings.may_wake = false;
        self.upset(None, Upset::Forbidden(place));
        self.reload().await;
        self.end_write(heat).await?;
        if let Some(other) = &mut other {
            let _ = other.reply().await;
        }
        Ok(())
    }

    async fn reload_every_request(&mut self) -> Result<(), Finding> {
        let (began, mut buses) = (self.now(), Vec::new());
        for (place, bus) in locked(&self.world).site.buses.iter_mut().enumerate() {
            bus.control_ms.iter_mut().for_each(|period| *period += 1);
            buses.extend(bus.control_ms.and(Some(place)));
        }
        buses.iter().for_each(|bus| self.upset(Some(*bus), Upset::Stop));
        self.reload().await;
        self.checkers.note_new_buses(&mut locked(&self.world), &buses);
        match self.now() - began {
            ..=0.51 => Ok(()),
            seconds => Err(format!("contactor: a reload has left a bus idle for {seconds} s")),
        }
    }

    async fn flood(&mut self) -> Result<(), Finding> {
        let Some(running) = &mut self.running else { return Ok(()) };
        let Some(&unit) = locked(&self.world).site.units_with_coils().first() else {
            return Ok(());
        };
        for coils in (1..128).cycle().take(1100) {
            let request = Ask::Coils(coils).request(&locked(&self.world).site, unit);
            if running.onlooker.request(unit, &request).await.is_ok() {
                return Err("wire: a client that may not write has written".to_owned());
            }
        }
        self.checkers.coverage.count("a flood of refused writes");
        Ok(())
    }

    async fn cycle(&mut self) -> Result<(), Finding> {
        let (now, mut served) = (self.now(), None);
        self.checkers.check_wire(&mut locked(&self.world), None)?;
        if let Some(running) = self.running.as_mut().filter(|running| now >= running.next_pulse) {
            running.next_pulse += 1.0;
            running.gateway.view.keep_records();
            running.gateway.view.watch_busbars();
        }
        let (unit, writes) = self.held_coils;
        for coils in writes {
            self.write(unit, Ask::Coils(*coils)).await?;
        }
        self.run_racks();
        if let Some(Running { gateway, controller, onlooker, .. }) = &mut self.running {
            let units: Vec<_> = locked(&self.world).site.units().collect();
            let client = if self.is_controller_dead { onlooker } else { controller };
            let by_controller = !self.is_controller_dead;
            served =
                Some(Served { by_controller, ..Served::read(&gateway.view, client, &units).await });
        }
        self.checkers.after_cycle(&mut locked(&self.world), served.as_ref())?;
        self.converter.drive(&mut locked(&self.world).site, served.as_ref(), self.began.elapsed());
        let news = locked(&self.world).news.clone();
        if timeout(Duration::from_secs_f64(CYCLE), news.notified()).await.is_ok() {
            sleep(Duration::from_secs_f64(BAD_NEWS_WITHIN + 0.001)).await;
        }
        self.run_racks();
        Ok(())
    }

    fn run_racks(&mut self) {
        let now = self.now();
        let seconds = now - std::mem::replace(&mut self.racks_ran_until, now);
        for rack in &mut locked(&self.world).site.racks {
            rack.run(seconds);
            rack.follow_orders(now);
        }
    }
}
