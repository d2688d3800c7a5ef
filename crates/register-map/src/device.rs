//! The battery or bank that a map is compiled for.

use codec::{Protocol, Rating, Vocabulary};

use crate::map::ACKNOWLEDGE;

/// What a map is compiled for.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Device {
    pub vocabulary: Vocabulary,
    /// Commands besides those that every map may name.
    pub commands: Vec<String>,
    /// The device's commands are not known, so a map may name any.
    pub any_command: bool,
    /// Sets the scale factors.
    pub rating: Rating,
}

impl Device {
    pub fn of(protocol: &Protocol) -> Self {
        Self {
            vocabulary: protocol.vocabulary().clone(),
            commands: protocol.commands().iter().map(|command| command.name().to_owned()).collect(),
            any_command: false,
            rating: protocol.rating(),
        }
    }

    pub fn has_own_acknowledge(&self) -> bool {
        self.commands.iter().any(|name| name == ACKNOWLEDGE[0])
    }
}
