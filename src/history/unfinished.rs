//! What a stored event log shows as begun and not ended: conditions, losses and stops.
//!
//! The log itself is the record of that, so no crash can leave the two at odds.

use super::events::{Directions, Event, Kind};

/// The events that began something, with one for each direction of a stop.
pub(super) fn unfinished(stored: &[Event]) -> Vec<Event> {
    let mut open: Vec<Event> = Vec::new();
    for event in stored.iter().flat_map(for_each_direction) {
        let begins = match event.kind {
            Kind::Start | Kind::Lost | Kind::Stop => true,
            Kind::End | Kind::Returned | Kind::Resume => false,
            Kind::Command | Kind::CommandFailed | Kind::Release | Kind::Idle | Kind::IdleEnd => {
                continue;
            }
        };
        let place = |is_its_unit: &dyn Fn(&Event) -> bool| {
            open.iter().position(|earlier| {
                (&earlier.condition, earlier.direction) == (&event.condition, event.direction)
                    && is_its_unit(earlier)
            })
        };
        // A unit may have got a new name since the beginning.
        let earlier = place(&|earlier| earlier.name == event.name)
            .or_else(|| place(&|earlier| earlier.unit == event.unit).filter(|_| !begins));
        earlier.into_iter().for_each(|place| drop(open.remove(place)));
        open.extend(begins.then_some(event));
    }
    open
}

fn for_each_direction(event: &Event) -> Vec<Event> {
    match event.direction {
        Some(Directions::Both) => {
            Directions::EACH.map(|one| Event { direction: Some(one), ..event.clone() }).into()
        }
        _ => vec![event.clone()],
    }
}
