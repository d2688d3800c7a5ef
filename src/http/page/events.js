// The event log, with each trip's frames.

import { amount, h, panel, table } from "./dom.js";

const SHOWN = 300;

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
  const { voltage, current, soc, cell_voltage_min: lowest, cell_voltage_max: highest } = event.values;
  const isBad = ["start", "stop", "lost", "command_failed", "release", "idle"].includes(event.kind);
  return h("tr",
    h("td", new Date(1000 * event.time).toLocaleString()),
    h("td", event.name),
    h(isBad ? "td.prose.forbidden" : "td.prose", what(event), event.times > 1 && ` (${event.times} times)`),
    [amount(voltage, "V", 1), amount(current, "A", 1), amount(soc, "%"), amount(lowest, "V", 3), amount(highest, "V", 3)]
      .map((text) => h("td", text)),
    h("td", event.frames && h("a", { href: event.frames.slice(1), download: "" }, "Frames")));
}

export function events(all) {
  const headings = ["When", "Battery", "What", "Voltage", "Current", "SOC", "Lowest cell", "Highest cell", ""];
  return panel("Events",
    table(headings, all.slice(0, SHOWN).map(row), "Nothing has happened yet."),
    all.length > SHOWN && h("p.muted", h("a", { href: "api/v1/events" }, `All ${all.length} events`)));
}
