//! What a battery of each protocol can say, and in which frame. Ids are those of address 0.

use super::dbc_rack;
use super::trips::*;

/// JK sends this frame only during an alarm.
pub(super) const JK_ALARMS: u32 = 0x7F4;

#[derive(Debug)]
pub(super) struct Make {
    pub(super) protocol: &'static str,
    pub(super) is_high_voltage: bool,
    pub(super) has_addresses: bool,
    pub(super) broadcasts: bool,
    pub(super) voltage: u32,
    /// Without it, the config gives the limits.
    pub(super) limits: Option<u32>,
    /// The frame with its permissions or switches. Without it, a limit of 0 forbids.
    pub(super) permission: Option<u32>,
    pub(super) protections: Option<u32>,
    /// What that frame can tell of, beside the common protections.
    pub(super) more_trips: &'static [Trip],
    /// A second frame with conditions.
    pub(super) second_trips: Option<(u32, &'static [Trip])>,
    /// The frame with its state, if that can say that it is not connected.
    pub(super) state: Option<u32>,
    pub(super) says_asleep: bool,
    pub(super) says_starting: bool,
    /// The frames that can stop it, and that some batteries of the protocol lack.
    pub(super) optional: &'static [u32],
    /// The cell voltage extremes, where their frame is not the pack voltage's.
    pub(super) extremes: Option<u32>,
    /// The SOC, where its frame is not the pack voltage's.
    pub(super) soc: Option<u32>,
    /// A frame with its name, where it broadcasts one.
    pub(super) name: Option<u32>,
    /// The frame with a life counter, and the counter's lowest byte.
    pub(super) life_counter: Option<(u32, usize)>,
    pub(super) sends_cells: bool,
}

impl Make {
    /// Whether it speaks one of the two protocols that have `wake` and `sleep`.
    pub(super) fn takes_commands(&self) -> bool {
        self.limits == HIGH_VOLTAGE.limits
    }

    /// Whether it is a guest on a boat's or a vehicle's bus. Such a battery tells of no cell.
    pub(super) fn has_instances(&self) -> bool {
        ["rv-c", "nmea2000"].contains(&self.protocol)
    }

    pub(super) fn is_dbc(&self) -> bool {
        self.protocol == dbc_rack::PROTOCOL
    }

    /// RV-C has a limit for charge only.
    pub(super) fn gives_limit(&self, side: usize) -> bool {
        self.limits.is_some() && (side == 0 || self.protocol != "rv-c")
    }

    pub(super) fn can_forbid(&self) -> bool {
        self.limits.or(self.permission).is_some()
    }

    pub(super) fn trips(&self) -> Vec<Trip> {
        let common = match self.protections {
            None => &[][..],
            // RV-C does not say in which direction a current is too high.
            Some(_) if self.protocol == "rv-c" => &COMMON[..2],
            Some(_) => &COMMON,
        };
        let second = self.second_trips.filter(|(id, _)| *id != JK_ALARMS);
        [common, self.more_trips, second.map_or(&[], |(_, trips)| trips)].concat()
    }

    /// Whether the frame with this id tells of the trip.
    pub(super) fn tells(&self, id: u32, trip: Trip) -> bool {
        match self.second_trips {
            Some((second, trips)) if second == id => trips.contains(&trip),
            _ if self.protections != Some(id) => false,
            _ => COMMON.contains(&trip) || self.more_trips.contains(&trip),
        }
    }

