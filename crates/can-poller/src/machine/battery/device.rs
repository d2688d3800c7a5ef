//! Keeps a battery to the frames of one device, where several may speak of its instance.

use std::time::Duration;

use codec::{Frame, Sender};

use super::Battery;
use crate::machine::doubt::{SenderChoice, SenderEvidence};
use crate::settings::{BatterySettings, BusSettings};

impl Battery {
    /// Always true in a protocol without instances.
    pub(super) fn is_from_own_device(
        &mut self,
        bus: &BusSettings,
        index: usize,
        frame: &Frame,
        now: Duration,
    ) -> bool {
        let Some(sender) = bus.protocol.sender(frame) else { return true };
        let (instance, picked) = (self.address, self.published.source());
        if self.is_online() {
            self.senders.note_served();
        }
        self.senders.forget_gone(self.records.battery_lifetime(bus), now);
        let message = &bus.protocol.messages()[index];
        let signs = SenderEvidence {
            is_of_battery: message.is_of_battery(frame),
            regular_message: (!message.is_variant()).then_some(index),
        };
        let why = match self.senders.hear(sender, signs, picked, now) {
            SenderChoice::PassedOver => return false,
            SenderChoice::TheBattery => {
                self.note_rank(bus, sender, picked.is_some());
                return true;
            }
            SenderChoice::TakesOver { may_be_same } => {
                if self.is_online() {
                    tracing::info!(target: "event", bus = bus.name, "{} now comes from {sender}", self.label());
                }
                self.change_device(bus, sender, may_be_same, now);
                return true;
            }
            // The battery's own last values stay until they are stale.
            SenderChoice::NoStandIn if self.is_online() => return false,
            SenderChoice::NoStandIn => match picked {
                Some(picked) => format!(
                    "its `source`, {picked:#04X}, is silent, while another device speaks of instance {instance}; `bmsgate scan` shows whether it has moved"
                ),
                None => format!(
                    "only devices of a lower priority than its own speak of instance {instance}; if it was replaced by one, reload the config"
                ),
            },
            SenderChoice::Newcomer { battery } => format!(
                "{battery} is silent, and {sender} speaks of instance {instance} with fewer messages; if that is the battery now, set `source` or reload the config"
            ),
            SenderChoice::NoBattery => format!(
                "{sender} says that instance {instance} is no battery; to serve it all the same, set `source: {:#04X}`",
                sender.source
            ),
            SenderChoice::Rivals(rivals) => format!(
                "{} each speak of instance {instance}; set `source` to the one that is the battery",
                names(&rivals)
            ),
            SenderChoice::FormerRivals(rivals) => format!(
                "{} have each spoken of instance {instance}, and the one that fell silent may be the battery; set `source`, or reload the config if {sender} is the battery",
                names(&rivals)
            ),
        };
        self.drop_device(now);
        self.overdue = None;
        self.published.frames_rejected.add(1);
        self.warn(bus, Some(format!("is not served: {why}")));
        false
    }

    fn note_rank(&self, bus: &BusSettings, sender: Sender, is_picked: bool) {
        let is_doubtful =
            self.is_online() && !is_picked && bus.protocol.ranks_below_batteries(sender);
        let words = || {
            format!(
                "comes from {sender}, which is a charger's or a meter's priority; if that is meant, set `source: {:#04X}`",
                sender.source
            )
        };
        self.warn(bus, is_doubtful.then(words));
    }

    fn warn(&self, bus: &BusSettings, words: Option<String>) {
        if words != self.published.sender_warning() {
            words.iter().for_each(|text| tracing::warn!(bus = bus.name, "{} {text}", self.label()));
            self.published.set_sender_warning(words);
        }
    }

    /// Drops all that the device has said, whether or not it was served yet.
    fn drop_device(&mut self, now: Duration) {
        self.go_offline(now);
        self.answer.clear(false);
        self.decoder.forget();
        (self.bad_news, self.refresh) = Default::default();
    }

    fn change_device(
        &mut self,
        bus: &BusSettings,
        sender: Sender,
        may_be_same: bool,
        now: Duration,
    ) {
        self.drop_device(now);
        // A battery that returns or has moved still owes its limits and protections. Another device does not.
        if !may_be_same {
            let own = BatterySettings { address: self.address, adjustments: self.adjustments };
            let remembered = std::mem::take(&mut self.remembered);
            *self = Self {
                senders: std::mem::take(&mut self.senders),
                snapshots: self.snapshots,
                ..Self::new(bus, own, self.published.clone(), self.audience, now)
            };
            self.take_config(bus);
            self.inherit(bus, remembered, now);
        }
        self.decoder.set_address(sender.source);
    }
}

fn names(senders: &[Sender]) -> String {
    Vec::from_iter(senders.iter().map(Sender::to_string)).join(" and ")
}
