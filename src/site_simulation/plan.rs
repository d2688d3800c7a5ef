//! A site drawn at random, and its config.

use std::fmt::Write;

use can_poller::transport::Proof;
use fastrand::Rng;

use super::contactor::Contactor;
use super::dbc_rack;
use super::makes::{JK_ALARMS, MAKES, Make};
use super::outbox::DRIVERS;
use super::rack::{Pace, Rack, Rare};
use super::table_rack;
use super::trips::{LIMIT_REACHED, OVERVOLTAGE};

const MAPS: [&str; 5] = ["standard", "sunspec", "victron", "pylontech", "own.yaml"];
/// A user's map that answers while its battery is stale, and names no value for that.
const OWN_MAP: &str = "when_stale: unavailable
registers:
  - { address: 0, field: charge_current_limit, type: u16, scale: 0.1 }
  - { address: 1, field: discharge_current_limit, type: u16, scale: 0.1 }
  - { address: 2, field: charge_allowed, type: u16 }
  - { address: 3, field: discharge_allowed, type: u16 }";
const HEATER_MAP: &str =
    "extends: standard\nholding_registers: [{ address: 2000, setpoint: heater }]";
/// The files that a config may name.
pub(super) const FILES: [(&str, &str); 3] =
    [("own.yaml", OWN_MAP), ("heater.yaml", HEATER_MAP), ("rack.dbc", dbc_rack::FILE)];
/// It has the racks that take commands by their coils, with eight coils each.
pub(super) const ARRAY: u8 = 200;
const CURVES: &str = "charge: { cell_voltage_max: [[3.4, 100], [3.55, 0]] }, \
    discharge: { cell_voltage_min: [[2.8, 0], [3.1, 100]] }";

pub(super) struct Bus {
    pub(super) interface: String,
    pub(super) make: &'static Make,
    /// An inverter then polls the racks that need it, once a second.
    pub(super) listens: bool,
    /// What its adapter's echo is worth.
    pub(super) proof: Proof,
    /// Its racks lose their power as the next command reaches the adapter.
    pub(super) dies_at_command: bool,
    /// The inverter asks twice in its next poll, and the gateway misses the second query.
    pub(super) asks_twice: bool,
    poll_ms: u32,
    /// In seconds. Without it, the default is 5, and grows with a slow cycle.
    pub(super) stale_after: Option<f64>,
    /// The seconds between two broadcasts.
    pub(super) cycle: u64,
    pub(super) rare: Option<Rare>,
    /// The period of the cyclic frame that its racks' contactors follow.
    pub(super) control_ms: Option<u32>,
    pub(super) is_unplugged: bool,
    /// Its DBC racks are known by a table instead, and speak J1939.
    pub(super) has_table: bool,
}

impl Bus {
    /// What `expect` and `without` call a frame.
    fn frame_key(&self, id: u32) -> String {
        match self.make.is_dbc() {
            true if self.has_table => format!("{:#X}", table_rack::j1939_id(id)),
            true => dbc_rack::message_name(id).to_owned(),
            false => format!("{id:#X}"),
        }
    }
}

/// What the config says of one rack.
pub(super) struct Settings {
    pub(super) name: String,
    pub(super) unit: u8,
    pub(super) map: &'static str,
    pub(super) limit: Option<f64>,
    /// With `derate`, its `recover` in seconds.
    pub(super) recover: Option<f64>,
    pub(super) stop_on: Option<&'static str>,
    pub(super) ignore: Option<&'static str>,
    pub(super) expect: Option<u32>,
    pub(super) without: Option<u32>,
    /// Its `dangerous_commands` has `wake`.
    pub(super) may_wake: bool,
}

#[derive(Clone)]
pub(super) struct Bank {
    pub(super) name: String,
    pub(super) unit: u8,
    pub(super) map: &'static str,
    /// Places in the site's racks.
    pub(super) members: Vec<usize>,
    pub(super) min_online: usize,
    pub(super) sums: bool,
    pub(super) excludes: bool,
    /// In V.
    pub(super) join_within: Option<f64>,
}

#[derive(Clone)]
pub(super) struct Unit {
    pub(super) id: u8,
    pub(super) name: String,
    pub(super) map: &'static str,
}

pub(super) struct Site {
    pub(super) buses: Vec<Bus>,
    pub(super) racks: Vec<Rack>,
    /// The controller obeys the first. The others are the same bank on other maps.
    pub(super) banks: Vec<Bank>,
    pub(super) keeps_state: bool,
    pub(super) random: Rng,
}

