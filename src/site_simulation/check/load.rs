//! How evenly a bank's members have carried its current.

use super::bounds::Bounds;
use super::past::Past;
use super::served::Served;
use super::{Coverage, Finding};
use crate::site_simulation::plan::Bank;

/// In A: the manual lets a share lag by one step of a current.
pub(super) const LEEWAY: f64 = 0.101;

/// What the members have truly carried since a moment, in A.
#[derive(Clone)]
struct Flow {
    since: f64,
    currents: Vec<f64>,
    /// Whether the total has risen to that.
    has_risen: bool,
}

#[derive(Clone, Default)]
pub(super) struct Load {
    flow: Option<Flow>,
    /// The gateway may have measured shares that are not equal.
    pub(super) may_be_uneven: bool,
    /// A frozen member has gone on reporting a current against the others', as if they fed it.
    pub(super) may_seem_fed: bool,
    /// Where every member has long been in service with a steady current: the direction, and each
    /// member's share.
    steady_shares: Option<(usize, Vec<f64>)>,
    last_doubt: f64,
}

impl Load {
    pub(super) fn update(&mut self, bank: &Bank, racks: &[Bounds<'_>], pasts: &[Past]) {
        let members = || bank.members.iter().map(|place| (racks[*place], &pasts[*place]));
        let (now, currents) =
            (racks[0].now, Vec::from_iter(members().map(|(it, _)| it.rack.state.current)));
        // Three rounds, in each of which the slowest member answers and a cycle reads it.
        let rounds = 3.0 * members().map(|(it, _)| it.bus.cycle as f64 + 1.5).fold(0.0, f64::max);
        let total: f64 = currents.iter().sum();
        let mut has_turned = false;
        if self.flow.as_ref().is_none_or(|flow| flow.currents != currents) {
            let has_risen =
                self.flow.as_ref().is_none_or(|flow| total > flow.currents.iter().sum());
            has_turned = self
                .flow
                .as_ref()
                .is_some_and(|it| it.has_risen != has_risen && now < it.since + rounds);
            self.flow = Some(Flow { since: now, currents: currents.clone(), has_risen });
        }
        let is_heard_truly = |own: Bounds<'_>| {
            own.rack.frozen.is_none()
                && own.rack.cable.is_sound()
                && own.heard.answer_time(now) < 2.0
        };
        let may_count =
            |(own, past): &(Bounds<'_>, &Past)| past.now().is_served && !own.heard.is_told_open[0];
        let mut counted = members().filter(may_count).map(|(own, _)| own.rack.state.current);
        let is_even = counted.next().is_none_or(|first| counted.all(|other| other == first));
        if has_turned || !is_even || !members().all(|(own, _)| is_heard_truly(own)) {
            self.may_be_uneven = true;
        }
        let is_against =
            |own: Bounds<'_>| own.rack.frozen.is_some_and(|it| it.current * total < 0.0);
        self.may_seem_fed |= members().any(|(own, past)| past.now().is_served && is_against(own));
        let side = usize::from(total < 0.0);
        let is_willing = |(own, past): (Bounds<'_>, &Past)| {
            is_heard_truly(own)
                && own.rack.is_connected()
                && past.now().is_surely_in_service
                && past.now().least[side].0 > 0.0
        };
        if !members().all(is_willing) {
            self.last_doubt = now;
        }
        let since = self.flow.as_ref().map_or(now, |flow| flow.since).max(self.last_doubt);
        let highest = members().map(|(own, _)| own.most(side).0).fold(0.0, f64::max);
        let is_loaded = total.abs() >= f64::max(2.0, 0.1 * highest * currents.len() as f64);
        self.steady_shares = (is_loaded && now > since + rounds)
            .then(|| (side, currents.iter().map(|current| current / total).collect()));
        if self.steady_shares.is_some() && is_even {
            (self.may_be_uneven, self.may_seem_fed) = (false, false);
        }
    }

    /// In A: the most that keeps each member within its `limit`, where the shares are known.
    /// `leeway` is how far a share may be out, in A of the present current.
    pub(super) fn bearable(
        &self,
        side: usize,
        limits: impl Iterator<Item = f64>,
        leeway: f64,
    ) -> Option<f64> {
        let (_, shares) = self.steady_shares.as_ref().filter(|(loaded, _)| *loaded == side)?;
        let total: f64 = self.flow.as_ref()?.currents.iter().sum();
        let each = limits
            .zip(shares)
            .map(|(limit, share)| limit / (share + leeway / total.abs()).clamp(1e-9, 1.0));
        each.reduce(f64::min)
    }
}

/// A bank whose shares are known offers what its members can bear, and no more.
pub(super) fn check(
    bank: &Bank,
    load: &Load,
    racks: &[Bounds<'_>],
    served: &Served,
    coverage: &mut Coverage,
) -> Result<(), Finding> {
    for side in [0, 1].into_iter().filter(|_| !bank.sums) {
        let limits = bank.members.iter().map(|place| racks[*place].most(side).0);
        let Some(most) = load.bearable(side, limits, -LEEWAY) else { continue };
        let offered = served.offered(bank.unit, side);
        if offered > most + served.rounding(bank.unit) {
            return Err(format!(
                "safety: {} offers {offered} A, and its members bear {most} A",
                bank.name
            ));
        } else if load.may_be_uneven && offered > 0.0 {
            coverage.count("a bank whose members share unevenly");
        }
    }
    Ok(())
}
