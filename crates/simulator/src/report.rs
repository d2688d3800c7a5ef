//! All that a BMS says of its pack.

use codec::{Conditions, Direction, Extremes, Field, Scalar, Scalar::*, Series, Values, Word, bit};

use crate::pack::Pack;
use crate::size::{CELL_EMPTY, CELL_RATED, cells_per_module};
use crate::swing::sine;

pub(crate) const PROBES: u16 = 5;
/// In °C: where the alarm begins.
const HOT: f64 = 42.0;
/// In V: how far the extreme cells are from the rest.
const CELL_SPREAD: f64 = 0.012;
/// In kΩ.
const SOUND_INSULATION: f64 = 2000.0;
const OVERTEMPERATURE: u16 = 1 << bit::CHARGE_OVERTEMPERATURE | 1 << bit::DISCHARGE_OVERTEMPERATURE;

pub(crate) struct Report<'a> {
    pub(crate) pack: &'a Pack,
    /// Its voltages, in times those of the pack's LFP cells.
    pub(crate) stretch: f64,
    pub(crate) charge_voltage: f64,
    /// How many cells and probes the frames have one by one.
    pub(crate) series: [u16; 2],
    /// In K, for the hottest probe.
    pub(crate) hot_spell: f64,
    /// `None` while it runs.
    pub(crate) state: Option<codec::State>,
    pub(crate) cycles: f64,
}

impl Report<'_> {
    pub(crate) fn values(&self) -> Values {
        let mut values = self.pack.values();
        for field in [Voltage, Power, VoltageRated] {
            values.set(field, number(&values, field) * self.stretch);
        }
        values.set(InsulationResistance, SOUND_INSULATION);
        self.add_nameplate(&mut values);
        self.add_cells(&mut values);
        self.add_probes(&mut values);
        self.add_limits(&mut values);
        values.set_conditions(Word::Fault, Conditions { set: 0, known: u16::MAX });
        self.state.iter().for_each(|state| values.set(State, state.number()));
        values
    }

    fn cells(&self) -> f64 {
        self.pack.spec().cells.into()
    }

    fn cells_per_module(&self) -> f64 {
        cells_per_module(self.pack.spec().cells).map_or(self.cells(), f64::from)
    }

    fn add_cells(&self, values: &mut Values) {
        let cell = number(values, Voltage) / self.cells();
        for place in 1..=self.series[0] {
            let spread = match place {
                3 => 1.0,
                7 => -1.0,
                _ => 0.8 * sine(2.4 * f64::from(place)),
            };
            let is_balancing = self.pack.current() > 0.0 && spread > 0.7;
            values.set(Field::Series(Series::CellVoltage, place), cell + CELL_SPREAD * spread);
            values.set_flag(Field::Series(Series::CellBalancing, place), is_balancing);
        }
        let module = cell * self.cells_per_module();
        let cells = [cell + CELL_SPREAD, cell - CELL_SPREAD, 3.0, 7.0];
        set_extremes(values, Extremes::CELL_VOLTAGE, cells);
        set_extremes(values, Extremes::MODULE_VOLTAGE, [module + 0.04, module - 0.04, 1.0, 2.0]);
    }

    fn add_probes(&self, values: &mut Values) {
        let coldest = number(values, CellTemperatureMin);
        let hottest = number(values, CellTemperatureMax) + self.hot_spell;
        let probes = [coldest + 1.0, hottest, coldest, coldest + 0.4, coldest + 0.9];
        for (place, celsius) in (1..=self.series[1]).zip(probes.into_iter().cycle()) {
            values.set(Field::Series(Series::Temperature, place), celsius);
        }
        set_extremes(values, Extremes::CELL_TEMPERATURE, [hottest, coldest, 2.0, 3.0]);
        set_extremes(
            values,
            Extremes::MODULE_TEMPERATURE,
            [hottest - 1.0, coldest + 0.5, 1.0, 2.0],
        );
        set_all(values, [(BmsTemperature, coldest + 2.0), (PackTemperature, coldest + 1.0)]);
        values.set_flag(LevelOvertemperature, hottest > HOT);
        let set = if hottest > HOT { OVERTEMPERATURE } else { 0 };
        values.set_conditions(Word::Alarm, Conditions { set, known: u16::MAX });
    }

    fn add_limits(&self, values: &mut Values) {
        let conducts = self.pack.conducts();
        let ends = [self.charge_voltage, CELL_EMPTY * self.stretch * self.cells()];
        for (direction, volts) in Direction::BOTH.into_iter().zip(ends) {
            let limit = number(values, direction.current_limit) * f64::from(conducts);
            values.set(direction.current_limit, limit);
            values.set(direction.power_limit(), limit * number(values, Voltage));
            values.set(direction.voltage_limit, volts);
            values.set_flag(direction.allowed, conducts);
            values.set_flag(direction.switch, conducts);
        }
        values.set_flag(ForceChargeRequest, self.pack.charge() < 0.05);
    }

    fn add_nameplate(&self, values: &mut Values) {
        let capacity = self.pack.spec().capacity;
        let kwh = capacity * number(values, VoltageRated) / 1000.0;
        values.set_text(Manufacturer, "BMSGSIM".to_owned());
        values.set_text(SoftwareName, "SIM".to_owned());
        set_all(
            values,
            [
                (Soh, 98.0),
                (Cycles, self.cycles),
                (CapacityFull, capacity),
                (CellCapacityRated, capacity),
                (EnergyRemaining, kwh * self.pack.charge()),
                (EnergyToFull, kwh * (1.0 - self.pack.charge())),
                (CellVoltageRated, CELL_RATED * self.stretch),
                (CellCount, self.cells()),
                (ModuleCount, self.cells() / self.cells_per_module()),
                (CellsPerModule, self.cells_per_module()),
                (TemperatureCount, self.series[1].into()),
                (ProductionYear, 2025.0),
                (ProductionMonth, 6.0),
            ],
        );
        let ones = [
            CellsParallel,
            CellChemistry,
            CellCase,
            ProductionDay,
            HardwareVariant,
            HardwareMajor,
            SoftwareMajor,
            SoftwareVersion,
        ];
        set_all(values, ones.map(|field| (field, 1.0)));
    }
}

pub(crate) fn number(values: &Values, field: Scalar) -> f64 {
    values.number(field).unwrap_or_default()
}

fn set_extremes(values: &mut Values, fields: Extremes, numbers: [f64; 4]) {
    let Extremes { max, min, max_index, min_index } = fields;
    set_all(values, [max, min, max_index, min_index].into_iter().zip(numbers));
}

fn set_all(values: &mut Values, numbers: impl IntoIterator<Item = (Scalar, f64)>) {
    numbers.into_iter().for_each(|(field, number)| values.set(field, number));
}
