//! What the gateway serves in one cycle.

use std::sync::Arc;

use codec::Scalar::{self, *};
use codec::Value;

use crate::gateway::View;
use crate::history::{Event, locked};
use crate::site_simulation::controller::{Client, Offer};
use crate::site_simulation::plan::{Site, Unit};

pub(crate) struct ServedUnit {
    pub(super) unit: Unit,
    /// By Modbus, on the unit's map. `None` for an exception.
    pub(super) offers: Option<[Offer; 2]>,
    /// The rest is what the API and the metrics show.
    pub(super) is_online: bool,
    pub(super) limits: [Option<f64>; 2],
    pub(super) allowed: [Option<f64>; 2],
    pub(super) reasons: [Option<f64>; 2],
    pub(super) causes: [String; 2],
    pub(super) kwh: [Option<f64>; 2],
    pub(super) voltage: Option<f64>,
    pub(super) current: Option<f64>,
    pub(super) soc: Option<f64>,
    pub(super) highest_cell: Option<f64>,
    pub(super) latched: [u16; 3],
    pub(super) may_join: Option<f64>,
    /// By Modbus, for a rack with a contactor: the coil of `wake`, and the heater.
    pub(super) read_back: Option<(bool, u16)>,
}

pub(crate) struct Served {
    pub(crate) units: Vec<ServedUnit>,
    pub(crate) events: Vec<Arc<Event>>,
    pub(crate) by_controller: bool,
}

impl Served {
    pub(crate) async fn read(view: &View, client: &mut Client, units: &[Unit]) -> Self {
        let mut served = Vec::new();
        for unit in units {
            let site = view.shared.site();
            let shown = || {
                site.unit(unit.id).unwrap().read(view.shared.clock.now(), |reading| {
                    let number = |field: Scalar| reading.live().number(field);
                    let own = ServedUnit {
                        unit: unit.clone(),
                        offers: None,
                        is_online: reading.link.online,
                        limits: [ChargeCurrentLimit, DischargeCurrentLimit].map(number),
                        allowed: [ChargeAllowed, DischargeAllowed].map(number),
                        reasons: [ChargeLimitReason, DischargeLimitReason].map(number),
                        causes: [ChargeLimitedBy, DischargeLimitedBy].map(|field| {
                            match reading.live().get(field) {
                                Some(Value::Text(cause)) => cause.to_owned(),
                                _ => "stale".to_owned(),
                            }
                        }),
                        kwh: [EnergyCharged, EnergyDischarged].map(number),
                        voltage: number(Voltage),
                        current: number(Current),
                        soc: number(Soc),
                        highest_cell: number(CellVoltageMax),
                        latched: reading.link.latched,
                        may_join: number(MayJoin),
                        read_back: None,
                    };
                    (own, reading.link.snapshots)
                })
            };
            served.push(loop {
                let (_, snapshots_before) = shown();
                let offers = client.offers(unit.id, unit.map).await;
                let read_back = match unit.map {
                    "heater.yaml" => client.read_back(unit.id).await,
                    _ => None,
                };
                // An answer may come between the two ways of reading.
                if let (own, snapshots) = shown()
                    && snapshots == snapshots_before
                {
                    break ServedUnit { offers, read_back, ..own };
                }
            });
        }
        Self { units: served, events: Self::events(view), by_controller: true }
    }

    /// By rack: whether the API shows its `wake` as held.
    pub(crate) fn held(view: &View, site: &Site) -> Vec<bool> {
        let units = view.shared.site();
        let held = |id| units.unit(id).unwrap().batteries()[0].held();
        let is_wake = |held: &can_poller::Held| held.name == "wake" && held.released.is_none();
        site.racks.iter().map(|rack| held(rack.settings.unit).iter().any(is_wake)).collect()
    }

    /// The oldest first.
    pub(crate) fn events(view: &View) -> Vec<Arc<Event>> {
        locked(&view.shared.history.events).since_revision(0)
    }

    pub(super) fn unit(&self, id: u8) -> &ServedUnit {
        self.units.iter().find(|own| own.unit.id == id).unwrap()
    }

    /// In A, as a controller reads it from the registers. An exception is a stop.
    pub(crate) fn offered(&self, id: u8, side: usize) -> f64 {
        self.unit(id).offers.map_or(0.0, |offers| offers[side].amperes)
    }

    /// How far rounding can have moved that.
    pub(super) fn rounding(&self, id: u8) -> f64 {
        self.unit(id).offers.map_or(0.0, |offers| offers[0].step / 2.0) + 0.051
    }
}
