"""Long messages from Linux's own J1939 stack, over a wire that loses frames."""

import socket
import struct

import can

from harness import EXAMPLES, bus, eventually
from wire import Node

PACK, DISPLAY = 0xF3, 0x21
STATUS, LIMITS, FAULTS, CELLS = 0xFF00, 0xFF01, 0xFECA, 0xEF00
COUNT, LEAK = 48, 4000
FIELDS = {
    "voltage": "Status.Voltage",
    "charge_power_limit": "Limits.ChargePower",
    "cell_voltage": "All.Cell*",
    "fault.insulation": {"signal": "Faults.Code*", "equals": LEAK},
}


def endpoint(address):
    own = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_J1939)
    own.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    own.bind(("vcan1", socket.J1939_NO_NAME, socket.J1939_NO_PGN, address))
    return own


class Wire(Node):
    """Passes the stack's frames on to the gateway, without every `lose`th one of the transport."""

    def __init__(self):
        super().__init__("vcan1")
        self.far_end = can.Bus("vcan0", "socketcan")
        self.lose, self.seen, self.lost = None, 0, 0

    def step(self, wire):
        if frame := wire.recv(0.1):
            is_transport = frame.arbitration_id >> 16 & 0xFF in (0xEB, 0xEC)
            self.seen += is_transport
            if is_transport and self.lose and self.seen % self.lose == 0:
                self.lost += 1
            else:
                frame.channel = None
                self.far_end.send(frame)


class Pack(Node):
    """Its cells go to every node and to the display in turn, and differ each time."""

    def __init__(self):
        super().__init__("vcan1", [0])
        self.own, self.display = endpoint(PACK), endpoint(DISPLAY)
        self.codes, self.rounds = [0], 0

    def send(self, pgn, data, to=socket.J1939_NO_ADDR):
        self.own.sendto(data.ljust(8, b"\xff"), ("vcan1", socket.J1939_NO_NAME, pgn, to))

    def step(self, _):
        self.send(STATUS, struct.pack("<HHB", 1000, 32000, 150))
        self.send(LIMITS, struct.pack("<HH", 50, 100))
        self.send(FAULTS, b"\0\xff" + b"".join(struct.pack("<HBB", it, 1, 1) for it in self.codes))
        self.rounds += 1
        cells = struct.pack(f"<{COUNT}H", *(3000 + self.rounds + at for at in range(COUNT)))
        self.send(CELLS, cells, DISPLAY if self.rounds % 2 else socket.J1939_NO_ADDR)
        self.stopped.wait(1.5)


def test_faults_and_cells_are_joined_and_a_lost_frame_makes_nothing_up(
    cleanup, serve, candump, tmp_path
):
    rows = (f' SG_ Cell{n} : {16 * n}|16@1+ (1,0) [0|0] "mV" PLC\n' for n in range(COUNT))
    cells = f"\nBO_ {0x98EFFFFE} All: {2 * COUNT} BMS\n{''.join(rows)}"
    (tmp_path / "pack.dbc").write_text((EXAMPLES / "j1939.dbc").read_text() + cells)
    keys = {"j1939": True, "fields": FIELDS, "stale_after": "15s"}
    battery = {"unit": 1, "address": PACK}
    gateway = serve(bus("vcan0", f"dbc:{tmp_path}/pack.dbc", [battery], **keys))
    wire, pack = cleanup.enter_context(Wire()), cleanup.enter_context(Pack())
    gateway.await_read(1, 10, [500])
    rounds_served = set()

    def serves(faults, limit):
        cells = gateway.read(1, 200, COUNT)
        if cells != [0xFFFF] * COUNT:
            assert cells == list(range(cells[0], cells[0] + COUNT))
            rounds_served.add(cells[0] - 3000)
        return gateway.read(1, 16) + gateway.read(1, 10) == [faults, limit]

    for wire.lose in [None, 29]:
        for codes in [[LEAK], [100, LEAK], [*range(100, 109), LEAK]]:
            pack.codes = codes
            eventually(f"a stop for {codes}", lambda: serves(1 << 14, 0), 60)
            pack.codes = [99] * len(codes)
            eventually(f"the end of {codes}", lambda: serves(0, 500), 60)
    assert wire.lost >= 3 and {count % 2 for count in rounds_served} == {0, 1}
    assert {frame[6:8] for frame in candump.frames()} == {"F3", "21"}
