//! A battery that speaks in frames, and the verdicts on it.

use std::sync::Arc;
use std::time::Duration;

use battery_rules::{
    Bank, BankPast, BankRules, BatteryRules, Derating, Judge, LIMITED_BY, Member, Opening, Verdict,
};
use codec::{Adjustments, Decoder, Direction, Expectation, Frame, Heard, Order, Protocol, Values};

/// A high-voltage rack at 400 V that allows 50 A both ways, with cells of 3.3 V at 25 °C.
const HEALTHY: [&str; 7] = [
    "00004210#A00F3075E2043264",
    "00004220#E010AC0D24773C73",
    "00004230#E40CE40C01000200",
    "00004240#E204E20401000200",
    "00004250#0301000000000000",
    "00004280#0000000000000000",
    "00004290#0000000000000000",
];
pub(crate) const LENIENT: BankRules = BankRules {
    min_online: 1,
    sum_limits: false,
    exclude_forbidding: true,
    max_voltage_spread: Some(10.0),
};
pub(crate) const FORBIDS_CHARGE: &str = "00004280#AA00000000000000";
pub(crate) const ASLEEP: &str = "00004250#0001000000000000";
pub(crate) const STARTING: &str = "00004250#0401000000000000";
pub(crate) const IN_FAULT: &str = "00004250#0501000000000000";

/// 0x4250 of an idle rack with these conditions.
pub(crate) fn status(faults: u8, alarms: u16, protections: u16) -> String {
    let [alarms, protections] = [alarms, protections].map(u16::swap_bytes);
    format!("00004250#030100{faults:02X}{alarms:04X}{protections:04X}")
}

pub(crate) fn highest_cell(millivolts: u16) -> String {
    format!("00004230#{:04X}E40C01000200", millivolts.swap_bytes())
}

pub(crate) struct Rack {
    pub(crate) rules: BatteryRules,
    pub(crate) judge: Judge,
    pub(crate) decoder: Decoder,
    pub(crate) values: Values,
    pub(crate) verdicts: [Verdict; 2],
    /// What cyclic frames tell its contactor.
    pub(crate) order: Option<Order>,
    /// That of the frame with its state, at each answer.
    pub(crate) state_age: Duration,
    pub(crate) adjustments: Adjustments,
    /// Whether bad news stands, and expected frames are missed, as behind a poller.
    is_polled: bool,
    protocol: Arc<Protocol>,
    usual: &'static [&'static str],
}

impl Rack {
    pub(crate) fn new() -> Self {
        Self::speaking("solis-hv", &HEALTHY)
    }

    pub(crate) fn derated() -> Self {
        let mut rack = Self::new();
        rack.rules.derating = Some(Derating::lfp());
        rack
    }

    /// `usual` has the frames of each answer.
    pub(crate) fn speaking(protocol: &'static str, usual: &'static [&'static str]) -> Self {
        Self::of(codec::built_in(protocol).unwrap(), usual)
    }

    pub(crate) fn of(protocol: Arc<Protocol>, usual: &'static [&'static str]) -> Self {
        let (rules, mut values) = (BatteryRules::default(), Values::default());
        let verdicts = Judge::default().judge(&rules, &mut values, Duration::ZERO);
        let decoder = Decoder::new(protocol.clone());
        Self {
            rules,
            judge: Judge::default(),
            decoder,
            values,
            verdicts,
            order: None,
            state_age: Duration::ZERO,
            adjustments: Adjustments::default(),
            is_polled: false,
            protocol,
            usual,
        }
    }

    /// Answers at `second`, with `changed` in place of the usual frames of those ids. An id alone
    /// leaves its frame out, and whatever came before has expired.
    pub(crate) fn answer(&mut self, second: u64, changed: &[&str]) -> &mut Self {
        let (now, protocol) = (Duration::from_secs(second), self.protocol.clone());
        let id = |text: &str| text.split('#').next().unwrap().to_owned();
        let usual = self.usual.iter().filter(|own| changed.iter().all(|new| id(new) != id(own)));
        self.decoder.expire(now);
        for frame in usual.chain(changed).filter_map(|text| Frame::parse(text)) {
            let Heard::Answer { message, .. } = protocol.classify(&frame) else {
                panic!("{frame}")
            };
            self.decoder.accept(message, &frame, now);
        }
        let compose = if self.is_polled { Decoder::report } else { Decoder::compose };
        self.values = compose(&self.decoder, &self.adjustments).values;
        self.values.set_order(self.order);
        self.values.set_state_heard(Some(now.saturating_sub(self.state_age)));
        self.verdicts = self.judge.judge(&self.rules, &mut self.values, now);
        self
    }

    pub(crate) fn polled(self) -> Self {
        Self { is_polled: true, ..self }
    }

    pub(crate) fn expecting(mut self, frame: &str, expectation: Expectation) -> Self {
        let Heard::Answer { message, .. } = self.protocol.classify(&Frame::parse(frame).unwrap())
        else {
            panic!("{frame}")
        };
        self.decoder.expect(message, expectation);
        self
    }

    pub(crate) fn opening(&self) -> Option<Opening> {
        self.judge.opening(&self.verdicts)
    }

    pub(crate) fn served(&self) -> [String; 2] {
        served(&self.values)
    }
}

/// For each direction: the limit, the reason's number and its name.
pub(crate) fn served(values: &Values) -> [String; 2] {
    [0, 1].map(|side| {
        let ([name, number], direction) = (LIMITED_BY[side], Direction::BOTH[side]);
        let limit = values.number(direction.current_limit);
        if let Some(limit) = limit {
            assert_eq!(values.flag(direction.allowed), Some(limit > 0.0));
        }
        let limit = limit.map_or("-".to_owned(), |limit| limit.to_string());
        format!("{limit} A: {} {}", values.number(number).unwrap(), values.text(name).unwrap())
    })
}

/// A bank that has started, and has no other past.
pub(crate) fn bank_of(members: &[Option<Member<'_>>], rules: BankRules) -> Bank {
    let mut past = BankPast::default();
    past.has_started = true;
    Bank::after(&past, members, &[], rules, &Default::default())
}
