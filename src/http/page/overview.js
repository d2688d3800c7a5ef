// Is anything wrong? Then the banks, and the batteries.

import { card } from "./card.js";
import { amount, h, panel, table, unitLink } from "./dom.js";
import { pill, toneOf, troubleList } from "./troubles.js";

const TROUBLES_SHOWN = 6;

function row([unit, name, worst, state, soc, current, charge, discharge]) {
  const limit = (amperes) => h("td", worst === "stale" ? "–" : amount(amperes ?? 0, "A", 1));
  return h(`tr.${toneOf(worst)}`,
    h("td.wide", unitLink({ unit, name }), " ", pill(worst, state)),
    h("td", amount(soc, "%")), h("td", amount(current, "A", 1)), limit(charge), limit(discharge));
}

export function overview({ batteries, online, troubled, troubles, all_troubles: all, cards, rows, arrays }) {
  const verdict = troubled ? `${troubled} ${troubled === 1 ? "unit needs" : "units need"} attention` : "Nothing is wrong";
  return [
    h(troubled ? "h1.forbidden" : "h1", verdict, " ", h("small.muted", `${online} of ${batteries} ${batteries === 1 ? "battery" : "batteries"} online`)),
    h("div.slot", troubleList(troubles, TROUBLES_SHOWN, all)),
    h("div.cards", cards.map((unit) => card(unit))),
    rows.length > 0 && panel("Units", table(["Unit", "SOC", "Current", "Charge limit", "Discharge limit"], rows.map(row))),
    arrays.length > 0 && panel("Arrays", h("ul.odd", arrays.map((array) => h("li", unitLink(array), h("span.muted", `unit ${array.unit}`))))),
  ];
}
