//! Commands, and the frames that they become.

use std::fmt;

use crate::outgoing::hold::Patch;
use crate::table::protocol::{Address, Protocol};
use crate::wire::frame::{CanId, Frame};

/// The commands that every map may name, whether or not a protocol has them.
pub const COMMAND_NAMES: [&str; 6] =
    ["wake", "sleep", "charge", "discharge", "mask_comm_fault", "sync_time"];
/// The commands that contradict `sleep`.
pub(crate) const WAKEFUL: [&str; 3] = ["wake", "charge", "discharge"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payload {
    Fixed,
    /// Fixed, and merged with other such commands of the same id.
    Shared,
    /// Byte 1 is the minutes of the mask.
    MaskMinutes,
    /// The date and time, to every battery at once.
    Clock,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    pub(crate) name: String,
    pub(crate) frame: Frame,
    pub(crate) payload: Payload,
    pub(crate) dangerous: bool,
    /// The id on which the battery agrees or refuses.
    pub(crate) consent: Option<CanId>,
    /// For a command that a cyclic request carries, in place of `frame`.
    pub(crate) patch: Option<Patch>,
    pub(crate) is_held: bool,
}

impl Command {
    pub(crate) fn new(name: &str, frame: Frame, payload: Payload) -> Self {
        let name = name.to_owned();
        Self { name, frame, payload, dangerous: false, consent: None, patch: None, is_held: false }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the config must enable it for each battery.
    pub fn is_dangerous(&self) -> bool {
        self.dangerous
    }

    /// Whether its signals stay in a cyclic request's frames.
    pub fn is_held(&self) -> bool {
        self.is_held
    }

    pub fn takes_minutes(&self) -> bool {
        self.payload == Payload::MaskMinutes
    }
}

/// What a command's frame holds besides the command.
#[derive(Clone, Copy, Debug, Default)]
pub struct CommandContext {
    pub mask_minutes: u8,
    /// Years since 2000, month, day, hour, minute, second.
    pub clock: [u8; 6],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub frame: Frame,
    /// The command, as an index, whose consent the battery must give.
    pub needs_consent: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CommandError {
    Unsupported(String),
    /// `sleep`, together with this command.
    Contradictory(String),
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsupported(name) => write!(f, "the protocol has no command {name}"),
            Self::Contradictory(name) => write!(f, "{name} contradicts sleep"),
        }
    }
}

impl CommandError {
    /// The error if one battery got all of `names` in one write.
    pub fn contradiction_in(names: &[&str]) -> Option<Self> {
        let wakeful = WAKEFUL.into_iter().find(|name| names.contains(name))?;
        names.contains(&"sleep").then(|| Self::Contradictory(wakeful.to_owned()))
    }
}

impl Protocol {
    pub fn commands(&self) -> &[Command] {
        &self.commands
    }

    pub fn command(&self, name: &str) -> Option<&Command> {
        self.commands.iter().find(|command| command.name == name)
    }

    /// The frames for one write, in the order in which they must go. Commands that a cyclic
    /// request carries are left to [`Self::holds`].
    pub fn encode_commands(
        &self,
        names: &[&str],
        address: Address,
        context: CommandContext,
    ) -> Result<Vec<Outgoing>, CommandError> {
        if let Some(name) = names.iter().find(|name| self.command(name).is_none()) {
            return Err(CommandError::Unsupported((*name).to_owned()));
        }
        if let Some(error) = CommandError::contradiction_in(names) {
            return Err(error);
        }
        let mut chosen: Vec<_> = (self.commands.iter().enumerate())
            .filter(|(_, command)| names.contains(&command.name()) && command.patch.is_none())
            .collect();
        chosen.sort_by_key(|(_, command)| (command.name != "wake", command.name == "sleep"));

        let mut frames: Vec<Outgoing> = Vec::new();
        for (index, command) in chosen {
            let unsupported = || CommandError::Unsupported(command.name.clone());
            let mut frame = self.command_frame(command, address).ok_or_else(unsupported)?;
            match command.payload {
                Payload::Fixed => {}
                Payload::MaskMinutes => frame.data_mut()[1] = context.mask_minutes,
                Payload::Clock => frame.data_mut()[..6].copy_from_slice(&context.clock),
                Payload::Shared => {
                    if let Some(last) =
                        frames.last_mut().filter(|last| last.frame.id() == frame.id())
                    {
                        let merged = last.frame.data_mut().iter_mut().zip(frame.data());
                        merged.for_each(|(byte, other)| *byte |= other);
                        continue;
                    }
                }
            }
            frames.push(Outgoing { frame, needs_consent: command.consent.map(|_| index) });
        }
        Ok(frames)
    }

    fn command_frame(&self, command: &Command, address: Address) -> Option<Frame> {
        self.frame_at(command.frame, if command.payload == Payload::Clock { 0 } else { address })
    }

    /// The commands that `frame` gives to the battery at `address`.
    pub fn commands_in(&self, frame: &Frame, address: Address) -> impl Iterator<Item = &Command> {
        self.commands.iter().filter(move |command| {
            self.command_frame(command, address).is_some_and(|expected| {
                let mut bytes = expected.data().iter().zip(frame.data());
                (expected.id(), expected.kind(), expected.data().len())
                    == (frame.id(), frame.kind(), frame.data().len())
                    && bytes.all(|(wanted, sent)| {
                        wanted == sent || *wanted == 0 && command.payload != Payload::Fixed
                    })
            })
        })
    }

    /// The battery's reply to a command that needs its consent.
    pub fn consent_frame(
        &self,
        command: &Command,
        address: Address,
        granted: bool,
    ) -> Option<Frame> {
        let id = self.id_at(command.consent?, address)?;
        Some(Frame::padded(id, &[if granted { 0xAA } else { 0 }]))
    }
}
