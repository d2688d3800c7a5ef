//! The keys that batteries and banks share. Unit ids and names are unique, and maps load once.

use std::path::Path;
use std::sync::Arc;

use codec::Rating;
use register_map::{Device, Map, Nameplate};
use user_files::{Mapping, Node, Place};

use super::UnitConfig;

pub(super) const UNIT_KEYS: [&str; 4] = ["unit", "name", "map", "rating"];

pub(super) struct Units<'a> {
    pub(super) folder: &'a Path,
    ids: Vec<(u8, Place)>,
    names: Vec<(String, Place)>,
    maps: Vec<(String, Device, Option<Arc<Map>>)>,
}

impl<'a> Units<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        Self { folder, ids: Vec::new(), names: Vec::new(), maps: Vec::new() }
    }

    /// Whether some unit has this name, even one whose config has errors.
    pub(super) fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|(known, _)| known == name)
    }

    /// The `unit` and the `name`, each if it is valid and free.
    pub(super) fn identity(&mut self, keys: &Mapping<'_>, kind: &str) -> Option<(u8, String)> {
        let id = keys
            .require("unit")
            .and_then(|node| claim(&mut self.ids, node.integer(1..=247)?, node, "unit"));
        let name = match keys.get("name") {
            Some(node) => node
                .name()
                .and_then(|name| claim(&mut self.names, name.to_owned(), node, "the name")),
            None => id.and_then(|id| {
                claim(&mut self.names, format!("{kind}-{id}"), keys.node, "the name")
            }),
        };
        id.zip(name)
    }

    /// Without `device`, because the protocol is unknown, only the id and name are checked.
    /// `nameplate` holds what is known before the unit's own `rating`.
    pub(super) fn read(
        &mut self,
        keys: &Mapping<'_>,
        kind: &str,
        device: Option<Device>,
        mut nameplate: Nameplate,
    ) -> Option<UnitConfig> {
        let identity = self.identity(keys, kind);
        let mut device = device?;
        keys.read("rating", |node| read_rating(node, &mut nameplate));
        let rating = Rating {
            voltage: nameplate.voltage.unwrap_or(device.rating.voltage),
            current: nameplate.current.unwrap_or(device.rating.current),
            capacity: nameplate.capacity.unwrap_or(device.rating.capacity),
        };
        device.rating = rating;
        let stated = nameplate;
        // The whole rated current must not stand in for a limit that a curve should lower.
        nameplate.current = nameplate.current.filter(|_| keys.get("derate").is_none());
        let map_name = keys.get("map").map_or(Some("standard"), Node::text)?;
        let place = keys.get("map").unwrap_or(keys.node).place();
        let map = self.map(map_name, device, keys.get("map").unwrap_or(keys.node))?;
        let map = map.with_nameplate(nameplate).map_or(map, Arc::new);
        let narrow = map.too_narrow_for(rating);
        if !narrow.is_empty() {
            let Rating { voltage, current, capacity } = rating;
            keys.get("map").unwrap_or(keys.node).warn(
                format!("a rating of {voltage} V, {current} A and {capacity} Ah does not fit the registers {}", narrow.join(", ")),
                "they saturate there; if the battery stays below that, give its `rating`",
            );
        }
        let (is_named, map_name) = (keys.get("name").is_some(), map_name.to_owned());
        let (id, name) = identity?;
        Some(UnitConfig { id, name, is_named, map_name, map, rating, stated, nameplate, place })
    }

    fn map(&mut self, name: &str, device: Device, node: Node<'_>) -> Option<Arc<Map>> {
        let fits = |known: &Device, map: &Option<Arc<Map>>| {
            let rating_fits = known.rating == device.rating
                || map.as_ref().is_some_and(|map| !map.has_scale_factors());
            let names_fit = known.vocabulary == device.vocabulary
                && (known.commands == device.commands
                    || name == "standard"
                        && known.has_own_acknowledge() == device.has_own_acknowledge());
            rating_fits && names_fit
        };
        if let Some((.., map)) =
            self.maps.iter().find(|(known, device, map)| known == name && fits(device, map))
        {
            return map.clone();
        }
        let map = Map::load(name, self.folder, &node.place(), &device, node.report()).map(Arc::new);
        self.maps.push((name.to_owned(), device, map.clone()));
        map
    }
}

pub(super) fn claim<T: Clone + PartialEq + std::fmt::Debug>(
    taken: &mut Vec<(T, Place)>,
    value: T,
    node: Node<'_>,
    what: &str,
) -> Option<T> {
    if let Some((_, first)) = taken.iter().find(|(known, _)| *known == value) {
        return node.error(
            format!("{what} {value:?} is used twice; the first is on line {}", first.line),
            "give each its own",
        );
    }
    taken.push((value.clone(), node.place()));
    Some(value)
}

fn read_rating(node: Node<'_>, nameplate: &mut Nameplate) -> Option<()> {
    let keys = node.mapping(&["voltage", "current", "capacity"])?;
    let positive = |node: Node<'_>| {
        Some(node.number()?)
            .filter(|number| *number > 0.0)
            .or_else(|| node.error("a rating must be above 0", ""))
    };
    nameplate.voltage = keys.read("voltage", positive).or(nameplate.voltage);
    nameplate.current = keys.read("current", positive).or(nameplate.current);
    nameplate.capacity = keys.read("capacity", positive).or(nameplate.capacity);
    Some(())
}
