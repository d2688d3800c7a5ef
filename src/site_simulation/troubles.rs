//! What happens to a site, and when.

use fastrand::Rng;

use super::changes::{Change, FrameId};
use super::plan::{Site, pick};
use super::plc::{self, Ask};
use super::rack::{Pace, Power, Rack, USUAL_CELLS};
use super::trips::{COMMON, OVERVOLTAGE, RELAY, UNDERVOLTAGE};

/// In seconds. The troubles are over by then, and the calm after them lets every limit return.
pub(super) const TROUBLES_END: f64 = 120.0;

#[derive(Clone, Copy, Debug)]
pub(super) enum Happening {
    Rack(usize, Change),
    /// Two buses' cables change adapters, and the config is edited to match, and reloaded.
    Swap(usize, usize),
    LastBankLosesMember,
    Reload,
    /// With the seconds for which the gateway is down.
    Restart(f64),
    /// The gateway has no time to save anything more.
    Kill(f64),
    /// In every cycle, a PLC makes these writes to a unit's coils.
    HoldsCoils(u8, &'static [u8]),
    /// Whether the bus at this place loses its power as a command reaches its adapter.
    DiesAtCommand(usize, bool),
    /// A client that may not write tries every command on every unit, over and over.
    Flood,
    Writes(u8, Ask),
    /// The process stands still for so many seconds, perhaps with writes to this unit waiting.
    Stall(f64, Option<u8>),
    ControllerDies(bool),
    /// The adapter of the bus at this place.
    Unplugged(usize, bool),
    CablePulled(usize, bool),
    /// By a reload, while a `wake` for the rack at this place waits behind a setpoint.
    ForbidsWake(usize, bool),
    /// By a reload.
    Listens(usize, bool),
    /// With another period, which starts each such bus afresh.
    ReloadsEveryRequest,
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
                let limit = pick(&mut random, &[limit, limit, limit, 0.0]);
                all.push((at, Happening::Rack(rack, Change::ConfiguredLimit(limit))));
            }
            1 => all.push((at, Happening::LastBankLosesMember)),
            _ => {}
        }
        all.push((at, Happening::Reload));
    }
    for _ in 0..random.u8(..3) {
        let downtime = pick(&mut random, &[0.5, 8.0]);
        let end = pick(&mut random, &[Happening::Restart(downtime), Happening::Kill(downtime)]);
        all.push((when(&mut random), end));
    }
    let place = random.usize(..site.racks.len());
    all.extend(plc::operator(&mut random, site, place));
    for _ in 0..pick(&mut random, &[0, 0, 1, 2]) {
        all.push(plc::stall(&mut random, site));
    }
    if random.u8(..3) == 0 {
        let at = 80.0 * random.f64();
        let changes = compound(&mut random, site, place).into_iter();
        all.extend(changes.map(|(after, change)| (at + after, Happening::Rack(place, change))));
        let upset = [Happening::Reload, Happening::Restart(0.5), Happening::Kill(0.5)];
        all.push((at + 6.0 + 20.0 * random.f64(), pick(&mut random, &upset)));
    }
    if random.u8(..8) == 0 {
        all.extend(frame_lost_for_good(&mut random, site));
    }
    if random.u8(..3) == 0 || site.racks[0].make.takes_commands() {
        all.extend(plc::cyclic_writer(&mut random, site));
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
    let is_at_an_adapter = |happening: &Happening| {
        use Happening::*;
        matches!(happening, DiesAtCommand(..2, _) | Unplugged(..2, _) | CablePulled(..2, _))
    };
    all.retain(|(_, happening)| !is_at_an_adapter(happening));
    all.push((at + 14.0, Happening::Swap(0, 1)));
}

/// Bad news, and then the silence that could hide it. The gateway is upset in the midst of that.
fn compound(random: &mut Rng, site: &Site, place: usize) -> Changes {
    let (rack, make) = (&site.racks[place], site.racks[place].make);
    let off = (Change::Power(Power::Off), Change::Power(Power::Running));
    let mutes =
        |id: Option<u32>| (Change::StopsSending(id.map(FrameId)), Change::StopsSending(None));
    let trips = |trip| (Change::Trip(Some(trip)), Change::Trip(None));
    let (news, silence) = match (random.u8(..5), random.choice(make.trips())) {
        (0 | 1, _) if make.life_counter.is_some() => {
            let freezes = [(0.0, Change::Freezes(true)), (35.0, Change::Freezes(false))];
            let restarts = [(8.0, off.0), (pick(random, &[9.0, 16.0, 24.0]), off.1)];
            return [freezes, restarts].concat();
        }
        (2, _) if make.trips().contains(&RELAY) => (trips(RELAY), off),
        (0 | 2, _) if rack.permission.is_some() => {
            let forbids = (Change::Forbids([true, false]), Change::Forbids([false; 2]));
            (forbids, mutes(rack.permission))
        }
        (..4, Some(trip)) => (trips(trip), mutes(make.protections)),
        _ => {
            let voltage = rack.usual_voltage;
            let apart = (Change::Voltage(voltage * 0.875), Change::Voltage(voltage));
            (apart, pick(random, &[off, mutes(Some(make.voltage))]))
        }
    };
    vec![(0.0, news.0), (6.0, silence.0), (30.0, news.1), (35.0, silence.1)]
}

