//! A site as the tags of a SCADA program: each value once, named, scaled and read-only.

mod fuxa;
mod ignition;
mod kepware;
mod node_red;

use codec::{Direction, Field, Scalar};
use register_map::{Row, Traits, Type};

pub(super) use self::fuxa::render as fuxa;
pub(super) use self::ignition::render as ignition;
pub(super) use self::kepware::render as kepware;
pub(super) use self::node_red::render as node_red;
use super::Listing;
use crate::console::{note, with_help};

struct Tag<'a> {
    name: String,
    row: &'a Row,
    traits: Traits,
}

impl Tag<'_> {
    /// A current limit or a permission, which must not outlive the battery.
    fn is_verdict(&self) -> bool {
        verdict_fields().any(|scalar| self.holds(scalar))
    }

    /// It is one of those, or is computed from one.
    fn follows_verdict(&self) -> bool {
        verdict_fields().any(|scalar| self.row.sources.contains(&scalar.into()))
    }

    fn holds(&self, scalar: Scalar) -> bool {
        self.traits.holds.is_some_and(|(field, ..)| field == Field::Scalar(scalar))
    }

    fn is_scaled(&self) -> bool {
        (self.row.scale, self.row.offset) != (1.0, 0.0)
    }
}

fn verdict_fields() -> impl Iterator<Item = Scalar> {
    Direction::BOTH.into_iter().flat_map(|direction| [direction.current_limit, direction.allowed])
}

/// A unit's numbers and bits, in the order of the map. Where the map repeats a field, the tag reads
/// the row that always answers, else the first that `is_preferred`, else the first.
fn tags(listing: &Listing, is_preferred: impl Fn(&Row) -> bool) -> Vec<Tag<'_>> {
    let rank = |tag: &Tag<'_>| (tag.traits.always_answers, is_preferred(tag.row));
    let mut tags: Vec<Tag<'_>> = Vec::new();
    for (name, row) in listing.tags().into_iter().filter(|(_, row)| row.kind != Type::Text) {
        let tag = Tag { name, row, traits: listing.traits(row) };
        let is_same = |first: &&mut Tag<'_>| {
            row.field.is_some() && (first.row.field, &first.row.name) == (row.field, &row.name)
        };
        match tags.iter_mut().find(is_same) {
            Some(first) if rank(&tag) > rank(first) => {
                (first.row, first.traits) = (row, tag.traits)
            }
            Some(_) => {}
            None => tags.push(tag),
        }
    }
    tags.sort_by_key(|tag| (tag.row.table as u8, tag.row.address));
    let is_held = |tag: &Tag<'_>| tag.follows_verdict() && tag.traits.needs_battery;
    if listing.map.holds_stale_values() && tags.iter().any(is_held) {
        warn_of_standing_limits(listing);
    }
    tags
}

fn warn_of_standing_limits(listing: &Listing) {
    note(with_help(
        format!(
            "warning: with the map {}, the limits of unit {} keep their last value while its battery is stale",
            listing.map_name, listing.unit
        ),
        "give the unit `standard`, or extend its map with `when_stale: unavailable`",
    ));
}

/// Each tag with what `describe` makes of it. Those that `program` cannot read get a warning.
fn readable<'a, T>(
    tags: Vec<Tag<'a>>,
    listing: &Listing,
    program: &str,
    describe: impl Fn(&Tag<'a>) -> Option<T>,
) -> Vec<(Tag<'a>, T)> {
    let (mut kept, mut left_out) = (Vec::new(), Vec::new());
    for tag in tags {
        match describe(&tag) {
            Some(described) => kept.push((tag, described)),
            None => left_out.push(tag.name),
        }
    }
    if !left_out.is_empty() {
        note(format_args!(
            "warning: unit {} lacks {}, whose type or order of bytes {program} cannot read",
            listing.unit,
            left_out.join(", ")
        ));
    }
    kept
}
