//! The byte stream under an adapter: a serial port, or a TCP connection.

use std::io;
use std::path::Path;
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::net::SendFlags;
use rustix::termios::{self, ControlModes, OptionalActions, QueueSelector};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;

use crate::watched::WatchedDescriptor;

/// Short, so that a peer that returns is not kept waiting behind TCP's own backoff.
const CONNECT_WITHIN: Duration = Duration::from_millis(1500);
/// Bytes that the peer has not taken by then are dropped, not delivered when it returns.
const DELIVER_WITHIN: Duration = Duration::from_secs(1);

pub(crate) struct Stream {
    pub(crate) name: String,
    io: WatchedDescriptor,
    is_tcp: bool,
}

impl Stream {
    pub(crate) fn serial(path: &Path, baud: u32) -> Result<Self, String> {
        let name = path.display().to_string();
        let open = || -> io::Result<_> {
            let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
            let port = rustix::fs::open(path, flags, Mode::empty())?;
            // Two readers of one port would each get half of every line.
            rustix::fs::flock(&port, FlockOperation::NonBlockingLockExclusive)?;
            let mut settings = termios::tcgetattr(&port)?;
            settings.make_raw();
            settings.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
            settings.control_modes -= ControlModes::CRTSCTS;
            settings.set_speed(baud)?;
            termios::tcsetattr(&port, OptionalActions::Now, &settings)?;
            termios::tcflush(&port, QueueSelector::IOFlush)?;
            Ok(WatchedDescriptor::new(port))
        };
        let port = open().map_err(|error| {
            let advice = match error.kind() {
                io::ErrorKind::NotFound => "; is the adapter plugged in?",
                io::ErrorKind::PermissionDenied => "; the user must be in the group dialout",
                io::ErrorKind::WouldBlock => "; another program has it open",
                _ => "",
            };
            format!("cannot open {name}: {error}{advice}")
        })?;
        Ok(Self { name, io: port, is_tcp: false })
    }

    pub(crate) async fn tcp(peer: &str) -> Result<Self, String> {
        let connect = async {
            let stream = tokio::time::timeout(CONNECT_WITHIN, TcpStream::connect(peer)).await??;
            stream.set_nodelay(true)?;
            let socket = SockRef::from(&stream);
            socket.set_tcp_user_timeout(Some(DELIVER_WITHIN))?;
            socket.set_tcp_keepalive(
                &TcpKeepalive::new().with_time(DELIVER_WITHIN).with_interval(DELIVER_WITHIN),
            )?;
            stream.into_std()
        };
        let stream = connect
            .await
            .map_err(|error| format!("cannot connect to the adapter at {peer}: {error}"))?;
        Ok(Self { name: peer.to_owned(), io: WatchedDescriptor::new(stream.into()), is_tcp: true })
    }

    /// Writes all of `bytes` now, or fails and drops whatever still waits to be sent.
    pub(crate) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let descriptor = self.io.descriptor();
        let written = match self.is_tcp {
            true => rustix::net::send(descriptor, bytes, SendFlags::NOSIGNAL),
            false => rustix::io::write(descriptor, bytes),
        };
        if written == Ok(bytes.len()) {
            return Ok(());
        }
        let _ = match self.is_tcp {
            true => SockRef::from(descriptor).set_linger(Some(Duration::ZERO)),
            false => termios::tcflush(descriptor, QueueSelector::OFlush).map_err(io::Error::from),
        };
        Err(written.err().map_or(io::ErrorKind::WouldBlock.into(), io::Error::from))
    }

    /// Zero means that the other side has gone.
    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let is_tcp = self.is_tcp;
        self.io.poll_read(cx, |descriptor| {
            let read = rustix::io::read(descriptor, &mut *buffer)?;
            Ok((read, is_tcp && (1..buffer.len()).contains(&read)))
        })
    }

    pub(crate) fn doze(&mut self, on: bool) -> bool {
        self.io.doze(on)
    }
}
