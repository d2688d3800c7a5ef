//! Reads a request, and checks it as the Modbus Application Protocol V1.1b3 orders: function, then
//! quantity and values, then address.

use tokio_modbus::ExceptionCode;

use crate::units::{Refusal, Table};

pub(crate) const READ_DEVICE_ID: u8 = 0x0E;
/// A function and its data.
const MAX_PDU: usize = 253;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RequestError {
    Function,
    Length,
    Quantity,
    ByteCount,
    Value,
    PastEnd,
}

impl RequestError {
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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub(crate) table: Table,
    pub(crate) address: u16,
    pub(crate) quantity: u16,
}

impl Span {
    fn new(table: Table, bytes: [u8; 4], limit: u16) -> Result<Self, RequestError> {
        let [a, b, c, d] = bytes;
        let (address, quantity) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        require((1..=limit).contains(&quantity), RequestError::Quantity)?;
        Ok(Self { table, address, quantity })
    }

    fn within_addresses(self) -> Result<Self, RequestError> {
        require(
            u32::from(self.address) + u32::from(self.quantity) <= 1 << 16,
            RequestError::PastEnd,
        )?;
        Ok(self)
    }

    pub(crate) fn has_bits(self) -> bool {
        matches!(self.table, Table::Coils | Table::DiscreteInputs)
    }
}

#[derive(Debug)]
pub(crate) enum Request {
    Read(Span),
    /// A coil is 0 or 1. Function 23 reads afterwards.
    Write {
        span: Span,
        values: Vec<u16>,
        then_read: Option<Span>,
    },
    Echo,
    Identification {
        code: u8,
        object: u8,
    },
}

pub(crate) fn is_write(function: u8) -> bool {
    matches!(function, 5 | 6 | 15 | 16 | 23)
}

fn require(holds: bool, flaw: RequestError) -> Result<(), RequestError> {
    if holds { Ok(()) } else { Err(flaw) }
}

#[inline]
pub(crate) fn parse(function: u8, body: &[u8]) -> Result<Request, RequestError> {
    use Table::*;
    let read = |table, limit| {
        let (head, rest) = body.split_first_chunk().ok_or(RequestError::Length)?;
        let span = Span::new(table, *head, limit)?;
        require(rest.is_empty(), RequestError::Length)?;
        span.within_addresses().map(Request::Read)
    };
    let single = |table, address, value| {
        let span = Span { table, address: u16::from_be_bytes(address), quantity: 1 };
        Ok(Request::Write { span, values: vec![value], then_read: None })
    };
    match (function, body) {
        (1, _) => read(Coils, 2000),
        (2, _) => read(DiscreteInputs, 2000),
        (3, _) => read(HoldingRegisters, 125),
        (4, _) => read(InputRegisters, 125),
        (5, &[a, b, on @ (0 | 0xFF), 0]) => single(Coils, [a, b], u16::from(on != 0)),
        (5, [_, _, _, _]) => Err(RequestError::Value),
        (6, &[a, b, c, d]) => single(HoldingRegisters, [a, b], u16::from_be_bytes([c, d])),
        (8, [0, 0, data @ ..]) if data.len() % 2 == 0 && body.len() < MAX_PDU => Ok(Request::Echo),
        (15, _) => multiple(Coils, body, 1968, None),
        (16, _) => multiple(HoldingRegisters, body, 123, None),
        (23, _) => {
            let (head, rest) = body.split_first_chunk().ok_or(RequestError::Length)?;
            multiple(HoldingRegisters, rest, 121, Some(Span::new(HoldingRegisters, *head, 125)?))
        }
        (0x2B, &[READ_DEVICE_ID, code @ 1..=4, object]) => {
            Ok(Request::Identification { code, object })
        }
        (0x2B, [READ_DEVICE_ID, _, _]) => Err(RequestError::Value),
        (5 | 6, _) | (8, [] | [_] | [0, 0, ..]) | (0x2B, [] | [READ_DEVICE_ID, ..]) => {
            Err(RequestError::Length)
        }
        _ => Err(RequestError::Function),
    }
}

fn multiple(
    table: Table,
    body: &[u8],
    limit: u16,
    then_read: Option<Span>,
) -> Result<Request, RequestError> {
    let (head, rest) = body.split_first_chunk().ok_or(RequestError::Length)?;
    let span = Span::new(table, *head, limit)?;
    let ((count, data), quantity) =
        (rest.split_first().ok_or(RequestError::Length)?, usize::from(span.quantity));
    let needed = if span.has_bits() { quantity.div_ceil(8) } else { 2 * quantity };
    require(usize::from(*count) == needed && data.len() == needed, RequestError::ByteCount)?;
    let values = match span.has_bits() {
        true => (0..quantity).map(|bit| (data[bit / 8] >> (bit % 8) & 1).into()).collect(),
        false => data.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect(),
    };
    let then_read = then_read.map(Span::within_addresses).transpose()?;
    Ok(Request::Write { span: span.within_addresses()?, values, then_read })
}
