//! From a Modbus write to frames on the bus.

mod array;
mod dispatch;
mod gate;
mod guards;
mod heartbeat;
mod kept;
mod record;
mod writers;

use std::sync::Arc;

use modbus_server::{Caller, Refusal, Warrant, Write, Writing};
use register_map::Written;

use self::dispatch::{Settled, dispatch};
use self::gate::Gate;
pub(super) use self::gate::release_for_sleep;
pub(super) use self::guards::is_acknowledge;
use self::guards::{CheckedWrite, Delivery};
pub(super) use self::heartbeat::Heartbeat;
use self::heartbeat::HeartbeatChange;
pub(super) use self::kept::KeptWords;
use self::kept::PendingWords;
use self::record::WriteLog;
pub(super) use self::writers::Writers;
use super::exceptions::{map_table, refusal};
use super::site::{Shared, Site};
use super::unit::{Origin, Unit};

/// One unit's share of a write, which is all of it unless the write is to an array.
struct Share<'a> {
    unit: &'a Arc<Unit>,
    write: Write,
    /// Empty where the map refuses it.
    written: Written<'a>,
    checked: Result<CheckedWrite, Refusal>,
}

/// A share whose deliveries are under way.
struct Pending {
    unit: Arc<Unit>,
    kept: Option<PendingWords>,
    /// `None` for a heartbeat or a command word's repeat, which would bury the log.
    record: Option<WriteLog>,
    refusal: Option<Refusal>,
    /// A command word's bit is tried again until every battery has it.
    must_reach_all: bool,
}

/// Checks the write whole and queues its frames at once. The future waits for the outcome.
pub(super) fn start(write: Write, caller: &Caller, warrant: Warrant, shared: &Shared) -> Writing {
    let (site, client) = (shared.site.load(), caller.describe(write.client));
    release_for_sleep(&site, &write);
    let shares = match shares_of(&site, &write, caller) {
        Ok(shares) => shares,
        Err(refusal) => {
            let record = WriteLog::begin(&write, client, String::new(), shared);
            record.finish(None, &Settled::refused(refusal.clone()));
            return Box::pin(std::future::ready(Err(refusal)));
        }
    };
    let (pending, deliveries): (Vec<_>, Vec<_>) =
        shares.into_iter().map(|share| share.begin(&client, &warrant, shared)).unzip();
    let (gate, clock) = (Gate::new(caller, warrant, shared), shared.clock);
    let dispatched = dispatch(deliveries, &gate, &client, clock.now());
    Box::pin(async move {
        let mut refusals = Vec::new();
        for (mut share, (dispatched, refusal)) in pending.into_iter().zip(dispatched) {
            let is_bank = matches!(share.unit.origin, Origin::Bank(_));
            let fates = (dispatched, refusal.or(share.refusal.take()));
            let settled = Settled::of(fates, is_bank, &gate, clock).await;
            refusals.extend(settled.result().err().map(|refusal| (settled.is_bystander, refusal)));
            share.finish(&settled);
        }
        let first_cause = refusals.into_iter().min_by_key(|(is_bystander, _)| *is_bystander);
        first_cause.map_or(Ok(()), |(_, refusal)| Err(refusal))
    })
}

/// If the guards refuse one share, it is the only one, and is logged as a write to that unit.
fn shares_of<'a>(
    site: &'a Site,
    write: &Write,
    caller: &Caller,
) -> Result<Vec<Share<'a>>, Refusal> {
    let writes = match site.array(write.unit) {
        Some(array) => array::split(array, write, caller)?,
        None => vec![(site.unit(write.unit).ok_or(Refusal::NO_SUCH_UNIT)?, write.clone())],
    };
    let share = |(unit, write): (&'a Arc<Unit>, Write)| {
        let written = asked_for(unit, &write);
        let checked = match write.permitted {
            true => guards::check(unit, &write, written.clone()),
            false => Err(caller.refusal()),
        };
        Share { unit, write, written: written.unwrap_or_default(), checked }
    };
    let mut shares = Vec::from_iter(writes.into_iter().map(share));
    Ok(match shares.iter().position(|share| share.checked.is_err()) {
        Some(at) => vec![shares.swap_remove(at)],
        None => shares,
    })
}

fn asked_for<'a>(unit: &'a Unit, write: &Write) -> Result<Written<'a>, Refusal> {
    let (kept, table) = (|address| unit.retained.words.get(address), map_table(write.table));
    unit.config.map.written_over(kept, table, write.address, &write.values).map_err(refusal)
}

impl Share<'_> {
    /// Does what is for the gateway itself, and gives what is for the batteries.
    fn begin(self, client: &str, warrant: &Warrant, shared: &Shared) -> (Pending, Vec<Delivery>) {
        let Self { unit, write, written, checked } = self;
        let (refusal, checked) = (checked.as_ref().err().cloned(), checked.unwrap_or_default());
        let beat = checked.heartbeat.and_then(|value| unit.retained.heartbeat.beats(client, value));
        if let Some(beat) = beat.filter(|_| !warrant.may_be_old()) {
            let is_own = beat == HeartbeatChange::OwnChange;
            unit.batteries().iter().for_each(|battery| battery.commander.heartbeat(is_own));
        }
        if checked.acknowledges {
            unit.acknowledge();
        }
        let command = guards::name_of(&written);
        let changes_registers = !written.setpoints.is_empty() || !written.kept.is_empty();
        let is_cyclic = command.is_empty() && changes_registers && refusal.is_none();
        let pending = Pending {
            unit: unit.clone(),
            must_reach_all: checked
                .deliveries
                .iter()
                .any(|delivery| delivery.has("sleep") || delivery.holds_closed()),
            kept: (write.permitted && !written.kept.is_empty())
                .then(|| unit.retained.words.begin(written.kept)),
            record: (!is_cyclic)
                .then(|| WriteLog::begin(&write, client.to_owned(), command, shared)),
            refusal,
        };
        (pending, checked.deliveries)
    }
}

impl Pending {
    fn finish(self, settled: &Settled) {
        // Trying again would send a single `wake` to a member again and again.
        let is_taken = settled.result().is_ok() || settled.has_reached_one && !self.must_reach_all;
        self.kept.into_iter().filter(|_| is_taken).for_each(PendingWords::confirm);
        self.record.into_iter().for_each(|record| record.finish(Some(&self.unit), settled));
    }
}
