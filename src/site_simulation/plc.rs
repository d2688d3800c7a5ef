//! The writes of a PLC, and the troubles that meet them.

use fastrand::Rng;

use super::changes::Change;
use super::plan::{ARRAY, Site, pick};
use super::rack::Power;
use super::troubles::{Happening, TROUBLES_END};
use can_poller::transport::Proof;

pub(super) const WAKE: u8 = 0b1;
pub(super) const SLEEP: u8 = 0b10;
const CHARGE: u8 = 0b100;
pub(super) const ACKNOWLEDGE: u8 = 0b100_0000;
/// In seconds: by then every rack is back, and the PLC starts the site.
pub(super) const START_UP: f64 = TROUBLES_END + 28.0;

#[derive(Clone, Copy, Debug)]
pub(super) enum Ask {
    /// The seven coils of `standard`, from the lowest bit. Each member of an array gets them.
    Coils(u8),
    /// In W.
    Heat(u16),
}

impl Ask {
    pub(super) fn request(self, site: &Site, unit: u8) -> Vec<u8> {
        match self {
            Self::Coils(coils) if unit == ARRAY => {
                let count = site.racks_of(unit).len();
                [vec![15, 0, 0, 0, 8 * count as u8, count as u8], vec![coils; count]].concat()
            }
            Self::Coils(coils) => vec![15, 0, 0, 0, 7, 1, coils],
            Self::Heat(watts) => [&[6, 0x07, 0xD0][..], &watts.to_be_bytes()].concat(),
        }
    }

    pub(super) fn coils(self) -> u8 {
        if let Self::Coils(coils) = self { coils } else { 0 }
    }
}

type Happenings = Vec<(f64, Happening)>;

pub(super) fn cyclic_writer(random: &mut Rng, site: &Site) -> Happenings {
    let Some(unit) = random.choice(site.units_with_coils()) else { return Vec::new() };
    let fight = &[WAKE, SLEEP, WAKE, SLEEP, CHARGE][..];
    let writes = pick(
        random,
        &[&[WAKE], &[SLEEP], &[WAKE | SLEEP], &[CHARGE], &[ACKNOWLEDGE], fight, fight],
    );
    let (start, lasts) = (80.0 * random.f64(), 30.0 * random.f64());
    // It wakes what it has put to sleep.
    let mut all: Vec<_> = [(0.0, writes), (lasts, &[WAKE]), (lasts + 4.0, &[])]
        .map(|(after, writes)| (start + after, Happening::HoldsCoils(unit, writes)))
        .into();
    if random.bool() {
        let (bus, end) = (random.usize(..site.buses.len()), start + lasts + 8.0);
        all.push((start + lasts * random.f64(), Happening::DiesAtCommand(bus, true)));
        all.push((end, Happening::DiesAtCommand(bus, false)));
        let racks = (0..site.racks.len()).filter(|place| site.racks[*place].bus == bus);
        all.extend(racks.map(|place| (end, Happening::Rack(place, Change::Power(Power::Running)))));
    }
    all
}

/// With a `sleep` and a `wake` waiting in the controller's socket.
pub(super) fn stall(random: &mut Rng, site: &Site) -> (f64, Happening) {
    let (at, seconds) = (110.0 * random.f64(), pick(random, &[0.5, 1.05, 1.5, 3.0, 8.0]));
    let unit = random.choice(site.units_with_coils()).filter(|_| seconds > 1.0 && random.bool());
    (at, Happening::Stall(seconds, unit))
}

/// For a site with contactors. The rack at the place `low` may start at another voltage.
pub(super) fn operator(random: &mut Rng, site: &Site, low: usize) -> Happenings {
    let has_contactor = |place: &usize| site.racks[*place].contactor.is_some();
    let racks = Vec::from_iter((0..site.racks.len()).filter(has_contactor));
    let units = site.units_with_coils();
    let (mut all, mut at) = (Vec::new(), 4.0 * random.f64());
    while at < TROUBLES_END && !racks.is_empty() {
        let (unit, rack) = (pick(random, &units), site.racks[pick(random, &racks)].settings.unit);
        let write = match random.u8(..12) {
            0 => Happening::Writes(unit, Ask::Coils(pick(random, &[SLEEP, SLEEP | WAKE]))),
            1 | 2 => Happening::Writes(rack, Ask::Heat(pick(random, &[0, 500, 2000, 2010]))),
            3..=5 => Happening::Writes(rack, Ask::Coils(WAKE)),
            _ => Happening::Writes(unit, Ask::Coils(WAKE)),
        };
        all.push((at, write));
        at += 7.0 * random.f64();
    }
    for _ in 0..racks.len().min(2) * 2 {
        let (at, place) = (105.0 * random.f64(), pick(random, &racks));
        let (lasts, [begins, ends]) = trouble(random, site, place);
        all.extend([(at, begins), (at + lasts, ends)]);
    }
    if !racks.is_empty() && random.bool() {
        let (usual, end) = (site.racks[low].usual_voltage, 10.0 + 60.0 * random.f64());
        all.push((0.0, Happening::Rack(low, Change::Voltage(0.875 * usual))));
        all.push((end, Happening::Rack(low, Change::Voltage(usual))));
    }
    let start_up = units.into_iter().filter(|_| !racks.is_empty());
    all.extend(start_up.map(|unit| (START_UP, Happening::Writes(unit, Ask::Coils(WAKE)))));
    all
}

/// How long it lasts, and how it begins and ends.
fn trouble(random: &mut Rng, site: &Site, place: usize) -> (f64, [Happening; 2]) {
    let bus = site.racks[place].bus;
    let during = |happening: &dyn Fn(bool) -> Happening| [true, false].map(happening);
    // The manual says that such a driver hides a cable that is pulled only briefly.
    let pulled = if site.buses[bus].proof == Proof::Echo { pick(random, &[2.0, 9.0]) } else { 9.0 };
    match random.u8(..7) {
        0 => (pick(random, &[1.0, 6.0]), during(&Happening::ControllerDies)),
        1 => (1.0, during(&|is_on| Happening::Unplugged(bus, is_on))),
        2 | 3 => (pulled, during(&|is_on| Happening::CablePulled(bus, is_on))),
        4 => (4.0, during(&|is_on| Happening::ForbidsWake(place, is_on))),
        5 => (2.0, during(&|is_on| Happening::Listens(bus, is_on))),
        _ => (0.0, [Happening::Reload, Happening::ReloadsEveryRequest]),
    }
}
