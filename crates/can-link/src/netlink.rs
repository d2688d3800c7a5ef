//! Reads and sets a SocketCAN interface's bit rate and state.

use rustix::thread::{CapabilitySet, capabilities};
use socketcan::nl::{CanBitTiming, CanCtrlModes, InterfaceCanParams, InterfaceDetails, Mtu};
use socketcan::{CanCtrlMode, CanInterface};

use super::drivers::{Driver, Restart};
use super::{CanFd, Proof, Wire};

const RESTART_MS: u32 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceState {
    pub(super) index: u32,
    pub up: bool,
    /// False for vcan and the like, which have no bit rate.
    pub has_controller: bool,
    pub bitrate: Option<u32>,
    pub listen_only: bool,
    /// While its controller is set up for CAN FD.
    pub data_bitrate: Option<u32>,
    /// It takes CAN FD frames now.
    is_fd: bool,
    /// Its controller could.
    has_fd: bool,
    restart_ms: u32,
    driver: Driver,
    /// The controller tries once, hears itself or presumes an acknowledgement.
    echoes_unacknowledged_frames: bool,
}

impl InterfaceState {
    pub fn runs_at(&self, bitrate: u32) -> bool {
        !self.has_controller
            || self.bitrate.is_some_and(|actual| is_near(actual, bitrate))
            || self.has_fixed_rate()
    }

    /// `slcand` has opened the adapter, at a rate that the kernel does not know.
    pub fn has_unknown_rate(&self) -> bool {
        self.has_controller && self.up && self.bitrate.is_none()
    }

    /// Whether it runs at a rate that this process can neither read nor set.
    pub fn has_fixed_rate(&self) -> bool {
        !self.has_controller || self.has_unknown_rate() && !may_configure()
    }

    pub(super) fn proof(&self) -> Proof {
        if self.echoes_unacknowledged_frames { Proof::Answer } else { self.driver.proof }
    }

    /// The kernel closes an slcan adapter's channel only if it has opened that itself.
    pub(super) fn can_flush(&self) -> bool {
        self.driver == Driver::VIRTUAL || self.bitrate.is_some() && may_configure()
    }

    fn suits(&self, wire: Wire) -> bool {
        self.up
            && self.runs_at(wire.bitrate)
            && (!self.has_controller || self.listen_only == wire.listen_only)
    }

    fn suits_fd(&self, fd: Option<CanFd>) -> bool {
        let rates = self.data_bitrate.zip(fd.and_then(|fd| fd.data_bitrate));
        (self.is_fd || fd.is_none()) && rates.is_none_or(|(actual, wanted)| is_near(actual, wanted))
    }

    fn lacks_restart(&self) -> bool {
        self.driver.restart == Restart::Taken && self.restart_ms == 0
    }
}

/// A controller's clock may only come close to the rate that was asked for.
fn is_near(own: u32, wanted: u32) -> bool {
    own.abs_diff(wanted) <= wanted / 100
}

fn may_configure() -> bool {
    capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::NET_ADMIN))
}

/// `None` if there is no such interface.
pub fn inspect(name: &str) -> Option<InterfaceState> {
    use CanCtrlMode::*;
    let details = CanInterface::open(name).ok()?.details().ok()?;
    let is_on = |mode| details.can.ctrl_mode.is_some_and(|modes| modes.has_mode(mode));
    let bitrate = details.can.bit_timing.map(|timing| timing.bitrate);
    let data_bitrate = details.can.data_bit_timing.map(|timing| timing.bitrate);
    Some(InterfaceState {
        data_bitrate: data_bitrate.filter(|_| is_on(Fd)),
        is_fd: details.mtu != Some(Mtu::Standard),
        has_fd: details.can.data_bit_timing_const.is_some(),
        index: details.index,
        up: details.is_up,
        has_controller: details.can.state.is_some(),
        bitrate: bitrate.filter(|bitrate| (1..u32::MAX).contains(bitrate)),
        listen_only: is_on(ListenOnly),
        restart_ms: details.can.restart_ms.unwrap_or_default(),
        driver: driver(&details),
        echoes_unacknowledged_frames: [OneShot, Loopback, PresumeAck].into_iter().any(is_on),
    })
}

