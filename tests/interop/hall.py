"""A gateway with a live and a stale rack on each built-in map, and what each should read."""

import re

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from harness import bmsgate, bus, eventually
from tcp_adapter import TcpAdapter
from vectors import POLL, Vector

MAPS = ["standard", "sunspec", "victron", "pylontech"]
LIVE = dict(enumerate(MAPS, 1)) | {100: "standard"}
STALE = dict(enumerate(MAPS, 5))
RATING = {"voltage": 450, "current": 60, "capacity": 50}
STATES = ["sleep", "charging", "discharging", "idle"]
VERDICT = ["charge_current_limit", "discharge_current_limit", "charge_allowed", "discharge_allowed"]
MOVING = re.compile(r"age|seconds|heartbeat|hb|frames_|timeouts|energy_")
# These registers hold a code of their map's own, under the name of a field.
RECODED = {"victron": ["state"], "pylontech": ["alarms", "protections", "faults"]}


class Racks(TcpAdapter):
    """Racks 1 to 4 answer as the vector's first does."""

    def __init__(self):
        answers = Vector("pylontech-hv").answers()
        self.answers = {
            query: [f"{own[:7]}{at}{own[8:]}" for at in "1234" for own in frames if own[7] == "1"]
            for query, frames in answers.items()
        }
        self.commands, self.plugged = [], True
        super().__init__()

    def answer(self, frame):
        self.commands += [frame] * frame.startswith("00008")
        return self.answers.get(frame, []) if self.plugged else []

    def trip(self):
        """Cell overvoltage, in every rack."""
        self.answers[POLL] = [
            f"{frame[:-4]}0200" if frame.startswith("0000425") else frame
            for frame in self.answers[POLL]
        ]


class Site:
    """A running gateway, and the folder with its config."""

    def __init__(self, gateway, folder):
        self.gateway, self.folder = gateway, folder

    def export(self, form):
        options = ["--config", "site.yaml", "--format", form, "--port", self.gateway.port]
        return bmsgate("map", "export", *options, cwd=self.folder).stdout

    def words(self, unit, table, address, count):
        """`None` for an exception."""
        client = self.gateway.client
        read = {"i": client.read_input_registers, "h": client.read_holding_registers}
        reply = read.get(table[0], client.read_discrete_inputs)(
            address, count=count, device_id=unit
        )
        return None if reply.isError() else reply.registers or list(map(int, reply.bits[:count]))


class Hall(Site):
    def __init__(self, serve, folder, **bus_keys):
        self.racks = Racks()
        batteries = [
            {"address": unit, "unit": unit, "name": f"rack-{unit}", "map": name, "rating": RATING}
            for unit, name in (LIVE | STALE).items()
            if unit != 100
        ]
        keys = {"poll_interval": "200ms", "stale_after": "3s", **bus_keys}
        gateway = serve(
            bus(self.racks.interface, "pylontech-hv", batteries, **keys),
            banks=[{"unit": 100, "name": "rack-100", "members": ["rack-1", "rack-2"]}],
        )
        super().__init__(gateway, folder)
        for unit in LIVE:
            eventually("the nameplate", lambda u=unit: "capacity_rated" in self.gateway.fields(u))

    def fields(self, unit):
        """The API's, which owes nothing to a map."""
        fields = {key.replace(".", "_"): value for key, value in self.gateway.fields(unit).items()}
        return fields | ({"state": STATES.index(fields["state"])} if "state" in fields else {})

    def points(self, unit):
        """As pysunspec2 reads and scales them."""
        device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", self.gateway.port, timeout=10)
        device.scan()
        device.close()
        points = device.common[0].points | device.battery[0].points
        return {name.lower(): point.cvalue for name, point in points.items()}

    def assert_right(self, unit, found):
        """`found` has what a client made of the unit: a number or `None`, and its step, by name."""
        name = (LIVE | STALE)[unit]
        right = self.points(unit) if name == "sunspec" else self.fields(unit)
        compared = 0
        for tag, (value, step) in found.items():
            own = re.sub(r"^(pile|system)_|_(f32|bit|u16|32|902|always)$", "", tag)
            if MOVING.match(own) or own in RECODED.get(name, []):
                continue
            if isinstance(right.get(own), int | float):
                # A stale battery's exception takes the link fields in the same request with it.
                if value is not None or unit in LIVE:
                    assert value == pytest.approx(float(right[own]), abs=0.51 * step), (unit, tag)
                    compared += 1
            elif unit in STALE:
                assert value is None or (own in VERDICT and value == 0), (unit, tag)
        assert compared >= (15 if unit in LIVE else 2 if name in MAPS[:2] else 0), unit