pub(super) fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Site {
    pub(super) fn draw(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let has_contactors = random.u8(..4) == 0;
        let is_high_voltage = has_contactors || random.u8(..3) == 0;
        let mut makes: Vec<_> =
            MAKES.iter().filter(|make| make.is_high_voltage == is_high_voltage).collect();
        if has_contactors {
            makes.extend([MAKES.iter().find(|make| make.is_dbc()).unwrap(); 8]);
        }
        let (mut buses, mut racks) = (Vec::<Bus>::new(), Vec::new());
        let mut make = pick(&mut random, &makes);
        for place in 0..random.usize(1..=4) {
            let is_alike = random.bool();
            if !(is_alike && make.has_addresses && random.bool()) || buses.is_empty() {
                make = if is_alike { make } else { pick(&mut random, &makes) };
                let stale_after = pick(&mut random, &[None, None, Some(4.0), Some(5.0)]);
                let may_be_slow = make.broadcasts && stale_after.is_none();
                let cycle = if may_be_slow { pick(&mut random, &[1, 1, 3, 5]) } else { 1 };
                let periods = [10, 50, 50, 100, 100, 100, 100, 100, 200, 200, 200, 500];
                let control_ms =
                    (has_contactors && make.is_dbc()).then(|| pick(&mut random, &periods));
                let may_listen = control_ms.is_none() && make.broadcasts || make.takes_commands();
                buses.push(Bus {
                    stale_after,
                    cycle,
                    rare: draw_rare(&mut random, make).filter(|_| cycle == 1),
                    control_ms,
                    is_unplugged: false,
                    has_table: make.is_dbc() && !has_contactors && !seed.is_multiple_of(3),
                    asks_twice: false,
                    interface: format!("can{}", buses.len()),
                    make,
                    proof: pick(&mut random, &DRIVERS),
                    dies_at_command: false,
                    listens: may_listen && random.u8(..4) == 0,
                    poll_ms: pick(&mut random, &[500, 1000]),
                });
            }
            let settings = Settings::draw(&mut random, place, make);
            let address = if make.has_addresses { place as u8 + 1 } else { 0 };
            let bus = buses.len() - 1;
            let mut rack = Rack::draw(&mut random, make, bus, address, settings);
            rack.rare = buses[bus].rare;
            rack.settings.expect = draw_expected(&mut random, &rack);
            if buses[bus].control_ms.is_some() {
                rack.contactor = Some(Contactor::new(random.bool()));
                (rack.settings.map, rack.settings.may_wake) = ("heater.yaml", true);
            }
            racks.push(rack);
        }
        let banks = draw_banks(&mut random, racks.len());
        let keeps_state = random.bool();
        Self { buses, racks, banks, keeps_state, random }
    }

    /// The racks, and then the banks.
    pub(super) fn units(&self) -> impl DoubleEndedIterator<Item = Unit> {
        let racks = self.racks.iter().map(|rack| &rack.settings);
        let racks = racks.map(|own| Unit { id: own.unit, name: own.name.clone(), map: own.map });
        racks.chain(self.banks.iter().map(|own| Unit {
            id: own.unit,
            name: own.name.clone(),
            map: own.map,
        }))
    }

    pub(super) fn swap_interfaces(&mut self, one: usize, other: usize) {
        let [one, other] = self.buses.get_disjoint_mut([one, other]).unwrap();
        std::mem::swap(&mut one.interface, &mut other.interface);
        std::mem::swap(&mut one.proof, &mut other.proof);
    }

    /// The array, the banks and then the racks that have the coils of `standard`.
    pub(super) fn units_with_coils(&self) -> Vec<u8> {
        let units = self.units().rev().filter(|unit| has_coils(unit.map)).map(|unit| unit.id);
        let array = (self.racks_of(ARRAY).len() > 1).then_some(ARRAY);
        array.into_iter().chain(units).collect()
    }

    /// The places of the racks that a write to `unit` is for.
    pub(super) fn racks_of(&self, unit: u8) -> Vec<usize> {
        let is_it = |place: &usize| {
            let Rack { settings, make, contactor, .. } = &self.racks[*place];
            let takes_commands = make.takes_commands() || contactor.is_some();
            settings.unit == unit
                || unit == ARRAY && takes_commands && has_coils(settings.map)
                || self.banks.iter().any(|bank| bank.unit == unit && bank.members.contains(place))
        };
        (0..self.racks.len()).filter(is_it).collect()
    }

    pub(super) fn config(&self) -> String {
        let mut text = "modbus: { listen: 127.0.0.1:0, allow_writes: [127.0.0.1] }\n".to_owned();
        text += if self.keeps_state { "state_dir: state\nbuses:\n" } else { "buses:\n" };
        for (place, bus) in self.buses.iter().enumerate() {
            let Bus { interface, make, listens, poll_ms, stale_after, .. } = bus;
            let mode = if *listens { "listen" } else { "poll" };
            let stale_after =
                stale_after.map(|own| format!("stale_after: {own}s, ")).unwrap_or_default();
            let (protocol, dbc) = match make.is_dbc() {
                true if bus.has_table => ("custom", table_rack::bus_keys(bus)),
                true => (make.protocol, dbc_rack::bus_keys(bus)),
                false => (make.protocol, String::new()),
            };
            let _ = writeln!(
                text,
                "- {{ interface: {interface}, protocol: '{protocol}', mode: {mode}, poll_interval: {poll_ms}ms, {stale_after}{dbc}batteries: ["
            );
            for rack in self.racks.iter().filter(|rack| rack.bus == place) {
                let _ = writeln!(
                    text,
                    "    {{ address: {}, {} }},",
                    rack.address,
                    rack.settings.keys(bus)
                );
            }
            text += "  ] }\n";
        }
        text += if self.banks.is_empty() { "" } else { "banks:\n" };
        for Bank { name, unit, map, members, min_online, sums, excludes, join_within } in
            &self.banks
        {
            let join_within = join_within.map(|volts| format!(", join_within: {volts}"));
            let members: Vec<_> =
                members.iter().map(|at| self.racks[*at].settings.name.as_str()).collect();
            let _ = writeln!(
                text,
                "- {{ name: {name}, unit: {unit}, map: {map}, members: [{}], min_online: {min_online}, current_limit: {}, on_forbidden: {}{} }}",
                members.join(", "),
                if *sums { "sum" } else { "lowest" },
                if *excludes { "exclude" } else { "stop" },
                join_within.unwrap_or_default(),
            );
        }
        let names =
            self.racks_of(ARRAY).into_iter().map(|at| self.racks[at].settings.name.as_str());
        if let names @ [_, _, ..] = &Vec::from_iter(names)[..] {
            let names = names.join(", ");
            let _ = writeln!(text, "arrays: [{{ unit: {ARRAY}, members: [{names}], stride: 8 }}]");
        }
        text
    }
}

