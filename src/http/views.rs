//! What the page's views show, each in one small answer.

use std::time::Duration;

use codec::{Scalar, Scalar::*};
use register_map::Table;
use serde_json::{Map, Value, json};

use super::api;
use super::troubles::{Severity, Topic, Trouble};
use crate::gateway::{Origin, Site, Unit};
use crate::json::Json;

/// With more than this, the overview has no cards for batteries that are in a bank, or none at all.
const MOST_CARDS: usize = 12;
/// The overview is for a poor link, however much is wrong.
const BYTES_OF_TROUBLES: usize = 7000;
const MEMBERS_NAMED: usize = 4;

#[rustfmt::skip]
const OF_A_MEMBER: &[Scalar] = &[
    State, Soc, Voltage, Current, ChargeCurrentLimit, DischargeCurrentLimit, MayJoin, CellTemperatureMax,
    CellVoltageMin, CellVoltageMinIndex, CellVoltageMax, CellVoltageMaxIndex,
];
#[rustfmt::skip]
const OF_A_CARD: &[Scalar] = &[
    State, Soc, Voltage, Current, Power, Age, ChargeCurrentLimit, DischargeCurrentLimit, ChargeLimitedBy,
    DischargeLimitedBy, EnergyRemaining, EnergyToFull, MembersTotal, MembersOnline, MembersInService,
    Protections, Faults, ProtectionsLatched, FaultsLatched,
];

pub(super) struct Views<'a> {
    pub(super) site: &'a Site,
    /// The worst first.
    pub(super) troubles: &'a [Trouble],
    pub(super) now: Duration,
}

impl Views<'_> {
    pub(super) fn overview(&self) -> Value {
        let (banks, batteries): (Vec<_>, Vec<_>) = self
            .site
            .units
            .iter()
            .map(|unit| &**unit)
            .partition(|unit| matches!(unit.origin, Origin::Bank(_)));
        let members = Vec::from_iter(banks.iter().flat_map(|bank| member_ids(bank)));
        let is_small = self.site.units.len() <= MOST_CARDS;
        let shown = batteries.iter().filter(|unit| is_small || !members.contains(&unit.config.id));
        let shown = Vec::from_iter(banks.iter().chain(shown));
        let cards = [shown.len(), banks.len()].into_iter().find(|count| *count <= MOST_CARDS);
        let (cards, rows) = shown.split_at(cards.unwrap_or(0));
        let mut room = BYTES_OF_TROUBLES;
        let fits = |trouble: &Value| {
            room.checked_sub(trouble.to_string().len()).map(|left| room = left).is_some()
        };
        let folded = folded(self.troubles);
        let all_troubles = folded.len();
        let troubles = folded.into_iter().take_while(fits);
        let is_wrong = |unit: &&Unit| self.worst(unit).is_some_and(|worst| worst < Severity::Note);
        json!({
            "batteries": batteries.len(),
            "online": batteries.iter().filter(|unit| unit.read(self.now, |reading| reading.link.online)).count(),
            "troubled": banks.iter().chain(&batteries).copied().filter(is_wrong).count(),
            "troubles": Value::from_iter(troubles),
            "all_troubles": all_troubles,
            "cards": Value::from_iter(cards.iter().map(|unit| self.card(unit))),
            "rows": Value::from_iter(rows.iter().map(|unit| self.row(unit))),
            "arrays": Value::from_iter(self.site.arrays.iter().map(|array| link(array.id, &array.name))),
        })
    }

    /// A battery, a bank or an array.
    pub(super) fn unit(&self, id: u8) -> Option<Value> {
        let Some(unit) = self.site.unit(id) else { return self.array(id) };
        let (id, members) = (unit.config.id, self.members(unit));
        let banks = self.site.units.iter().filter(|bank| member_ids(bank).contains(&id));
        let mut page = self.card(unit);
        let mut whole = api::unit(unit, self.now);
        (page["fields"], page["held"], page["map"]) =
            (whole["fields"].take(), whole["held"].take(), whole["map"].take());
        page["troubles"] = self.troubles_of(&[member_ids(unit), vec![id]].concat());
        page["banks"] = banks.map(|bank| link(bank.config.id, &bank.config.name)).collect();
        page["members"] = members.map(|member| self.member(member)).collect();
        page["acknowledge"] = way_to_acknowledge(unit, self.now);
        Some(page)
    }

    fn array(&self, id: u8) -> Option<Value> {
        let array = self.site.array(id)?;
        let member = |(place, unit): (usize, &std::sync::Arc<Unit>)| {
            let mut member = self.member(unit);
            member["start"] = json!(place * array.stride);
            member
        };
        Some(json!({
            "unit": array.id,
            "name": array.name,
            "stride": array.stride,
            "members": Value::from_iter(array.members.iter().enumerate().map(member)),
            "troubles": self.troubles_of(&Vec::from_iter(array.members.iter().map(|unit| unit.config.id))),
        }))
    }

    fn members(&self, bank: &Unit) -> impl Iterator<Item = &Unit> + use<'_> {
        member_ids(bank).into_iter().filter_map(|id| self.site.unit(id)).map(|unit| &**unit)
    }

    fn troubles_of(&self, units: &[u8]) -> Value {
        self.troubles
            .iter()
            .filter(|trouble| units.contains(&trouble.unit))
            .map(|trouble| json!(trouble))
            .collect()
    }

    fn worst(&self, unit: &Unit) -> Option<Severity> {
        let is_its =
            |trouble: &&Trouble| trouble.unit == unit.config.id && trouble.topic != Topic::Latches;
        self.troubles.iter().find(is_its).map(|trouble| trouble.severity)
    }

    fn with_fields(&self, unit: &Unit, fields: &[Scalar]) -> Value {
        unit.read(self.now, |reading| {
            let (live, mut found) = (reading.live(), Map::new());
            // A bank's index is that of a member, and no cell's.
            let is_bank = matches!(unit.origin, Origin::Bank(_));
            for field in fields.iter().filter(|field| !(is_bank && matches!(field, CellVoltageMinIndex | CellVoltageMaxIndex))) {
                found.extend(live.get(*field).map(|value| (field.name().to_owned(), json!(Json(value)))));
            }
            let (id, name, online) = (unit.config.id, &unit.config.name, reading.link.online);
            json!({ "unit": id, "name": name, "online": online, "worst": self.worst(unit), "fields": found })
        })
    }

    fn member(&self, unit: &Unit) -> Value {
        self.with_fields(unit, OF_A_MEMBER)
    }

    fn card(&self, unit: &Unit) -> Value {
        let mut card = self.with_fields(unit, OF_A_CARD);
        if let Origin::Battery(battery) = &unit.origin {
            card["origin"] = format!("{} on {}", unit.protocol_name(), battery.bus).into();
            return card;
        }
        let verdicts = unit.verdicts(self.now).into_iter().flatten();
        card["held_down"] = verdicts.map(|verdict| json!(verdict.explanation())).collect();
        let mut odd = Vec::from_iter(
            self.members(unit).filter_map(|member| Some((self.worst(member)?, member))),
        );
        odd.sort_by_key(|(worst, _)| *worst);
        let named = odd.iter().take(MEMBERS_NAMED);
        card["odd_members"] = named.map(|(_, member)| self.with_fields(member, &[State])).collect();
        card["all_odd_members"] = odd.len().into();
        card
    }

    /// A list, since hundreds of them must stay small.
    fn row(&self, unit: &Unit) -> Value {
        let Value::Object(own) = self.member(unit) else { return Value::Null };
        let rounded = |field: Scalar| {
            json!(
                own["fields"][field.name()]
                    .as_f64()
                    .map(|number| Json(codec::Value::Number((10.0 * number).round() / 10.0)))
            )
        };
        let head = ["unit", "name", "worst"].map(|key| own[key].clone());
        let numbers = [Soc, Current, ChargeCurrentLimit, DischargeCurrentLimit].map(rounded);
        head.into_iter().chain([own["fields"]["state"].clone()]).chain(numbers).collect()
    }
}

