//! Checks a request as the Modbus Application Protocol V1.1b3 orders: function, then quantity and
//! values, then address.

use tokio_modbus::ExceptionCode;

use crate::units::Refusal;

pub(crate) const IDENTIFICATION: u8 = 0x2B;
pub(crate) const READ_DEVICE_ID: u8 = 0x0E;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Function,
    Length,
    Quantity,
    ByteCount,
    Value,
    PastEnd,
}

impl Flaw {
    pub(crate) const ALL: [Self; 6] =
        [Self::Function, Self::Length, Self::Quantity, Self::ByteCount, Self::Value, Self::PastEnd];

    pub(crate) fn refusal(self) -> Refusal {
        use ExceptionCode::*;
        match self {
            Self::Function => Refusal::new(IllegalFunction, "the function is not supported"),
            Self::Length => Refusal::new(IllegalDataValue, "the request has the wrong length"),
            Self::Quantity => {
                Refusal::new(IllegalDataValue, "the quantity is 0, or above the function's limit")
            }
            Self::ByteCount => {
                Refusal::new(IllegalDataValue, "the byte count does not match the quantity")
            }
            Self::Value => Refusal::new(IllegalDataValue, "the function does not take this value"),
            Self::PastEnd => Refusal::new(IllegalDataAddress, "the range goes past address 65535"),
        }
    }
}

pub(crate) fn is_write(function: u8) -> bool {
    matches!(function, 5 | 6 | 15 | 16)
}

/// What passes here, tokio-modbus decodes without an error or a panic.
pub(crate) fn check(function: u8, body: &[u8]) -> Result<(), Flaw> {
    let require = |holds: bool, flaw| if holds { Ok(()) } else { Err(flaw) };
    let limit = match (function, body) {
        (1 | 2, _) => 2000,
        (3 | 4, _) => 125,
        (15, _) => 1968,
        (16, _) => 123,
        (5, [_, _, high, low]) => {
            return require(matches!((high, low), (0 | 0xFF, 0)), Flaw::Value);
        }
        (6, [_, _, _, _]) => return Ok(()),
        (IDENTIFICATION, [READ_DEVICE_ID, code, _]) => {
            return require((1..=4).contains(code), Flaw::Value);
        }
        (5 | 6, _) | (IDENTIFICATION, [] | [READ_DEVICE_ID, ..]) => return Err(Flaw::Length),
        _ => return Err(Flaw::Function),
    };
    let [address_high, address_low, quantity_high, quantity_low, rest @ ..] = body else {
        return Err(Flaw::Length);
    };
    let address = usize::from(u16::from_be_bytes([*address_high, *address_low]));
    let quantity = usize::from(u16::from_be_bytes([*quantity_high, *quantity_low]));
    require((1..=limit).contains(&quantity), Flaw::Quantity)?;
    match (is_write(function), rest) {
        (false, []) => {}
        (true, [count, data @ ..]) => {
            let needed = if function == 15 { quantity.div_ceil(8) } else { 2 * quantity };
            require(usize::from(*count) == needed && data.len() == needed, Flaw::ByteCount)?;
        }
        _ => return Err(Flaw::Length),
    }
    require(address + quantity <= 1 << 16, Flaw::PastEnd)
}
