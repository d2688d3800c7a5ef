"""The recordings in tests/vectors, with their right values."""

import json
import re

import can

from harness import VECTORS, bus

NAMES = sorted(path.stem for path in VECTORS.glob("*.json"))
PROTOCOLS = [name for name in NAMES if "." not in name]
ADDRESSED = ["pylontech-hv", "solis-hv", "module-48v", "jk", "daly", "rv-c", "nmea2000"]
QUERY = re.compile(r"(00004200|181\w{5}|189\w{3}40|305|301|00003010|151|00001871)#.*|\w{3}#R")
POLL = "00004200#0000000000000000"
# The same query with a mark in a reserved byte, to tell another poller's from the gateway's.
INVERTER_POLL = "00004200#00000000000000EE"


def message(notation):
    identifier, data = notation.split("#")
    return can.Message(
        arbitration_id=int(identifier, 16),
        is_extended_id=len(identifier) == 8,
        is_remote_frame=data == "R",
        data=b"" if data == "R" else bytes.fromhex(data),
    )


def notation(frame):
    data = "R" if frame.is_remote_frame else frame.data.hex().upper()
    return f"{frame.arbitration_id:0{8 if frame.is_extended_id else 3}X}#{data}"


def uncounted(frame):
    """Growatt's heartbeat counts, so only its id is the same each time."""
    return frame[:9] if frame.startswith("00003010#") else frame


class Vector:
    def __init__(self, name):
        self.log = VECTORS / f"{name}.log"
        right = json.loads((VECTORS / f"{name}.json").read_text())
        self.protocol = right["protocol"]
        self.batteries = sorted(right["batteries"], key=lambda battery: battery["address"])
        self.frames = [line.split()[2] for line in self.log.read_text().splitlines()]

    def broadcasts(self):
        """What the battery sends unasked."""
        cycles = [] if QUERY.fullmatch(self.frames[0]) else self.frames[: len(self.frames) // 2]
        return [frame for frame in cycles if not QUERY.fullmatch(frame)]

    def answers(self):
        """Each query, and the frames that last answered it, in candump's notation."""
        answers, answer = {}, []
        for frame in self.frames:
            if QUERY.fullmatch(frame):
                answer = answers[uncounted(frame)] = []
            else:
                answer.append(frame)
        return answers

    def units(self):
        """Unit ids from 1, each with its battery's right values."""
        return [(unit, battery["fields"]) for unit, battery in enumerate(self.batteries, 1)]

    def bus(self, interface, each=None, **keys):
        batteries = [
            {"unit": unit, **(each or {})}
            | ({"address": battery["address"]} if self.protocol in ADDRESSED else {})
            for unit, battery in enumerate(self.batteries, 1)
        ]
        return bus(interface, self.protocol, batteries, **keys)

    def replayed(self, each=None):
        return self.bus(f"replay:{self.log}", each, stale_after="10min")


def registers(fields):
    """Register 0 of the standard map, and 1 if the vector has a current."""
    return [round(fields[name] * 10) & 0xFFFF for name in ["voltage", "current"] if name in fields]
