//! The rules, wired as the gateway wires them.

use std::time::Duration;

use battery_rules::{Bank, BankPast, BankRules, BatteryRules, Derating, Judge, Member, Verdict};
use codec::{Direction, Limits, Values};

const BANK: BankRules = BankRules {
    min_online: 1,
    sum_limits: false,
    exclude_forbidding: false,
    max_voltage_spread: None,
};

pub(crate) struct Gateway {
    rules: BatteryRules,
    judges: Vec<Judge>,
    answers: Vec<Option<(Values, [Verdict; 2], Duration)>>,
    past: BankPast,
    /// The racks in `members`.
    members: Vec<usize>,
}

impl Gateway {
    pub(crate) fn new(racks: usize, derates: bool) -> Self {
        let mut rules = BatteryRules::default();
        rules.derating = derates.then(Derating::lfp);
        let (judges, answers) = (vec![Judge::default(); racks], vec![None; racks]);
        Self { rules, judges, answers, past: BankPast::default(), members: (0..racks).collect() }
    }

    pub(crate) fn hear(&mut self, rack: usize, mut values: Values, now: Duration) {
        let verdicts = self.judges[rack].judge(&self.rules, &mut values, now);
        self.answers[rack] = Some((values, verdicts, now));
    }

    /// In A, as the rack's own unit serves it.
    pub(crate) fn rack_limit(&self, rack: usize, side: usize) -> f64 {
        self.answers[rack].as_ref().map_or(0.0, |(values, ..)| limit_in(values, side))
    }

    /// The bank's limit, and the racks that it calls idle.
    pub(crate) fn read(&mut self, side: usize) -> (f64, Vec<usize>) {
        let members = Vec::from_iter(self.members.iter().map(|rack| {
            let (values, verdicts, at) = self.answers[*rack].as_ref()?;
            Some(Member::new("", values, verdicts).heard_at(*at))
        }));
        let bank = Bank::after(&self.past, &members, &[], BANK, &Limits::default());
        self.past = bank.past;
        let idle = self.past.shares.idle_members().map(|place| self.members[place]);
        (limit_in(&bank.values, side), idle.collect())
    }

    /// As a reload without it in `members`.
    pub(crate) fn take_out(&mut self, rack: usize) {
        let kept = (0..self.members.len()).filter(|place| self.members[*place] != rack);
        self.past.shares = self.past.shares.rearranged(&Vec::from_iter(kept.map(Some)));
        self.members.retain(|member| *member != rack);
    }
}

fn limit_in(values: &Values, side: usize) -> f64 {
    values.number(Direction::BOTH[side].current_limit).unwrap_or(0.0)
}
