//! Answers one client's requests, whichever way they came.

use std::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

use crate::clients::{Client, Refused};
use crate::identification;
use crate::request::{self, Request, RequestError, Span};
use crate::server::Server;
use crate::units::{Refusal, Warrant, Write};

/// One request, as a function and its data, and who made it of whom.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) server: &'a Server,
    pub(crate) client: &'a Client,
    pub(crate) unit: u8,
    pub(crate) function: u8,
    pub(crate) body: &'a [u8],
    /// So many stalls were over before the request came.
    pub(crate) stalls_before: u64,
}

type Outcome = Result<(), (Option<Span>, Refusal)>;

impl Call<'_> {
    /// Appends the answer, from its function on, to `out`. Only a write has to wait.
    pub(crate) async fn answer(self, out: &mut Vec<u8>) {
        let Self { server, client, unit, function, body, .. } = self;
        client.made_request();
        server.requests.fetch_add(1, Relaxed);
        if client.may_write.load(Relaxed) {
            server.units.writer_is_alive();
        }
        let start = out.len();
        out.push(function);
        let identity = || server.units.identity(unit).ok_or((None, Refusal::NO_SUCH_UNIT));
        let outcome = match request::parse(function, body) {
            Ok(Request::Read(span)) => self.read(span, out),
            Ok(Request::Write { span, values, then_read }) => {
                Box::pin(self.write(span, values, then_read, out)).await
            }
            Ok(Request::Echo) => identity().map(|_| out.extend(body)),
            Ok(Request::Identification { code, object }) => identity().and_then(|identity| {
                let data = identification::answer(&identity, code, object);
                data.map(|data| out.extend(data)).map_err(|refusal| (None, refusal))
            }),
            Err(flaw) => Err((None, self.refusal(flaw))),
        };
        if let Err((span, refusal)) = outcome {
            let (code, range) =
                (u8::from(refusal.exception), span.map(|span| (span.address, span.quantity)));
            server.exceptions[usize::from(code & 0xF)].fetch_add(1, Relaxed);
            client.refused(Refused { at: Instant::now(), unit, function, range, refusal });
            out.truncate(start);
            out.extend([function | 0x80, code]);
        }
    }

    /// A byte count, and the data.
    #[inline]
    fn read(self, span: Span, out: &mut Vec<u8>) -> Outcome {
        let (start, units) = (out.len() + 1, &self.server.units);
        let read = |words: &mut [u8]| {
            units
                .read(self.unit, span.table, span.address, words)
                .map_err(|refusal| (Some(span), refusal))
        };
        if span.has_bits() {
            let mut words = vec![0; 2 * usize::from(span.quantity)];
            read(&mut words)?;
            let pack = |eight: &[u8]| {
                eight.rchunks(2).fold(0, |byte, register| byte << 1 | u8::from(register != [0, 0]))
            };
            out.extend([0].into_iter().chain(words.chunks(16).map(pack)));
        } else {
            out.resize(start + 2 * usize::from(span.quantity), 0);
            read(&mut out[start..])?;
        }
        out[start - 1] = (out.len() - start) as u8;
        Ok(())
    }

    async fn write(
        self,
        span: Span,
        values: Vec<u16>,
        then_read: Option<Span>,
        out: &mut Vec<u8>,
    ) -> Outcome {
        let Self { server, client, unit, .. } = self;
        let permitted = client.may_write.load(Relaxed);
        client.has_written.store(permitted, Relaxed);
        let Span { table, address, .. } = span;
        let write = Write { client: client.peer.ip(), permitted, unit, table, address, values };
        // A request whose read would be refused must send nothing.
        if let Some(read) = then_read.filter(|_| permitted) {
            self.read(read, &mut Vec::new()).inspect_err(|_| server.units.write_refused(&write))?;
        }
        let may_be_old = server.stalls.has_one_beyond(self.stalls_before);
        let warrant = Warrant { may_be_old, may_write: client.may_write.clone() };
        let writing = server.units.write_under(write, &client.caller, warrant);
        writing.await.map_err(|refusal| (Some(span), refusal))?;
        match then_read {
            Some(read) => self.read(read, out)?,
            None => out.extend(self.body.iter().take(4)),
        }
        Ok(())
    }

    /// Whether the client may use the function at all comes before what is wrong with its request.
    fn refusal(self, flaw: RequestError) -> Refusal {
        let Self { server, client, unit, function, .. } = self;
        tracing::warn!(client = %client.name(), function, "refused a malformed request: {}", flaw.refusal().reason);
        match flaw {
            RequestError::Function => flaw.refusal(),
            _ if server.units.identity(unit).is_none() => Refusal::NO_SUCH_UNIT,
            _ if request::is_write(function) && !client.may_write.load(Relaxed) => {
                client.caller.refusal()
            }
            _ => flaw.refusal(),
        }
    }
}
