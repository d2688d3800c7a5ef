// Buses and their last frames, Modbus clients, and the command log.

import { duration, fact, h, panel, table } from "./dom.js";

const cells = (...texts) => texts.map((text) => h("td", String(text)));

function bus(bus, index) {
  const tone = { up: "good", paused: "warn", opening: "plain" }[bus.state] ?? "bad";
  const troubles = Object.entries(bus.troubles).filter(([, count]) => count > 0);
  const frames = bus.frames.map(({ age, sent, frame }) =>
    h("tr", h("td.code.muted", `${age.toFixed(2)} s`), h("td", sent ? "sent" : "received"), h("td.code.wide", frame)));
  return h("section.panel",
    h("div.title", h("h2", bus.name), h(`span.pill.${tone}`, bus.state)),
    h("p.muted", `${bus.interface} · ${bus.protocol} · ${bus.bitrate / 1000} kbit/s · ${bus.mode}`),
    h("p.forbidden", bus.detail),
    h("dl.facts",
      fact("Received", String(bus.frames_received)),
      fact("Sent", String(bus.frames_sent)),
      fact("Foreign", String(bus.frames_foreign)),
      fact("Error frames", String(bus.error_frames)),
      troubles.map(([cause, count]) => fact(cause.replaceAll("_", " "), String(count)))),
    h("div.frames", table(["Age", "Way", "Frame"], frames, "No frame yet.", "table")),
    h("a", { href: `api/v1/buses/${index}/frames.log`, download: `bus-${index}.log` }, "Download the last frames"));
}

function refusal(refused) {
  if (!refused) return "Nothing was refused.";
  const range = refused.address == null ? "" : `, ${refused.quantity} from ${refused.address}`;
  const code = refused.exception.toString(16).toUpperCase().padStart(2, "0");
  return `${duration(refused.age)} ago: unit ${refused.unit}, function ${refused.function}${range}. Exception ${code}: ${refused.reason}`;
}

const client = (client) =>
  h("tr",
    h("td.code.wide.peer", client.peer, client.certificate && h("small.cause", `${client.certificate.subject}, role ${client.certificate.role ?? "none"}`)),
    cells(client.may_write ? "read, write" : "read", client.open ? duration(client.connected) : "closed", client.requests),
    h("td.wide", refusal(client.last_refused)));

const command = (entry) =>
  h("tr",
    cells(`${duration(entry.age)} ago`),
    h("td.code", entry.client),
    cells(entry.unit, entry.times > 1 ? `${entry.command} × ${entry.times}` : entry.command),
    h(entry.succeeded ? "td.wide" : "td.wide.forbidden", entry.outcome));

const complaint = ({ client, cause, times, age }) =>
  h("tr", h("td.code", client), h("td.wide.forbidden", cause), cells(times, `${duration(age)} ago`));

export function diagnostics({ version, uptime, buses, clients, complaints, commands }) {
  return [
    h("h1", "Diagnostics ", h("small.muted", `version ${version}, up ${duration(uptime)}`)),
    h("p", h("a", { href: "api/v1/support", download: "bmsgate-support.json" }, "Download a file for support"), h("small.cause", "It has the config without its comments, each unit's state, the events and the last frames, and no key.")),
    h("div.slot", complaints.length > 0 && panel("Clients in trouble", table(["Client", "Cause", "Times", "Last"], complaints.map(complaint)))),
    panel("Modbus clients",
      table(["Client", "Access", "Connected", "Requests", "Last refused request"], clients.map(client), "No client is connected.")),
    panel("Commands", table(["When", "Client", "Unit", "Command", "Outcome"], commands.map(command), "No command yet.")),
    h("div.columns", buses.map(bus)),
  ];
}