/// Many units with one cause, such as a bus that is down, take one row.
fn folded(troubles: &[Trouble]) -> Vec<Value> {
    let is_alike =
        |one: &Trouble, next: &Trouble| (&one.what, &one.detail) == (&next.what, &next.detail);
    let rows = |alike: &[Trouble]| {
        let is_many = alike.len() > MEMBERS_NAMED;
        let mut rows = Vec::from_iter(
            alike.iter().take(if is_many { 1 } else { alike.len() }).map(|trouble| json!(trouble)),
        );
        if is_many {
            rows[0]["alike"] = json!(alike.len() - 1);
        }
        rows
    };
    troubles.chunk_by(is_alike).flat_map(rows).collect()
}

/// None for a battery.
fn member_ids(unit: &Unit) -> Vec<u8> {
    match unit.origin {
        Origin::Battery(_) => Vec::new(),
        Origin::Bank(_) => unit.batteries().iter().map(|member| member.config.unit.id).collect(),
    }
}

fn link(unit: u8, name: &str) -> Value {
    json!({ "unit": unit, "name": name })
}

/// The command of its map that clears its latches, and where that is. Null if it has none.
fn way_to_acknowledge(unit: &Unit, now: Duration) -> Value {
    let is_latched = |reading: codec::Reading<'_>| reading.link.latched != [0; 3];
    let tables = [(Table::Coil, "coil"), (Table::Holding, "holding register")];
    let in_table = |(table, word): (Table, &str)| {
        unit.config.map.rows(table, unit.vocabulary()).into_iter().find_map(|row| {
            let command = row.commands.iter().find(|name| unit.is_acknowledge(name))?;
            Some(json!({ "command": command, "place": format!("{word} {}", row.address) }))
        })
    };
    // Listing a map takes long, and few units have a latch.
    tables.into_iter().filter(|_| unit.read(now, is_latched)).find_map(in_table).unwrap_or_default()
}
