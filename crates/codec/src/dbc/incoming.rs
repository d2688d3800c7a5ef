//! What a config and a file's attributes say of a battery's messages: how often each comes, and
//! how it proves itself.

use std::collections::HashMap;
use std::time::Duration;

use super::{Dbc, DbcError};
use crate::table::bits::Bits;
use crate::table::checksum::{ChecksumKind, PlacedChecksum};
use crate::table::message::Pace;
use crate::vocabulary::{Field, Scalar};

/// Signals are named without their message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MessageSpec {
    pub pace: Option<Pace>,
    /// It changes while the BMS runs.
    pub counter: Option<String>,
    pub checksum: Option<(String, ChecksumKind)>,
}

impl Dbc {
    /// Call it after the fields are bound.
    pub fn describe_message(&mut self, name: &str, spec: &MessageSpec) -> Result<(), DbcError> {
        let index = self.message_index(name)?;
        let counter = spec.counter.as_ref().map(|signal| self.in_each_frame(name, signal));
        let counter = counter.transpose()?;
        let checksum = match &spec.checksum {
            Some((signal, kind)) => {
                Some(placed(signal, self.in_each_frame(name, signal)?, *kind, counter)?)
            }
            None => None,
        };
        let message = &mut self.protocol.messages[index];
        if checksum.is_some() && message.is_paged() {
            return Err(DbcError::new(format!(
                "{name} has over 64 bytes, too many for a `checksum`"
            )));
        }
        let mut fields = message.signals.iter().map(|row| row.field);
        let regular =
            fields.find(|field| *field == Field::Scalar(Scalar::Voltage) || field.is_limit());
        let regular = regular.map(|field| self.protocol.vocabulary.name(field));
        if let Some(what) = regular.or(counter.map(|_| "a counter".to_owned()))
            && spec.pace == Some(Pace::OnChange)
        {
            return Err(DbcError::new(format!(
                "{name} has {what}, which must keep coming, so it cannot be `every: change`"
            )));
        }
        message.pace = spec.pace.unwrap_or(message.pace);
        (message.life_counter, message.checksum) = (counter, checksum);
        Ok(())
    }

    /// The first permission, switch or state that is bound to a message.
    pub fn permission_in(&self, name: &str) -> Option<String> {
        let message = &self.protocol.messages[self.message_index(name).ok()?];
        let mut fields = message.signals.iter().map(|row| row.field);
        let found = fields.find(|field| field.can_stop() && !matches!(field, Field::Condition(..)));
        found.map(|field| self.protocol.vocabulary.name(field))
    }

    fn in_each_frame(&self, message: &str, signal: &str) -> Result<Bits, DbcError> {
        let row = self.signal(self.place_in(message, signal)?);
        match row.selectors.is_empty() {
            true => Ok(row.bits),
            false => Err(DbcError::new(format!("{signal} is not in every frame of {message}"))),
        }
    }
}

pub(super) fn placed(
    name: &str,
    place: Bits,
    kind: ChecksumKind,
    counter: Option<Bits>,
) -> Result<PlacedChecksum, DbcError> {
    let problem = if place.is_half_a_byte() && !kind.may_have_four_bits() {
        "has four bits, and a CRC needs a whole byte"
    } else if !place.is_one_byte() && !place.is_half_a_byte() {
        "is not one whole byte of the frame, or half of one, and only such can be computed"
    } else if kind.needs_counter() && counter.is_none_or(|counter| counter.len() != 4) {
        "needs a `counter` of four bits, which chooses its data id"
    } else {
        return Ok(PlacedChecksum { place, kind, counter });
    };
    Err(DbcError::new(format!("the checksum {name} {problem}")))
}

/// Each `GenMsgCycleTime` above 0, by the message's id as it is written.
pub(super) fn cycle_times(text: &str) -> HashMap<&str, Duration> {
    fn entry(line: &str) -> Option<(&str, Duration)> {
        let words = line.trim().trim_end_matches(';').split_whitespace();
        let ["BA_", "\"GenMsgCycleTime\"", "BO_", id, time] = Vec::from_iter(words.take(6))[..]
        else {
            return None;
        };
        // An hour is the most that a config may give, too.
        let millis = time.parse::<f64>().ok().filter(|time| (1.0..=3_600_000.0).contains(time))?;
        Some((id, Duration::from_millis(millis as u64)))
    }
    text.lines().filter(|line| line.contains("GenMsgCycleTime")).filter_map(entry).collect()
}
