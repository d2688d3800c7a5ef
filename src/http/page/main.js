// Picks the view, fetches its data each second, and says when the gateway is out of reach.

import { battery } from "./battery.js";
import { diagnostics } from "./diagnostics.js";
import { duration, h, patch } from "./dom.js";
import { events } from "./events.js";
import { overview } from "./overview.js";

const [view, link, lost, simulated] = ["view", "link", "lost", "simulated"].map((id) => document.getElementById(id));
const choices = { table: "input_registers", search: "" };
let lastContact = null;
let latest = 0;
let timer;

function showSimulated(isSimulated) {
  simulated.textContent = isSimulated ? "These batteries are simulated. This is not the plant." : "";
  simulated.hidden = !isSimulated;
  document.title = isSimulated ? "bmsgate (simulated)" : "bmsgate";
}

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(2500) });
  showSimulated(response.headers.has("bmsgate-simulated"));
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

async function render(route) {
  if (route === "diagnostics") return diagnostics(await get("diagnostics"));
  if (route === "events") return [events(await get("events"))];
  const id = route.match(/^unit\/(\d+)$/)?.[1];
  if (!id) return overview(await get("batteries"));
  const [unit, trend, registers] = await Promise.all(
    ["", "/trend", `/${choices.table}`].map((part) => get(`batteries/${id}${part}`)),
  );
  return unit ? battery(unit, trend, registers, choices) : [h("p.muted", `There is no unit ${id}.`)];
}

function showContact(connected) {
  if (connected) lastContact = performance.now();
  const since = lastContact && ` The values below are ${duration((performance.now() - lastContact) / 1000)} old.`;
  lost.textContent = connected ? "" : `Connection to the gateway lost.${since ?? ""}`;
  lost.hidden = connected;
  link.textContent = connected ? "live" : "offline";
  link.className = `pill ${connected ? "good" : "bad"}`;
  document.body.classList.toggle("disconnected", !connected);
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const route = location.hash.replace(/^#\/?/, "");
  const section = ["events", "diagnostics"].includes(route) ? route : "batteries";
  for (const tab of document.querySelectorAll("nav a")) tab.classList.toggle("here", tab.id === `nav-${section}`);
  const content = await render(route).catch(() => null);
  if (turn !== latest) return;
  if (content) patch(view, content.filter(Boolean));
  showContact(content !== null);
  timer = setTimeout(refresh, 1000);
}

view.addEventListener("input", ({ target }) => {
  choices[target.name] = target.value;
  refresh();
});
addEventListener("hashchange", () => {
  Object.assign(choices, { table: "input_registers", search: "" });
  view.replaceChildren();
  refresh();
});
document.addEventListener("visibilitychange", refresh);
refresh();
