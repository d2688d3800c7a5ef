//! What happens to a site, and when.

use codec::Frame;
use fastrand::Rng;

use super::plan::{Site, pick};
use super::rack::{OVERVOLTAGE, Power, RELAY, Rack, TRIPS, Trip, UNDERVOLTAGE, USUAL_CELLS};
use super::wire::World;

/// In seconds. The troubles are over by then, and the calm after them lets every limit return.
pub(super) const TROUBLES_END: f64 = 120.0;

const COUNTS_TO_BE_KNOWN: u32 = 16;

/// Something that happens to a rack. Most of it lasts until its opposite happens.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Power(Power),
    Trip(Option<Trip>),
    /// A trip that is pushed, and is over before the next poll.
    FleetingTrip(Trip),
    Freezes(bool),
    Forbids([bool; 2]),
    Limits([f64; 2]),
    Cells([f64; 2]),
    /// Full, or empty.
    AtEnd([bool; 2]),
    StopsSending(Option<FrameId>),
    LosesFrames(bool),
    AnswersLate(f64),
    StrayPermission,
    /// The counters start again from this many kWh: a reset, a wrap, or a new board.
    CountersJump(f64),
    CountersSendGarbage(bool),
    /// In the config, which the next reload reads.
    ConfiguredLimit(f64),
}

#[derive(Clone, Copy)]
pub(super) struct FrameId(u32);

impl std::fmt::Debug for FrameId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#X}", self.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Happening {
    Rack(usize, Change),
    /// Two buses' cables change adapters, and the config is edited to match, and reloaded.
    Swap(usize, usize),
    LastBankLosesMember,
    Reload,
    /// With the seconds for which the gateway is down.
    Restart(f64),
    /// In every cycle, a PLC makes these writes to a unit's coils.
    HoldsCoils(u8, &'static [u8]),
    /// Whether the bus at this place loses its power as a command reaches its adapter.
    DiesAtCommand(usize, bool),
    /// A client that may not write tries every command on every unit, over and over.
    Flood,
}

/// By time in seconds, the latest first.
pub(super) fn draw(site: &mut Site) -> Vec<(f64, Happening)> {
    let (mut random, mut all) = (site.random.fork(), Vec::new());
    let swap = (site.buses.len() > 1 && random.u8(..4) == 0).then(|| 20.0 + 60.0 * random.f64());
    for (place, rack) in site.racks.iter().enumerate() {
        for kind in [power, condition, cable] {
            // Some troubles are there before the gateway starts.
            let mut start = (-30.0 + 200.0 * random.f64()).max(0.0);
            while start < TROUBLES_END - 10.0 {
                let lasts =
                    pick(&mut random, &[1.0, 3.0, 12.0, 25.0, 40.0_f64]).min(TROUBLES_END - start);
                let changes = kind(&mut random, rack, lasts);
                all.extend(
                    changes
                        .into_iter()
                        .map(|(after, change)| (start + after, Happening::Rack(place, change))),
                );
                start += lasts + 5.0 + 100.0 * random.f64();
            }
        }
    }
    let when = |random: &mut Rng| TROUBLES_END * random.f64();
    for _ in 0..random.u8(..3) {
        let (at, rack) = (when(&mut random), random.usize(..site.racks.len()));
        match random.u8(..4) {
            0 => {
                let limit = Rack::draw_limit(&mut random, site.racks[rack].make);
                all.push((at, Happening::Rack(rack, Change::ConfiguredLimit(limit))));
            }
            1 => all.push((at, Happening::LastBankLosesMember)),
            _ => {}
        }
        all.push((at, Happening::Reload));
    }
    for _ in 0..if site.keeps_state { random.u8(..3) } else { 0 } {
        all.push((when(&mut random), Happening::Restart(pick(&mut random, &[0.5, 8.0]))));
    }
    if random.u8(..3) == 0 || site.racks[0].make.takes_commands() {
        all.extend(cyclic_writer(&mut random, site));
    }
    if random.u8(..12) == 0 {
        all.push((TROUBLES_END, Happening::Flood));
    }
    if let Some(at) = swap {
        add_swap(&mut all, site, at);
    }
    all.sort_by(|one, other| one.0.total_cmp(&other.0));
    all.reverse();
    all
}

