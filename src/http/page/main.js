// Picks the view, fetches its data each second, and says when the gateway is out of reach.

import { array, battery } from "./battery.js";
import { diagnostics } from "./diagnostics.js";
import { duration, h, patch } from "./dom.js";
import { events } from "./events.js";
import { overview } from "./overview.js";
import { wanted } from "./registers.js";
import { troubleList } from "./troubles.js";

const [view, link, lost, simulated] = ["view", "link", "lost", "simulated"].map((id) => document.getElementById(id));
// A poor link needs seconds for a long table.
const PATIENCE = 8000;
const currentRoute = () => location.hash.replace(/^#\/?/, "");
const freshPlace = () => ({ choices: { table: "", search: "", group: "", name: "" }, scroll: 0 });
// By route: where the reader was, for the way back.
const places = new Map();
let [route, place, isRestoring] = [currentRoute(), freshPlace(), false];
let lastContact = null;
let latest = 0;
let timer;

function showSimulated(isSimulated) {
  simulated.textContent = isSimulated ? "These batteries are simulated. This is not the plant." : "";
  simulated.hidden = !isSimulated;
  document.title = isSimulated ? "bmsgate (simulated)" : "bmsgate";
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE) });
  showSimulated(response.headers.has("bmsgate-simulated"));
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

async function unitView(id, choices) {
  const unit = await get(`page/units/${id}`);
  if (!unit) return [h("p.muted", `There is no unit ${id}.`)];
  if (unit.stride) return array(unit);
  const find = wanted(choices);
  const [trend, latest, rows] = await Promise.all([
    get(`api/v1/batteries/${id}/trend`),
    get(`api/v1/events?unit=${id}&latest=3`),
    find ? get(`page/units/${id}/registers?find=${find}`) : null,
  ]);
  return battery(unit, trend, latest, rows);
}

async function render(choices) {
  const [, section, id] = route.match(/^(\w*)(?:\/(\d+))?/);
  if (section === "diagnostics") return diagnostics(await get("api/v1/diagnostics"));
  if (section === "troubles") return [h("h1", "All troubles"), troubleList(await get("api/v1/troubles")) || h("p", "Nothing is wrong.")];
  if (section === "unit" && id) return unitView(id, choices);
  if (section !== "events") return overview(await get("page/overview"));
  const latest = choices.name ? 250 : choices.group || id ? 100 : 30;
  return events(await get(`api/v1/events?unit=${id ?? ""}&group=${choices.group}&latest=${latest}`), choices, id);
}

function restorePlace() {
  for (const control of view.querySelectorAll("[name]")) control.value = place.choices[control.name];
  scrollTo(0, place.scroll);
  isRestoring = false;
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
  const section = ["events", "diagnostics"].find((name) => route.startsWith(name)) ?? "batteries";
  for (const tab of document.querySelectorAll("nav a")) tab.classList.toggle("here", tab.id === `nav-${section}`);
  const content = await render(place.choices).catch(() => null);
  if (turn !== latest) return;
  if (content) patch(view, content.filter(Boolean));
  if (content && isRestoring) restorePlace();
  showContact(content !== null);
  timer = setTimeout(refresh, 1000);
}

view.addEventListener("input", ({ target }) => {
  place.choices[target.name] = target.value;
  refresh();
});
// A link leads to the top of its view. Only the way back, or forward, returns to a place.
addEventListener("click", ({ target }) => places.delete(target.closest("a[href^='#']")?.hash.replace(/^#\/?/, "")));
addEventListener("hashchange", () => {
  places.set(route, isRestoring ? place : { ...place, scroll: scrollY });
  route = currentRoute();
  [place, isRestoring] = [places.get(route) ?? freshPlace(), true];
  view.replaceChildren();
  refresh();
});
history.scrollRestoration = "manual";
document.addEventListener("visibilitychange", refresh);
refresh();
