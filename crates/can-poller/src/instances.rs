//! What each device on an RV-C or NMEA 2000 bus says of each instance, kept apart.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use codec::{
    Address, Adjustments, Decoder, FastPackets, Frame, Heard, Protocol, Scalar, Sender, Values,
};

/// Bounds the memory that a bus full of noise can take.
const MAX_REPORTS: usize = 1024;
/// In V. A monitor's unused input reads less, and an empty battery of 6 V more.
const LOWEST_BATTERY: f64 = 4.0;

/// What one device says of one instance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeardInstance {
    pub instance: Address,
    pub sender: Sender,
    pub values: Values,
    /// Why it does not look like a battery. `None` if it does.
    pub doubt: Option<&'static str>,
}

#[derive(Debug)]
struct Report {
    decoder: Decoder,
    is_no_battery: bool,
}

#[derive(Debug, Default)]
struct OfProtocol {
    fast_packets: FastPackets,
    reports: BTreeMap<(Address, Sender), Report>,
}

/// By the protocol's name.
#[derive(Debug, Default)]
pub(crate) struct HeardInstances(BTreeMap<String, OfProtocol>);

impl HeardInstances {
    pub(crate) fn add(&mut self, protocol: &Arc<Protocol>, frame: &Frame) {
        let OfProtocol { fast_packets, reports } =
            self.0.entry(protocol.name().to_owned()).or_default();
        if let Some(frame) = &fast_packets.join(protocol, frame, Duration::ZERO)
            && let Heard::Answer { address, message } = protocol.classify(frame)
            && let Some(sender) = protocol.sender(frame)
            && (reports.len() < MAX_REPORTS || reports.contains_key(&(address, sender)))
        {
            let new = || Report { decoder: Decoder::new(protocol.clone()), is_no_battery: false };
            let report = reports.entry((address, sender)).or_insert_with(new);
            report.decoder.accept(message, frame, Duration::ZERO);
            if let Some(is_battery) = protocol.messages()[message].is_of_battery(frame) {
                report.is_no_battery = !is_battery;
            }
        }
    }

    fn reports(&self, protocol: &Protocol) -> impl Iterator<Item = (&(Address, Sender), &Report)> {
        self.0.get(protocol.name()).into_iter().flat_map(|heard| &heard.reports)
    }

    pub(crate) fn shows_battery(&self, protocol: &Protocol) -> bool {
        self.reports(protocol).any(|(_, report)| report.decoder.shows_battery())
    }

    pub(crate) fn of(&self, protocol: &Protocol) -> Vec<HeardInstance> {
        let heard = |(&(instance, sender), report): (&(Address, Sender), &Report)| {
            let values = report.decoder.compose(&Adjustments::default()).values;
            let is_outranked = (self.reports(protocol)).any(|((reported, other), _)| {
                *reported == instance && other.priority > sender.priority
            });
            let doubt = if is_outranked {
                Some("a device of a higher priority counts")
            } else if protocol.ranks_below_batteries(sender) {
                Some("that is a charger's or a meter's priority")
            } else if report.is_no_battery {
                Some("the device says that it is no battery")
            } else {
                doubt_by_values(&values, sender)
            };
            HeardInstance { instance, sender, values, doubt }
        };
        self.reports(protocol).map(heard).collect()
    }

    /// The instances that look like batteries, each with the values of one device.
    pub(crate) fn batteries(&self, protocol: &Protocol) -> Vec<(Address, Values)> {
        let likely = self.of(protocol).into_iter().filter(|device| device.doubt.is_none());
        let mut batteries: Vec<_> = likely.map(|device| (device.instance, device.values)).collect();
        batteries.dedup_by_key(|(instance, _)| *instance);
        batteries
    }
}

fn doubt_by_values(values: &Values, sender: Sender) -> Option<&'static str> {
    let has_current = values.number(Scalar::Current).is_some_and(|amperes| amperes != 0.0);
    if values.number(Scalar::Voltage).is_none_or(|volts| volts < LOWEST_BATTERY) {
        Some("it has no battery's voltage")
    } else if sender.priority.is_none() && values.number(Scalar::Soc).is_none() && !has_current {
        Some("it has neither an SOC nor a current")
    } else {
        None
    }
}
