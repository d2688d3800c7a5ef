//! Derating curves, and the presets.
//!
//! The presets end 0.05 to 0.1 V inside the cell limits of Battery-Emulator: 3.65 V for LFP, and 3.0
//! to 4.2 V for NMC. Their temperatures follow dbus-serialbattery's defaults and Sunland's data sheet
//! of an LFP cell. `lfp` charges beyond dbus-serialbattery's 3.50 V, so that a balancer can work.

use std::time::Duration;

use codec::{Field, Scalar, Scalar::*};

#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    pub field: Field,
    /// What `limited_by` calls the field.
    pub name: String,
    /// The field's value, rising, and the per cent of the limit there.
    pub points: Vec<(f64, f64)>,
}

impl Curve {
    /// Whether `percent` ends a stop. At the curve's very end, noise would end it again and again.
    pub(crate) fn has_risen_to(&self, percent: f64) -> bool {
        self.points.iter().all(|(_, point)| percent >= point / 4.0)
    }

    /// Straight lines between the points, and flat beyond them.
    pub(crate) fn percent_at(&self, value: f64) -> f64 {
        let (below, above) =
            self.points.split_at(self.points.partition_point(|(x, _)| *x <= value));
        match (below.last(), above.first()) {
            (Some((x0, y0)), Some((x1, y1))) => y0 + (y1 - y0) * ((value - x0) / (x1 - x0)),
            (Some((_, y)), None) | (None, Some((_, y))) => *y,
            (None, None) => 0.0,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Derating {
    /// For charge, and for discharge.
    pub curves: [Vec<Curve>; 2],
    /// The least time from 0 to 100 %.
    pub recover: Duration,
}

impl Derating {
    pub const DEFAULT_RECOVER: Duration = Duration::from_secs(30);

    pub fn lfp() -> Self {
        Self::preset([(CellVoltageMax, 3.55, 3.40), (CellTemperatureMax, 50.0, 40.0)], (2.8, 3.1))
    }

    pub fn nmc() -> Self {
        Self::preset([(CellVoltageMax, 4.15, 4.05), (CellTemperatureMax, 45.0, 40.0)], (3.1, 3.3))
    }

    /// Each curve is given by its value at 0 %, and that at 100 %.
    fn preset([full, hot]: [(Scalar, f64, f64); 2], empty: (f64, f64)) -> Self {
        let curve = |(field, stop, go): (Scalar, f64, f64)| Curve {
            field: field.into(),
            name: field.name().to_owned(),
            points: match stop < go {
                true => vec![(stop, 0.0), (go, 100.0)],
                false => vec![(go, 100.0), (stop, 0.0)],
            },
        };
        let charge = [full, (CellTemperatureMin, 0.0, 10.0), hot];
        let discharge = [
            (CellVoltageMin, empty.0, empty.1),
            (CellTemperatureMin, -10.0, 5.0),
            (CellTemperatureMax, 55.0, 45.0),
        ];
        Self {
            curves: [charge, discharge].map(|curves| curves.map(curve).into()),
            recover: Self::DEFAULT_RECOVER,
        }
    }
}