/// The racks of the first two buses are off while their cables are changed.
fn add_swap(all: &mut Vec<(f64, Happening)>, site: &Site, at: f64) {
    for place in (0..site.racks.len()).filter(|place| site.racks[*place].bus < 2) {
        all.retain(|(_, happening)| !matches!(happening, Happening::Rack(own, Change::Power(_)) if *own == place));
        all.push((at, Happening::Rack(place, Change::Power(Power::Off))));
        all.push((at + 15.0, Happening::Rack(place, Change::Power(Power::Running))));
    }
    all.retain(|(_, happening)| !matches!(happening, Happening::DiesAtCommand(..2, _)));
    all.push((at + 14.0, Happening::Swap(0, 1)));
}

fn cyclic_writer(random: &mut Rng, site: &Site) -> Vec<(f64, Happening)> {
    const WAKE: u8 = 0b1;
    const SLEEP: u8 = 0b10;
    const CHARGE: u8 = 0b100;
    const ACKNOWLEDGE: u8 = 0b100_0000;
    let Some(unit) = site.unit_with_coils() else { return Vec::new() };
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

/// The changes of one trouble, each with its time from the trouble's start.
type Changes = Vec<(f64, Change)>;

fn power(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let steps = match random.u8(..5) {
        0 | 1 if rack.make.sleep.is_some() => vec![(0.0, Power::Asleep)],
        2 => vec![(0.0, Power::Starting)],
        3 => vec![(0.0, Power::Off), ((lasts - 3.0).max(0.0), Power::Starting)],
        _ => vec![(0.0, Power::Off)],
    };
    let steps = steps.into_iter().chain([(lasts, Power::Running)]);
    steps.map(|(after, power)| (after, Change::Power(power))).collect()
}

fn condition(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let (side, can_trip) = (random.bool(), rack.make.protections.is_some());
    let [highest, lowest] = USUAL_CELLS;
    let forbids = (Change::Forbids([side, !side]), Change::Forbids([false; 2]));
    let trips = |trip| (Change::Trip(Some(trip)), Change::Trip(None));
    let cells = |cells| (Change::Cells(cells), Change::Cells(USUAL_CELLS));
    let lowered = Change::Limits(rack.limits.map(|limit| limit / 5.0));
    let pairs = match random.u8(..9) {
        0 if can_trip => vec![trips(pick(random, rack.make.trips()))],
        1 if can_trip => vec![trips(pick(random, rack.make.trips())), forbids],
        2 if rack.make.reports_relay => vec![trips(RELAY)],
        3 | 4 if can_trip => vec![
            trips(if side { OVERVOLTAGE } else { UNDERVOLTAGE }),
            cells(if side { [3.66, lowest] } else { [highest, 2.7] }),
            (Change::AtEnd([side, !side]), Change::AtEnd([false; 2])),
        ],
        8 if rack.pushes.is_some() => {
            return vec![(0.0, Change::FleetingTrip(pick(random, &TRIPS)))];
        }
        5 => vec![(lowered, Change::Limits(rack.limits))],
        6 | 7 => vec![cells([pick(random, &[3.475, 3.545, 3.64]), pick(random, &[lowest, 2.95])])],
        _ if rack.make.can_forbid() => vec![forbids],
        _ => Vec::new(),
    };
    pairs.into_iter().flat_map(|(begins, ends)| [(0.0, begins), (lasts, ends)]).collect()
}

fn cable(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let make = rack.make;
    // An RV-C battery need not send its limit, so the checkers could not say whether it is missed.
    let limits = make.limits.filter(|_| !make.has_instances());
    let ids = [limits, rack.permission, make.protections, make.extremes, make.soc];
    let ids: Vec<_> = ids.into_iter().flatten().map(FrameId).collect();
    let during = |begins, ends| vec![(0.0, begins), (lasts, ends)];
    match random.u8(..9) {
        0 | 1 if make.protocol == "sma-lv" => vec![(0.0, Change::StrayPermission)],
        2 | 3 if rack.counters.is_some() => {
            vec![(0.0, Change::CountersJump(pick(random, &[0.0, 90_000.0])))]
        }
        4 if rack.counters.is_some() => {
            during(Change::CountersSendGarbage(true), Change::CountersSendGarbage(false))
        }
        2..=4 if make.life_counter.is_some() => {
            // A shorter stand would pass for a slow step of the counter.
            vec![(0.0, Change::Freezes(true)), (lasts.max(4.5), Change::Freezes(false))]
        }
        5 => during(Change::LosesFrames(true), Change::LosesFrames(false)),
        6 => during(Change::AnswersLate(pick(random, &[0.06, 0.2])), Change::AnswersLate(0.0)),
        _ => during(Change::StopsSending(Some(pick(random, &ids))), Change::StopsSending(None)),
    }
}

impl World {
    pub(super) fn change(&mut self, place: usize, change: Change) {
        let rack = &mut self.site.racks[place];
        let may_be_unheard = std::mem::take(&mut rack.unchanged_for) < 6.0;
        match change {
            Change::Power(power) => {
                // The gateway forgets a device that falls silent before it was ever served.
                let may_be_unserved = rack.cable.delivered.values().all(|count| *count <= 3);
                if power == Power::Off && rack.make.has_instances() && may_be_unserved {
                    rack.cable.delivered.clear();
                }
                (rack.power, rack.frozen, rack.cable.steady_counts) = (power, None, 0)
            }
            Change::Trip(trip) => (rack.trip, rack.to_push) = (trip, rack.pushes.and(Some(trip))),
            Change::FleetingTrip(trip) => {
                (rack.to_push, rack.unsettled_for) = (Some(Some(trip)), 1.5)
            }
            // The gateway can tell only once it has seen the life counter count.
            Change::Freezes(true) if rack.cable.steady_counts < COUNTS_TO_BE_KNOWN => {}
            // The checkers would not know that its frames go on carrying the trip.
            Change::Freezes(true) if rack.trip.is_some() => {}
            Change::Freezes(true) => rack.freeze(),
            Change::Freezes(false) => (rack.frozen, rack.cable.steady_counts) = (None, 0),
            Change::Forbids(forbids) => rack.forbids = forbids,
            Change::Limits(limits) => rack.limits = limits,
            Change::Cells(cells) => rack.cells = cells,
            Change::AtEnd(is_at_end) => rack.is_at_end = is_at_end,
            Change::StopsSending(id) => rack.cable.muted = id.map(|id| id.0),
            Change::LosesFrames(is_lossy) => rack.cable.is_lossy = is_lossy,
            Change::AnswersLate(delay) => rack.cable.delay = delay,
            // The checkers cannot say what a new limit makes of an answer that is out of date.
            Change::ConfiguredLimit(_) if may_be_unheard || rack.power != Power::Running => {}
            Change::ConfiguredLimit(limit) => rack.settings.limit = Some(limit),
            // Two strays within a minute would be a frame that the battery sends.
            Change::StrayPermission if !std::mem::replace(&mut self.had_stray, true) => {
                rack.unsettled_for = 11.0;
                self.strays.push((rack.bus, Frame::parse("35C#C000").unwrap()));
            }
            Change::StrayPermission => {}
            Change::CountersJump(kwh) => {
                let counters = rack.counters.as_mut().unwrap();
                (counters.offset, counters.jumps) =
                    (rack.kwh.map(|own| kwh - own), counters.jumps + 1);
            }
            Change::CountersSendGarbage(is_garbage) => {
                let counters = rack.counters.as_mut().unwrap();
                (counters.is_garbage, counters.jumps) = (is_garbage, counters.jumps + 1);
            }
        }
    }
}