fn has_coils(map: &str) -> bool {
    ["standard", "heater.yaml"].contains(&map)
}

fn draw_rare(random: &mut Rng, make: &Make) -> Option<Rare> {
    let id = pick(random, &[make.protections, make.protections, make.permission, make.name]);
    let id = id.filter(|_| make.broadcasts && random.bool())?;
    let pace = match pick(random, &[5, 8, 8, 20, 60, 0, 0]) {
        _ if make.name == Some(id) => Pace::Every(10),
        0 if make.optional.contains(&id) => Pace::OnOccasion,
        seconds => Pace::Every(seconds.max(5)),
    };
    Some(Rare { id, pace, is_in_config: make.is_dbc() && random.bool() })
}

/// A frame that the rack sends at a steady pace, and that only some of its kind do.
fn draw_expected(random: &mut Rng, rack: &Rack) -> Option<u32> {
    let id = pick(random, &[rack.permission, rack.make.protections, None, None, None])?;
    let is_steady = rack.rare.is_none_or(|rare| rare.id != id || rare.pace != Pace::OnOccasion);
    (rack.make.optional.contains(&id) && id != JK_ALARMS && is_steady).then_some(id)
}

fn draw_banks(random: &mut Rng, racks: usize) -> Vec<Bank> {
    let bank = Bank {
        name: String::new(),
        unit: 0,
        map: "",
        members: (0..racks).collect(),
        min_online: random.usize(1..=racks).min(random.usize(1..=racks + 1)),
        sums: random.u8(..4) == 0,
        excludes: random.bool(),
        join_within: random.bool().then_some(8.0),
    };
    let mut maps = MAPS;
    random.shuffle(&mut maps);
    let on_map = |(unit, map)| Bank { name: format!("bank-{unit}"), unit, map, ..bank.clone() };
    (100..).zip(maps).take(pick(random, &[0, 1, 1, 2, 2, 4])).map(on_map).collect()
}

impl Settings {
    fn draw(random: &mut Rng, place: usize, make: &Make) -> Self {
        let trips = make.trips();
        let named = random.choice(trips).unwrap_or(OVERVOLTAGE);
        let (stop_on, ignore) = match random.u8(..8) {
            0 if named.is_condition() => (Some(named.name), None),
            // RV-C withdraws the permission with it, which nothing can ignore.
            1 if named != LIMIT_REACHED => (None, Some(named.name)),
            _ => (None, None),
        };
        let is_limited = !make.gives_limit(1) || random.u8(..5) == 0;
        Self {
            name: format!("rack-{}", char::from(b'a' + place as u8)),
            unit: place as u8 + 1,
            map: pick(random, &MAPS),
            limit: is_limited.then(|| Rack::draw_limit(random, make)),
            recover: pick(random, &[None, None, None, Some(0.0), Some(5.0), Some(5.0), Some(10.0)])
                .filter(|_| !make.has_instances()),
            stop_on,
            ignore,
            expect: None,
            without: None,
            may_wake: false,
        }
    }

    fn keys(&self, bus: &Bus) -> String {
        let Self { name, unit, map, limit, recover, stop_on, ignore, expect, without, may_wake } =
            self;
        let frame = |id: u32| bus.frame_key(id);
        let optional = [
            limit.map(|limit| {
                format!(", limits: {{ charge_current: {limit}, discharge_current: {limit} }}")
            }),
            recover.map(|recover| format!(", derate: {{ {CURVES}, recover: {recover}s }}")),
            stop_on.map(|name| format!(", stop_on: [{name}]")),
            ignore.map(|name| format!(", ignore: [{name}]")),
            expect.map(|id| format!(", expect: [{}]", frame(id))),
            without.map(|id| format!(", without: [{}]", frame(id))),
            may_wake.then(|| ", dangerous_commands: [wake]".to_owned()),
        ];
        format!(
            "name: {name}, unit: {unit}, map: {map}{}",
            String::from_iter(optional.into_iter().flatten())
        )
    }
}
