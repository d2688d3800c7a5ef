// The event log, with each trip's frames.

import { amount, cell, h, panel, table, unitLink } from "./dom.js";

const GROUPS = { "": "Everything", trips: "Protections and faults", warnings: "Alarms and losses", stops: "Stops and releases", commands: "Commands" };

const DIRECTIONS = { charge: "charging", discharge: "discharging", both: "charging and discharging" };

function what({ kind, condition, command, client, outcome, direction, cause }) {
  if (direction) return kind === "stop" ? `stopped ${DIRECTIONS[direction]}: ${cause}` : `allows ${DIRECTIONS[direction]} again`;
  if (kind === "release") return `released ${command} of ${client}: ${cause}`;
  if (kind.startsWith("idle")) return cause;
  if (command) return `${command} from ${client}: ${outcome}`;
  if (condition) return `${condition} ${kind === "start" ? "began" : "ended"}`;
  return kind === "lost" ? "stopped answering" : "answers again";
}

function row(event) {
  const { values, frames, no_frames: noFrames } = event;
  const isBad = ["start", "stop", "lost", "command_failed", "release", "idle"].includes(event.kind);
  const pack = [amount(values.voltage, "V", 1), amount(values.current, "A", 1), amount(values.soc, "%")].join(" · ");
  const cells = values.cell_voltage_min != null && h("small.cause", "lowest ", cell(values, "min"), "; highest ", cell(values, "max"));
  return h("tr",
    h("td", new Date(1000 * event.time).toLocaleString()),
    h("td", unitLink(event)),
    h("td.wide",
      h(isBad ? "span.forbidden" : "span", what(event), event.times > 1 && ` (${event.times} times)`), " ",
      frames && h("a", { href: frames.slice(1), download: "" }, "Frames"),
      noFrames && h("small.cause", `No frames: ${noFrames}.`)),
    h("td.wide", values.voltage != null && pack, cells));
}

export const eventTable = (events) => table(["When", "Unit", "What", "Readings"], events.map(row), "Nothing has happened yet.");

// Commands stand apart, so that no flood of them moves a trip out of view.
export function events(latest, { group, name }, unit) {
  const typed = name.trim().toLowerCase();
  const matching = latest.filter((event) => `${event.name} ${what(event)}`.toLowerCase().includes(typed));
  const isApart = (event) => !group && event.kind.startsWith("command");
  const commands = matching.filter(isApart);
  return [
    h("h1", unit ? `Events of unit ${unit}` : "Events"),
    h("section.panel",
      h("div.controls",
        h("input", { type: "search", name: "name", placeholder: "Name or cause", "aria-label": "Filter events" }),
        h("select", { name: "group", "aria-label": "Kind" }, Object.entries(GROUPS).map(([value, text]) => h("option", { value }, text)))),
      eventTable(matching.filter((event) => !isApart(event)))),
    h("div.slot", commands.length > 0 && panel("Commands", eventTable(commands))),
    h("p.muted", "These are the latest of each kind. ", h("a", { href: "api/v1/events" }, "All events, as JSON")),
  ];
}
