// What is wrong, the worst first, and the pill that sums a unit up.

import { duration, h, unitLink } from "./dom.js";

const TONES = { tripped: "bad", stale: "bad", stopped: "bad", warning: "warn", note: "plain" };
const STATE_TONES = { fault: "bad", charging: "good", discharging: "flow", starting: "warn" };

export const toneOf = (worst) => TONES[worst] ?? "";

// Trouble takes the place of the state, so that a rack that has tripped is never green.
export function pill(worst, state) {
  return worst && worst !== "note"
    ? h(`span.pill.${TONES[worst]}`, worst === "warning" && state === "sleep" ? state : worst)
    : h(`span.pill.${STATE_TONES[state] ?? "plain"}`, state ?? "online");
}

function trouble({ unit, name, severity, what, detail, age, alike }) {
  return h(`li.${TONES[severity]}`,
    h("span.pill", severity),
    h("p", unitLink({ unit, name }), ` ${what}`, alike && [", like ", h("a", { href: "#/troubles" }, `${alike} more`)], detail && h("small.cause", detail)),
    h("span.age", age == null ? "" : `for ${duration(age)}`));
}

export function troubleList(troubles, most = Infinity, all = troubles.length) {
  const shown = troubles.slice(0, most);
  return shown.length > 0 && h("section.panel.troubles",
    h("ul", shown.map(trouble)),
    all > shown.length && h("a", { href: "#/troubles" }, `and ${all - shown.length} more`));
}
