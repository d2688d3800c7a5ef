"""Models of USB adapters, behind the kernel's real gs_usb and slcan drivers.

Each keeps a frame until another node acknowledges it, or until its channel is closed.
"""

import collections
import contextlib
import os
import select
import socket
import struct
import subprocess
import threading
import tty
from pathlib import Path

from can.util import dlc2len, len2dlc

from harness import eventually

RATE_OF_THE_BUS = 500_000


class Adapter:
    """`answers` are the other nodes' frames for each frame, in candump's notation."""

    def __init__(self, answers):
        self.answers = answers
        self.cable = True
        # The cable is pulled as the next command reaches the "adapter", or the "wire".
        self.pull_at = None
        self.wire, self.closings = [], 0
        self.rate, self.mode, self.waiting = None, "closed", []
        self.thread = None

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self.is_plugged_in = True
        self.close()
        self.rate = None
        self.connect()
        eventually(self.interface, Path("/sys/class/net", self.interface).exists)

    def unplug(self):
        self.is_plugged_in = False
        self.thread.join()
        self.disconnect()
        eventually("the unplugging", lambda: not Path("/sys/class/net", self.interface).exists())

    def serve(self, port):
        def serve():
            while self.is_plugged_in:
                if select.select([port], [], [], 0.05)[0]:
                    self.read()
                self.transmit()

        self.thread = threading.Thread(target=serve)
        self.thread.start()

    def commands(self):
        return [frame for frame in self.wire if frame.startswith("000082")]

    def close(self):
        self.closings += self.mode != "closed"
        self.mode, self.waiting = "closed", []

    def pull(self, frame, place):
        if self.pull_at == place and frame.startswith("000082"):
            self.cable, self.pull_at = False, None

    def take(self, frame):
        self.pull(frame, "adapter")
        self.waiting += [frame] * (self.mode == "active")

    def transmit(self):
        while self.waiting and self.cable and self.rate == RATE_OF_THE_BUS:
            self.wire.append(self.leave())
            self.pull(self.wire[-1], "wire")
            for frame in self.answers.get(self.wire[-1], []):
                self.receive(frame)

    def leave(self):
        return self.waiting.pop(0)


class Slcan(Adapter):
    """Serial-line firmware on a pty, which slcand hands to the kernel without opening it."""

    interface = "slcan0"
    RATES = [10, 20, 50, 100, 125, 250, 500, 800, 1000]

    def connect(self):
        self.port, self.far_end = os.openpty()
        tty.setraw(self.far_end)
        self.text = ""
        self.serve(self.port)
        self.slcand = subprocess.Popen(["slcand", "-F", os.ttyname(self.far_end), self.interface])

    def disconnect(self):
        os.close(self.port)
        os.close(self.far_end)
        self.slcand.kill()
        self.slcand.wait()

    def read(self):
        *lines, self.text = (self.text + os.read(self.port, 4096).decode()).split("\r")
        for line in filter(None, lines):
            digits = 8 if line[0].isupper() else 3
            if line == "C":
                self.close()
            elif line[0] == "S":
                self.rate = 1000 * self.RATES[int(line[1])]
            elif line in "OL":
                self.mode = "active" if line == "O" else "listening"
            elif line[0] in "tTrR":
                data = line[digits + 2 :] if line[0] in "tT" else "R"
                self.take(f"{line[1 : digits + 1]}#{data}")

    def receive(self, frame):
        identifier, data = frame.split("#")
        kind = "T" if len(identifier) == 8 else "t"
        os.write(self.port, f"{kind}{identifier}{len(data) // 2}{data}\r".encode())


