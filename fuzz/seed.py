"""Writes each target's first inputs into fuzz/corpus, from the project's own files."""

import gzip
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import can

ROOT = Path(__file__).resolve().parents[1]
# In the order of the codec's tables.
PROTOCOLS = re.findall(r"(\w+)::table", (ROOT / "crates/codec/src/protocols/mod.rs").read_text())
LOGS = sorted(ROOT.glob("tests/vectors/*.log"))


def files(*patterns: str) -> list[bytes]:
    return [path.read_bytes() for pattern in patterns for path in sorted(ROOT.glob(pattern))]


def quoted(path: str, pattern: str) -> list[str]:
    return re.findall(pattern, (ROOT / path).read_text(), re.S)


def frames(log: Path) -> list[tuple[int, bool, bytes]]:
    messages = can.LogReader(log)
    return [(each.arbitration_id, each.is_extended_id, bytes(each.data)) for each in messages]


def recordings() -> Iterator[bytes]:
    yield from (text[:1500] for text in files("tests/recordings/*", "tests/vectors/jbd.log"))
    for text in quoted("crates/can-poller/tests/poller/logs.rs", r'"((?:[^"\\]|\\.){40,})"'):
        yield text.encode().decode("unicode_escape").encode()
    with tempfile.TemporaryDirectory() as folder:
        for suffix, options in [
            ("asc", {}),
            ("trc", {}),
            ("csv", {}),
            ("blf", {}),
            ("blf", {"compression_level": 0}),
        ]:
            path = Path(folder) / f"seed.{suffix}"
            with can.Logger(path, **options) as logger:
                for message in list(can.LogReader(LOGS[0]))[:6]:
                    logger.on_message_received(message)
            yield from [path.read_bytes(), gzip.compress(path.read_bytes())]


def records(log: Path) -> bytes:
    protocol = PROTOCOLS.index(log.name.split(".")[0].replace("-", "_"))
    return bytes([2 * protocol + 1]) + b"".join(
        bytes([20, len(data)]) + (number | wide << 31).to_bytes(4) + data.ljust(8, b"\0")
        for number, wide, data in frames(log)
    )


def long_message() -> bytes:
    parts = [(1, "200A0002FFCAFE00"), (0, "0110FF64000101A0"), (0, "020F0101FFFFFFFF")]
    return b"\0" + b"".join(
        bytes([20, 8, kind, 0, 0, 0]) + bytes.fromhex(data) for kind, data in parts
    )


def slcan(number: int, wide: bool, data: bytes) -> bytes:
    return (f"T{number:08X}" if wide else f"t{number:03X}").encode() + b"%d%s\r" % (
        len(data),
        data.hex().encode(),
    )


def usbcan_a(number: int, wide: bool, data: bytes) -> bytes:
    head = bytes([0xAA, 0xC0 | wide << 5 | len(data)])
    return head + number.to_bytes(4 if wide else 2, "little") + data + b"\x55"


def canet(number: int, wide: bool, data: bytes) -> bytes:
    return bytes([wide << 7 | len(data)]) + number.to_bytes(4) + data.ljust(8, b"\0")


def seeds() -> dict[str, Iterable[bytes]]:
    table = quoted("crates/modbus-server/tests/server/conformance.rs", r'\("([0-9A-F ]+)",')
    requests = [b"\1" + bytes.fromhex(text) for text in table]
    examples = [
        text
        for page in files("docs/*.md", "docs/reference/*.md")
        for text in re.findall(rb"```yaml\n(.*?)```", page, re.S)
    ]
    streams = {
        encode.__name__: [
            b"\x40" + b"".join(encode(*frame) for frame in frames(log)[:8]) for log in LOGS
        ]
        for encode in [slcan, usbcan_a, canet]
    }
    streams["slcan"] += [
        b"\x09\r\aV1013\r\r\r\rz\r",
        b"\x21" + b"16e7497-dirty github.com/normaldotcom/canable2.git\r" * 9,
    ]
    return {
        **streams,
        "modbus_tcp": [len(request).to_bytes(6) + request for request in requests],
        "modbus_rtu": [b"\x41\2\3\0\0\0\1\xfe\x43" + request for request in requests],
        "recording": recordings(),
        "dbc": files("docs/examples/*.dbc", "tests/*/*.dbc", "benches/peers/*.dbc"),
        "config": [
            *files("deploy/bmsgate.yaml", "src/commands/demo.yaml"),
            *(text for text in examples if b"buses:" in text),
        ],
        "map": [
            *(text[:2500] for text in files("maps/*")),
            *(b"extends: " + name for name in [b"sunspec", b"victron", b"pylontech"]),
            b"needs: [soc, cell_voltage.2]\nrefused_gaps: [{ from: 9, to: 9 }]\nregisters:\n"
            b"- { address: 0, field: soc, type: u16, subtract_from: 100 }\n"
            b"- { address: 1, field: cell_voltage, type: f32, count: 2 }\n"
            b"- { address: 5, field: state, values: { idle: 3 }, values_while_open: { idle: 1 } }\n"
            b"- { address: 6, field: capacity_rated, type: u16, or_rating: true }\n"
            b"- { address: 10, value: 0, ignore_writes: true }\n",
            *(text for text in examples if b"buses:" not in text),
        ],
        "formula": [
            b"\x09not charge_allowed or state.idle and soc <> 0x50",
            b"\x11round(max(-current, 1e-3, soc) / abs(voltage)) % 256 * (temperature.2 >= 0.1)",
        ],
        "state": [*files("tests/state/*/*"), b'[["a","can0",1,"jbd",1.5,2.25,1,[0,2,0]]]'],
        "frames": [*map(records, LOGS), long_message()],
    }


for target, inputs in seeds().items():
    corpus = ROOT / "fuzz/corpus" / target
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(inputs):
        (corpus / f"seed-{number}").write_bytes(seed)
