//! An LFP pack under a load that swings between charge and discharge.

use std::f64::consts::TAU;
use std::time::Duration;

use codec::{
    Address, Conditions, Extremes, Field, Protocol, Scalar, Scalar::*, Series, Values, Word,
};

use crate::pack::{Pack, cell_voltage};

const LOAD_PERIOD: f64 = 180.0;
/// The charge moves this much faster than real, so that a demo shows it move.
const TIME_LAPSE: f64 = 10.0;
/// How long `charge` or `discharge` holds the load in its direction.
const COMMAND_HOLDS: Duration = Duration::from_secs(60);
const PROBES: u16 = 5;
const HOT: f64 = 42.0;
const FULL: f64 = 0.99;
const EMPTY: f64 = 0.02;
// Bits of the condition words.
const CELL_UNDERVOLTAGE: u16 = 1 << 0;
const CELL_OVERVOLTAGE: u16 = 1 << 1;
const OVERTEMPERATURE: u16 = 1 << 5 | 1 << 7;

#[derive(Debug)]
pub(crate) struct Battery {
    pub(crate) address: Address,
    /// Counts its reports, and so numbers its fast packets.
    pub(crate) reports: u8,
    modules: u16,
    cells_per_module: u16,
    /// Cells that the protocol reports one by one.
    reported_cells: u16,
    capacity: f64,
    /// From 0 to 1.
    charge: f64,
    current: f64,
    asleep: bool,
    /// The sign of the current that a command asked for, and until when.
    commanded: Option<(f64, Duration)>,
    updated: Option<Duration>,
    /// It takes the place of the swinging load.
    pub(crate) pack: Option<Pack>,
}

impl Battery {
    pub(crate) fn new(protocol: &Protocol, address: Address) -> Self {
        let (modules, cells_per_module, capacity) =
            if protocol.rating().voltage > 200.0 { (8, 15, 50.0) } else { (1, 16, 100.0) };
        let reports_cells = protocol.fields().contains(&Field::Series(Series::CellVoltage, 1));
        Self {
            address,
            reports: 0,
            modules,
            cells_per_module,
            reported_cells: if reports_cells { modules * cells_per_module } else { 0 },
            capacity,
            charge: 0.45 + 0.03 * ((usize::from(address) + protocol.name().len()) % 9) as f64,
            current: 0.0,
            asleep: false,
            commanded: None,
            updated: None,
            pack: None,
        }
    }

    /// Whether the battery is in a state to agree to a command that needs consent.
    pub(crate) fn obey(&mut self, commands: &[&str], now: Duration) -> bool {
        self.advance(now);
        match commands {
            ["wake"] => self.asleep = false,
            ["sleep"] => (self.asleep, self.commanded) = (true, None),
            _ if self.asleep => {}
            ["charge"] => self.commanded = Some((1.0, now + COMMAND_HOLDS)),
            ["discharge"] => self.commanded = Some((-1.0, now + COMMAND_HOLDS)),
            ["charge", "discharge"] => self.commanded = None,
            _ => {}
        }
        !self.asleep && self.protections() == 0
    }

    fn protections(&self) -> u16 {
        match self.charge {
            FULL.. => CELL_OVERVOLTAGE,
            ..=EMPTY => CELL_UNDERVOLTAGE,
            _ => 0,
        }
    }

    fn advance(&mut self, now: Duration) {
        let hours = self
            .updated
            .replace(now)
            .map_or(0.0, |last| now.saturating_sub(last).as_secs_f64().min(60.0))
            / 3600.0;
        self.charge =
            (self.charge + self.current * hours * TIME_LAPSE / self.capacity).clamp(0.0, 1.0);
        let time = now.as_secs_f64();
        let ripple = 0.02 * sine(1.7 * time + f64::from(self.address));
        let load = match self.commanded.filter(|(_, until)| now < *until) {
            Some((sign, _)) => 0.4 * sign,
            None => 0.4 * sine(TAU * time / LOAD_PERIOD + 0.6),
        };
        let blocked =
            self.asleep || self.charge >= FULL && load > 0.0 || self.charge <= EMPTY && load < 0.0;
        self.current =
            if blocked || load.abs() < 0.04 { 0.0 } else { (load + ripple) * self.capacity };
    }

