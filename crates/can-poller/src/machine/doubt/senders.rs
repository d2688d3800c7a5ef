//! Decides which device is the battery, of those that speak of its instance.

use std::collections::BTreeSet;
use std::time::Duration;

use codec::{Address, Sender};

use crate::machine::timing::{LISTEN_FOR_RIVALS, SLOWEST_CYCLE, TIME_TO_PROVE_MOVE};

/// Bounds the memory that a bus full of noise can take.
const MAX_SENDERS: usize = 32;

/// What becomes of a frame, by who has sent it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SenderChoice {
    TheBattery,
    /// It is the battery from now on, and nothing that came before may be served beside it.
    TakesOver {
        /// It is the last device again, or has the rank of the one that was served, which may just
        /// have a new address.
        may_be_same: bool,
    },
    /// The config's `source`, or a device's higher priority, speaks for another device.
    PassedOver,
    /// The same, but that other device is silent.
    NoStandIn,
    /// The device says that the instance is no battery.
    NoBattery,
    /// Nothing tells which of these is the battery.
    Rivals(Vec<Sender>),
    /// These were rivals, and at most one of them still speaks. It may be the wrong one.
    FormerRivals(Vec<Sender>),
    /// It does not send all that the battery did, and so is not the battery at a new address.
    Newcomer {
        battery: Sender,
    },
}

/// What a frame shows of its sender.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SenderEvidence {
    /// What it says of the instance's kind, if anything.
    pub(crate) is_of_battery: Option<bool>,
    /// The index of its message, unless that comes only on request.
    pub(crate) regular_message: Option<usize>,
}

#[derive(Debug)]
struct HeardSender {
    sender: Sender,
    first: Duration,
    last: Duration,
    regular_messages: BTreeSet<usize>,
    is_no_battery: bool,
    /// It has spoken both before and after another device of its rank.
    has_rival: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Senders {
    /// Those that have not gone, the latest last.
    heard: Vec<HeardSender>,
    /// The device whose frames count, and since when.
    chosen: Option<(Sender, Duration)>,
    /// The last one that was served. A lower priority never takes its place, since a charger's
    /// values would keep a dead battery online.
    served: Option<Sender>,
    /// The regular messages of that device.
    served_messages: BTreeSet<usize>,
    /// That device, once a reload has freed its place. If it returns first, what it said stands.
    displaced: Option<Sender>,
    /// The last devices that were proven rivals. Their silence does not settle which is the battery.
    rivals: Vec<Sender>,
    /// The config's `source`.
    picked: Option<Address>,
}

impl Senders {
    /// A device has gone once its values would be stale, and it cannot just be slow.
    pub(crate) fn forget_gone(&mut self, lifetime: Duration, now: Duration) {
        self.heard.retain(|heard| now <= heard.last + lifetime.max(SLOWEST_CYCLE));
        self.chosen.take_if(|(chosen, _)| self.heard.iter().all(|heard| heard.sender != *chosen));
    }

    pub(crate) fn hear(
        &mut self,
        sender: Sender,
        signs: SenderEvidence,
        picked: Option<Address>,
        now: Duration,
    ) -> SenderChoice {
        if std::mem::replace(&mut self.picked, picked) != picked {
            self.served = None;
            self.rivals.clear();
        }
        let is_no_battery = self.note(sender, signs, now);
        let is_eligible =
            |heard: &HeardSender| picked.is_none_or(|picked| picked == heard.sender.source);
        let eligible = || self.heard.iter().filter(|heard| is_eligible(heard));
        let best = eligible().map(|heard| heard.sender.priority).max();
        let outranks_all = |other: &Sender| Some(other.priority) > best;
        if best.is_none() || self.served.iter().chain(&self.rivals).any(outranks_all) {
            return SenderChoice::NoStandIn;
        } else if best != Some(sender.priority)
            || picked.is_some_and(|source| source != sender.source)
        {
            return SenderChoice::PassedOver;
        }
        let peers = || eligible().filter(|heard| heard.sender.priority == sender.priority);
        if peers().count() > 1 && peers().any(|heard| heard.has_rival) {
            let mut rivals: Vec<_> = peers().map(|heard| heard.sender).collect();
            rivals.sort();
            self.chosen = None;
            self.rivals.clone_from(&rivals);
            SenderChoice::Rivals(rivals)
        } else if self.rivals.iter().any(|rival| rival.priority == sender.priority) {
            self.chosen = None;
            SenderChoice::FormerRivals(self.rivals.clone())
        } else if is_no_battery && picked.is_none() {
            self.chosen = None;
            SenderChoice::NoBattery
        } else if let Some((battery, since)) = self.unproven_move(sender)
            && now > since + TIME_TO_PROVE_MOVE
        {
            self.chosen = None;
            SenderChoice::Newcomer { battery }
        } else if self.chosen.is_some_and(|(chosen, _)| chosen == sender) {
            SenderChoice::TheBattery
        } else {
            self.chosen = Some((sender, now));
            self.displaced.take_if(|displaced| *displaced != sender);
            let may_be_same = self.displaced.is_some()
                || self.served.is_some_and(|served| served.priority == sender.priority);
            SenderChoice::TakesOver { may_be_same }
        }
    }