    /// The frames with a limit, a permission, the state, a life counter or a stopping condition.
    pub(super) fn stopping_frames(&self) -> Vec<u32> {
        let second = self.second_trips.map(|(id, _)| id);
        let counter = self.life_counter.map(|(id, _)| id);
        let named = [self.limits, self.permission, self.protections, self.state, second, counter];
        let mut ids = Vec::from_iter(named.into_iter().flatten().chain(self.optional.to_vec()));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Whether it may send energy counters, and the frames of the other protocol of the two.
    pub(super) fn is_pylontech_or_sma(&self) -> bool {
        ["pylontech-lv", "sma-lv"].contains(&self.protocol)
    }
}

#[rustfmt::skip]
const HIGH_VOLTAGE: Make = Make {
    protocol: "pylontech-hv",
    is_high_voltage: true,
    has_addresses: true,
    broadcasts: false,
    voltage: 0x4210,
    limits: Some(0x4220),
    permission: Some(0x4280),
    protections: Some(0x4250),
    more_trips: &[
        RELAY, CELL_LOW, CELL_HIGH, CHARGE_COLD, CHARGE_HOT, DISCHARGE_COLD, DISCHARGE_HOT,
        MODULE_LOW, MODULE_HIGH, OTHER, SENSOR, POLARITY, CELL_DAMAGED, WARNING,
    ],
    second_trips: Some((0x4290, &[SHUTDOWN, SAFETY_FUNCTION])),
    state: Some(0x4250),
    says_asleep: true,
    says_starting: false,
    optional: &[0x4280, 0x4290],
    extremes: Some(0x4230),
    soc: None,
    name: None,
    life_counter: None,
    sends_cells: false,
};

const STACK: Make = Make {
    protocol: "pylontech-lv",
    is_high_voltage: false,
    has_addresses: false,
    broadcasts: true,
    voltage: 0x356,
    limits: Some(0x351),
    permission: Some(0x35C),
    protections: Some(0x359),
    more_trips: &[],
    second_trips: None,
    state: None,
    says_asleep: false,
    says_starting: false,
    optional: &[],
    extremes: Some(0x373),
    soc: Some(0x355),
    name: None,
    life_counter: None,
    sends_cells: false,
};

const BOARD: Make = Make {
    has_addresses: true,
    broadcasts: false,
    limits: None,
    soc: None,
    sends_cells: true,
    ..STACK
};

#[rustfmt::skip]
pub(super) const MAKES: [Make; 15] = [
    HIGH_VOLTAGE,
    Make {
        protocol: "solis-hv", more_trips: &[RELAY, STATE_FAULT, POLARITY, CELL_DAMAGED],
        second_trips: Some((0x4290, &[SHUTDOWN])), says_starting: true, ..HIGH_VOLTAGE
    },
    Make {
        protocol: "growatt-hv", is_high_voltage: true, voltage: 0x3130, limits: Some(0x3110),
        permission: Some(0x3110), protections: Some(0x3120), more_trips: &[SHORT_CIRCUIT, OTHER, CELL_HIGH],
        state: Some(0x3110), says_asleep: true, says_starting: true, extremes: Some(0x3190), soc: None,
        name: Some(0x3200), ..STACK
    },
    Make {
        protocol: dbc_rack::PROTOCOL, is_high_voltage: true, has_addresses: true, voltage: dbc_rack::PACK,
        limits: Some(dbc_rack::LIMITS), permission: Some(dbc_rack::LIMITS), protections: Some(dbc_rack::STATUS),
        more_trips: &[RELAY, SHORT_CIRCUIT, STATE_FAULT], state: Some(dbc_rack::STATUS), says_asleep: true,
        says_starting: true, extremes: Some(dbc_rack::CELLS), soc: None, life_counter: Some((dbc_rack::PACK, 5)),
        ..STACK
    },
    Make { more_trips: &[WARNING], optional: &[0x359, 0x35C], name: Some(0x35E), ..STACK },
    Make {
        protocol: "sma-lv", permission: None, protections: Some(0x35A),
        more_trips: &[RELAY, SHORT_CIRCUIT, IMBALANCE, CHARGE_HOT, DISCHARGE_COLD], optional: &[0x35A, 0x35C],
        name: Some(0x35E), ..STACK
    },
    Make {
        protocol: "deye-lv", more_trips: &[RELAY, SHORT_CIRCUIT, POLARITY, CHARGE_COLD, IMBALANCE],
        optional: &[0x35C, 0x371], extremes: Some(0x361), ..STACK
    },
    Make {
        protocol: "growatt-lv", voltage: 0x313, limits: Some(0x311), permission: Some(0x319), protections: Some(0x312),
        more_trips: &[SHORT_CIRCUIT, DISCHARGE_HOT, CELL_LOW], state: Some(0x311), says_asleep: true,
        says_starting: true, optional: &[0x319], extremes: Some(0x319), soc: None, name: Some(0x320), ..STACK
    },
    Make {
        protocol: "samsung-sdi", voltage: 0x500, limits: Some(0x502), permission: None, protections: Some(0x501),
        more_trips: &[RELAY, IMBALANCE], extremes: Some(0x503), soc: None, life_counter: Some((0x500, 6)), ..STACK
    },
    Make {
        protocol: "jk", broadcasts: true, voltage: 0x2F4, permission: Some(0x18F5_28F4), protections: Some(0x18F3_28F4),
        more_trips: &[RELAY, SHORT_CIRCUIT], second_trips: Some((JK_ALARMS, &COMMON)),
        optional: &[JK_ALARMS, 0x18F3_28F4, 0x18F4_28F4, 0x18F5_28F4], extremes: Some(0x4F4),
        life_counter: Some((0x18F4_28F4, 0)), sends_cells: false, ..BOARD
    },
    Make {
        protocol: "daly", voltage: 0x1890_4000, permission: Some(0x1893_4000), protections: Some(0x1898_4000),
        more_trips: &[RELAY, SHORT_CIRCUIT, SENSOR, WARNING], optional: &[0x1898_4000], extremes: None,
        life_counter: Some((0x1893_4000, 3)), ..BOARD
    },
    Make {
        protocol: "jbd", has_addresses: false, voltage: 0x100, permission: Some(0x103), protections: Some(0x102),
        more_trips: &[SHORT_CIRCUIT, OTHER, CHARGE_HOT], extremes: Some(0x107), soc: Some(0x101), ..BOARD
    },
    Make {
        protocol: "module-48v", voltage: 0x1A14_2000, permission: Some(0x1A14_1000), protections: None,
        state: Some(0x1A14_1000), says_starting: true, extremes: None, soc: Some(0x1A14_3000), ..BOARD
    },
    Make {
        protocol: "rv-c", has_addresses: true, voltage: 0x19FF_FD00, limits: Some(0x19FE_C900),
        permission: Some(0x19FE_A500), protections: Some(0x19FE_C700), more_trips: &[LIMIT_REACHED],
        optional: &[0x19FE_A500, 0x19FE_C700, 0x19FE_C900], extremes: None, soc: Some(0x19FF_FC00), ..STACK
    },
    Make {
        protocol: "nmea2000", has_addresses: true, voltage: 0x19F2_1400, limits: None, permission: None,
        protections: None, extremes: None, soc: Some(0x19F2_1200), ..STACK
    },
];
