// A card for each battery and bank.

import { amount, duration, fact, h } from "./dom.js";

const CONDITIONS = [
  ["fault", "faults", "bad", "Fault"],
  ["protection", "protections", "bad", "Tripped"],
  ["alarm", "alarms", "warn", "Warning"],
];

function conditions(fields) {
  return CONDITIONS.flatMap(([prefix, word, tone, label]) => {
    const active = Object.keys(fields).filter((name) => name.startsWith(`${prefix}.`) && fields[name] === true);
    const items = active.map((name) => h(`li.${tone}`, `${label}: ${name.split(".")[1].replaceAll("_", " ")}`));
    return word in fields ? items : [...items, h("li.warn", `Unknown: ${word}`)];
  });
}

function limit({ fields, held_down: heldDown }, direction) {
  const cause = fields[`${direction}_limited_by`];
  const isForbidden = fields[`${direction}_allowed`] === false;
  return [
    isForbidden ? h("span.forbidden", "forbidden") : amount(fields[`${direction}_current_limit`], "A", 1),
    heldDown?.[direction]
      ? h("small.cause", heldDown[direction])
      : cause && (isForbidden || cause !== "battery") && h("small.cause", cause.replaceAll("_", " ")),
  ];
}

function remarks({ stops: { charge, discharge } = {}, missing_frames: frames }) {
  const stops = charge === discharge ? [["Charging and discharging", charge]] : [["Charging", charge], ["Discharging", discharge]];
  return [
    stops.map(([directions, cause]) => cause && h("li.bad", `${directions} stopped: ${cause}`)),
    frames && h("li.warn", `Is not sending frame ${frames.join(", ")}`),
  ];
}

function unacknowledged({ fields }) {
  const words = CONDITIONS.map(([, word]) => word).filter((word) => fields[`${word}_latched`] & ~(fields[word] ?? 0));
  return h("p.muted", words.length ? `Earlier ${words.join(" and ")} are not acknowledged; see Events.` : "");
}

function origin(unit) {
  const { members_online: online, members_total: total, members_in_service: inService } = unit.fields;
  const resting = inService < online ? `, ${inService} in service` : "";
  return unit.members ? `bank, ${online} of ${total} online${resting}` : `${unit.protocol} on ${unit.bus}`;
}

function readings(unit) {
  const { fields } = unit;
  const active = conditions(fields);
  return [
    h("p.headline", h("strong", amount(fields.soc, "%")), h("span", amount(fields.power, "W"))),
    h("svg.gauge", { viewBox: "0 0 100 1", preserveAspectRatio: "none", "aria-hidden": true },
      h("rect", { width: fields.soc ?? 0, height: 1 })),
    h("dl.facts",
      fact("Voltage", amount(fields.voltage, "V", 1)),
      fact("Current", amount(fields.current, "A", 1)),
      fact("Charge limit", limit(unit, "charge")),
      fact("Discharge limit", limit(unit, "discharge")),
      "energy_remaining" in fields && [
        fact("Energy left", amount(fields.energy_remaining, "kWh", 1)),
        fact("To full", amount(fields.energy_to_full, "kWh", 1)),
      ],
      "energy_charged" in fields && [
        fact("Charged", amount(fields.energy_charged, "kWh", 2)),
        fact("Discharged", amount(fields.energy_discharged, "kWh", 2)),
      ]),
    h("ul.conditions", remarks(unit), active.length ? active : h("li.muted", "No alarms")),
  ];
}

function silence({ fields }) {
  const since = fields.age == null ? "It has not answered yet." : `Its last answer was ${duration(fields.age)} ago.`;
  return [h("p.headline", h("strong", "No data")), h("p", since)];
}

export function card(unit, tag = "a") {
  const state = unit.online ? (unit.fields.state ?? "online") : "stale";
  const tone = { stale: "bad", fault: "bad", charging: "good", discharging: "flow", starting: "warn" }[state] ?? "plain";
  return h(`${tag}.card.${unit.online ? "online" : "stale"}`, tag === "a" ? { href: `#/unit/${unit.unit}` } : {},
    h("div.title", h("h2", unit.name), h(`span.pill.${tone}`, state)),
    h("p.muted", `Unit ${unit.unit} · ${origin(unit)}`),
    h("p.forbidden", unit.warning ?? ""),
    unit.online ? readings(unit) : silence(unit),
    unacknowledged(unit));
}

export function overview(units) {
  const batteries = units.filter((unit) => !unit.members);
  const online = batteries.filter((unit) => unit.online).length;
  const banksFirst = [...units.filter((unit) => unit.members), ...batteries];
  return [
    h("h1", `${online} of ${batteries.length} ${batteries.length === 1 ? "battery" : "batteries"} online`),
    h("div.cards", banksFirst.map((unit) => card(unit))),
  ];
}
