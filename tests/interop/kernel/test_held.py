"""The manual's contactor example, against a BMS that is written with cantools."""

import json
import subprocess
import time

import can
import cantools

from harness import EXAMPLES, eventually, example
from wire import Node

PATIENCE = 0.3
TICK = 0x7F0


def crc8_sae_j1850(data):
    """The remainder of a long division, with the first and the last byte inverted."""
    dividend = (int.from_bytes(data, "big") ^ 0xFF << 8 * (len(data) - 1)) << 8
    while dividend.bit_length() > 8:
        dividend ^= 0x11D << dividend.bit_length() - 9
    return dividend ^ 0xFF


class Bms(Node):
    """It goes by the kernel's time of each frame, so its own delays do not count."""

    def __init__(self):
        database = cantools.database.load_file(EXAMPLES / "contactor.dbc")
        names = ["Control", "Pack", "Status"]
        self.control, self.pack, self.status = map(database.get_message_by_name, names)
        super().__init__("vcan0", [self.control.frame_id, TICK])
        self.is_closed, self.heater, self.faults, self.frames = False, None, [], 0
        self.counter = self.heard = self.ticked = None
        self.spoke, self.has_stalled = 0, False
        # It closes whenever the frames say so and neither of these holds.
        self.has_short_circuit, self.is_restarting, self.closings = False, False, 0

    def step(self, wire):
        if time.monotonic() > self.spoke + 0.2:
            mode = "Precharge" if self.is_restarting else "Closed" if self.is_closed else "Open"
            for message, signals in [
                (self.pack, {"Voltage": 400, "Current": 0, "Soc": 60}),
                (self.status, {"Mode": mode, "ShortCircuit": int(self.has_short_circuit)}),
            ]:
                frame_id, data = message.frame_id, message.encode(signals)
                wire.send(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data))
            self.spoke = time.monotonic()
        frame = wire.recv(0.1)
        if frame and frame.arbitration_id == TICK:
            self.has_stalled |= frame.timestamp > (self.ticked or frame.timestamp) + PATIENCE / 2
            self.ticked = frame.timestamp
        elif frame:
            self.obey(frame)

    def obey(self, frame):
        signals = self.control.decode(frame.data)
        checks = {
            "checksum": signals["Crc"] == crc8_sae_j1850(frame.data[:7]),
            "counter": self.counter is None or signals["Alive"] == (self.counter + 1) % 16,
            "silence": self.heard is None or frame.timestamp < self.heard + PATIENCE,
        }
        faults = [name for name, is_right in checks.items() if not is_right]
        is_well = not (faults or self.has_short_circuit or self.is_restarting)
        is_closed = signals["Contactor"] == "Close" and is_well
        self.closings += is_closed and not self.is_closed
        self.faults += faults + ["opened"] * (self.is_closed and not is_closed)
        self.is_closed, self.heater = is_closed, signals["HeaterPower"]
        self.counter, self.heard, self.frames = signals["Alive"], frame.timestamp, self.frames + 1

    def await_frames(self, count):
        target = self.frames + count
        eventually("the cyclic frames", lambda: self.frames >= target)


def close_and_disturb(gateway, bms):
    bms.await_frames(2)
    bms.faults, bms.has_stalled = [], False
    if gateway.coil(1, 0) != 0 or gateway.client.write_register(2000, 1500).isError():
        return False
    readers = ["mbpoll", "-q", "-0", "-l", "11", "-c", "60", "-p", str(gateway.port), "127.0.0.1"]
    flood = [subprocess.Popen(readers, stdout=subprocess.DEVNULL) for _ in range(4)]
    gateway.reload()
    target = bms.frames + 30
    while bms.frames < target:
        assert gateway.read(1, 0, 60)[0] == 4000
    for reader in flood:
        reader.terminate()
        reader.wait()
    return (bms.is_closed, bms.heater, bms.faults) == (True, 1500, [])


def test_a_coil_closes_it_through_a_reload_and_a_flood_until_the_controller_dies(
    start, cleanup, tmp_path
):
    assert crc8_sae_j1850(b"123456789") == 0x4B
    # A plain sender beside the gateway shows when the whole emulated machine has stood still.
    ticks = subprocess.Popen(["cangen", "vcan0", "-g", "50", "-I", f"{TICK:X}", "-L", "0"])
    cleanup.callback(ticks.terminate)
    bms = cleanup.enter_context(Bms())
    site = example("reference/dbc.md", "contactor.yaml", "vcan0", tmp_path)
    gateway = start(site.replace("controller_timeout: 10s", "controller_timeout: 3s"))
    gateway.await_read(1, 0, [4000])
    assert not bms.is_closed

    for tries_left in range(4, -1, -1):
        if close_and_disturb(gateway, bms):
            break
        assert bms.has_stalled and tries_left, bms.faults
    assert gateway.client.read_coils(0, count=2).bits[:2] == [True, False]

    gateway.await_log("in place of wake and heater, until a new write: controller_timeout ended")
    bms.await_frames(3)
    gateway.await_read(1, 0, [4000])
    bms.await_frames(3)
    assert (bms.is_closed, bms.heater) == (False, 0)
    assert set(bms.faults) <= {"opened", "silence"} and bms.faults.count("opened") == 1


def test_it_trips_clears_and_restarts_and_never_closes_again_without_a_new_write(
    start, cleanup, tmp_path
):
    bms = cleanup.enter_context(Bms())
    site = example("reference/dbc.md", "contactor.yaml", "vcan0", tmp_path)
    gateway = start(site.replace("controller_timeout: 10s", "controller_timeout: 5min"))
    gateway.await_read(1, 0, [4000])

    def releases():
        return [
            it["cause"]
            for it in json.loads(gateway.get("/api/v1/events"))
            if it["kind"] == "release"
        ]

    for trouble, cause in [
        ("has_short_circuit", "the battery has tripped: protection.short_circuit"),
        ("is_restarting", "the battery has stopped running: state.starting"),
    ]:
        # A stall of the emulated machine may release it first, and then it is tried again.
        for tries_left in range(4, -1, -1):
            eventually(
                "a close", lambda: gateway.coil(1, 0) == 0 and gateway.read(1, 10, 1) == [500]
            )
            closings = bms.closings
            setattr(bms, trouble, True)
            eventually("a release", lambda: not gateway.client.read_coils(0).bits[0])
            bms.await_frames(5)
            if trouble == "has_short_circuit":
                assert gateway.coil(1, 0) == 4
            setattr(bms, trouble, False)
            bms.await_frames(15)
            assert (bms.is_closed, bms.closings) == (False, closings)
            assert gateway.read(1, 57, 2) == [8, 8]
            if releases()[0] == cause:
                break
            assert tries_left, releases()
    eventually("the way back", lambda: gateway.coil(1, 0) == 0 and bms.is_closed)
