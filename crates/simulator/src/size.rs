//! How large a simulated rack is, by what its config says and its protocol has room for.

use codec::{Field, Limits, Scalar::*, Series, tidy};

use crate::pack::PackSpec;
use crate::rack::RackSpec;

/// In V: an LFP cell's rated voltage, and what it reaches at both ends of its use.
pub(crate) const CELL_RATED: f64 = 3.2;
const CELL_FULL: f64 = 3.6;
pub(crate) const CELL_EMPTY: f64 = 2.9;
/// In V: a charge voltage limit leaves each cell at least this much.
const CELL_CHARGED: f64 = 3.45;
/// In V: a rating, which is the highest voltage, leaves each cell at least this much.
const CELL_HIGHEST: f64 = 3.55;
/// In h: how long the rated current takes to empty a rack, where only one of the two is stated.
const HOURS: f64 = 2.0;
/// With less, racks in parallel would even out faster than the model steps.
const LEAST_RESISTANCE: f64 = 0.01;
const MOST_CELLS: f64 = 600.0;

impl RackSpec {
    /// Its cells' voltages, in times those of LFP.
    pub(crate) fn stretch(&self) -> f64 {
        let is_another = |volts: &f64| *volts >= 1.5 && !(CELL_CHARGED..=3.7).contains(volts);
        self.full_cell.filter(is_another).map_or(1.0, |volts| volts / CELL_FULL)
    }

    /// What the config's voltages ask for, if it has any.
    pub(crate) fn stated_cells(&self) -> Option<u16> {
        let count = |volts: f64, cell: f64| tidy(volts / (cell * self.stretch()));
        let stated = |volts: Option<f64>, cell| {
            volts.map(|volts| count(volts, cell)).filter(|cells| *cells >= 1.0)
        };
        let (rated, Limits { charge_voltage, discharge_voltage, .. }) =
            (self.rated_voltage, self.limits);
        let cells = match stated(charge_voltage, CELL_CHARGED) {
            // Beside a higher charge voltage, the rating is the nominal one.
            Some(most) => stated(rated, CELL_RATED).map_or(most, f64::round).min(most),
            None => {
                let least = stated(discharge_voltage, CELL_EMPTY).map(f64::ceil);
                stated(rated, CELL_HIGHEST).into_iter().chain(least).reduce(f64::max)?
            }
        };
        Some(self.fitting(cells))
    }

    /// In V: what its BMS lets it be charged to, which is no more than its rating where that can be.
    pub(crate) fn charge_voltage(&self, cells: u16) -> f64 {
        let [least, most] =
            [CELL_CHARGED, CELL_FULL].map(|cell| cell * self.stretch() * f64::from(cells));
        self.rated_voltage.filter(|rated| *rated >= least).map_or(most, |rated| rated.min(most))
    }

    pub(crate) fn usual_cells(&self) -> u16 {
        self.fitting(match self.bound(Series::CellVoltage) {
            0 if self.protocol.rating().voltage > 200.0 => 120.0,
            0 => 16.0,
            bound => bound.max(4).into(),
        })
    }

    /// How many members of a series a DBC file's config binds. A battery must send them all.
    pub(crate) fn bound(&self, series: Series) -> u16 {
        let is_member = |field: &&Field| matches!(field, Field::Series(own, _) if *own == series);
        let fields = self.protocol.is_dbc().then(|| self.protocol.fields());
        fields.iter().flatten().filter(is_member).count() as u16
    }

    pub(crate) fn pack(&self, cells: u16, charge: f64) -> PackSpec {
        let limits = [self.limits.charge_current, self.limits.discharge_current];
        let highest = limits.into_iter().flatten().filter(|limit| *limit > 0.0).reduce(f64::max);
        let current = self.rated_current.or(highest);
        let usual = if cells > 32 { 50.0 } else { 100.0 };
        let capacity =
            self.rated_capacity.or(current.map(|amperes| amperes * HOURS)).unwrap_or(usual);
        let room = |fields: &[codec::Scalar]| {
            fields.iter().map(|field| self.room_for((*field).into())).fold(f64::MAX, f64::min)
        };
        let capacity = capacity.min(room(&[CapacityRated, CapacityFull, CapacityRemaining]));
        let rated_current = (current.unwrap_or(capacity / HOURS)).min(room(&[
            Current,
            ChargeCurrentLimit,
            DischargeCurrentLimit,
        ]));
        // A rack that is rated for a high current is built so that this does not overheat it.
        let resistance = (0.5 * (capacity / rated_current).powi(2)).clamp(LEAST_RESISTANCE, 1.0);
        let usual = PackSpec::default();
        PackSpec { cells, capacity, rated_current, resistance, charge, tapers: true, ..usual }
    }

    fn room_for(&self, field: Field) -> f64 {
        let span = self.protocol.span(field).filter(|span| span.highest > 0.0);
        span.map_or(f64::MAX, |span| span.highest)
    }

    /// The nearest count at or below `cells` whose voltage fits the frames, in whole modules.
    fn fitting(&self, cells: f64) -> u16 {
        let most = cells
            .min(self.room_for(Voltage.into()) / (CELL_FULL * self.stretch()))
            .clamp(1.0, MOST_CELLS);
        (1..=most as u16).rev().find(|cells| cells_per_module(*cells).is_some()).unwrap_or(1)
    }
}

pub(crate) fn cells_per_module(cells: u16) -> Option<u16> {
    (cells <= 32).then_some(cells).or((8..=16).rev().find(|each| cells.is_multiple_of(*each)))
}