    /// Returns whether the sender has last said that the instance is no battery.
    fn note(&mut self, sender: Sender, signs: SenderEvidence, now: Duration) -> bool {
        let is_peer = |heard: &HeardSender| {
            heard.sender != sender && heard.sender.priority == sender.priority
        };
        let mut own = HeardSender {
            sender,
            first: now,
            last: now,
            regular_messages: BTreeSet::new(),
            is_no_battery: false,
            has_rival: false,
        };
        if let Some(place) = self.heard.iter().position(|heard| heard.sender == sender) {
            // A device that moves leaves its old address for good, so a return proves two devices.
            let has_returned = self.heard[place..].iter().any(is_peer);
            let earlier = self.heard.remove(place);
            own.has_rival = has_returned || earlier.has_rival && self.heard.iter().any(is_peer);
            own.is_no_battery = earlier.is_no_battery;
            (own.first, own.regular_messages) = (earlier.first, earlier.regular_messages);
        } else if self.heard.len() == MAX_SENDERS {
            self.heard.remove(0);
        }
        own.regular_messages.extend(signs.regular_message);
        let is_no_battery = signs.is_of_battery.map_or(own.is_no_battery, |is_battery| !is_battery);
        self.heard.push(HeardSender { is_no_battery, ..own });
        is_no_battery
    }

    /// Whether the chosen device is so new that another may not have had its turn to speak.
    pub(crate) fn may_have_rival(&self, now: Duration) -> bool {
        self.chosen.is_some_and(|(_, since)| now < since + LISTEN_FOR_RIVALS)
    }

    /// The battery whose place `sender` would take without having sent all of its messages, and
    /// when `sender` was first heard.
    fn unproven_move(&self, sender: Sender) -> Option<(Sender, Duration)> {
        let battery =
            self.served.filter(|served| *served != sender && served.priority == sender.priority)?;
        let own = self.heard.iter().find(|heard| heard.sender == sender)?;
        (!own.regular_messages.is_superset(&self.served_messages)).then_some((battery, own.first))
    }

    /// Whether the chosen device has yet to show that it is the battery at a new address.
    pub(crate) fn awaits_proof_of_move(&self) -> bool {
        self.chosen.is_some_and(|(chosen, _)| self.unproven_move(chosen).is_some())
    }

    pub(crate) fn note_served(&mut self) {
        let Some((chosen, _)) = self.chosen else { return };
        if self.served.replace(chosen) != Some(chosen) {
            self.served_messages.clear();
        }
        let own = self.heard.iter().filter(|heard| heard.sender == chosen);
        self.served_messages.extend(own.flat_map(|heard| &heard.regular_messages));
    }

    /// A reload is the way back for a battery that was replaced by another kind of device,
    /// and for one whose rival has gone.
    pub(crate) fn reload(&mut self, is_online: bool) {
        self.displaced = self.served.take_if(|_| !is_online).or(self.displaced);
        let rank = self.rivals.first().map(|rival| rival.priority);
        if self.heard.iter().filter(|heard| Some(heard.sender.priority) == rank).count() < 2 {
            self.rivals.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_priority_is_taken_only_after_a_reload_while_the_battery_is_stale() {
        let protocol = codec::built_in("rv-c").unwrap();
        let [bms, charger] = ["19FFFD45#0178", "19FFFD80#0150"]
            .map(|text| protocol.sender(&codec::Frame::parse(text).unwrap()).unwrap());
        let (mut senders, later) = (Senders::default(), Duration::from_secs(60));
        senders.hear(bms, SenderEvidence::default(), None, Duration::ZERO);
        senders.note_served();
        senders.reload(true);
        senders.forget_gone(Duration::from_secs(5), later);
        assert_eq!(
            senders.hear(charger, SenderEvidence::default(), None, later),
            SenderChoice::NoStandIn
        );
        senders.reload(false);
        let choice = senders.hear(charger, SenderEvidence::default(), None, later);
        assert_eq!(choice, SenderChoice::TakesOver { may_be_same: false });
    }

    #[test]
    fn a_battery_that_returns_after_a_reload_is_the_same_battery() {
        let protocol = codec::built_in("rv-c").unwrap();
        let bms = protocol.sender(&codec::Frame::parse("19FFFD45#0178").unwrap()).unwrap();
        let (mut senders, later) = (Senders::default(), Duration::from_secs(60));
        senders.hear(bms, SenderEvidence::default(), None, Duration::ZERO);
        senders.note_served();
        senders.forget_gone(Duration::from_secs(5), later);
        senders.reload(false);
        let choice = senders.hear(bms, SenderEvidence::default(), None, later);
        assert_eq!(choice, SenderChoice::TakesOver { may_be_same: true });
    }

    #[test]
    fn a_reload_ends_a_rivalry_only_once_the_rival_has_gone() {
        let protocol = codec::built_in("rv-c").unwrap();
        let [bms, shunt] = ["19FFFD45#0178", "19FFFD60#0178"]
            .map(|text| protocol.sender(&codec::Frame::parse(text).unwrap()).unwrap());
        let (mut senders, later) = (Senders::default(), Duration::from_secs(60));
        for sender in [bms, shunt, bms] {
            senders.hear(sender, SenderEvidence::default(), None, Duration::ZERO);
        }
        senders.reload(false);
        senders.forget_gone(Duration::from_secs(5), later);
        assert_eq!(
            senders.hear(shunt, SenderEvidence::default(), None, later),
            SenderChoice::FormerRivals(vec![bms, shunt])
        );
        senders.reload(false);
        let choice = senders.hear(shunt, SenderEvidence::default(), None, later);
        assert_eq!(choice, SenderChoice::TakesOver { may_be_same: false });
    }
}
