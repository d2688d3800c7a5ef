//! The one model of a rack: LFP cells in series, their heat, a contactor, and a BMS that trips.

use std::time::Duration;

use codec::{Conditions, Direction, Extremes, Field, Scalar::*, Series, Values, Word, bit};

/// In V: a cell's trips, low and high.
const TRIP_VOLTS: [f64; 2] = [2.5, 3.65];
const TRIP_CELSIUS: f64 = 60.0;
/// It trips after so long at so many times its rated current.
const OVERCURRENT: (Duration, f64) = (Duration::from_secs(10), 1.3);
/// In V: where a BMS that tapers allows no more current, and all of it. For charge and discharge.
const TAPERS: [(f64, f64); 2] = [(3.56, 3.42), (2.8, 3.05)];
/// The balancer draws this current from a cell that is above this voltage, and above the others.
const BALANCER: (f64, f64) = (0.5, 3.4);
/// In V: what a cell drops at a current of its capacity, at 25 °C.
const DROP_AT_1C: f64 = 0.08;
/// In K: how far that current warms a pack. In seconds: how quickly.
const WARMING: (f64, f64) = (25.0, 2400.0);
const STEP: Duration = Duration::from_secs(1);
const LONGEST_GAP: Duration = Duration::from_secs(60);

/// What a rack is built of, and how it starts.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PackSpec {
    pub cells: u16,
    /// In Ah.
    pub capacity: f64,
    /// In A, for both directions.
    pub rated_current: f64,
    /// In times that of a usual pack of its size.
    pub resistance: f64,
    /// The capacity of its weakest cell, in times that of the others.
    pub weak_cell: f64,
    /// From 0 to 1.
    pub charge: f64,
    /// In °C.
    pub ambient: f64,
    /// Its BMS lowers its limits as a cell nears its end.
    pub tapers: bool,
}

impl Default for PackSpec {
    fn default() -> Self {
        Self {
            cells: 120,
            capacity: 100.0,
            rated_current: 50.0,
            resistance: 1.0,
            weak_cell: 1.0,
            charge: 0.5,
            ambient: 25.0,
            tapers: false,
        }
    }
}

/// Cells that are alike.
#[derive(Clone, Copy, Debug)]
struct Cells {
    count: u16,
    /// In Ah.
    capacity: f64,
    /// From 0 to 1.
    charge: f64,
}

#[derive(Clone, Debug)]
pub struct Pack {
    spec: PackSpec,
    cells: Vec<Cells>,
    current: f64,
    celsius: f64,
    time: Duration,
    is_closed: bool,
    overloaded_for: Duration,
    /// A trip stands, and keeps the contactor open.
    protections: u16,
    kwh: [f64; 2],
}

impl Pack {
    /// Single cells of 100 Ah, each with its charge from 0 to 1.
    pub fn new(cells: Vec<f64>) -> Self {
        let spec =
            PackSpec { cells: cells.len() as u16, rated_current: f64::MAX, ..PackSpec::default() };
        let single = |charge| Cells { count: 1, capacity: spec.capacity, charge };
        Self { cells: cells.into_iter().map(single).collect(), ..Self::of(spec) }
    }

    pub fn of(spec: PackSpec) -> Self {
        let PackSpec { cells, capacity, weak_cell, charge, ambient, .. } = spec;
        let weak = Cells { count: 1, capacity: capacity * weak_cell, charge };
        Self {
            spec,
            cells: vec![weak, Cells { count: cells.saturating_sub(1), capacity, charge }],
            current: 0.0,
            celsius: ambient,
            time: Duration::ZERO,
            is_closed: true,
            overloaded_for: Duration::ZERO,
            protections: 0,
            kwh: [0.0; 2],
        }
    }

    /// Goes in a straight line from the present current to `amperes`, which it reaches at `until`.
    /// The caller forces that current, whatever the contactor does.
    pub fn run(&mut self, amperes: f64, until: Duration) {
        while self.time < until {
            let step = STEP.min(until - self.time);
            let change = (amperes - self.current) * step.div_duration_f64(until - self.time);
            self.carry(self.current + change / 2.0, self.time + step);
            self.current += change / 2.0;
        }
    }

    /// Its contactor or its breaker.
    pub fn set_closed(&mut self, is_closed: bool) {
        self.is_closed = is_closed;
    }

    pub fn spec(&self) -> PackSpec {
        self.spec
    }

    pub fn conducts(&self) -> bool {
        self.is_closed && !self.has_tripped()
    }

    /// That of the lowest cell, from 0 to 1.
    pub fn charge(&self) -> f64 {
        self.cells.iter().map(|cells| cells.charge).fold(1.0, f64::min)
    }

    pub fn current(&self) -> f64 {
        self.current
    }

    pub fn has_tripped(&self) -> bool {
        self.protections != 0
    }

    /// Charged, and discharged.
    pub fn kwh(&self) -> [f64; 2] {
        self.kwh
    }

    pub fn open_circuit_volts(&self) -> f64 {
        self.cells.iter().map(|group| f64::from(group.count) * cell_voltage(group.charge)).sum()
    }

    /// It rises in the cold.
    pub fn ohms(&self) -> f64 {
        let by_cold = 1.0 + 0.02 * (25.0 - self.celsius).max(0.0);
        f64::from(self.spec.cells) * DROP_AT_1C / self.spec.capacity
            * self.spec.resistance
            * by_cold
    }

