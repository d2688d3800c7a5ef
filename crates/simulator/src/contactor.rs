//! A simulated BMS's contactor, and the frames that work it.

use codec::{Address, Frame, Hold, Order, Protocol};

/// The commands that close it.
const CLOSING: [&str; 3] = ["wake", "charge", "discharge"];

#[derive(Clone, Debug)]
pub(crate) struct Contactor {
    pub(crate) is_closed: bool,
    /// What cyclic requests can say of it, and whether their last frames did.
    holds: Vec<(Hold, bool)>,
}

impl Contactor {
    pub(crate) fn new(protocol: &Protocol) -> Self {
        let names = CLOSING.into_iter().chain(["sleep"]);
        let holds = names.flat_map(|name| protocol.holds(&[name], &[]).unwrap_or_default());
        Self {
            is_closed: protocol.order_in([].iter()) != Some(Order::Open),
            holds: holds.map(|hold| (hold.clone(), hold.is_fallback())).collect(),
        }
    }

    /// The commands that a cyclic frame has begun to say. A held one counts until it ends.
    pub(crate) fn hear(
        &mut self,
        protocol: &Protocol,
        frame: &Frame,
        address: Address,
    ) -> Vec<String> {
        self.follow(|hold| protocol.frame_says(frame, address, hold))
    }

    /// Without its cable, a BMS that needs a cyclic "close" opens.
    pub(crate) fn miss_frames(&mut self) {
        self.follow(|hold| hold.closes().then_some(false));
    }

    fn follow(&mut self, says: impl Fn(&Hold) -> Option<bool>) -> Vec<String> {
        let (before, mut begun) = (self.is_held_closed(), Vec::new());
        for (hold, is_said) in &mut self.holds {
            let was_said = std::mem::replace(is_said, says(hold).unwrap_or(*is_said));
            if *is_said && !was_said && (hold.lasts() || !hold.is_fallback()) {
                begun.push(hold.name().to_owned());
            }
        }
        if self.is_held_closed() != before {
            self.is_closed = !before;
        }
        begun
    }

    fn is_held_closed(&self) -> bool {
        let said = || self.holds.iter().filter(|(_, is_said)| *is_said).map(|(hold, _)| hold);
        let needs_close = self.holds.iter().any(|(hold, _)| hold.closes());
        (!needs_close || said().any(Hold::closes))
            && !said().any(|hold| hold.name() == "sleep" && hold.lasts() && !hold.is_fallback())
    }

    /// Whether one of `commands` asks it to close, which also resets a trip.
    pub(crate) fn obey(&mut self, commands: &[&str]) -> bool {
        match commands {
            ["wake"] => self.is_closed = self.is_held_closed(),
            ["sleep"]
                if !self.holds.iter().any(|(hold, _)| hold.name() == "sleep" && hold.lasts()) =>
            {
                self.is_closed = false
            }
            _ => {}
        }
        commands.iter().any(|name| CLOSING.contains(name))
    }
}
