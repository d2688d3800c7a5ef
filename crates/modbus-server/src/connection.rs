//! Requests behind MBAP headers on one stream, plain or TLS, answered in order.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop::has_budget_remaining;

use crate::clients::Client;
use crate::rtu::framer::crc;
use crate::server::Server;
use crate::service::Call;

/// Up to the unit id, from which the length counts.
const HEADER: usize = 6;
/// The most that a byte count can describe. Up to here, too long a request is a bad quantity.
const MAX_LENGTH: usize = 266;

/// The size of an RTU request to read, which is also the least for one to write.
const RTU_READ: usize = 8;
const SENDS_RTU: &str = "it sends RTU frames, and RTU over TCP is not served; set it to Modbus TCP";

fn is_rtu(bytes: &[u8]) -> bool {
    bytes.len() >= RTU_READ && matches!(bytes[1], 1..=6 | 15 | 16 | 23) && crc(bytes) == 0
}

/// The size of the request at the front, once it is whole.
#[inline]
fn whole_request(bytes: &[u8]) -> io::Result<Option<usize>> {
    let length = match *bytes {
        [_, _, 0, 0, high, low, ..] => usize::from(u16::from_be_bytes([high, low])),
        [_, _, high, low, ..] if (high, low) != (0, 0) => 0,
        _ => return Ok(None),
    };
    if !(2..=MAX_LENGTH).contains(&length) {
        return Err(io::Error::new(
            io::ErrorKind::InvalidData,
            "it sent something that is not Modbus TCP",
        ));
    }
    Ok(Some(HEADER + length).filter(|size| *size <= bytes.len()))
}

pub(crate) async fn serve(
    server: &Server,
    client: &Client,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    poll_fn(|cx| {
        client.is_served_by(cx.waker());
        Poll::Ready(())
    })
    .await;
    let (mut input, mut start, mut end) = ([0; 512], 0, 0);
    let mut output = Vec::with_capacity(HEADER + MAX_LENGTH);
    let mut stalls_before = server.stalls.over();
    loop {
        let pending = &input[start..end];
        let whole = whole_request(pending).inspect_err(|error| match is_rtu(pending) {
            true => client.dismiss(SENDS_RTU),
            false => client.dismiss(&error.to_string()),
        })?;
        // An RTU request for address 0 also passes for the start of a TCP request, so the
        // connection stays. No request that is served over TCP is as short as an RTU read.
        if whole.is_none_or(|size| size == RTU_READ) && is_rtu(pending) {
            tracing::warn!(client = %client.name(), "cannot serve a client: {SENDS_RTU}");
            server.complain(client.peer.ip(), SENDS_RTU);
        }
        let Some(size) = whole else {
            if start < end {
                client.stalls();
                input.copy_within(start..end, 0);
            }
            (start, end) = (0, end - start);
            let mut room = ReadBuf::new(&mut input[end..]);
            let mut ran_dry = false;
            poll_fn(|cx| {
                client.check_open()?;
                let read = Pin::new(&mut stream).poll_read(cx, &mut room);
                ran_dry |= read.is_pending() && has_budget_remaining();
                read
            })
            .await?;
            if ran_dry && end == 0 {
                stalls_before = server.stalls.over();
            }
            match room.filled().len() {
                0 => return Ok(()),
                read => end += read,
            }
            continue;
        };
        client.check_open()?;
        let (head, body) = input[start..start + size].split_at(HEADER + 2);
        start += size;
        output.clear();
        output.extend_from_slice(&head[..=HEADER]);
        Call {
            server,
            client,
            unit: head[HEADER],
            function: head[HEADER + 1],
            body,
            stalls_before,
        }
        .answer(&mut output)
        .await;
        let length = (output.len() - HEADER) as u16;
        output[4..HEADER].copy_from_slice(&length.to_be_bytes());
        let mut unsent = &output[..];
        poll_fn(|cx| {
            client.check_open()?;
            let sent = send(cx, Pin::new(&mut stream), &mut unsent);
            if sent.is_pending() {
                client.stalls()
            } else {
                client.flows()
            }
            sent
        })
        .await?;
    }
}

#[inline]
fn send(
    cx: &mut Context<'_>,
    mut stream: Pin<&mut impl AsyncWrite>,
    unsent: &mut &[u8],
) -> Poll<io::Result<()>> {
    while !unsent.is_empty() {
        match ready!(stream.as_mut().poll_write(cx, unsent))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            written => *unsent = &unsent[written..],
        }
    }
    stream.poll_flush(cx)
}