    /// All that its BMS reports. A breaker that is open shows only in the current.
    pub fn values(&self) -> Values {
        let (mut values, PackSpec { cells, capacity, rated_current, tapers, .. }) =
            (Values::default(), self.spec);
        self.measure(&mut values);
        values.set(CapacityRated, capacity);
        values.set(VoltageRated, 3.2 * f64::from(cells));
        let [lowest, highest] = self.extreme_cells();
        let limits = [(ChargeCurrentLimit, highest), (DischargeCurrentLimit, lowest)];
        for ((limit, cell), (end, start)) in limits.into_iter().zip(TAPERS) {
            let part = if tapers { ((cell - end) / (start - end)).clamp(0.0, 1.0) } else { 1.0 };
            values.set(limit, rated_current * part);
        }
        values
    }

    pub(crate) fn reset_trips(&mut self) {
        (self.protections, self.overloaded_for) = (0, Duration::ZERO);
    }

    /// Skips all but the end of a long gap, such as the time before a reload added it.
    pub(crate) fn awake_at(&mut self, now: Duration) -> &mut Self {
        self.time = self.time.max(now.saturating_sub(LONGEST_GAP));
        self
    }

    pub(crate) fn time(&self) -> Duration {
        self.time
    }

    /// Carries a steady current until then.
    pub(crate) fn carry(&mut self, amperes: f64, until: Duration) {
        let step = until.saturating_sub(std::mem::replace(&mut self.time, until));
        let (seconds, lowest) = (step.as_secs_f64(), self.charge());
        self.current = amperes;
        let (drop, hours) = (self.cell_drop(), seconds / 3600.0);
        let direction = if amperes < 0.0 { Direction::DISCHARGE } else { Direction::CHARGE };
        self.kwh[direction] += self.volts() * amperes.abs() * hours / 1000.0;
        for cells in &mut self.cells {
            let is_high = cell_voltage(cells.charge) + drop > BALANCER.1;
            let bled = BALANCER.0 * f64::from(is_high && cells.charge > lowest + 0.002);
            cells.charge += (amperes - bled) * hours / cells.capacity;
        }
        let heat = WARMING.0 * drop * amperes / (DROP_AT_1C * self.spec.capacity);
        self.celsius += (self.spec.ambient + heat - self.celsius) * (seconds / WARMING.1).min(1.0);
        let is_overloaded = amperes.abs() > OVERCURRENT.1 * self.spec.rated_current;
        self.overloaded_for =
            if is_overloaded { self.overloaded_for + step } else { Duration::ZERO };
        self.protect();
    }

    /// Puts its measurements in place of those in `values`.
    pub(crate) fn overwrite(&self, values: &mut Values) {
        let each = self
            .cells
            .iter()
            .flat_map(|group| std::iter::repeat_n(group.charge, group.count.into()));
        for (number, charge) in (1..).zip(each) {
            let volts = cell_voltage(charge) + self.cell_drop();
            values.set(Field::Series(Series::CellVoltage, number), volts);
        }
        self.measure(values);
    }

    fn measure(&self, values: &mut Values) {
        let [lowest, highest] = self.extreme_cells();
        values.set(Extremes::CELL_VOLTAGE.max, highest);
        values.set(Extremes::CELL_VOLTAGE.min, lowest);
        values.set(Extremes::CELL_TEMPERATURE.max, self.celsius + 1.0);
        values.set(Extremes::CELL_TEMPERATURE.min, self.celsius - 1.0);
        values.set(Voltage, self.volts());
        values.set(Current, self.current);
        values.set(Power, self.volts() * self.current);
        values.set(Soc, 100.0 * self.charge().max(0.0));
        values.set(CapacityRemaining, self.spec.capacity * self.charge().max(0.0));
        values.set(State, codec::State::from_current(self.current).number());
        values.set_flag(ChargeSwitch, !self.has_tripped());
        values.set_flag(DischargeSwitch, self.protections & !(1 << bit::CELL_OVERVOLTAGE) == 0);
        values.set_conditions(
            Word::Protection,
            Conditions { set: self.protections, known: u16::MAX },
        );
    }

    fn protect(&mut self) {
        let ([lowest, highest], is_charging) = (self.extreme_cells(), self.current > 0.0);
        let overcurrent =
            if is_charging { bit::CHARGE_OVERCURRENT } else { bit::DISCHARGE_OVERCURRENT };
        for (has_tripped, bit) in [
            (lowest < TRIP_VOLTS[0], bit::CELL_UNDERVOLTAGE),
            (highest > TRIP_VOLTS[1], bit::CELL_OVERVOLTAGE),
            (self.celsius > TRIP_CELSIUS, bit::CHARGE_OVERTEMPERATURE),
            (self.celsius > TRIP_CELSIUS, bit::DISCHARGE_OVERTEMPERATURE),
            (self.overloaded_for > OVERCURRENT.0, overcurrent),
        ] {
            self.protections |= u16::from(has_tripped) << bit;
        }
    }

    fn volts(&self) -> f64 {
        self.open_circuit_volts() + self.current * self.ohms()
    }

    fn cell_drop(&self) -> f64 {
        self.current * self.ohms() / f64::from(self.spec.cells.max(1))
    }

    /// The lowest cell's voltage, and the highest's.
    fn extreme_cells(&self) -> [f64; 2] {
        let volts = self.cells.iter().map(|group| cell_voltage(group.charge) + self.cell_drop());
        [volts.clone().fold(f64::MAX, f64::min), volts.fold(f64::MIN, f64::max)]
    }
}

/// At rest: LFP's flat plateau, with a knee at each end.
fn cell_voltage(charge: f64) -> f64 {
    3.22 + 0.12 * charge + 0.28 * charge.powi(24) - 0.5 * (1.0 - charge).powi(24)
}
