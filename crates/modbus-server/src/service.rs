//! Answers one client's requests.

use std::future::{Ready, ready};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::Either;
use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use crate::clients::{Client, Refused};
use crate::guard::FLAWED;
use crate::identification;
use crate::request::{self, Flaw, IDENTIFICATION};
use crate::server::Server;
use crate::units::{Refusal, Table, Write};

type Answer = Result<Response, ExceptionCode>;

#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) server: Arc<Server>,
    pub(crate) client: Arc<Client>,
}

impl tokio_modbus::server::Service for Service {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Either<Ready<Answer>, Pin<Box<dyn Future<Output = Answer> + Send>>>;

    fn call(&self, SlaveRequest { slave: unit, request }: Self::Request) -> Self::Future {
        self.server.requests.fetch_add(1, Relaxed);
        if self.client.may_write.load(Relaxed) {
            self.server.units.writer_is_alive();
        }
        let function = request.function_code().value();
        let read = |table, address, quantity| {
            let data = self.read(unit, table, address, quantity);
            self.respond(unit, function, Some((address, quantity)), data)
        };
        let response = match request {
            Request::ReadCoils(address, quantity) => read(Table::Coils, address, quantity),
            Request::ReadDiscreteInputs(address, quantity) => {
                read(Table::DiscreteInputs, address, quantity)
            }
            Request::ReadHoldingRegisters(address, quantity) => {
                read(Table::HoldingRegisters, address, quantity)
            }
            Request::ReadInputRegisters(address, quantity) => {
                read(Table::InputRegisters, address, quantity)
            }
            Request::WriteSingleCoil(address, on) => {
                return self.write(unit, function, address, vec![on.into()]);
            }
            Request::WriteSingleRegister(address, word) => {
                return self.write(unit, function, address, vec![word]);
            }
            Request::WriteMultipleCoils(address, coils) => {
                return self.write(
                    unit,
                    function,
                    address,
                    coils.iter().map(|on| u16::from(*on)).collect(),
                );
            }
            Request::WriteMultipleRegisters(address, words) => {
                return self.write(unit, function, address, words.into_owned());
            }
            Request::ReadDeviceIdentification(code, object) => {
                let identity = self.server.units.identity(unit).ok_or(Refusal::NO_SUCH_UNIT);
                let data = identity
                    .and_then(|identity| identification::answer(&identity, code.value(), object));
                self.respond(unit, IDENTIFICATION, None, data)
            }
            Request::Custom(FLAWED, data) if data.len() == 2 => {
                let flaw = Flaw::ALL.get(usize::from(data[1])).copied().unwrap_or(Flaw::Function);
                self.respond(unit, data[0], None, Err(self.refusal(unit, data[0], flaw)))
            }
            _ => self.respond(unit, function, None, Err(Flaw::Function.refusal())),
        };
        Either::Left(ready(Ok(response)))
    }
}

impl Service {
    /// A byte count, and the data.
    fn read(
        &self,
        unit: u8,
        table: Table,
        address: u16,
        quantity: u16,
    ) -> Result<Vec<u8>, Refusal> {
        let mut data = vec![0; 1 + 2 * usize::from(quantity)];
        self.server.units.read(unit, table, address, &mut data[1..])?;
        if matches!(table, Table::Coils | Table::DiscreteInputs) {
            let pack = |eight: &[u8]| {
                eight.rchunks(2).fold(0, |byte, register| byte << 1 | u8::from(register != [0, 0]))
            };
            data = [0].into_iter().chain(data[1..].chunks(16).map(pack)).collect();
        }
        data[0] = (data.len() - 1) as u8;
        Ok(data)
    }

    fn write(
        &self,
        unit: u8,
        function: u8,
        address: u16,
        values: Vec<u16>,
    ) -> <Self as tokio_modbus::server::Service>::Future {
        let quantity = values.len() as u16;
        let echoed = if matches!(function, 15 | 16) {
            quantity
        } else if function == 5 {
            0xFF00 * values[0]
        } else {
            values[0]
        };
        let table = if matches!(function, 5 | 15) { Table::Coils } else { Table::HoldingRegisters };
        let permitted = self.client.may_write.load(Relaxed);
        self.client.has_written.store(permitted, Relaxed);
        let writing = self.server.units.write(Write {
            client: self.client.peer.ip(),
            permitted,
            unit,
            table,
            address,
            values,
        });
        let service = self.clone();
        Either::Right(Box::pin(async move {
            let echo =
                writing.await.map(|()| [address.to_be_bytes(), echoed.to_be_bytes()].concat());
            Ok(service.respond(unit, function, Some((address, quantity)), echo))
        }))
    }

    /// Whether the client may use the function at all comes before what is wrong with its request.
    fn refusal(&self, unit: u8, function: u8, flaw: Flaw) -> Refusal {
        let refusal = match flaw {
            Flaw::Function => flaw.refusal(),
            _ if self.server.units.identity(unit).is_none() => Refusal::NO_SUCH_UNIT,
            _ if request::is_write(function) && !self.client.may_write.load(Relaxed) => {
                Refusal::NOT_A_WRITER
            }
            _ => flaw.refusal(),
        };
        tracing::warn!(client = %self.client.peer.ip(), function, "refused a malformed request: {}", flaw.refusal().reason);
        refusal
    }

    /// Built as raw bytes, which tokio-modbus copies in one piece.
    fn respond(
        &self,
        unit: u8,
        function: u8,
        range: Option<(u16, u16)>,
        data: Result<Vec<u8>, Refusal>,
    ) -> Response {
        match data {
            Ok(data) => Response::Custom(function, data.into()),
            Err(refusal) => {
                let code = u8::from(refusal.exception);
                self.server.exceptions[usize::from(code & 0xF)].fetch_add(1, Relaxed);
                self.client.refused(Refused { at: Instant::now(), unit, function, range, refusal });
                Response::Custom(function | 0x80, vec![code].into())
            }
        }
    }
}
