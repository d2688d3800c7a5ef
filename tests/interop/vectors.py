"""The recordings in tests/vectors, with their right values."""

import json
import re

from harness import VECTORS, bus

PROTOCOLS = ["pylontech-hv", "solis-hv", "module-48v", "jbd", "pylontech-lv", "sma-lv"]
ADDRESSED = PROTOCOLS[:3]
QUERY = re.compile(r"00004200#.*|18\w{6}#.*|\w{3}#R|305#.*")
POLL = "00004200#0000000000000000"
# The same query with a mark in a reserved byte, to tell another poller's from the gateway's.
INVERTER_POLL = "00004200#00000000000000EE"


class Vector:
    def __init__(self, protocol):
        self.protocol = protocol
        self.log = VECTORS / f"{protocol}.log"
        batteries = json.loads((VECTORS / f"{protocol}.json").read_text())["batteries"]
        self.batteries = sorted(batteries, key=lambda battery: battery["address"])

    def answers(self):
        """Each query, and the frames that last answered it, in candump's notation."""
        answers = {}
        for line in self.log.read_text().splitlines():
            frame = line.split()[2]
            if QUERY.fullmatch(frame):
                answer = answers[frame] = []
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
    """Registers 0 and 1 of the standard map."""
    return [round(fields["voltage"] * 10), round(fields["current"] * 10) & 0xFFFF]
