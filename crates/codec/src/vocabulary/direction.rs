//! Charge and discharge.

use crate::vocabulary::Scalar;

/// The fields that govern charging, or discharging.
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
    pub const BOTH: [Self; 2] = [
        Self {
            allowed: Scalar::ChargeAllowed,
            switch: Scalar::ChargeSwitch,
            current_limit: Scalar::ChargeCurrentLimit,
            voltage_limit: Scalar::ChargeVoltageLimit,
            tighter_voltage: f64::min,
        },
        Self {
            allowed: Scalar::DischargeAllowed,
            switch: Scalar::DischargeSwitch,
            current_limit: Scalar::DischargeCurrentLimit,
            voltage_limit: Scalar::DischargeVoltageLimit,
            tighter_voltage: f64::max,
        },
    ];

    pub fn power_limit(self) -> Scalar {
        match self.current_limit {
            Scalar::ChargeCurrentLimit => Scalar::ChargePowerLimit,
            _ => Scalar::DischargePowerLimit,
        }
    }
}
