//! Ties a config's commands and setpoints to the requests that carry them.

use std::ops::RangeInclusive;

use super::{Dbc, DbcError, FrameSpec, Place};
use crate::outgoing::command::{Command, Payload};
use crate::outgoing::hold::{Patch, Setpoint};
use crate::wire::frame::{CanId, Frame};

impl Dbc {
    /// Adds a command whose signals stay in the frames of a request, which is added before it.
    pub fn add_held_command(
        &mut self,
        name: &str,
        spec: &FrameSpec,
        dangerous: bool,
    ) -> Result<(), DbcError> {
        let command = Command::new(name, self.frame(spec)?, Payload::Fixed);
        if spec.signals.is_empty() {
            return Err(DbcError::new("a command with `hold` needs `signals`"));
        }
        let patch =
            Some(self.patch_to_hold(&spec.message, command.frame.id(), &self.raws(spec)?)?);
        self.protocol.commands.push(Command { dangerous, patch, is_held: true, ..command });
        Ok(())
    }

    /// Adds a setpoint for `signal`, as `Message.Signal`. Add it after the requests and commands.
    pub fn add_setpoint(
        &mut self,
        name: &str,
        signal: &str,
        range: RangeInclusive<f64>,
    ) -> Result<(), DbcError> {
        let place = self.place(signal)?;
        let row = self.signal(place).clone();
        if let Some(end) =
            [range.start(), range.end()].iter().find(|end| !row.nearest_raw(***end).1)
        {
            return Err(DbcError::new(format!("{end} does not fit the signal {signal}")));
        }
        let (message, id) =
            (self.message_names[place.0].clone(), self.protocol.messages[place.0].id);
        let patch = self.patch_to_hold(&message, id, &[(place, 0)])?;
        let shares_bits = |command: &&Command| {
            command.dangerous
                && command.patch.as_ref().is_some_and(|existing| existing.overlaps(&patch))
        };
        if let Some(command) = self.protocol.commands.iter().find(shares_bits) {
            return Err(DbcError::new(format!(
                "{signal} belongs to the dangerous command {}, whose guard a setpoint would get round",
                command.name
            )));
        } else if self.protocol.command(name).is_some() {
            return Err(DbcError::new(format!("a command is named {name} already")));
        }
        let own_raw = row.raw(self.protocol.queries[patch.query].frame.data()).unwrap_or_default();
        let (name, own_value) = (name.to_owned(), row.scaled(own_raw));
        let setpoint = Setpoint { name, query: patch.query, signal: row, range, own_value };
        if setpoint.step_for(*setpoint.range.start()).is_none() {
            return Err(DbcError::new(format!("{signal} has no value between `min` and `max`")));
        }
        self.protocol.setpoints.push(setpoint);
        Ok(())
    }

    /// Whether the next frame of a request would take back what the command of this name says.
    pub fn is_undone(&self, name: &str) -> bool {
        let command = self.protocol.command(name).filter(|command| !command.is_held);
        let patch = command.and_then(|command| command.patch.as_ref());
        patch.is_some_and(|patch| patch.changes(&self.protocol.queries[patch.query].frame))
    }

    /// Where a command without `hold` meets a request.
    pub(super) fn patch_once(
        &self,
        spec: &FrameSpec,
        frame: &Frame,
    ) -> Result<Option<Patch>, DbcError> {
        let raws = self.raws(spec)?;
        let mut requests =
            self.protocol.queries.iter().filter(|query| query.frame.id() == frame.id());
        let is_stamped = requests.any(|request| request.cycle.stamps().next().is_some());
        match self.carriers(frame.id(), &raws).first().filter(|_| !spec.remote) {
            Some(query) => self.patch(*query, &raws).map(Some),
            None if is_stamped => Err(DbcError::new(format!(
                "{} has a counter or a checksum, and none of its requests carries these signals",
                spec.message
            ))),
            None => Ok(None),
        }
    }

    fn patch_to_hold(
        &mut self,
        message: &str,
        id: CanId,
        raws: &[(Place, u64)],
    ) -> Result<Patch, DbcError> {
        let problem = match self.carriers(id, raws)[..] {
            [query]
                if self.unused != 0
                    && raws.iter().any(|(at, _)| !self.named[query].contains(at)) =>
            {
                "with `unused_bits: ones`, its request must give these signals their safe values"
            }
            [query] => {
                self.protocol.queries[query].cycle.is_holdable = true;
                return self.patch(query, raws);
            }
            [] => "no request carries these signals; add one to `requests`, with the safe values",
            _ => "several requests carry these signals, so one would undo the other",
        };
        Err(DbcError::new(format!("{message} cannot hold this: {problem}")))
    }

    /// The requests of `id` whose frames have all these signals, before and after they are set.
    fn carriers(&self, id: CanId, raws: &[(Place, u64)]) -> Vec<usize> {
        let signals = || raws.iter().map(|(place, _)| self.signal(*place));
        let stays = |frame: &Frame, (place, raw): &(Place, u64)| {
            let bits = self.signal(*place).bits;
            let mut selectors = signals().flat_map(|signal| &signal.selectors);
            !selectors.any(|selector| selector.bits == bits) || bits.get(frame.data()) == Some(*raw)
        };
        let carries = |index: &usize| {
            let frame = &self.protocol.queries[*index].frame;
            frame.id() == id
                && signals().all(|signal| signal.raw(frame.data()).is_some())
                && raws.iter().all(|raw| stays(frame, raw))
        };
        (0..self.protocol.queries.len()).filter(carries).collect()
    }

    fn patch(&self, query: usize, raws: &[(Place, u64)]) -> Result<Patch, DbcError> {
        let patch = Patch::new(query, raws.iter().map(|(at, raw)| (self.signal(*at).bits, *raw)));
        let stamps = self.protocol.queries[query].cycle.stamps().map(|bits| (bits, 0));
        match patch.overlaps(&Patch::new(query, stamps)) {
            true => {
                Err(DbcError::new("the request's counter and checksum cannot be given a value"))
            }
            false => Ok(patch),
        }
    }

    /// Only now is it known which requests are cyclic, and how many batteries hear a broadcast.
    pub(super) fn settle_patches(&mut self, batteries: usize) -> Result<(), DbcError> {
        let queries = &self.protocol.queries;
        for command in &mut self.protocol.commands {
            command.patch.take_if(|patch| !queries[patch.query].is_cyclic());
        }
        let commands = self.protocol.commands.iter();
        let commands =
            commands.filter_map(|command| Some((&command.name, command.patch.as_ref()?.query)));
        let setpoints =
            self.protocol.setpoints.iter().map(|setpoint| (&setpoint.name, setpoint.query));
        match commands.chain(setpoints).find(|(_, at)| batteries > 1 && !queries[*at].addressed) {
            Some((name, _)) => Err(DbcError::new(format!(
                "{name} is for one battery, and the request that carries it is a broadcast to {batteries}"
            ))),
            None => Ok(()),
        }
    }
}