class CandleLight(Adapter):
    """It speaks USB/IP to vhci-hcd, and echoes a frame when one of three mailboxes takes it."""

    interface = "can2"
    CLOCK, MAILBOXES = 48_000_000, 3
    HOST_FRAME = struct.Struct("<IIB3x8s")
    NOT_AN_ECHO = 0xFFFFFFFF
    ENDPOINTS = bytes.fromhex("07058102200000 07050202200000")
    # By request type, request, and the high byte of the value: the device and its configuration,
    # then the number of channels, and the limits of the bit timing.
    DESCRIPTIONS = {
        (0x80, 6, 1): bytes.fromhex("12010002 00000040 501D6F60 00000000 0001"),
        (0x80, 6, 2): bytes.fromhex("09022000010100804B 0904000002FFFFFF00") + ENDPOINTS,
        (0xC1, 5, 0): struct.pack("<4xII", 2, 1),
        (0xC1, 4, 0): struct.pack("<10I", 3, CLOCK, 1, 16, 1, 8, 4, 1, 1024, 1),
    }

    def connect(self):
        self.usb, kernel_end = socket.socketpair()
        self.reads = collections.deque()
        self.serve(self.usb)
        with kernel_end:
            attach = Path("/sys/devices/platform/vhci_hcd.0/attach")
            attach.write_text(f"0 {kernel_end.fileno()} 65538 2")

    def disconnect(self):
        with contextlib.suppress(OSError):
            Path("/sys/devices/platform/vhci_hcd.0/detach").write_text("0")
        self.usb.close()

    def close(self):
        super().close()
        self.unechoed, self.to_host = collections.deque(), collections.deque()

    def complete(self, number, data=b"", length=0, status=0):
        header = struct.pack(">II12xii20x", 3, number, status, len(data) or length)
        self.usb.sendall(header + data)

    def read(self):
        header = self.usb.recv(48, socket.MSG_WAITALL)
        command, number, is_read, endpoint, target, length = struct.unpack(">II4xIIIi", header[:28])
        if command == 2:
            is_pending = target in self.reads
            self.reads = collections.deque(own for own in self.reads if own != target)
            return self.usb.sendall(struct.pack(">II12xi24x", 4, number, -104 * is_pending))
        data = self.usb.recv(length, socket.MSG_WAITALL) if length and not is_read else b""
        if endpoint == 0:
            self.control(number, header[40:], data)
        elif is_read:
            self.reads.append(number)
        else:
            self.complete(number, length=length)
            self.take_from_host(data[: self.HOST_FRAME.size])

    def control(self, number, setup, data):
        kind, request, value, wanted = struct.unpack("<BBH2xH", setup)
        if kind & 0x80:
            description = self.DESCRIPTIONS.get((kind, request, value >> 8), b"")
            return self.complete(number, description[:wanted], status=0 if description else -32)
        if (kind, request) == (0x41, 1):
            *segments, _, prescaler = struct.unpack("<5I", data)
            self.rate = self.CLOCK // prescaler // (1 + sum(segments))
        elif (kind, request) == (0x41, 2):
            starts, flags = struct.unpack("<II", data)
            self.close()
            self.mode = ["active", "listening"][flags & 1] if starts else "closed"
        self.complete(number, length=len(data))

    def take_from_host(self, packed):
        _, identifier, length, data = self.HOST_FRAME.unpack(packed)
        digits, is_remote = 8 if identifier >> 31 else 3, identifier >> 30 & 1
        data = "R" if is_remote else data[:length].hex().upper()
        self.take(f"{identifier & 0x1FFFFFFF:0{digits}X}#{data}")
        self.unechoed.append(packed)
        self.echo()

    def echo(self):
        while self.unechoed and len(self.waiting) - len(self.unechoed) < self.MAILBOXES:
            self.to_host.append(self.unechoed.popleft())

    def leave(self):
        frame = super().leave()
        self.echo()
        return frame

    def receive(self, frame):
        identifier, data = frame.split("#")
        flagged = int(identifier, 16) | (len(identifier) == 8) << 31
        data = bytes.fromhex(data)
        self.to_host.append(self.HOST_FRAME.pack(self.NOT_AN_ECHO, flagged, len(data), data))

    def transmit(self):
        super().transmit()
        while self.reads and self.to_host:
            self.complete(self.reads.popleft(), self.to_host.popleft())


class CandleLightFd(CandleLight):
    """The same with CAN FD, whose frames are written `ID##1DATA` if they switch the rate."""

    HOST_FRAME = struct.Struct("<IIBxBx64s")
    HAS_FD, IS_FD, SWITCHES_RATE = 1 << 8, 2, 4
    DESCRIPTIONS = CandleLight.DESCRIPTIONS | {
        (0xC1, 4, 0): struct.pack("<10I", 3 | HAS_FD, CandleLight.CLOCK, 1, 16, 1, 8, 4, 1, 1024, 1)
    }
    data_rate, is_fd = None, False

    def control(self, number, setup, data):
        if setup[:2] == bytes([0x41, 10]):
            *segments, _, prescaler = struct.unpack("<5I", data)
            self.data_rate = self.CLOCK // prescaler // (1 + sum(segments))
        elif setup[:2] == bytes([0x41, 2]):
            self.is_fd = bool(struct.unpack("<II", data)[1] & self.HAS_FD)
        super().control(number, setup, data)

    def take_from_host(self, packed):
        packed = packed.ljust(self.HOST_FRAME.size, b"\0")
        _, identifier, code, flags, data = self.HOST_FRAME.unpack(packed)
        mark = f"##{int(flags & self.SWITCHES_RATE > 0)}" if flags & self.IS_FD else "#"
        self.take(f"{identifier:03X}{mark}{data[: dlc2len(code)].hex().upper()}")
        self.unechoed.append(packed)
        self.echo()

    def receive(self, frame):
        identifier, data = frame.split("##1")
        data = bytes.fromhex(data)
        head = [self.NOT_AN_ECHO, int(identifier, 16), len2dlc(len(data)), self.IS_FD]
        self.to_host += [self.HOST_FRAME.pack(*head, data)] * self.is_fd
