//! Stands between a socket and tokio-modbus, and passes up one whole, checked request at a time.
//!
//! Alone, tokio-modbus closes the connection on a malformed request and panics on one kind. Here
//! such a request is replaced by one that tells the service which exception to give.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::clients::Client;
use crate::request;

/// The function of a replaced request, whose data is the original function and the flaw. A client
/// that sends it has its request replaced like any other unknown function.
pub(crate) const FLAWED: u8 = 0x41;

const HEADER: usize = 7;
/// The most that a byte count can describe. Up to here, too long a request is a bad quantity.
const MAX_LENGTH: usize = 262;

pub(crate) struct Guard {
    stream: TcpStream,
    client: Arc<Client>,
    buffer: [u8; 512],
    filled: usize,
    /// Bytes at the front of the buffer that are checked, and wait to go up.
    checked: usize,
}

impl Guard {
    pub(crate) fn new(stream: TcpStream, client: Arc<Client>) -> Self {
        Self { stream, client, buffer: [0; 512], filled: 0, checked: 0 }
    }

    /// Checks the request at the front of the buffer, if it is whole.
    fn check_next(&mut self) -> io::Result<()> {
        let not_modbus = || {
            Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "it sent something that is not Modbus TCP",
            ))
        };
        let length = match self.buffer[..self.filled] {
            [_, _, 0, 0, high, low, ..] => usize::from(u16::from_be_bytes([high, low])),
            [_, _, high, low, ..] if (high, low) != (0, 0) => return not_modbus(),
            _ => return Ok(()),
        };
        if !(2..=MAX_LENGTH).contains(&length) {
            return not_modbus();
        }
        let end = HEADER - 1 + length;
        if self.filled < end {
            return Ok(());
        }
        self.checked = end;
        let function = self.buffer[HEADER];
        if let Err(flaw) = request::check(function, &self.buffer[HEADER + 1..end]) {
            self.checked = HEADER + 3;
            self.buffer.copy_within(end..self.filled, self.checked);
            self.filled = self.filled - end + self.checked;
            self.buffer[4..6].copy_from_slice(&4_u16.to_be_bytes());
            self.buffer[HEADER..self.checked].copy_from_slice(&[FLAWED, function, flaw as u8]);
        }
        self.client.made_request();
        Ok(())
    }
}

impl AsyncRead for Guard {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = &mut *self;
        this.client.check_open(cx)?;
        while this.checked == 0 {
            if let Err(error) = this.check_next() {
                tracing::warn!(client = %this.client.peer.ip(), "closed a connection: {error}");
                return Poll::Ready(Err(error));
            }
            if this.checked > 0 {
                break;
            }
            if this.filled > 0 {
                this.client.stalls();
            }
            // The last bytes stay free: a replaced request can be longer than the original.
            let mut room = ReadBuf::new(&mut this.buffer[this.filled..500]);
            ready!(Pin::new(&mut this.stream).poll_read(cx, &mut room))?;
            if room.filled().is_empty() {
                return Poll::Ready(Ok(()));
            }
            this.filled += room.filled().len();
        }
        let passed = this.checked.min(out.remaining());
        out.put_slice(&this.buffer[..passed]);
        this.buffer.copy_within(passed..this.filled, 0);
        (this.filled, this.checked) = (this.filled - passed, this.checked - passed);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Guard {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.client.check_open(cx)?;
        let written = Pin::new(&mut self.stream).poll_write(cx, bytes);
        if written.is_pending() {
            self.client.stalls()
        } else {
            self.client.flows()
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.client.close();
    }
}
