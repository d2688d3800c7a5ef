//! Pylontech 48 V stacks, and the many batteries that speak like them.

use super::low_voltage;
use crate::field::{Field, Word, bit::*};
use crate::frame::CanId::Standard;
use crate::protocol::{Protocol, message};
use crate::signal::{Signal, byte, fault};
use crate::vocabulary::Scalar::*;

#[rustfmt::skip]
pub(super) fn table() -> Protocol {
    low_voltage::table("pylontech-lv", [
        message(Standard(0x359), [
            byte(1).bit(3).to(fault(OTHER_FAULT)),
            byte(3).bit(3).to(fault(INTERNAL_COMMUNICATION)),
            byte(4).to(ModuleCount),
        ].into_iter().chain(conditions(0, Word::Protection)).chain(conditions(2, Word::Alarm))),
        message(Standard(0x35C), [
            byte(0).bit(7).optional().to(ChargeAllowed),
            byte(0).bit(6).optional().to(DischargeAllowed),
            byte(0).bits(4..=5).to(ForceChargeRequest),
            byte(0).bit(3).to(BalanceChargeRequest),
        ]).len(2),
    ])
}

fn conditions(at: u8, word: Word) -> impl Iterator<Item = Signal> {
    let rows = [
        (byte(at).bit(1), PACK_OVERVOLTAGE),
        (byte(at).bit(2), PACK_UNDERVOLTAGE),
        (byte(at).bit(3), CHARGE_OVERTEMPERATURE),
        (byte(at).bit(3), DISCHARGE_OVERTEMPERATURE),
        (byte(at).bit(4), CHARGE_UNDERTEMPERATURE),
        (byte(at).bit(4), DISCHARGE_UNDERTEMPERATURE),
        (byte(at).bit(7), DISCHARGE_OVERCURRENT),
        (byte(at + 1).bit(0), CHARGE_OVERCURRENT),
        (byte(at).bit(0), OTHER),
        (byte(at).bits(5..=6), OTHER),
        (byte(at + 1).bits(1..=2), OTHER),
        (byte(at + 1).bits(4..=7), OTHER),
    ];
    rows.into_iter().map(move |(signal, bit)| signal.to(Field::Condition(word, bit)))
}