fn driver(details: &InterfaceDetails) -> Driver {
    match &details.can.bit_timing_const {
        Some(constants) => {
            let letters = constants.name.iter().map(|letter| letter.to_ne_bytes()[0]);
            let name: String = letters.take_while(|byte| *byte != 0).map(char::from).collect();
            Driver::named(&name)
        }
        // Before Linux 6.0, slcan has no state either. Unlike vcan, it has no room for CAN FD.
        None if details.can.state.is_none() && details.mtu != Some(Mtu::Standard) => {
            Driver::VIRTUAL
        }
        None => Driver::UNNAMED,
    }
}

/// Puts an interface back as [`inspect`] found it, as far as that is allowed.
pub fn restore(name: &str, earlier: &InterfaceState) {
    if let Some(now) = inspect(name).filter(|now| now != earlier) {
        let _ = apply(&now, earlier);
    }
}

fn apply(now: &InterfaceState, wanted: &InterfaceState) -> socketcan::Result<()> {
    let interface = CanInterface::open_iface(now.index);
    interface.bring_down()?;
    let configure = || -> socketcan::Result<()> {
        let rates = wanted.bitrate.zip(wanted.data_bitrate);
        if let Some((bitrate, data_bitrate)) =
            rates.filter(|_| wanted.data_bitrate != now.data_bitrate)
        {
            let timing = |bitrate| Some(CanBitTiming { bitrate, ..CanBitTiming::default() });
            // The kernel takes these three only together.
            interface.set_can_params(&InterfaceCanParams {
                bit_timing: timing(bitrate),
                data_bit_timing: timing(data_bitrate),
                ctrl_mode: Some(CanCtrlModes::from_mode(CanCtrlMode::Fd, true)),
                ..InterfaceCanParams::default()
            })?;
        } else if let Some(bitrate) = wanted.bitrate.filter(|bitrate| !now.runs_at(*bitrate)) {
            interface.set_bitrate(bitrate, None)?;
        }
        if wanted.listen_only != now.listen_only {
            interface.set_ctrlmode(CanCtrlMode::ListenOnly, wanted.listen_only)?;
        }
        // A driver that we do not know may refuse this, and work otherwise.
        if now.driver.restart != Restart::Refused {
            let _ = interface.set_restart_ms(wanted.restart_ms);
        }
        Ok(())
    };
    let configured = if now.has_controller { configure() } else { Ok(()) };
    if wanted.up && (configured.is_ok() || now.up) {
        interface.bring_up()?;
    }
    configured
}

/// The command that brings the interface up. It has only what the driver is known to take.
fn advice(name: &str, wire: Wire, fd: Option<CanFd>, state: Option<&InterfaceState>) -> String {
    let mut command = format!("sudo ip link set {name} up type can bitrate {}", wire.bitrate);
    if let Some(data_bitrate) = fd.and_then(|fd| fd.data_bitrate) {
        command += &format!(" dbitrate {data_bitrate} fd on");
    }
    if state.is_some_and(|state| state.driver.restart == Restart::Taken) {
        command += &format!(" restart-ms {RESTART_MS}");
    }
    if wire.listen_only {
        command += " listen-only on";
    } else if state.is_some_and(|state| state.listen_only) {
        command += " listen-only off";
    }
    command
}

