"""Random frames that cantools encodes must decode to cantools' values."""

import json
import random
from pathlib import Path

import cantools
import pytest

from harness import ROOT, bmsgate

FEATURES = Path(__file__).with_name("features.dbc")


def raw_value(signal, rng):
    if signal.is_float:
        return rng.uniform(-1, 1) * 10 ** rng.randint(-6, 12)
    lowest = -(1 << signal.length - 1) if signal.is_signed else 0
    highest = lowest + (1 << signal.length) - 1
    return rng.choice([lowest, highest, *(rng.randint(lowest, highest) for _ in range(6))])


def raw_values(message, tree, rng):
    values = {}
    for node in tree:
        if isinstance(node, str):
            values[node] = raw_value(message.get_signal_by_name(node), rng)
            continue
        for multiplexer, pages in node.items():
            values[multiplexer] = rng.choice(list(pages))
            values |= raw_values(message, pages[values[multiplexer]], rng)
    return values


def assert_agrees_with_cantools(path, frames_per_message):
    rng = random.Random(7)
    log, expected = [], []
    for message in cantools.database.load_file(path).messages * frames_per_message:
        if not message.signals:
            continue
        raw = raw_values(message, message.signal_tree, rng)
        data = message.encode(raw, scaling=False, strict=False)
        identifier = f"{message.frame_id:0{8 if message.is_extended_frame else 3}X}"
        log.append(f"({len(log)}.0) can0 {identifier}#{'#0' * (len(data) > 8)}{data.hex()}\n")
        values = message.decode(data, decode_choices=False)
        expected.append({f"{message.name}.{name}": value for name, value in values.items()})

    result = bmsgate("decode", "--protocol", f"dbc:{path}", "--json", "-", input="".join(log))
    assert result.stderr == ""
    decoded = [json.loads(line)["fields"] for line in result.stdout.splitlines()]
    for line, ours, theirs in zip(log, decoded, expected, strict=True):
        # cantools multiplies in binary, and so gives 0.30000000000000004 for 3 steps of 0.1.
        close = {
            name: pytest.approx(value, rel=1e-12, abs=1e-9) if isinstance(value, float) else value
            for name, value in theirs.items()
        }
        assert ours == close, line
    return {name for fields in decoded for name in fields}


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("cp1252", "\r\n")])
def test_every_feature_of_the_format(encoding, newline, tmp_path):
    path = tmp_path / "vendor.dbc"
    path.write_text(FEATURES.read_text("utf-8"), encoding, newline=newline)
    assert len(assert_agrees_with_cantools(path, 300)) == FEATURES.read_text("utf-8").count(
        "\n SG_ "
    )


def test_the_example_of_the_manual():
    assert "Cells.Cell4" in assert_agrees_with_cantools(ROOT / "docs/examples/rack.dbc", 50)


def test_foxbms(foxbms):
    assert len(assert_agrees_with_cantools(foxbms, 400)) > 1500


def test_a_new_map_for_foxbms_loads_without_a_warning(foxbms, tmp_path):
    (tmp_path / "map.yaml").write_text(bmsgate("map", "new", "--protocol", f"dbc:{foxbms}").stdout)
    export = ["map", "export", "map.yaml", "--format", "csv", "--protocol", f"dbc:{foxbms}"]
    result = bmsgate(*export, cwd=tmp_path)
    assert result.stderr == ""
    assert "f_CellVoltages.CellVoltage_007" in result.stdout
