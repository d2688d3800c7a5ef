//! A map's tables and refusals, in the Modbus server's terms.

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
        _ => refusal(cause),
    }
}

pub(super) fn refusal(refusal: register_map::Refusal) -> Refusal {
    use ExceptionCode::*;
    use register_map::Refusal::*;
    match refusal {
        Unmapped(address @ 30_000..50_000) => Refusal::new(
            IllegalDataAddress,
            format!(
                "address {address} is not in the map; addresses count from 0, without the 3 or 4 in front"
            ),
        ),
        Unmapped(address) => {
            Refusal::new(IllegalDataAddress, format!("address {address} is not in the map"))
        }
        ReadOnly(address) => {
            Refusal::new(IllegalDataAddress, format!("register {address} is read-only"))
        }
        BadValue(value) => {
            Refusal::new(IllegalDataValue, format!("the value {value} stands for no command"))
        }
        Stale => Refusal::new(GatewayTargetDevice, "the battery is stale"),
    }
}