/// Why no set-up that the config describes can give the interface CAN FD. It must not come up as
/// classic CAN, which answers each CAN FD frame with an error frame.
fn lack_of_fd(name: &str, fd: CanFd, state: &InterfaceState) -> Option<String> {
    Some(match fd.data_bitrate {
        _ if state.is_fd => return None,
        _ if state.driver == Driver::VIRTUAL => format!(
            "{name} has no room for CAN FD frames; to change that: sudo ip link set {name} down && sudo ip link set {name} mtu 72 up"
        ),
        _ if !state.has_fd => {
            format!("the bus has CAN FD frames, and the adapter of {name} has no CAN FD")
        }
        None => format!(
            "the bus has CAN FD frames, and {name} is set up as classic CAN; give the battery's data rate, such as `data_bitrate: 2000000`"
        ),
        Some(_) => return None,
    })
}

/// Makes the interface suit `wire`, or says which command would. An interface is only brought up
/// the first time that it is seen: after that, someone took it down on purpose.
pub(super) fn prepare(
    name: &str,
    wire: Wire,
    fd: Option<CanFd>,
    prepared: &mut Option<u32>,
) -> Result<(), String> {
    let Wire { bitrate, listen_only } = wire;
    let Some(mut state) = inspect(name) else {
        let command = advice(name, wire, fd, None);
        return Err(format!("there is no interface {name}; plug the adapter in, then: {command}"));
    };
    if let Some(problem) = fd.and_then(|fd| lack_of_fd(name, fd, &state)) {
        return Err(problem);
    }
    let first_sight = prepared.replace(state.index) != Some(state.index);
    if !(state.suits(wire) && state.suits_fd(fd)) && (first_sight || state.up)
        || state.lacks_restart() && first_sight
    {
        let restart_ms = if state.restart_ms == 0 { RESTART_MS } else { state.restart_ms };
        let data_bitrate = fd.and_then(|fd| fd.data_bitrate).or(state.data_bitrate);
        let wanted = InterfaceState {
            up: true,
            bitrate: Some(bitrate),
            data_bitrate,
            listen_only,
            restart_ms,
            ..state
        };
        if apply(&state, &wanted).is_ok() {
            tracing::info!(interface = name, bitrate, listen_only, "set the interface up");
        }
        state = inspect(name).unwrap_or(state);
    }
    let command = advice(name, wire, fd, Some(&state));
    let fix = format!("sudo ip link set {name} down && {command}");
    match state {
        InterfaceState { up: false, has_controller: true, .. } => {
            Err(format!("{name} is down; to bring it up: {command}"))
        }
        InterfaceState { up: false, .. } => {
            Err(format!("{name} is down; to bring it up: sudo ip link set {name} up"))
        }
        InterfaceState { bitrate: Some(own), .. } if !state.runs_at(bitrate) => Err(format!(
            "{name} runs at bit rate {own}, not {bitrate}; if that is right set `bitrate: {own}`, else: {fix}"
        )),
        _ if state.has_unknown_rate() && !state.runs_at(bitrate) => {
            Err(format!("the driver of {name} refuses the bit rate {bitrate}"))
        }
        InterfaceState { data_bitrate, .. } if !state.suits_fd(fd) => {
            let own = data_bitrate.map_or("is set up as classic CAN".to_owned(), |rate| {
                format!("has the data rate {rate}")
            });
            Err(format!("{name} {own}, against `data_bitrate`; to change that: {fix}"))
        }
        _ if !state.suits(wire) => Err(format!(
            "{name} is {}listen-only; to change that: {fix}",
            if listen_only { "not " } else { "" }
        )),
        _ => {
            if state.has_unknown_rate() {
                tracing::warn!("the bit rate of {name} is unknown; to set it: {fix}");
            } else if state.lacks_restart() {
                tracing::warn!("{name} will not restart after bus-off; to change that: {fix}");
            }
            Ok(())
        }
    }
}

/// Going down empties the kernel's queue and the controller's. It needs CAP_NET_ADMIN.
pub(super) fn flush(name: &str) -> bool {
    CanInterface::open(name)
        .is_ok_and(|interface| interface.bring_down().and_then(|()| interface.bring_up()).is_ok())
}