/// The user takes the log's advice. The frame may come back all the same.
fn frame_lost_for_good(random: &mut Rng, site: &Site) -> Vec<(f64, Happening)> {
    let (at, place) = (80.0 * random.f64(), random.usize(..site.racks.len()));
    let rack = &site.racks[place];
    let id = pick(random, &[rack.make.protections, rack.permission]);
    let Some(id) = id.filter(|id| rack.make.limits != Some(*id)).map(FrameId) else {
        return Vec::new();
    };
    vec![
        (at, Happening::Rack(place, Change::StopsSending(Some(id)))),
        (at + 12.0, Happening::Rack(place, Change::Without(id))),
        (at + 12.0, Happening::Reload),
        (at + 35.0, Happening::Rack(place, Change::StopsSending(None))),
    ]
}

/// The changes of one trouble, each with its time from the trouble's start.
type Changes = Vec<(f64, Change)>;

fn power(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let steps = match random.u8(..5) {
        0 if rack.make.says_starting && random.bool() => vec![(0.0, Power::Preparing)],
        0 | 1 if rack.make.says_asleep => vec![(0.0, Power::Asleep)],
        2 | 3 if rack.make.is_dbc() => vec![(0.0, Power::Off), (lasts / 2.0, Power::Preparing)],
        2 => vec![(0.0, Power::Starting)],
        3 => vec![(0.0, Power::Off), ((lasts - 3.0).max(0.0), Power::Starting)],
        _ => vec![(0.0, Power::Off)],
    };
    let steps = steps.into_iter().chain([(lasts, Power::Running)]);
    steps.map(|(after, power)| (after, Change::Power(power))).collect()
}

fn condition(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let (side, make, limits) = (random.bool(), rack.make, rack.state.limits);
    let [highest, lowest] = USUAL_CELLS;
    let forbids = (Change::Forbids([side, !side]), Change::Forbids([false; 2]));
    let trips = |trip| (Change::Trip(Some(trip)), Change::Trip(None));
    let cells = |cells| (Change::Cells(cells), Change::Cells(USUAL_CELLS));
    let limited = |lower| (Change::Limits(lower), Change::Limits(limits));
    let pairs = match (random.u8(..12), random.choice(make.trips())) {
        (0 | 9, Some(trip)) => vec![trips(trip)],
        (1, Some(trip)) => vec![trips(trip), forbids],
        (2, _) if make.trips().contains(&RELAY) => vec![trips(RELAY)],
        (3 | 4, Some(_)) => vec![
            trips(if side { OVERVOLTAGE } else { UNDERVOLTAGE }),
            cells(if side { [3.66, lowest] } else { [highest, 2.7] }),
            (Change::AtEnd([side, !side]), Change::AtEnd([false; 2])),
        ],
        (8, _) if rack.pushes.is_some() => {
            return vec![(0.0, Change::FleetingTrip(pick(random, &COMMON)))];
        }
        (5, _) => vec![limited(limits.map(|limit| limit / 5.0))],
        (6 | 7, _) => {
            vec![cells([pick(random, &[3.475, 3.545, 3.64]), pick(random, &[lowest, 2.95])])]
        }
        (10, _) if make.takes_commands() && side => {
            vec![(Change::WantsNoVoltage(true), Change::WantsNoVoltage(false))]
        }
        (10, _) => vec![limited(if side { [0.0, limits[1]] } else { [limits[0], 0.0] })],
        _ if make.can_forbid() => vec![forbids],
        _ => Vec::new(),
    };
    pairs.into_iter().flat_map(|(begins, ends)| [(0.0, begins), (lasts, ends)]).collect()
}

fn cable(random: &mut Rng, rack: &Rack, lasts: f64) -> Changes {
    let make = rack.make;
    let others = [Some(make.voltage), make.extremes, make.soc].into_iter().flatten();
    let ids: Vec<_> = make.stopping_frames().into_iter().chain(others).map(FrameId).collect();
    let during = |begins, ends| vec![(0.0, begins), (lasts, ends)];
    let while_on = |change: fn(bool) -> Change| during(change(true), change(false));
    let twice = |change| vec![(0.0, change), (lasts.min(12.0), change)];
    match (random.u8(..12), rack.rare.map(|rare| rare.pace)) {
        (0 | 1, _) if make.protocol == "sma-lv" => twice(Change::StrayPermission),
        (0, _) if make.is_dbc() => while_on(Change::SpoilsChecksum),
        (0 | 1, _) if !make.broadcasts => while_on(Change::HasTwin),
        (2 | 3, _) if rack.counters.is_some() => {
            vec![(0.0, Change::CountersJump(pick(random, &[0.0, 90_000.0])))]
        }
        (4, _) if rack.counters.is_some() => while_on(Change::CountersSendGarbage),
        (2..=4, _) if make.life_counter.is_some() => while_on(Change::Freezes),
        (2, _) if make.takes_commands() => while_on(Change::Chatters),
        (3 | 4, _) if make.takes_commands() => vec![(0.0, Change::IsAskedTwice)],
        (5, _) => while_on(Change::LosesFrames),
        (6, _) => during(Change::AnswersLate(pick(random, &[0.06, 0.2])), Change::AnswersLate(0.0)),
        (7..=9, Some(Pace::OnOccasion)) => twice(Change::IsAskedForRareFrame),
        (7 | 8, Some(Pace::Every(_))) => while_on(Change::Hurries),
        _ => during(Change::StopsSending(Some(pick(random, &ids))), Change::StopsSending(None)),
    }
}
