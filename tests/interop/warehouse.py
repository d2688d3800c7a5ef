"""Four buses of fifteen racks each, whose troubles a test chooses."""

import struct
from dataclasses import dataclass

from harness import bus, config
from tcp_adapter import TcpAdapter
from vectors import POLL

CELL_UNDERVOLTAGE, OVERTEMPERATURE = 1, 1 << 5


@dataclass
class Rack:
    current: float = 20
    limit: float = 50
    lowest: tuple = (3.295, 12)
    is_asleep: bool = False
    is_silent: bool = False
    alarms: int = 0
    protections: int = 0

    def frames(self):
        amperes, limit = (round(10 * it) + 30000 for it in (self.current, self.limit))
        volts, cell = self.lowest
        state = 0 if self.is_asleep else 1
        return {
            0x4210: struct.pack("<3H2B", 3960, amperes, 1280, 62, 100),
            0x4220: struct.pack("<4H", 4320, 3480, limit, 29500),
            0x4230: struct.pack("<4H", 3312, round(1000 * volts), 41, cell),
            0x4240: struct.pack("<4H", 1270, 1240, 3, 9),
            0x4250: struct.pack("<BHB2H", state, 12, 0, self.alarms, self.protections),
            0x4280: bytes(8),
        }

    def trip(self):
        self.lowest, self.protections = (2.45, 87), CELL_UNDERVOLTAGE


class Aisle(TcpAdapter):
    """Racks at the addresses from 1."""

    def __init__(self, count):
        self.racks = [Rack() for _ in range(count)]
        super().__init__()

    def answer(self, frame):
        return [
            f"{number + address:08X}#{data.hex()}"
            for address, rack in enumerate(self.racks, 1)
            if frame == POLL and not rack.is_silent
            for number, data in rack.frames().items()
        ]


class Warehouse:
    """Rack N is unit N. Each aisle is a bank, from unit 241 on, and the array is unit 247."""

    def __init__(self, aisles=4, has_banks=True, **sections):
        self.aisles = [Aisle(15) for _ in range(aisles)]
        buses, banks = [], []
        for place, aisle in enumerate(self.aisles):
            units = range(15 * place + 1, 15 * place + 16)
            racks = [{"address": n, "unit": u, "name": f"rack-{u}"} for n, u in enumerate(units, 1)]
            name = f"aisle-{place + 1}"
            buses.append(bus(aisle.interface, "pylontech-hv", racks, name=name, stale_after="3s"))
            members = [rack["name"] for rack in racks]
            banks.append({"unit": 241 + place, "name": name, "members": members, "min_online": 12})
        three = ["rack-1", "rack-2", "rack-3"]
        array = {"unit": 247, "name": "first-three", "members": three, "stride": 25}
        self.config = config(buses, banks=banks if has_banks else [], arrays=[array], **sections)

    def rack(self, unit):
        return self.aisles[(unit - 1) // 15].racks[(unit - 1) % 15]

    def trouble(self):
        self.rack(52).trip()
        self.rack(17).alarms = OVERTEMPERATURE
        self.rack(18).is_asleep, self.rack(18).current = True, 0
        self.rack(19).is_silent = True
        self.rack(20).limit = self.rack(20).current = 2
