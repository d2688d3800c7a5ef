//! The fields that each unit can have, and a warning where its map needs another.

use std::collections::BTreeSet;

use battery_rules::{BatteryRules, LIMITED_BY};
use codec::{Direction, ENERGY, Field, Group, Protocol, Scalar, Scalar::*};
use user_files::Report;

use super::{BusConfig, Config, UnitConfig};

impl Config {
    /// The bus of a battery. A bank has none.
    pub(crate) fn bus_of(&self, unit: u8) -> Option<&BusConfig> {
        self.buses.iter().find(|bus| bus.batteries.iter().any(|battery| battery.unit.id == unit))
    }

    /// A bank's members, or a battery itself.
    pub(crate) fn batteries_of(&self, unit: u8) -> Vec<u8> {
        let bank = self.banks.iter().find(|bank| bank.unit.id == unit);
        bank.map_or(vec![unit], |bank| bank.members.clone())
    }

    /// Every field that the unit can ever have a value for.
    pub(crate) fn fields_of(&self, unit: u8) -> BTreeSet<Field> {
        for bus in &self.buses {
            if let Some(battery) = bus.batteries.iter().find(|battery| battery.unit.id == unit) {
                let mut fields = battery_fields(&bus.settings.protocol, &battery.rules);
                let is_member = self.banks.iter().any(|bank| bank.members.contains(&unit));
                fields.extend(is_member.then_some(Field::Scalar(MayJoin)));
                return fields;
            }
        }
        let Some(bank) = self.banks.iter().find(|bank| bank.unit.id == unit) else {
            return bank_fields(&[]);
        };
        let mut fields =
            bank_fields(&Vec::from_iter(bank.members.iter().map(|id| self.fields_of(*id))));
        let stated = Scalar::ALL.iter().filter(|limit| bank.limits.get(**limit).is_some());
        fields.extend(stated.map(|limit| Field::Scalar(*limit)));
        fields
    }
}

/// The protocol's own fields, and those that the config and the gateway add.
pub(crate) fn battery_fields(protocol: &Protocol, rules: &BatteryRules) -> BTreeSet<Field> {
    let (own, limits) = (protocol.fields(), &rules.limits);
    let has = |scalar: Scalar| own.contains(&scalar.into());
    let is_added = |scalar: &&Scalar| match scalar {
        MembersTotal | MembersOnline | MembersInService => false,
        EnergyRemaining | EnergyToFull => {
            has(Soc)
                && (has(CapacityFull) || has(CapacityRated) || rules.rated_capacity.is_some())
                && (has(VoltageRated) || rules.rated_voltage.is_some())
        }
        CellVoltageSpread => has(CellVoltageMax) && has(CellVoltageMin),
        // Any battery's reads 0 while its direction is stopped.
        ChargeCurrentLimit | DischargeCurrentLimit | ChargePowerLimit | DischargePowerLimit => true,
        _ => {
            scalar.info().group == Group::Link
                || ENERGY.contains(scalar)
                || LIMITED_BY.as_flattened().contains(scalar)
                || limits.get(**scalar).is_some()
        }
    };
    let added = Scalar::ALL.iter().filter(is_added).map(|scalar| Field::Scalar(*scalar));
    added.chain(own.iter().copied()).collect()
}

fn bank_fields(members: &[BTreeSet<Field>]) -> BTreeSet<Field> {
    let all_have = |field: Field| members.iter().all(|member| member.contains(&field));
    let combines = |field: &Field| match field {
        Field::Series(..) | Field::Signal(_) => false,
        Field::Scalar(
            BatteryChargeCurrentLimit | BatteryDischargeCurrentLimit | TemperatureCount | MayJoin,
        ) => false,
        Field::Scalar(
            Current | Power | Soc | Soh | CapacityRemaining | CapacityFull | CapacityRated
            | EnergyRemaining | EnergyToFull,
        ) => all_have(*field),
        _ => field.info().group != Group::Extremes || all_have(*field),
    };
    let mut fields: BTreeSet<_> = members.iter().flatten().copied().filter(combines).collect();
    fields.extend(
        [MembersTotal, MembersOnline, MembersInService, ChargeLimitMember, DischargeLimitMember]
            .map(Field::Scalar),
    );
    // A bank's extreme says which member has it.
    for extremes in
        codec::Extremes::ALL.into_iter().filter(|extremes| all_have(extremes.max.into()))
    {
        fields.extend([extremes.max_index, extremes.min_index].map(Field::Scalar));
    }
    fields
}

