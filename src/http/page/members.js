// The members of a bank or an array, one row each.

import { limitOf } from "./card.js";
import { amount, cell, h, panel, table, unitLink, whole } from "./dom.js";
import { pill, toneOf } from "./troubles.js";

// Below this many amperes for each member, a share is noise.
const LOADED = 1;
// How far from the members' median a value must be to stand out.
const MARGINS = { soc: 10, cell_voltage_min: 0.05, cell_voltage_max: 0.05, cell_temperature_max: 8 };

function median(members, name) {
  const known = members.map(({ fields }) => fields[name]).filter((value) => value != null);
  return known.sort((one, other) => one - other)[Math.floor(known.length / 2)];
}

// Currents and limits stand out by a quarter of the usual one.
function marker(members) {
  const names = [...Object.keys(MARGINS), "current", "charge_current_limit", "discharge_current_limit"];
  const usual = Object.fromEntries(names.map((name) => [name, median(members, name)]));
  return (fields, name, ...content) => {
    const margin = MARGINS[name] ?? Math.max(Math.abs(usual[name]) / 4, LOADED);
    return h("td", Math.abs(fields[name] - usual[name]) > margin ? h("mark", content) : content);
  };
}

export function memberTable(members, isBank) {
  const [marked, total] = [marker(members), members.reduce((sum, { fields }) => sum + (fields.current ?? 0), 0)];
  const hasShares = isBank && Math.abs(total) >= LOADED * members.length;
  const row = (member) => {
    const { fields, worst, online } = member;
    const limit = (direction) => marked(fields, `${direction}_current_limit`, online ? limitOf(fields, direction) : "–");
    const share = hasShares && fields.current != null && [" ", whole(`(${amount((100 * fields.current) / total, "%")})`)];
    return h(`tr.${toneOf(worst)}`,
      h("td.wide", unitLink(member), " ", pill(worst, fields.state)),
      !isBank && h("td", String(member.start)),
      marked(fields, "current", whole(amount(fields.current, "A", 1)), share),
      limit("charge"),
      limit("discharge"),
      marked(fields, "soc", whole(amount(fields.soc, "%"))),
      marked(fields, "cell_voltage_min", cell(fields, "min")),
      marked(fields, "cell_voltage_max", cell(fields, "max")),
      marked(fields, "cell_temperature_max", amount(fields.cell_temperature_max, "°C")),
      isBank && h("td", fields.may_join == null ? "–" : fields.may_join ? "yes" : h("mark", `no, at ${amount(fields.voltage, "V", 1)}`)));
  };
  const headings = ["Member", !isBank && "Starts at", isBank ? "Current (share)" : "Current", "Charge limit", "Discharge limit", "SOC", "Lowest cell", "Highest cell", "Hottest", isBank && "May join"];
  return panel("Members", table(headings.filter(Boolean), members.map(row)));
}
