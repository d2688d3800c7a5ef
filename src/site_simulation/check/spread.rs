//! A bank's stop for members that are not in parallel. One rack at most is ever apart.

use super::bounds::Bounds;
use super::served::Served;
use super::truth::are_apart;
use crate::site_simulation::plan::Bank;

#[derive(Clone, Default)]
pub(super) struct Spread {
    /// The places of each two racks for which the bank must stop, the lower one first.
    pub(super) pairs: Vec<[usize; 2]>,
    /// When such a stop may last have stood.
    pub(super) last_doubt: Option<f64>,
    may_stand: bool,
}

impl Spread {
    /// `in_service` has the places of the members that the bank surely counts.
    pub(super) fn update(
        &mut self,
        bank: &Bank,
        racks: &[Bounds<'_>],
        in_service: &[usize],
        served: &Served,
    ) {
        let voltages = |place: usize| {
            let own = racks[place];
            own.heard.voltage().words(own.answered()).filter_map(|word| word.voltage)
        };
        let is_low = |place: usize, voltage: f64| voltage < racks[place].rack.usual_voltage;
        let is_known =
            |place: usize| served.unit(racks[place].rack.settings.unit).voltage.is_some();

        self.pairs.retain(|[low, high]| {
            let last = racks[*low]
                .heard
                .voltage()
                .entries
                .iter()
                .rev()
                .find_map(|entry| entry.word.voltage);
            let is_unknown = !is_known(*low) && last.is_some_and(|last| is_low(*low, last));
            let may_rest = |place: &usize| {
                racks[*place].heard.is_told_open[1] || racks[*place].may_have_left(bank)
            };
            is_unknown
                && ![low, high].into_iter().any(may_rest)
                && bank.members.contains(low)
                && bank.members.contains(high)
        });
        for (low, high) in
            in_service.iter().flat_map(|low| in_service.iter().map(move |high| (*low, *high)))
        {
            let closest = voltages(low).reduce(f64::max).zip(voltages(high).reduce(f64::min));
            if closest.is_some_and(|(lower, higher)| {
                lower < higher && are_apart([lower, higher].into_iter())
            }) {
                self.pairs.push([low, high]);
            }
        }

        let members = || bank.members.iter().copied();
        let may_be_apart = members().any(|place| voltages(place).any(|own| is_low(place, own)));
        let are_all_known = members().all(|place| racks[place].doubt_of_life().is_none());
        self.may_stand = may_be_apart || self.may_stand && !are_all_known;
        if self.may_stand {
            self.last_doubt = Some(racks[0].now);
        }
    }
}
