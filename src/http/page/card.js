// A battery or a bank at a glance.

import { amount, duration, fact, h, unitLink } from "./dom.js";
import { pill } from "./troubles.js";

// A limit that is unknown reads 0 in the registers.
export const limitOf = (fields, direction) => amount(fields[`${direction}_current_limit`] ?? 0, "A", 1);

function limit({ fields, held_down: heldDown }, direction, side) {
  const amperes = fields[`${direction}_current_limit`];
  const cause = fields[`${direction}_limited_by`]?.replaceAll("_", " ");
  const own = amperes == null ? "it sends none: give it `limits`" : cause !== "battery" ? cause : amperes === 0 && "forbidden";
  const why = heldDown?.[side] ?? own;
  return [h(amperes ? "span" : "span.forbidden", limitOf(fields, direction)), why && h("small.cause", why)];
}

function origin({ origin, fields }) {
  const { members_online: online, members_total: total, members_in_service: inService } = fields;
  return origin ?? `bank, ${online} of ${total} online${inService < online ? `, ${inService} in service` : ""}`;
}

function readings(unit) {
  const { fields } = unit;
  const kwh = (label, name, decimals) => name in fields && fact(label, amount(fields[name], "kWh", decimals));
  return [
    h("p.headline", h("strong", amount(fields.soc, "%")), h("span", amount(fields.power, "W"))),
    h("svg.gauge", { viewBox: "0 0 100 1", preserveAspectRatio: "none", "aria-hidden": true },
      h("rect", { width: fields.soc ?? 0, height: 1 })),
    h("dl.facts",
      fact("Voltage", amount(fields.voltage, "V", 1)),
      fact("Current", amount(fields.current, "A", 1)),
      fact("Charge limit", limit(unit, "charge", 0)),
      fact("Discharge limit", limit(unit, "discharge", 1)),
      kwh("Energy left", "energy_remaining", 1),
      kwh("To full", "energy_to_full", 1),
      kwh("Charged", "energy_charged", 2),
      kwh("Discharged", "energy_discharged", 2),
      "insulation_resistance" in fields && fact("Insulation", amount(fields.insulation_resistance, "kΩ"))),
  ];
}

function silence({ fields }) {
  const since = fields.age == null ? "It has not answered yet." : `Its last answer was ${duration(fields.age)} ago.`;
  return [h("p.headline", h("strong", "No data")), h("p", since)];
}

function oddMembers({ odd_members: named, all_odd_members: all }) {
  return all > 0 && h("ul.odd",
    named.map((member) => h("li", unitLink(member), pill(member.worst, member.fields.state))),
    all > named.length && h("li.muted", `and ${all - named.length} more`));
}

export const unacknowledged = (fields, words) => words.filter((word) => fields[`${word}_latched`] & ~(fields[word] ?? 0)).join(" and ");

// On the unit's own page, its name is the heading and no link.
export function card(unit, isLink = true) {
  const earlier = isLink && unacknowledged(unit.fields, ["faults", "protections"]);
  return h(`section.card.${unit.online ? "online" : "stale"}`,
    h("div.title",
      isLink ? h("h2", h("a.cover", { href: `#/unit/${unit.unit}` }, unit.name)) : h("h2", "Now"),
      pill(unit.worst, unit.fields.state)),
    h("p.muted", `Unit ${unit.unit} · ${origin(unit)}`),
    unit.online ? readings(unit) : silence(unit),
    earlier && h("p.muted", `Earlier ${earlier} are not acknowledged.`),
    isLink && oddMembers(unit));
}
