//! Every frame that the gateway sends is a query, or a command whose write is under way. A write
//! that succeeds has reached its battery, and no battery gets more than its share.

use std::collections::HashMap;

use can_poller::transport::Proof;
use codec::{Frame, FrameKind};

use super::{Coverage, Finding};
use crate::site_simulation::dbc_rack::CONTROL;
use crate::site_simulation::plan::Site;
use crate::site_simulation::plc::{Ask, SLEEP};
use crate::site_simulation::wire::World;

const BURST: f64 = 10.0;
const PER_SECOND: f64 = 2.0;
const NOT_SENT: u8 = 4;
const BUSY: u8 = 6;

#[derive(Clone, Copy)]
pub(in crate::site_simulation) struct Write {
    pub(in crate::site_simulation) unit: u8,
    pub(in crate::site_simulation) ask: Ask,
    pub(in crate::site_simulation) began: f64,
    /// It has waited through a stall.
    pub(in crate::site_simulation) is_old: bool,
    /// The error is the exception's code.
    pub(in crate::site_simulation) result: Result<(), u8>,
}

/// A frame that a write stands for.
struct Command {
    rack: usize,
    bus: usize,
    frame: String,
}

#[derive(Default)]
pub(super) struct Wire {
    /// By rack: the last command that has reached it.
    last_told: HashMap<usize, String>,
    /// By rack: when each command has.
    times: HashMap<usize, Vec<f64>>,
}

impl Wire {
    pub(super) fn forget(&mut self, is_affected: impl Fn(usize) -> bool) {
        self.last_told.retain(|rack, _| !is_affected(*rack));
        self.times.retain(|rack, _| !is_affected(*rack));
    }

    pub(super) fn check(
        &mut self,
        world: &mut World,
        write: Option<Write>,
        now: f64,
        coverage: &mut Coverage,
    ) -> Result<(), Finding> {
        let (site, sent) = (&world.site, std::mem::take(&mut world.sent));
        let mut asked_for =
            write.map(|own| commands(site, own.unit, own.ask.coils())).unwrap_or_default();
        let is_alone =
            asked_for.len() == 1 && write.is_some_and(|it| site.racks_of(it.unit).len() == 1);
        for (place, frame) in sent {
            let bus = &site.buses[place];
            let is_cyclic = bus.control_ms.is_some() && frame.id().number() & !0xF == CONTROL;
            if !bus.listens && (is_cyclic || is_query(bus.make.protocol, &frame)) {
                continue;
            }
            let is_it = |own: &Command| (own.bus, &own.frame) == (place, &frame.to_string());
            let Some(at) = asked_for.iter().position(is_it).filter(|_| !bus.listens) else {
                return Err(format!("wire: nobody has asked for {frame} on {}", bus.interface));
            };
            self.note(asked_for.remove(at), now)?;
            coverage.count("a command on the wire");
        }
        let has_died = std::mem::take(&mut world.died_at_command);
        let Some(Write { ask, result, .. }) = write else { return Ok(()) };
        if is_alone && asked_for.is_empty() && matches!(result, Err(NOT_SENT | BUSY)) {
            return Err("wire: a command that was reported as not sent has been sent".to_owned());
        }
        for Command { rack, bus, frame } in asked_for {
            let proof = site.buses[bus].proof;
            // The manual names this case: a battery may obey `sleep` by falling silent.
            if has_died && ask.coils() == SLEEP && proof == Proof::Answer {
                self.last_told.insert(rack, frame.clone());
            }
            match result {
                Ok(()) if self.last_told.get(&rack) != Some(&frame) => {
                    return Err(format!("wire: the write has succeeded, and {frame} has not left"));
                }
                Err(BUSY) => coverage.count("a write beyond a battery's share"),
                Err(_) if has_died => coverage.count("a command caught in an adapter"),
                Err(NOT_SENT) if proof != Proof::Echo => {
                    coverage.count("a command that an early echo must not confirm")
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The last of them may be a first `sleep`, and each time is that of its write's end.
    fn note(&mut self, command: Command, now: f64) -> Result<(), Finding> {
        let times = self.times.entry(command.rack).or_default();
        times.push(now);
        let is_too_many = |(count, since): (u32, &f64)| {
            f64::from(count) > BURST + 1.0 + PER_SECOND * (now - since + 1.0)
        };
        if (1..).zip(times.iter().rev()).any(is_too_many) {
            return Err(format!("wire: {} is beyond its battery's share", command.frame));
        }
        self.last_told.insert(command.rack, command.frame);
        Ok(())
    }
}

fn is_query(protocol: &str, frame: &Frame) -> bool {
    let id = frame.id().number();
    match protocol {
        "pylontech-hv" | "solis-hv" => id == 0x4200,
        "pylontech-lv" | "sma-lv" | "deye-lv" => id == 0x305,
        "growatt-lv" => id == 0x301,
        "growatt-hv" => id == 0x3010,
        "jbd" => frame.kind() == FrameKind::Remote,
        "daly" => (0x1890..=0x1898).contains(&(id >> 16)) && id & 0xFF == 0x40,
        "module-48v" => [0x18_1200, 0x18_1400, 0x18_1600].contains(&(id >> 8)),
        _ => false,
    }
}

fn commands(site: &Site, unit: u8, coils: u8) -> Vec<Command> {
    let racks = site.racks_of(unit).into_iter().map(|place| (place, &site.racks[place]));
    let racks = racks.filter(|(_, rack)| rack.contactor.is_none());
    let meanings = [(0x8200, "AA"), (0x8200, "55"), (0x8210, "AA")].into_iter().enumerate();
    let written = meanings.filter(|(coil, _)| coils >> coil & 1 == 1);
    let frames = racks.flat_map(|(place, rack)| {
        let frame = move |(_, (id, byte))| Command {
            rack: place,
            bus: rack.bus,
            frame: format!("{:08X}#{byte:0<16}", id + u32::from(rack.address)),
        };
        written.clone().map(frame)
    });
    frames.collect()
}
