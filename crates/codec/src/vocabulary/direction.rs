//! Charge and discharge. An array of two has one item for each, and is indexed by [`Direction`].

use std::ops::{Index, IndexMut};

use crate::vocabulary::Scalar;

/// Charging or discharging, with the fields that govern it.
#[derive(Clone, Copy, Debug)]
pub struct Direction {
    pub allowed: Scalar,
    pub switch: Scalar,
    pub current_limit: Scalar,
    pub voltage_limit: Scalar,
    /// The safer of two voltage limits.
    pub tighter_voltage: fn(f64, f64) -> f64,
}

impl Direction {
    pub const CHARGE: Self = Self {
        allowed: Scalar::ChargeAllowed,
        switch: Scalar::ChargeSwitch,
        current_limit: Scalar::ChargeCurrentLimit,
        voltage_limit: Scalar::ChargeVoltageLimit,
        tighter_voltage: f64::min,
    };
    pub const DISCHARGE: Self = Self {
        allowed: Scalar::DischargeAllowed,
        switch: Scalar::DischargeSwitch,
        current_limit: Scalar::DischargeCurrentLimit,
        voltage_limit: Scalar::DischargeVoltageLimit,
        tighter_voltage: f64::max,
    };
    pub const BOTH: [Self; 2] = [Self::CHARGE, Self::DISCHARGE];

    #[inline]
    pub fn is_charge(self) -> bool {
        self.allowed == Scalar::ChargeAllowed
    }

    #[inline]
    pub fn opposite(self) -> Self {
        [Self::DISCHARGE, Self::CHARGE][self]
    }

    /// A current or a power, as positive in this direction.
    #[inline]
    pub fn along(self, flow: f64) -> f64 {
        [flow, -flow][self]
    }

    #[inline]
    pub fn power_limit(self) -> Scalar {
        [Scalar::ChargePowerLimit, Scalar::DischargePowerLimit][self]
    }
}

impl<T> Index<Direction> for [T; 2] {
    type Output = T;

    fn index(&self, direction: Direction) -> &T {
        let [charge, discharge] = self;
        if direction.is_charge() { charge } else { discharge }
    }
}

impl<T> IndexMut<Direction> for [T; 2] {
    fn index_mut(&mut self, direction: Direction) -> &mut T {
        let [charge, discharge] = self;
        if direction.is_charge() { charge } else { discharge }
    }
}
