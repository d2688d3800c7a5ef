//! A pack of single cells, in real time, whose current the caller sets.

use std::time::Duration;

use codec::{Conditions, Extremes, Field, Scalar::*, Series, Values, Word, bit};

const CAPACITY: f64 = 100.0;
const TRIP_VOLTS: f64 = 3.65;
/// The balancer draws this current from a cell that is above this voltage, and above the others.
const BALANCER: (f64, f64) = (0.5, 3.4);
const STEP: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct Pack {
    /// Each cell's charge, from 0 to 1.
    cells: Vec<f64>,
    current: f64,
    time: Duration,
    has_tripped: bool,
    kwh: [f64; 2],
}

impl Pack {
    pub fn new(cells: Vec<f64>) -> Self {
        Self { cells, current: 0.0, time: Duration::ZERO, has_tripped: false, kwh: [0.0; 2] }
    }

    /// Goes in a straight line from the present current to `amperes`, which it reaches at `until`.
    pub fn run(&mut self, amperes: f64, until: Duration) {
        while self.time < until {
            let step = STEP.min(until - self.time);
            let change = (amperes - self.current) * step.div_duration_f64(until - self.time);
            let mean = self.current + change / 2.0;
            let (lowest, hours) = (self.charge(), step.as_secs_f64() / 3600.0);
            let mut volts = 0.0;
            for charge in &mut self.cells {
                let cell = cell_voltage(*charge, mean / CAPACITY);
                let is_bled = cell > BALANCER.1 && *charge > lowest + 0.002;
                *charge += (mean - BALANCER.0 * f64::from(is_bled)) * hours / CAPACITY;
                self.has_tripped |= cell > TRIP_VOLTS;
                volts += cell;
            }
            self.kwh[usize::from(mean < 0.0)] += volts * mean.abs() * hours / 1000.0;
            (self.current, self.time) = (self.current + change, self.time + step);
        }
    }

    /// That of the lowest cell, from 0 to 1.
    pub fn charge(&self) -> f64 {
        self.cells.iter().copied().fold(1.0, f64::min)
    }

    pub fn has_tripped(&self) -> bool {
        self.has_tripped
    }

    /// Charged, and discharged.
    pub fn kwh(&self) -> [f64; 2] {
        self.kwh
    }

    /// Puts its measurements in place of those in `values`.
    pub(crate) fn overwrite(&self, values: &mut Values) {
        let cells = self.cells.iter().map(|charge| cell_voltage(*charge, self.current / CAPACITY));
        for (number, volts) in (1..).zip(cells.clone()) {
            values.set(Field::Series(Series::CellVoltage, number), volts);
        }
        let voltage: f64 = cells.clone().sum();
        values.set(Extremes::CELL_VOLTAGE.max, cells.clone().reduce(f64::max));
        values.set(Extremes::CELL_VOLTAGE.min, cells.reduce(f64::min));
        values.set(Voltage, voltage);
        values.set(Current, self.current);
        values.set(Power, voltage * self.current);
        values.set(Soc, 100.0 * self.charge());
        values.set(CapacityRemaining, CAPACITY * self.charge());
        values.set(State, codec::State::from_current(self.current).number());
        values.set_flag(ChargeSwitch, !self.has_tripped);
        values.set_flag(DischargeSwitch, true);
        let set = u16::from(self.has_tripped) << bit::CELL_OVERVOLTAGE;
        values.set_conditions(Word::Protection, Conditions { set, known: u16::MAX });
    }
}

/// LFP's flat plateau, with a knee at each end. `rate` is the current over the capacity.
pub(crate) fn cell_voltage(charge: f64, rate: f64) -> f64 {
    3.22 + 0.12 * charge + 0.28 * charge.powi(24) - 0.5 * (1.0 - charge).powi(24) + 0.08 * rate
}
