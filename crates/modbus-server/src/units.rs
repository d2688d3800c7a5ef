//! What the server asks of the units behind it.

use std::borrow::Cow;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio_modbus::ExceptionCode;

use crate::caller::Caller;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Coils,
    DiscreteInputs,
    HoldingRegisters,
    InputRegisters,
}

/// An exception, and its cause in words for the person who commissions the client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub exception: ExceptionCode,
    pub reason: Cow<'static, str>,
}

impl Refusal {
    pub const NO_SUCH_UNIT: Self = Self {
        exception: ExceptionCode::GatewayPathUnavailable,
        reason: Cow::Borrowed("no battery or bank has this unit id"),
    };
    pub const NOT_A_WRITER: Self = Self {
        exception: ExceptionCode::IllegalFunction,
        reason: Cow::Borrowed("the client is not in allow_writes"),
    };

    pub fn new(exception: ExceptionCode, reason: impl Into<Cow<'static, str>>) -> Self {
        Self { exception, reason: reason.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub client: IpAddr,
    /// False for a client that may not write: log the write, and refuse it.
    pub permitted: bool,
    pub unit: u8,
    pub table: Table,
    pub address: u16,
    /// A coil is 0 or 1.
    pub values: Vec<u16>,
}

/// What the server knows of a write's right to be obeyed, also while that write waits.
#[derive(Clone, Debug)]
pub struct Warrant {
    pub(crate) may_be_old: bool,
    pub(crate) may_write: Arc<AtomicBool>,
}

impl Warrant {
    /// The write may have waited while the process stood still for a second.
    pub fn may_be_old(&self) -> bool {
        self.may_be_old
    }

    /// Its client may write no longer.
    pub fn is_revoked(&self) -> bool {
        !self.may_write.load(Relaxed)
    }
}

/// For a write that has come by no connection.
impl Default for Warrant {
    fn default() -> Self {
        Self { may_be_old: false, may_write: Arc::new(true.into()) }
    }
}

pub type Writing = Pin<Box<dyn Future<Output = Result<(), Refusal>> + Send>>;

/// For device identification.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub product: &'static str,
    pub version: &'static str,
    pub model: String,
    pub name: String,
}

pub trait Units: Send + Sync + 'static {
    /// Fills `out` with big-endian registers. A bit takes one register, 0 or 1.
    fn read(&self, unit: u8, table: Table, address: u16, out: &mut [u8]) -> Result<(), Refusal>;

    fn write(&self, write: Write) -> Writing;

    /// Implement it to know more of the client than its address.
    fn write_from(&self, write: Write, _caller: &Caller) -> Writing {
        self.write(write)
    }

    /// What the server calls. Implement it to refuse a write that is old.
    fn write_under(&self, write: Write, caller: &Caller, _warrant: Warrant) -> Writing {
        self.write_from(write, caller)
    }

    /// The server has refused this write itself, because the read beside it fails.
    fn write_refused(&self, _write: &Write) {}

    /// `None` if there is no such unit.
    fn identity(&self, unit: u8) -> Option<Identity>;

    /// A client that may write has made a request of any kind.
    fn writer_is_alive(&self);
}