/// A flag's formula with a field that never comes stands still, and so does its whole word.
fn check_formulas(config: &Config, report: &Report) {
    for unit in config.units() {
        let mut formulas = unit.map.inputs_of_flags().peekable();
        let Some(reported) = formulas.peek().map(|_| config.fields_of(unit.id)) else { continue };
        let never_comes = |field: &Field| {
            !reported.contains(field) && !matches!(field, Field::Condition(..) | Field::Signal(_))
        };
        if let Some((field, place)) = formulas.find(|(field, _)| never_comes(field)) {
            let field = codec::Vocabulary::default().name(field);
            report.warn(
                place,
                format!("{} never reports {field}, so this entry is always unavailable", unit.name),
                "take that field out of the formula, or give the unit another map",
            );
        }
    }
}

pub(super) fn check_needs(config: &Config, report: &Report) {
    check_formulas(config, report);
    for unit in config.units().filter(|unit| !unit.map.needed_fields().is_empty()) {
        let (reported, mut lacking) = (config.fields_of(unit.id), unit.map.needed_fields());
        // A condition that a protocol lacks reads as clear.
        lacking.retain(|field| !reported.contains(field) && !matches!(field, Field::Condition(..)));
        if !lacking.is_empty() {
            warn(config, unit, &lacking, report);
        } else if unit.map.needed_fields().contains(&CellVoltageMax.into()) {
            warn_of_frames_that_some_lack(config, unit, report);
        }
    }
}

/// Batteries of these protocols differ in their frames, which only `expect` shows.
fn warn_of_frames_that_some_lack(config: &Config, unit: &UnitConfig, report: &Report) {
    let may_lack = |id: &u8| {
        let Some(BusConfig { settings, batteries, .. }) = config.bus_of(*id) else { return false };
        let own = batteries.iter().filter(|battery| battery.unit.id == *id);
        let expected = own.flat_map(|battery| &battery.frame_lists.expect);
        let keys = Vec::from_iter(expected.map(|index| settings.protocol.message_key(*index)));
        let lists = |ids: &[&str]| keys.iter().any(|key| ids.contains(&key.as_str()));
        matches!(settings.protocol.name(), "pylontech-lv" | "sma-lv")
            && !(lists(&["0x373"]) && lists(&["0x359", "0x35A"]))
    };
    if config.batteries_of(unit.id).iter().any(may_lack) {
        report.warn(
            &unit.place,
            format!(
                "the map {} works for {} only with cell voltages (frame 0x373) and conditions (0x359 or 0x35A), which many 48 V batteries do not send",
                unit.map_name, unit.name
            ),
            "look for cell_voltage_max and protections on the status page; with them, add both frames to `expect`, and without them, use another map",
        );
    }
}

fn warn(config: &Config, unit: &UnitConfig, lacking: &[Field], report: &Report) {
    let shared_names = codec::Vocabulary::default();
    let vocabulary =
        config.bus_of(unit.id).map_or(&shared_names, |bus| bus.settings.protocol.vocabulary());
    let names: Vec<_> = lacking.iter().map(|field| vocabulary.name(*field)).collect();
    let is_limit = |field: &Field| {
        Direction::BOTH.iter().any(|direction| *field == direction.voltage_limit.into())
    };
    report.warn(
        &unit.place,
        format!(
            "{} can never give {}, which the map {} needs, so those reads get exception 0x0B",
            unit.name,
            names.join(", "),
            unit.map_name
        ),
        match lacking.iter().all(is_limit) {
            true => "state the voltage in the battery's `limits`",
            false => "the map's clients would act on the marker; use another map",
        },
    );
}
