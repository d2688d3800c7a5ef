// One unit's page: its troubles, then its members or its cells, its events, trend and registers.

import { card, unacknowledged } from "./card.js";
import { amount, cell, duration, fact, h, panel, table, unitLink } from "./dom.js";
import { eventTable } from "./events.js";
import { memberTable } from "./members.js";
import { registers } from "./registers.js";
import { troubleList } from "./troubles.js";

const TROUBLES_SHOWN = 6;

function series(fields, name) {
  const numbered = Object.keys(fields).filter((key) => key.startsWith(`${name}.`));
  return numbered.map((key) => ({ number: Number(key.split(".")[1]), value: fields[key] }));
}

function plot(top, bottom, shapes, left, right) {
  return h("div.plot",
    h("div.axis", h("span", top), h("span", bottom)),
    h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, shapes),
    h("div.span", h("span", left), h("span", right)));
}

function cells(fields) {
  const each = series(fields, "cell_voltage");
  const { cell_voltage_min: min, cell_voltage_max: max } = fields;
  const extremes = [{ number: "lowest", value: min }, { number: "highest", value: max }];
  const bars = each.length ? each : extremes.filter(({ value }) => value != null);
  if (!bars.length) return h("p.muted", "No cell voltages are reported.");
  const values = bars.map(({ value }) => value);
  const [bottom, top] = [Math.min(...values) - 0.02, Math.max(...values) + 0.01];
  const step = 100 / bars.length;
  const shapes = bars.map(({ value }, index) => {
    const height = (100 * (value - bottom)) / (top - bottom);
    const kind = value === max ? "highest" : value === min ? "lowest" : "cell";
    return h(`rect.${kind}`, { x: (index + 0.12) * step, y: 100 - height, width: 0.76 * step, height });
  });
  const label = ({ number }) => (each.length ? `cell ${number}` : number);
  return [
    plot(amount(top, "V", 3), amount(bottom, "V", 3), shapes, label(bars[0]), label(bars.at(-1))),
    h("dl.facts",
      fact("Lowest", cell(fields, "min")),
      fact("Highest", cell(fields, "max")),
      fact("Spread", amount(min == null || max == null ? null : 1000 * (max - min), "mV"))),
    each.length > 0 && h("details", h("summary", "Every cell"), h("dl.facts", each.map(({ number, value }) => fact(`Cell ${number}`, amount(value, "V", 3))))),
  ];
}

function temperatures(fields) {
  const named = { "Coldest cell": "cell_temperature_min", "Hottest cell": "cell_temperature_max", Pack: "pack_temperature", BMS: "bms_temperature" };
  const all = [
    ...Object.entries(named).map(([label, name]) => [label, fields[name]]),
    ...series(fields, "temperature").map(({ number, value }) => [`Probe ${number}`, value]),
  ].filter(([, value]) => value != null);
  if (!all.length) return h("p.muted", "No temperatures are reported.");
  return h("dl.facts.many", all.map(([label, value]) => fact(label, amount(value, "°C", 1))));
}

function trendLine(samples, interval, unit, decimals) {
  const known = samples.filter((value) => value != null);
  if (known.length < 2) return h("p.muted", "Collecting…");
  const margin = Math.max(0.1 * (Math.max(...known) - Math.min(...known)), 10 ** -decimals);
  const [bottom, top] = [Math.min(...known) - margin, Math.max(...known) + margin];
  const point = (value, index) => {
    const pen = samples[index - 1] == null ? "M" : "L";
    return value == null ? "" : `${pen}${(100 * index) / (samples.length - 1)} ${(100 * (top - value)) / (top - bottom)}`;
  };
  const line = h("path", { d: samples.map(point).join("") });
  return plot(amount(top, unit, decimals), amount(bottom, unit, decimals), line, `${duration((samples.length - 1) * interval)} ago`, "now");
}

function held({ name, value, client, age, released }) {
  return h("tr",
    h("td.code", value == null ? name : `${name} = ${value}`),
    h("td.code", client),
    h("td", `${duration(age)} ago`),
    released ? h("td.wide.forbidden", `released ${duration(released.age)} ago: ${released.cause}`) : h("td", "held"));
}

function latches({ unit, fields, acknowledge }) {
  const words = unacknowledged(fields, ["faults", "protections", "alarms"]);
  const way = acknowledge
    ? [`To clear them, write to ${acknowledge.place} from a client that may write, or run `, h("code", `bmsgate send HOST:PORT --unit ${unit} ${acknowledge.command}`), "."]
    : "This unit's map has no command for that. Add a coil with `command: acknowledge`.";
  return words && panel(`Earlier ${words} are not acknowledged`, h("p", way));
}

function heading(unit, ...remark) {
  return [h("h1", unit.name, " ", h("small.muted", remark)), h("div.slot", troubleList(unit.troubles, TROUBLES_SHOWN))];
}

export function array(unit) {
  return [
    ...heading(unit, `Unit ${unit.unit} · an array, with ${unit.stride} addresses for each member`),
    memberTable(unit.members, false),
  ];
}

export function battery(unit, trend, events, rows) {
  const isBank = unit.members.length > 0;
  return [
    ...heading(unit, unit.banks.map((bank) => ["in ", unitLink(bank), " "])),
    h("div.slot", isBank && memberTable(unit.members, true)),
    h("div.columns", card(unit, false), !isBank && [panel("Cell voltages", cells(unit.fields)), panel("Temperatures", temperatures(unit.fields))]),
    h("div.slot", latches(unit)),
    h("div.slot", unit.held && panel("Held in the cyclic frames", table(["Command", "Client", "Written", "State"], unit.held.map(held)))),
    panel("Latest events", eventTable(events), events.length > 0 && h("a", { href: `#/events/${unit.unit}` }, `More events of ${unit.name}`)),
    h("div.columns",
      panel("Power", trendLine(trend.power, trend.interval, "W", 0)),
      panel("State of charge", trendLine(trend.soc, trend.interval, "%", 0)),
      panel("Voltage", trendLine(trend.voltage, trend.interval, "V", 1))),
    registers(unit.map, rows),
  ];
}
