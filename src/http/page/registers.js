// A unit's registers, as a client would read them now.

import { h, panel, table } from "./dom.js";

const TABLES = {
  input_registers: "Input registers",
  holding_registers: "Holding registers",
  discrete_inputs: "Discrete inputs",
  coils: "Coils",
};

// What to ask the gateway for; empty while nothing is wanted.
export const wanted = ({ search, table }) => search.toLowerCase().match(/[a-z0-9]+/g)?.join("+") ?? table;

function register(row) {
  const hex = (word) => word.toString(16).toUpperCase().padStart(4, "0");
  const known = row.value == null ? "unavailable" : `${row.value} ${row.unit}`;
  const tone = !row.words || row.old ? "forbidden" : row.value == null ? "muted" : "value";
  return h("tr",
    h("td.code", String(row.address)),
    h("td.code", row.numbers.join(", "), h("small.cause", row.tables.map((name) => name.split("_")[0]).join(", "))),
    h("td.wide", row.field, h("small.cause", row.description)),
    h(`td.code.${tone}`, row.words ? known : "exception 0B", row.old && h("small.cause", "old: the battery is stale")),
    h("td.code", row.words?.map(hex).join(" ") ?? ""),
    h("td.code.muted", row.scale === 1 ? row.type : `${row.type} × ${row.scale}`));
}

export function registers(map, rows) {
  const option = ([value, text]) => h("option", { value }, text);
  return panel(`Registers (${map})`,
    h("div.controls",
      h("input", { type: "search", name: "search", placeholder: "Field, address or number", "aria-label": "Search registers" }),
      h("select", { name: "table", "aria-label": "Table" }, [["", "Or list a table"], ...Object.entries(TABLES)].map(option))),
    rows && table(["Address", "Number", "Field", "Value", "Raw words", "Type"], rows.map(register), "No register matches."));
}
