//! The ways to reach a CAN bus, with a file for each kind of adapter.
//!
//! Bytes become frames here, and frames bytes. This crate knows nothing of batteries.

mod adapter;
mod canet;
mod drivers;
mod interface;
mod netlink;
mod slcan;
mod socketcan;
mod stream;
mod stream_link;
mod usbcan_a;
mod watched;

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use codec::Frame;

pub use self::interface::Interface;
pub use self::netlink::{InterfaceState, inspect, restore};

/// The adapters without their I/O, for tests and fuzzing.
#[doc(hidden)]
pub mod bytes {
    pub use crate::adapter::{Adapter, Taken, Turn};
    pub use crate::{canet::Canet, slcan::Slcan, usbcan_a::UsbCanA};
}

/// Why frames cannot go out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    LinkDown,
    NoAcknowledgement,
    QueueFull,
    ErrorPassive,
    BusOff,
    AdapterError,
}

impl Trouble {
    pub const ALL: [Self; 6] = [
        Self::LinkDown,
        Self::NoAcknowledgement,
        Self::QueueFull,
        Self::ErrorPassive,
        Self::BusOff,
        Self::AdapterError,
    ];

    pub fn name(self) -> &'static str {
        [
            "link_down",
            "no_acknowledgement",
            "queue_full",
            "error_passive",
            "bus_off",
            "adapter_error",
        ][self as usize]
    }

    pub fn advice(self) -> &'static str {
        match self {
            Self::LinkDown => "check the interface",
            Self::NoAcknowledgement | Self::QueueFull | Self::AdapterError => {
                "check the cable, the battery's power and the bit rate"
            }
            Self::ErrorPassive | Self::BusOff => {
                "check the bit rate, the two 120 Ω terminators, and that CAN-H and CAN-L are not swapped"
            }
        }
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::LinkDown => "the interface cannot send",
            Self::NoAcknowledgement => "nobody acknowledges our frames",
            Self::QueueFull => "the transmit queue is full",
            Self::ErrorPassive => "the CAN controller is error-passive",
            Self::BusOff => "the CAN controller is bus-off",
            Self::AdapterError => "the adapter refuses frames",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// An [`Event::Echo`] follows.
    Queued,
    /// The transport can tell no more.
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// From another node.
    Frame(Frame),
    /// One of ours has gone as far as the adapter can tell. [`Port::proof`] says how far that is.
    Echo(Frame),
    /// An error frame or a garbled line, and what it means for sending.
    Error(Option<Trouble>),
}

/// What shows that another node has acknowledged a frame of ours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proof {
    /// The frame's echo.
    #[default]
    Echo,
    /// The echo says that one of this many mailboxes has the frame, and a mailbox is free again
    /// only after an acknowledgement. A later frame of another node is proof too.
    Mailboxes(u8),
    /// Only a later frame of another node.
    Answer,
    /// As `Answer`, for an adapter outside the kernel. Where no answer can be expected, a frame
    /// counts as sent once the adapter has it.
    AnswerIfExpected,
}

pub trait Port {
    /// Never waits: a frame that cannot go now is not kept for later.
    fn send(&mut self, frame: &Frame) -> Result<Delivery, Trouble>;

    /// Drops the frames that wait in the controller, where that is possible.
    fn purge(&mut self) {}

    /// Whether [`Self::purge`] is sure to work.
    fn can_purge(&self) -> bool {
        true
    }

    fn proof(&self) -> Proof {
        Proof::Echo
    }
}

pub trait Link: Port + Send {
    /// An error ends the link, and says why in words for the user. Poll after each send, and at
    /// least once a second: not every failure wakes the task.
    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<Event, String>>;

    /// While it dozes, frames wait in the kernel and wake nobody: poll it by a timer. Returns
    /// whether it dozes now.
    fn doze(&mut self, _on: bool) -> bool {
        false
    }

    /// Changes the bit rate without closing. False where that cannot be done.
    fn retune(&mut self, _: Wire) -> bool {
        false
    }
}

pub type Opening = Pin<Box<dyn Future<Output = Result<Box<dyn Link>, String>> + Send>>;
/// Opens a link, each time that it is called.
pub type Opener = Box<dyn FnMut() -> Opening + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wire {
    pub bitrate: u32,
    /// The controller does not even acknowledge frames.
    pub listen_only: bool,
}

/// What a bus with CAN FD frames asks of its interface, beside its [`Wire`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CanFd {
    /// Without it, the interface must have been set up for CAN FD, and our frames keep one rate.
    pub data_bitrate: Option<u32>,
}

impl CanFd {
    pub fn new(data_bitrate: Option<u32>) -> Self {
        Self { data_bitrate }
    }
}

/// Opens a SocketCAN interface without changing its set-up.
pub fn untouched(name: &str) -> Opener {
    socketcan::opener(name.to_owned(), None, None)
}
