"""A client that follows each export of a site reads the right values, live and stale."""

import csv
import math
import re
import struct
import tomllib
import types

import pytest

from hall import LIVE, RATING, STALE, Hall, Racks, Site
from harness import bus, eventually

LAYOUTS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "f32": "f", "bit": "H"}


@pytest.fixture
def hall(serve, tmp_path):
    return Hall(serve, tmp_path)


def unpacked(kind, words):
    return struct.unpack(">" + LAYOUTS[kind], struct.pack(f">{len(words)}H", *words))[0]


def by_the_list(hall, unit, rows):
    """What a person makes of (table, address, name, type, scale, marker)."""
    found = {}
    for table, address, name, kind, scale, marker in rows:
        if marker and kind != "text" and table[0] != "c" and name != "controller_heartbeat":
            words = hall.words(unit, table, int(address), struct.calcsize(LAYOUTS[kind]) // 2)
            raw = math.nan if words is None else unpacked(kind, words)
            is_known = not math.isnan(raw) and marker != "0x" + "".join(f"{w:04X}" for w in words)
            value = raw * float(scale or 1) if is_known else None
            step = 0.001 if kind == "f32" else abs(float(scale or 1))
            found.setdefault(name.lower().replace(".", "_"), (value, step))
    return found


def test_csv(hall):
    rows = list(csv.DictReader(hall.export("csv").splitlines()))
    columns = ["table", "address", "name", "type", "scale", "unavailable"]
    for unit in LIVE | STALE:
        own = [[row[key] for key in columns] for row in rows if row["unit_id"] == str(unit)]
        hall.assert_right(unit, by_the_list(hall, unit, own))


def is_among(unit, ranges):
    ends = [[int(end) for end in part.split("–")] for part in ranges.split(", ")]
    return any(own[0] <= unit <= own[-1] for own in ends)


def test_markdown(hall):
    heading = r"\n### The map `\S+`, of units? ([^\n]*)(.*?)(?=\n### |\Z)"
    maps = re.findall(heading, hall.export("markdown"), re.S)
    line = r"^\| (\d+)\S* \| (\d)[^|]*\| `(\S+)` \| (\w+) \| (\S*) \|[^|]*\| (\S*) \|[^|]*\|(.*)"
    tables = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
    for unit in LIVE | STALE:
        [page] = [page for units, page in maps if is_among(unit, units)]
        own = [
            (tables[digit], address, *rest)
            for address, digit, *rest, units in re.findall(line, page, re.M)
            if units in ("", " all |") or is_among(unit, units.strip(" |"))
        ]
        hall.assert_right(unit, by_the_list(hall, unit, own))


class Fields(dict):
    def items(self):
        return list(super().items())


def gather(hall, plugin):
    """As Telegraf's input does: all of its fields, or none of them."""
    fields, steps = Fields(), {}
    for request in plugin["request"]:
        for field in request["fields"]:
            kind = re.sub(r"^(.)\D*(\d+)$", r"\1\2", field.get("type", "bit").lower())
            count = field.get("length") or struct.calcsize(LAYOUTS[kind]) // 2
            words = hall.words(request["slave_id"], request["register"], field["address"], count)
            if words is None:
                return Fields(), {}
            if kind == "string":
                text = struct.pack(f">{count}H", *words).decode()
                fields[field["name"]] = text.removesuffix("\0")
            else:
                scale = field.get("scale", 1.0 if field.get("output") == "FLOAT64" else 1)
                fields[field["name"]] = unpacked(kind, words) * scale
                steps[field["name"]] = 0.001 if kind == "f32" else abs(field.get("scale", 1))
    return fields, steps


def metrics(site):
    """What each input of the Telegraf export gives, after its processor."""
    settings = tomllib.loads(site.export("telegraf"))
    for plugin in settings["inputs"]["modbus"]:
        processors = settings["processors"]["starlark"]
        (processor,) = [own for own in processors if own["tagpass"]["name"] == [plugin["name"]]]
        # Starlark is a dialect of Python.
        script = {"type": lambda value: type(value).__name__}
        exec(processor["source"], script)
        fields, steps = gather(site, plugin)
        yield script["apply"](
            types.SimpleNamespace(fields=fields, steps=steps, tags=plugin["tags"])
        )


def test_telegraf(hall):
    recorded = {unit: {} for unit in LIVE | STALE}
    for metric in metrics(hall):
        unit = int(metric.tags["battery"].removeprefix("rack-"))
        recorded[unit] |= {
            name: (metric.fields.get(name), step) for name, step in metric.steps.items()
        }
    for unit, found in recorded.items():
        hall.assert_right(unit, found)
    assert (recorded[1]["online"][0], recorded[5]["online"][0]) == (1, 0)
    assert recorded[5]["charge_current_limit_always"][0] == 0


def test_telegraf_gives_influxdb_one_type_for_each_field(serve, tmp_path):
    (tmp_path / "m.yaml").write_text(
        "registers: [{address: 0, field: protocol, length: 8, name: voltage}]\n"
        "discrete_inputs: [{address: 0, field: online, name: soc}]"
    )
    racks = [
        {"address": unit, "unit": unit, "name": name, "map": own, "rating": RATING}
        for unit, (name, own) in enumerate(
            [("a", "sunspec"), ("${HOME}'''", "standard"), ("c", "pylontech"), ("d", "m.yaml")], 1
        )
    ]
    bank = {"unit": 100, "members": ["a", "c"], "map": "sunspec"}
    gateway = serve(bus(Racks().interface, "pylontech-hv", racks), banks=[bank])
    eventually("the name", lambda: "manufacturer" in gateway.fields(2))
    site, kinds, named = Site(gateway, tmp_path), {}, {}
    for metric in metrics(site):
        named.setdefault(metric.tags["battery"], {}).update(metric.fields)
        for name, value in metric.fields.items():
            assert kinds.setdefault(name, type(value)) is type(value), name
    assert (kinds["w"], kinds["soc"], kinds["power"]) == (float, float, int)
    assert "name" not in kinds and "$" not in site.export("telegraf")
    rack = named["${HOME}'''"]
    assert (rack["manufacturer"], rack["name_text"]) == ("PYLONTECH", "${HOME}'''")
    assert "opt" not in named["a"], "an empty text is unavailable"
