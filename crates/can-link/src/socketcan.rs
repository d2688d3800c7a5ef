//! A raw SocketCAN socket.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use codec::{CanId, Frame, FrameKind};
use rustix::io::Errno;
use rustix::net::sockopt::socket_error;
use rustix::net::{RecvAncillaryBuffer, RecvFlags, recvmsg};
use socketcan::{CanFdSocket, Socket, SocketOptions};

use super::watched::WatchedDescriptor;
use super::{CanFd, Delivery, Event, Link, Opener, Port, Proof, Trouble, Wire, netlink};

// The layout of `struct can_frame` and `struct canfd_frame`, from linux/can.h.
const CLASSIC_SIZE: usize = 16;
const FD_SIZE: usize = 72;
const RATE_SWITCH_FLAG: u8 = 0x01;
const EXTENDED_FLAG: u32 = 1 << 31;
const REMOTE_FLAG: u32 = 1 << 30;
const ERROR_FLAG: u32 = 1 << 29;
// From linux/can/error.h.
const ERROR_CONTROLLER: u32 = 0x04;
const ERROR_NO_ACK: u32 = 0x20;
const ERROR_BUS_OFF: u32 = 0x40;
const CONTROLLER_PASSIVE: u8 = 0x30;
/// Marks the echo of a frame that this very socket sent.
const MSG_CONFIRM: u32 = 0x800;
const CHECK_EVERY: Duration = Duration::from_millis(500);

struct SocketCan {
    name: String,
    socket: WatchedDescriptor,
    /// Why the socket is of no more use.
    failure: Option<io::Error>,
    checked: Instant,
    proof: Proof,
    can_purge: bool,
    /// Our CAN FD frames have their data at the data rate.
    switches_rate: bool,
}

/// Without `wire`, the interface is used as it is.
pub(super) fn opener(name: String, wire: Option<Wire>, fd: Option<CanFd>) -> Opener {
    let prepared = Arc::new(Mutex::new(None));
    Box::new(move || {
        let (name, prepared) = (name.clone(), prepared.clone());
        Box::pin(async move {
            if let Some(wire) = wire {
                let name = name.clone();
                // A driver may take its time, and Modbus runs on this thread.
                let prepare = move || {
                    netlink::prepare(
                        &name,
                        wire,
                        fd,
                        &mut *prepared.lock().map_err(|error| error.to_string())?,
                    )
                };
                tokio::task::spawn_blocking(prepare).await.map_err(|error| error.to_string())??;
            }
            let socket = open(&name)
                .map_err(|error| format!("cannot open {name} as a CAN interface: {error}"))?;
            let state = netlink::inspect(&name);
            Ok(Box::new(SocketCan {
                name,
                socket,
                failure: None,
                checked: Instant::now(),
                proof: state.map_or(Proof::Answer, |state| state.proof()),
                can_purge: state.is_some_and(|state| state.can_flush()),
                switches_rate: fd.is_some_and(|fd| fd.data_bitrate.is_some()),
            }) as Box<dyn Link>)
        })
    })
}

fn open(name: &str) -> io::Result<WatchedDescriptor> {
    let socket = CanFdSocket::open(name)?;
    socket.set_nonblocking(true)?;
    socket.set_recv_own_msgs(true)?;
    socket.set_error_filter_accept_all()?;
    socket.as_raw_socket().set_recv_buffer_size(1 << 20)?;
    socket.as_fd().try_clone_to_owned().map(WatchedDescriptor::new)
}

impl Port for SocketCan {
    fn send(&mut self, frame: &Frame) -> Result<Delivery, Trouble> {
        let mut bytes = [0; FD_SIZE];
        let extended = if frame.id().is_extended() { EXTENDED_FLAG } else { 0 };
        let remote = if frame.kind() == FrameKind::Remote { REMOTE_FLAG } else { 0 };
        bytes[..4].copy_from_slice(&(frame.id().number() | extended | remote).to_ne_bytes());
        bytes[4] = frame.data().len() as u8;
        if self.switches_rate && frame.kind() == FrameKind::Fd {
            bytes[5] = RATE_SWITCH_FLAG;
        }
        bytes[8..][..frame.data().len()].copy_from_slice(frame.data());
        let size = if frame.kind() == FrameKind::Fd { FD_SIZE } else { CLASSIC_SIZE };
        match rustix::io::write(self.socket.descriptor(), &bytes[..size]) {
            Ok(_) => Ok(Delivery::Queued),
            Err(Errno::NOBUFS | Errno::AGAIN) => Err(Trouble::QueueFull),
            // A CAN FD frame on an interface without CAN FD.
            Err(Errno::INVAL) => Err(Trouble::LinkDown),
            Err(error) => {
                // A socket stays dead after its interface is created again.
                self.failure = Some(error.into());
                Err(Trouble::LinkDown)
            }
        }
    }

    fn purge(&mut self) {
        if netlink::flush(&self.name) {
            // The socket works on, once its "network is down" has been read.
            let _ = socket_error(self.socket.descriptor());
        } else {
            tracing::warn!(
                interface = self.name,
                "a failed command may still wait in the CAN controller; clearing it needs CAP_NET_ADMIN"
            );
        }
    }

    fn can_purge(&self) -> bool {
        self.can_purge
    }

    fn proof(&self) -> Proof {
        self.proof
    }
}

impl Link for SocketCan {
    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<Event, String>> {
        // An interface that goes away sets the socket's error without making it readable.
        if self.failure.is_none() && self.checked.elapsed() > CHECK_EVERY {
            self.checked = Instant::now();
            self.failure =
                socket_error(self.socket.descriptor()).flatten().err().map(io::Error::from);
        }
        let received = match self.failure.take() {
            Some(error) => Err(error),
            None => ready!(self.socket.poll_read(cx, |socket| Ok((receive(socket)?, false)))),
        };
        Poll::Ready(received.map_err(|error| format!("lost {}: {error}", self.name)))
    }

    fn doze(&mut self, on: bool) -> bool {
        self.socket.doze(on)
    }
}

fn receive(socket: &OwnedFd) -> io::Result<Event> {
    let mut bytes = [0; FD_SIZE];
    let received = recvmsg(
        socket,
        &mut [IoSliceMut::new(&mut bytes)],
        &mut RecvAncillaryBuffer::default(),
        RecvFlags::empty(),
    )?;
    Ok(event(&bytes, received.bytes == FD_SIZE, received.flags.bits() & MSG_CONFIRM != 0))
}

fn event(bytes: &[u8; FD_SIZE], is_fd: bool, is_own: bool) -> Event {
    let word = u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
    if word & ERROR_FLAG != 0 {
        return Event::Error(match word {
            _ if word & ERROR_BUS_OFF != 0 => Some(Trouble::BusOff),
            _ if word & ERROR_CONTROLLER != 0 && bytes[9] & CONTROLLER_PASSIVE != 0 => {
                Some(Trouble::ErrorPassive)
            }
            _ if word & ERROR_NO_ACK != 0 => Some(Trouble::NoAcknowledgement),
            _ => None,
        });
    }
    let frame = CanId::new(word & (ERROR_FLAG - 1), word & EXTENDED_FLAG != 0).and_then(|id| {
        match word & REMOTE_FLAG {
            0 => Frame::new(
                id,
                if is_fd { FrameKind::Fd } else { FrameKind::Data },
                bytes[8..].get(..bytes[4].into())?,
            ),
            _ => Some(Frame::remote(id)),
        }
    });
    frame.map_or(Event::Error(None), if is_own { Event::Echo } else { Event::Frame })
}
