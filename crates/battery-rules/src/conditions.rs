//! Sets of conditions, and which of them stop which direction.

use codec::{Direction, Field, State, Vocabulary, Word, bit::*};

/// The protections that stop charge, and those that stop discharge.
const STOPPING_PROTECTIONS: [&[u8]; 2] = [
    &[
        CELL_OVERVOLTAGE,
        MODULE_OVERVOLTAGE,
        PACK_OVERVOLTAGE,
        CHARGE_UNDERTEMPERATURE,
        CHARGE_OVERTEMPERATURE,
        CHARGE_OVERCURRENT,
        SHORT_CIRCUIT,
    ],
    &[
        CELL_UNDERVOLTAGE,
        MODULE_UNDERVOLTAGE,
        PACK_UNDERVOLTAGE,
        DISCHARGE_UNDERTEMPERATURE,
        DISCHARGE_OVERTEMPERATURE,
        DISCHARGE_OVERCURRENT,
        SHORT_CIRCUIT,
    ],
];
/// With `derate`, these protections stop both directions too.
const STOPPING_WITH_DERATE: [u8; 2] = [CELL_IMBALANCE, OTHER];
const STOPPING_FAULTS: [u8; 6] =
    [RELAY, CELL_DAMAGED, REVERSE_POLARITY, SHUTDOWN_CIRCUIT, SAFETY_FUNCTION, INSULATION];

fn mask(bits: &[u8]) -> u16 {
    bits.iter().map(|bit| 1_u16 << bit).sum()
}

/// The protections of a battery that is full, for charge, or empty.
pub(crate) fn at_end(direction: Direction) -> u16 {
    let full = [CELL_OVERVOLTAGE, MODULE_OVERVOLTAGE, PACK_OVERVOLTAGE];
    let empty = [CELL_UNDERVOLTAGE, MODULE_UNDERVOLTAGE, PACK_UNDERVOLTAGE];
    [mask(&full), mask(&empty)][direction]
}

/// The flags of `word` that stop a direction unless the config says otherwise.
pub(crate) fn stopping_by_default(word: Word, direction: Direction, derates: bool) -> u16 {
    match word {
        Word::Alarm => 0,
        Word::Protection if derates => {
            mask(STOPPING_PROTECTIONS[direction]) + mask(&STOPPING_WITH_DERATE)
        }
        Word::Protection => mask(STOPPING_PROTECTIONS[direction]),
        Word::Fault => mask(&STOPPING_FAULTS),
    }
}

/// Alarms, protections, faults and states, as `stop_on` and `ignore` list them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConditionSet {
    words: [u16; 3],
    states: Vec<State>,
}

impl ConditionSet {
    /// Every name that [`Self::insert`] takes.
    pub fn known_names() -> impl Iterator<Item = String> {
        let flags = Word::ALL.into_iter().flat_map(Word::flags);
        flags.map(|flag| Vocabulary::default().name(flag)).chain(State::STOPPING.map(state_name))
    }

    /// Takes a name such as `fault.relay` or `state.sleep`, in any letter case. False if there is
    /// no such condition.
    pub fn insert(&mut self, name: &str) -> bool {
        if let Some(Field::Condition(word, bit)) = Vocabulary::default().field(name) {
            self.words[word as usize] |= 1 << bit;
            return true;
        }
        let is_named = |state: &State| state_name(*state).eq_ignore_ascii_case(name);
        let state = State::STOPPING.into_iter().find(is_named);
        self.states.extend(state);
        state.is_some()
    }

    pub fn names(&self) -> Vec<String> {
        let flags = Word::ALL.into_iter().flat_map(|word| flag_names(word, self.flags(word)));
        flags.chain(self.states.iter().copied().map(state_name)).collect()
    }

    pub(crate) fn flags(&self, word: Word) -> u16 {
        self.words[word as usize]
    }

    pub(crate) fn has_state(&self, state: State) -> bool {
        self.states.contains(&state)
    }
}

pub(crate) fn state_name(state: State) -> String {
    format!("state.{}", state.name())
}

pub(crate) fn flag_names(word: Word, flags: u16) -> impl Iterator<Item = String> {
    let set = word.bits().iter().filter(move |(bit, _)| flags >> bit & 1 == 1);
    set.map(move |(_, name)| format!("{}.{name}", word.prefix()))
}