    pub(crate) fn values(&mut self, now: Duration) -> Values {
        self.advance(now);
        let (charge, rate) = (self.charge, self.current / self.capacity);
        let cells = f64::from(self.modules * self.cells_per_module);
        let cell = cell_voltage(charge, rate);
        // One probe runs hot now and then, at another time in each battery.
        let spell = sine(TAU * now.as_secs_f64() / 420.0 - 1.0 - 0.3 * f64::from(self.address % 8))
            .max(0.0)
            .powi(8);
        let warmth = 23.0 + 20.0 * rate * rate;
        let hottest = warmth + 1.5 + 22.0 * spell;

        let mut values = Values::default();
        self.describe(&mut values);
        for number in 1..=self.reported_cells {
            // Cell 3 is the highest and cell 7 the lowest.
            let spread = if number == 3 {
                1.0
            } else if number == 7 {
                -1.0
            } else {
                0.8 * sine(2.4 * f64::from(number))
            };
            values.set(Field::Series(Series::CellVoltage, number), cell + 0.012 * spread);
            values
                .set_flag(Field::Series(Series::CellBalancing, number), rate > 0.0 && spread > 0.7);
        }
        for (number, celsius) in
            (1..=PROBES).zip([warmth + 1.0, hottest, warmth, warmth + 0.4, warmth + 0.9])
        {
            values.set(Field::Series(Series::Temperature, number), celsius);
        }
        let module = cell * f64::from(self.cells_per_module);
        for (Extremes { max, min, max_index, min_index }, numbers) in [
            (Extremes::CELL_VOLTAGE, [cell + 0.012, cell - 0.012, 3.0, 7.0]),
            (Extremes::CELL_TEMPERATURE, [hottest, warmth, 2.0, 3.0]),
            (Extremes::MODULE_VOLTAGE, [module + 0.04, module - 0.04, 1.0, 2.0]),
            (Extremes::MODULE_TEMPERATURE, [hottest - 1.0, warmth + 0.5, 1.0, 2.0]),
        ] {
            set_all(&mut values, [max, min, max_index, min_index].into_iter().zip(numbers));
        }
        let state = if self.asleep {
            codec::State::Sleep
        } else {
            codec::State::from_current(self.current)
        };
        let may_charge = f64::from(!self.asleep && charge < FULL);
        let may_discharge = f64::from(!self.asleep && charge > EMPTY);
        set_all(
            &mut values,
            [
                (Voltage, cell * cells),
                (Current, self.current),
                (Power, cell * cells * self.current),
                (Soc, 100.0 * charge),
                (CapacityRemaining, self.capacity * charge),
                (BmsTemperature, warmth + 1.0),
                (PackTemperature, warmth),
                (State, state.number()),
                (ChargeVoltageLimit, 3.6 * cells),
                (DischargeVoltageLimit, 2.9 * cells),
                (ChargeCurrentLimit, 0.5 * self.capacity * may_charge),
                (DischargeCurrentLimit, 0.5 * self.capacity * may_discharge),
                (ChargePowerLimit, 0.5 * self.capacity * may_charge * cell * cells),
                (DischargePowerLimit, 0.5 * self.capacity * may_discharge * cell * cells),
                (ChargeAllowed, may_charge),
                (ChargeSwitch, may_charge),
                (DischargeAllowed, may_discharge),
                (DischargeSwitch, may_discharge),
                (ForceChargeRequest, (charge < 0.05).into()),
                (LevelOvertemperature, (hottest > HOT).into()),
            ],
        );
        let alarms = if hottest > HOT { OVERTEMPERATURE } else { 0 };
        for (word, set) in Word::ALL.into_iter().zip([alarms, self.protections(), 0]) {
            values.set_conditions(word, Conditions { set, known: u16::MAX });
        }
        self.pack.iter().for_each(|pack| pack.overwrite(&mut values));
        values
    }

    fn describe(&self, values: &mut Values) {
        let cells = f64::from(self.modules * self.cells_per_module);
        values.set_text(Manufacturer, "BMSGSIM".to_owned());
        values.set_text(SoftwareName, "SIM".to_owned());
        set_all(
            values,
            [
                (Soh, 98.0),
                (Cycles, 312.0 + f64::from(self.address)),
                (CapacityFull, self.capacity),
                (CapacityRated, self.capacity),
                (CellCapacityRated, self.capacity),
                (VoltageRated, 3.2 * cells),
                (CellVoltageRated, 3.2),
                (CellCount, cells),
                (ModuleCount, self.modules.into()),
                (CellsPerModule, self.cells_per_module.into()),
                (TemperatureCount, PROBES.into()),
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

/// Within 0.002. The real one would load the C maths library, at half a megabyte, into every gateway.
fn sine(radians: f64) -> f64 {
    let half_turns = 2.0 * (radians / TAU - (radians / TAU).round());
    let parabola = 4.0 * half_turns * (1.0 - half_turns.abs());
    parabola * (0.775 + 0.225 * parabola.abs())
}

fn set_all(values: &mut Values, numbers: impl IntoIterator<Item = (Scalar, f64)>) {
    numbers.into_iter().for_each(|(field, number)| values.set(field, number));
}
