//! A map's tables and refusals, in the Modbus server's terms.

use std::ops::RangeInclusive;
use std::time::Duration;

use modbus_server::{ExceptionCode, Refusal};
use register_map::Table;

use super::unit::Unit;

pub(super) fn map_table(table: modbus_server::Table) -> Table {
    match table {
        modbus_server::Table::Coils => Table::Coil,
        modbus_server::Table::DiscreteInputs => Table::Discrete,
        modbus_server::Table::HoldingRegisters => Table::Holding,
        modbus_server::Table::InputRegisters => Table::Input,
    }
}

pub(crate) fn server_table(table: Table) -> modbus_server::Table {
    match table {
        Table::Coil => modbus_server::Table::Coils,
        Table::Discrete => modbus_server::Table::DiscreteInputs,
        Table::Holding => modbus_server::Table::HoldingRegisters,
        Table::Input => modbus_server::Table::InputRegisters,
    }
}

/// Tells a stale battery from a live one that lacks what its map needs.
#[cold]
pub(super) fn read_refusal(
    cause: register_map::Refusal,
    unit: &Unit,
    table: Table,
    start: u16,
    count: usize,
    now: Duration,
) -> Refusal {
    let addresses = start.into()..u32::from(start) + count as u32;
    let lacking = unit.read(now, |reading| {
        unit.config.map.unmet_need(table, addresses, reading).filter(|_| reading.link.online)
    });
    match (cause, lacking) {
        (register_map::Refusal::Stale, Some(field)) => Refusal::new(
            ExceptionCode::GatewayTargetDevice,
            format!(
                "{} has no {}, which its map needs",
                unit.config.name,
                unit.vocabulary().name(field)
            ),
        ),
        (register_map::Refusal::Unmapped(address), _) => {
            unmapped(address, unit.config.map.extent(table))
        }
        _ => refusal(cause),
    }
}

/// `extent` is that of the map's table, where it is known.
fn unmapped(address: u16, extent: Option<RangeInclusive<u32>>) -> Refusal {
    let is_low = extent.as_ref().is_none_or(|extent| *extent.end() < 30_000);
    let hint = match extent {
        _ if is_low && (30_000..50_000).contains(&address) => {
            "; addresses count from 0, without the 3 or 4 in front".to_owned()
        }
        Some(extent) if !extent.contains(&address.into()) => {
            format!(", which starts at {} and ends at {}", extent.start(), extent.end())
        }
        _ => String::new(),
    };
    Refusal::new(
        ExceptionCode::IllegalDataAddress,
        format!("address {address} is not in the map{hint}"),
    )
}

pub(super) fn refusal(refusal: register_map::Refusal) -> Refusal {
    use ExceptionCode::*;
    use register_map::Refusal::*;
    match refusal {
        Unmapped(address) => unmapped(address, None),
        ReadOnly(address) => {
            Refusal::new(IllegalDataAddress, format!("register {address} is read-only"))
        }
        BadValue(value) => {
            Refusal::new(IllegalDataValue, format!("the value {value} stands for no command"))
        }
        Stale => Refusal::new(GatewayTargetDevice, "the battery is stale"),
    }
}
