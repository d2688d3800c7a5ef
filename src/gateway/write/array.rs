//! A write to an array, as writes to its members.

use std::collections::BTreeMap;
use std::sync::Arc;

use codec::CommandError;
use modbus_server::{Caller, ExceptionCode, Refusal, Write};
use register_map::{Table, Written};

use super::asked_for;
use crate::gateway::array::{Array, MemberRequest};
use crate::gateway::exceptions::{map_table, refusal};
use crate::gateway::unit::Unit;

pub(super) fn split<'a>(
    array: &'a Array,
    write: &Write,
    caller: &Caller,
) -> Result<Vec<(&'a Arc<Unit>, Write)>, Refusal> {
    if !write.permitted {
        return Err(caller.refusal());
    }
    let table = map_table(write.table);
    let shares = array.shares(table, write.address, write.values.len())?;
    let mut addressed = (usize::from(write.address)..).zip(&write.values);
    if let Some((address, _)) = addressed.find(|(at, value)| *at >= array.end() && **value != 0) {
        return Err(refusal(register_map::Refusal::Unmapped(address as u16)));
    }
    let own_write = |MemberRequest { member, address, items }: MemberRequest<'a>| {
        let values = &write.values[items];
        // A word of coils covers the padding between members with zeros.
        let counts = |at: &usize| {
            table != Table::Coil
                || values[*at] != 0
                || member.config.map.written(table, address + *at as u16, &[1]).is_ok()
        };
        let (first, last) = ((0..values.len()).find(counts)?, (0..values.len()).rfind(counts)?);
        let (address, values) = (address + first as u16, values[first..=last].to_vec());
        Some((member, Write { unit: member.config.id, address, values, ..*write }))
    };
    let writes: Vec<_> = shares.filter_map(own_write).collect();
    refuse_contradiction(&writes)?;
    Ok(writes)
}

/// A battery can be in an array several times: alone, and in banks.
fn refuse_contradiction(writes: &[(&Arc<Unit>, Write)]) -> Result<(), Refusal> {
    let mut commands_of: BTreeMap<u8, Vec<&str>> = BTreeMap::new();
    for (member, own) in writes {
        let Ok(Written { commands, .. }) = asked_for(member, own) else { continue };
        for battery in member.batteries() {
            let all = commands_of.entry(battery.config.unit.id).or_default();
            all.extend(&commands);
            if let Some(error) = CommandError::contradiction_in(all) {
                let reason = format!("{}: {error}", battery.config.unit.name);
                return Err(Refusal::new(ExceptionCode::IllegalDataValue, reason));
            }
        }
    }
    Ok(())
}
