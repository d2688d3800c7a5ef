//! A bank's measurements and conditions, from those of its members.

use codec::{
    Conditions, Direction, Extremes, Group, Kind, Limits, Scalar, Scalar::*, State, Values, Word,
    tidy,
};

use crate::bank_limit::BankVerdict;
use crate::derived::add_cell_voltage_spread;
use crate::member::Member;
use crate::settings::BankRules;

/// The members that answer.
pub(crate) struct OnlineMembers<'a> {
    members: &'a [Member<'a>],
    rules: BankRules,
    has_stale_member: bool,
}

impl<'a> OnlineMembers<'a> {
    pub(crate) fn new(members: &'a [Member<'a>], size: usize, rules: BankRules) -> Self {
        Self { members, rules, has_stale_member: members.len() < size }
    }

    fn members(&self) -> impl Iterator<Item = &'a Values> + Clone {
        self.members.iter().map(|member| member.values)
    }

    fn in_service(&self) -> impl Iterator<Item = &'a Values> {
        self.members.iter().filter(|member| member.is_in_service()).map(|member| member.values)
    }

    /// The members in service without those that are `left_out`, unless all of them are.
    fn counted(&self, left_out: impl Fn(&Member<'_>) -> bool) -> Vec<&'a Values> {
        let counted =
            self.members.iter().filter(|member| member.is_in_service() && !left_out(member));
        let counted = Vec::from_iter(counted.map(|member| member.values));
        if counted.is_empty() { self.in_service().collect() } else { counted }
    }

    fn parallel(&self) -> Vec<&'a Values> {
        self.counted(|member| !member.is_parallel(self.rules))
    }

    /// Those whose charge a controller can use; with none in service, all.
    fn storing(&self) -> Vec<&'a Values> {
        Some(self.parallel())
            .filter(|parallel| !parallel.is_empty())
            .unwrap_or_else(|| self.members().collect())
    }

    /// The places, from 1, of the members that have `field`, and their values of it.
    fn known(&self, field: Scalar) -> impl Iterator<Item = (usize, f64)> {
        self.members
            .iter()
            .filter_map(move |member| Some((member.place + 1, member.values.number(field)?)))
    }

    /// A figure that lacks a member in service would pass for the whole. A member that is out of
    /// service counts only where it has the field.
    fn is_whole(&self, field: Scalar) -> bool {
        self.in_service().all(|member| member.number(field).is_some())
    }

    /// For a field that some protocols lack: no member in service has lost it.
    fn none_misses(&self, field: Scalar) -> bool {
        self.in_service().all(|member| !member.is_missing(field))
    }

    pub(crate) fn fields(&self) -> Values {
        let mut bank = Values::default();
        for field in Scalar::ALL.iter().copied() {
            if field.info().kind == Kind::Text {
                let texts = self.members().map(|member| member.text(field));
                bank.set_text(field, agreed(texts).unwrap_or_default().to_owned());
            } else {
                bank.set(field, self.scalar(field).map(tidy));
            }
        }
        for Extremes { max, min, max_index, min_index } in Extremes::ALL {
            for (field, index, sign) in [(max, max_index, -1.0), (min, min_index, 1.0)] {
                let extreme = (self.known(field))
                    .min_by(|(.., one), (.., other)| (sign * one).total_cmp(&(sign * other)))
                    .filter(|_| self.is_whole(field));
                bank.set(field, extreme.map(|(.., value)| value));
                bank.set(index, extreme.map(|(place, ..)| place as f64));
            }
        }
        add_cell_voltage_spread(&mut bank);
        Word::ALL.into_iter().for_each(|word| bank.set_conditions(word, self.conditions(word)));
        // A stale member may still be connected.
        let is_open =
            |member: &Values| member.switches_are_open() || member.state() == Some(State::Sleep);
        bank.set_switches_are_open(!self.has_stale_member && self.members().all(is_open));
        bank
    }

    /// Writes a direction's limits into the bank's values.
    pub(crate) fn show_verdict(
        &self,
        bank: &mut Values,
        own: &BankVerdict,
        direction: Direction,
        limits: &Limits,
    ) {
        let Direction { voltage_limit, tighter_voltage, .. } = direction;
        let counted = self.counted(|member| member.is_excluded(direction, self.rules));
        let known = counted.iter().filter_map(|member| member.number(voltage_limit));
        let tightest = known.chain(limits.get(voltage_limit)).reduce(tighter_voltage);
        let is_whole = counted.iter().all(|member| !member.is_missing(voltage_limit));
        bank.set(voltage_limit, tightest.filter(|_| is_whole));
        own.verdict.show_in(bank, direction);
        // At the lowest voltage, no member is asked for more watts than it allows.
        let volts = counted.iter().filter_map(|member| member.number(Voltage)).reduce(f64::min);
        bank.set(direction.power_limit(), own.verdict.watts_at(volts));
        let place = own.member.map_or(0, |place| place + 1);
        bank.set([ChargeLimitMember, DischargeLimitMember][direction], place as f64);
    }

    fn scalar(&self, field: Scalar) -> Option<f64> {
        let known = self.known(field).map(|(.., value)| value);
        match (field, field.info().group) {
            (
                Current
                | Power
                | CapacityRemaining
                | CapacityFull
                | CapacityRated
                | CellsParallel
                | ModuleCount
                | ModulesOffline
                | ModulesBlockingCharge
                | ModulesBlockingDischarge,
                _,
            ) => known.reduce(|sum, value| sum + value).filter(|_| self.is_whole(field)),
            (Voltage, _) => {
                mean(self.parallel().iter().filter_map(|member| Some((member.number(field)?, 1.0))))
            }
            (VoltageRated, _) => mean(known.map(|value| (value, 1.0))),
            (Soh, _) => by_capacity(self.members(), field).filter(|_| self.is_whole(field)),
            (Soc, _) => {
                let is_whole = self.parallel().iter().all(|member| member.number(field).is_some());
                by_capacity(self.storing().into_iter(), field).filter(|_| is_whole)
            }
            (EnergyRemaining | EnergyToFull, _) => self
                .storing()
                .iter()
                .map(|member| member.number(field))
                .reduce(|sum, kwh| Some(sum? + kwh?))?,
            (ChargeSwitch | DischargeSwitch, _) => {
                known.reduce(f64::min).filter(|lowest| *lowest == 0.0 || self.none_misses(field))
            }
            (ForceChargeRequest | BalanceChargeRequest, _) => {
                known.reduce(f64::max).filter(|any| *any != 0.0 || self.none_misses(field))
            }
            (Cycles | BmsTemperature | PackTemperature, _) | (_, Group::Levels) => {
                known.reduce(f64::max).filter(|_| self.none_misses(field))
            }
            // Closed onto one busbar, each member measures the whole bank.
            (InsulationResistance, _) => known.reduce(f64::min).filter(|_| self.none_misses(field)),
            (TemperatureCount, _) => None,
            (_, Group::Nameplate | Group::Versions) => {
                agreed(self.members().map(|member| member.number(field)))
            }
            _ => None,
        }
    }

    fn conditions(&self, word: Word) -> Conditions {
        let all = self.members().map(|member| member.conditions(word));
        let set = all.fold(0, |set, flags| set | flags.set);
        let known =
            self.in_service().fold(u16::MAX, |known, member| known & member.conditions(word).known);
        Conditions { set, known: known | set }
    }

    /// A bank that `runs` without a member that is starting is not starting itself.
    pub(crate) fn state(&self, current: Option<f64>, runs: bool) -> Option<State> {
        let any = |state| self.members().any(|member| member.state() == Some(state));
        if any(State::Fault) {
            Some(State::Fault)
        } else if any(State::Starting) && !runs {
            Some(State::Starting)
        } else if self.in_service().next().is_none() {
            Some(State::Sleep)
        } else {
            current.map(State::from_current)
        }
    }
}

fn by_capacity<'a>(
    members: impl Iterator<Item = &'a Values> + Clone,
    field: Scalar,
) -> Option<f64> {
    let capacity = |member: &Values| {
        member.number(CapacityFull).or(member.number(CapacityRated)).filter(|ah| *ah > 0.0)
    };
    let known = members.filter_map(|member| Some((member.number(field)?, capacity(member))));
    let is_weighted = known.clone().all(|(_, capacity)| capacity.is_some());
    mean(known.map(|(value, capacity)| (value, capacity.filter(|_| is_weighted).unwrap_or(1.0))))
}

fn mean(weighted: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let add = |(sum, weights), (value, weight)| (sum + value * weight, weights + weight);
    let (sum, weights) = weighted.fold((0.0, 0.0), add);
    (weights > 0.0).then(|| sum / weights)
}

fn agreed<T: PartialEq>(mut each: impl Iterator<Item = Option<T>>) -> Option<T> {
    let first = each.next()?;
    each.all(|other| other == first).then_some(first)?
}
