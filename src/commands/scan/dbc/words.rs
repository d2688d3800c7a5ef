//! What a signal's name and unit say of its meaning.

use std::collections::BTreeSet;

use codec::Scalar;
use codec::dbc::is_unit_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Word {
    Voltage,
    Current,
    Power,
    Temperature,
    Soc,
    Soh,
    Cycles,
    Cell,
    Charge,
    Discharge,
    Max,
    Min,
    Limit,
    /// It says which cell or probe is meant.
    Position,
    /// The signal is something else than its other words suggest.
    Other,
}

use Word::*;

const SPELLINGS: [(&str, &[Word]); 17] = [
    ("volt volts voltage voltages millivolts vol", &[Voltage]),
    ("current curr cur amps", &[Current]),
    ("power pwr", &[Power]),
    ("temp temps temperature temperatures", &[Temperature]),
    ("soc", &[Soc]),
    ("soh health", &[Soh]),
    ("cycle cycles", &[Cycles]),
    ("cell cells", &[Cell]),
    ("charge charging chg chr chrg regen", &[Charge]),
    ("discharge discharging dis dchg dischg dsg disch", &[Discharge]),
    ("ccl", &[Charge, Current, Limit]),
    ("dcl", &[Discharge, Current, Limit]),
    ("max maximum high highest", &[Max]),
    ("min minimum low lowest", &[Min]),
    ("limit limits lim allowed available", &[Limit]),
    ("id idx index first start no num number", &[Position]),
    (
        "ac aux avg average module open link bus charger motor inverter target request req sp \
         setpoint flag status state fault error alarm warning over under rated nominal delta diff \
         time reason peak pulse short ambient coolant",
        &[Other],
    ),
];

/// These mark the pack's own value among several.
const OF_THE_PACK: [&str; 9] =
    ["pack", "total", "battery", "batt", "bat", "hv", "inst", "act", "actual"];

pub(super) struct Meaning {
    pub(super) words: BTreeSet<Word>,
    /// Of two signals with the same words, the one with the lower doubt is proposed.
    pub(super) doubt: (bool, bool, usize),
}

impl Meaning {
    pub(super) fn of(message: &str, signal: &str, unit: &str) -> Self {
        let parts = parts_of(signal);
        let mut words: BTreeSet<_> =
            parts.iter().flat_map(|part| words_for(part)).copied().collect();
        let units = [
            (Scalar::Voltage, Voltage),
            (Scalar::Current, Current),
            (Scalar::Power, Power),
            (Scalar::PackTemperature, Temperature),
        ];
        let by_unit = units.into_iter().find(|(field, _)| is_unit_of(unit, (*field).into()));
        words.extend(by_unit.map(|(_, word)| word));
        for (phrase, word) in [("stateofcharge", Soc), ("stateofhealth", Soh)] {
            if parts.concat().ends_with(phrase) {
                words = [word].into();
            }
        }
        let message = parts_of(message);
        let message_says = |word| message.iter().any(|part| words_for(part).contains(&word));
        let has_direction = words.contains(&Charge) || words.contains(&Discharge);
        // In "max charge current", the maximum is a limit.
        if has_direction && (words.remove(&Max) || words.remove(&Min) || message_says(Limit)) {
            words.insert(Limit);
        } else if message_says(Cell) && words.contains(&Voltage) {
            words.insert(Cell);
        }
        let is_of_pack = parts.iter().any(|part| OF_THE_PACK.contains(&part.as_str()));
        let unknown = parts.iter().filter(|part| words_for(part).is_empty()).count();
        // A vehicle has many temperatures, and their other words say of what.
        if words == [Temperature].into() && !is_of_pack && unknown > 1 {
            words.insert(Other);
        }
        Self { words, doubt: (unit.is_empty(), !is_of_pack, unknown) }
    }

    pub(super) fn is(&self, words: &[Word]) -> bool {
        self.words.len() == words.len() && words.iter().all(|word| self.words.contains(word))
    }
}

fn words_for(part: &str) -> &'static [Word] {
    let spelt = SPELLINGS
        .iter()
        .find(|(spellings, _)| spellings.split(' ').any(|spelling| spelling == part));
    spelt.map_or(&[], |(_, words)| words)
}

/// `BMS01_actSOCValue` has `bms`, `act`, `soc` and `value`.
fn parts_of(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let letters: Vec<_> = name.chars().collect();
    for (at, letter) in letters.iter().enumerate() {
        let follows_small = at > 0 && letters[at - 1].is_lowercase();
        let leads_small = letters.get(at + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && (follows_small || leads_small) {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphabetic() { letter.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_makers_spell_them() {
        for (message, signal, unit, words) in [
            ("BMS_01", "BMS01_actSOC", "", &[Soc][..]),
            ("Pack", "StateOfCharge", "%", &[Soc]),
            ("Frame", "Pack_CCL", "Amps", &[Charge, Current, Limit]),
            ("Frame", "max_discharge_rate", "A", &[Discharge, Current, Limit]),
            ("Limits", "ChargePower", "kW", &[Charge, Power, Limit]),
            ("Pack", "ChargePower", "kW", &[Charge, Power]),
            ("CellData", "HighestVoltage", "mV", &[Cell, Max, Voltage]),
            ("Climate", "InteriorIntakeTemp", "degC", &[Temperature, Other]),
            ("Pack", "AuxVoltage", "V", &[Voltage, Other]),
        ] {
            assert!(Meaning::of(message, signal, unit).is(words), "{signal}");
        }
    }
}
