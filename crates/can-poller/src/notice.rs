//! What the poller has to tell a person.

use std::fmt;

use codec::{Address, Field, Frame, Rejection, Vocabulary};

#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Online(Address),
    Stale(Address),
    NeverAnswered(Address),
    /// No configured battery answers, but this address does.
    Stranger {
        configured: Address,
        answering: Address,
    },
    Rejected {
        address: Address,
        id: codec::CanId,
        reason: Rejection,
    },
    Impossible(Address, Field),
    SharedAddress(Address),
    SecondPoller,
    CurrentAgainstState(Address),
    VoltageAgainstCells(Address),
    VoltageAgainstLimits(Address),
    /// A command that had been reported as failed left the controller after all.
    LateCommand(Frame),
    ControllerSilent,
    ControllerBack,
}

impl Notice {
    pub(crate) fn log(&self, bus: &str) {
        match self {
            Self::Online(_) | Self::ControllerBack => {
                tracing::info!(target: "event", bus, "{self}")
            }
            Self::Stale(_) | Self::ControllerSilent | Self::LateCommand(_) => {
                tracing::warn!(target: "event", bus, "{self}");
            }
            // The log bounds each call site apart, so a flood of these cannot crowd out the rest.
            Self::Rejected { .. } | Self::Impossible(..) => tracing::warn!(bus, "{self}"),
            _ => tracing::warn!(bus, "{self}"),
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Online(address) => write!(f, "address {address} is online"),
            Self::Stale(address) => write!(f, "address {address} stopped answering and is stale"),
            Self::NeverAnswered(address) => write!(
                f,
                "no answer from address {address}; check the wiring, bit rate and address, or run `bmsgate scan`"
            ),
            Self::Stranger { configured, answering } => write!(
                f,
                "no answer from address {configured}, but address {answering} is answering; set `address: {answering}`, or run `bmsgate scan`"
            ),
            Self::Rejected { address, id, reason } => {
                write!(f, "dropped frame {id} from address {address}: {reason}")
            }
            Self::Impossible(address, field) => {
                let name = Vocabulary::default().name(*field);
                write!(
                    f,
                    "address {address} sent an impossible {name}, which is served as unavailable"
                )
            }
            Self::SharedAddress(address) => write!(
                f,
                "two batteries answer at address {address}, so neither is served; give each its own address"
            ),
            Self::SecondPoller => f.write_str(
                "a second poller is on this bus; if an inverter polls it, set `mode: listen`",
            ),
            Self::CurrentAgainstState(address) => write!(
                f,
                "at address {address} the current's sign contradicts the state; `invert_current` is probably set the wrong way"
            ),
            Self::VoltageAgainstCells(address) => write!(
                f,
                "at address {address} the pack voltage does not match its cells; the battery probably uses another scale or protocol"
            ),
            Self::VoltageAgainstLimits(address) => write!(
                f,
                "at address {address} the pack voltage is far outside its limits; check `limits`, or the battery uses another scale or protocol"
            ),
            Self::LateCommand(frame) => write!(
                f,
                "the CAN controller sent {frame} after the command was reported as failed"
            ),
            Self::ControllerSilent => f.write_str(
                "no request from the controller within controller_timeout; polling is paused",
            ),
            Self::ControllerBack => f.write_str("the controller is back; polling resumes"),
        }
    }
}
