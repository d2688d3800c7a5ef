"""soak.py [SECONDS]: churn, link flaps and reloads must leave memory and descriptors flat.

The gateway polls a recorded battery through an slcan adapter on TCP, which hangs up every second.
The heap may grow by 256 kB, because glibc's bounded per-thread caches fill slowly.
GLIBC_TUNABLES=glibc.malloc.tcache_count=0 turns them off, for a closer look.
"""

import contextlib
import os
import random
import signal
import socket
import statistics
import struct
import sys
import tempfile
import threading
import time
from pathlib import Path

from harness import Gateway, bus, config
from vectors import Vector

READ = struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, 0, 125)
WAKE = struct.pack(">HHHBBHH", 1, 0, 6, 1, 5, 0, 0xFF00)
REQUESTS = [READ, READ * 20, WAKE, READ[:7], b"GET / HTTP/1.1\r\n\r\n", b""]
MAX_CONNECTIONS = 32
WINDOWS = 10
ALLOWED_GROWTH_KB = 256


def slcan(frame):
    identifier, data = frame.split("#")
    return f"T{identifier}{len(data) // 2}{data}".encode()


def flapping_adapter(listener, vector):
    answers = {
        slcan(query): b"".join(slcan(frame) + b"\r" for frame in frames)
        for query, frames in vector.answers().items()
    }
    while True:
        link, _ = listener.accept()
        hangs_up, pending = time.monotonic() + 1.1, b""
        with link, contextlib.suppress(OSError):
            while time.monotonic() < hangs_up and (received := link.recv(4096)):
                *lines, pending = (pending + received).split(b"\r")
                link.sendall(b"".join(answers.get(line, b"") for line in lines))


def churn(gateway, rng, abandoned):
    client = socket.create_connection(("127.0.0.1", gateway.port), timeout=5)
    request = rng.choice(REQUESTS)
    with contextlib.suppress(ConnectionError):
        client.sendall(request)
        if len(request) >= len(READ):
            client.recv(1)
    # Half of the clients stay, and have to make room for others.
    abandoned.append(client)
    if rng.random() < 0.5:
        abandoned.pop().close()
    elif len(abandoned) > 2 * MAX_CONNECTIONS:
        abandoned.pop(0).close()
    time.sleep(0.002)


def usage(gateway):
    process = Path(f"/proc/{gateway.process.pid}")
    status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
    return int(status["RssAnon"].split()[0]), len(os.listdir(process / "fd"))


def soak(gateway, seconds):
    rng, abandoned, windows, connections = random.Random(3), [], [], 0
    for window in range(1, WINDOWS + 1):
        ends, samples = time.monotonic() + seconds / WINDOWS, []
        while time.monotonic() < ends:
            for _ in range(100):
                churn(gateway, rng, abandoned)
            connections += 100
            gateway.get(rng.choice(["/metrics", "/api/v1/batteries", "/api/v1/diagnostics"]))
            gateway.process.send_signal(signal.SIGHUP)
            samples.append(usage(gateway))
        memory, descriptors = (
            statistics.median_low(column) for column in zip(*samples, strict=True)
        )
        print(
            f"{window * seconds / WINDOWS:5.0f} s  {memory} kB of heap  {descriptors} descriptors"
        )
        windows.append((memory, descriptors))
    flaps = gateway.bus_status()["troubles"]["link_down"]
    print(f"{connections} connections, {connections // 100} reloads, {flaps} link flaps")
    assert flaps >= seconds / 4 and gateway.fields(2)["heartbeat"] > seconds
    # The first windows fill the bounded buffers.
    (memory, descriptors), (last_memory, last_descriptors) = windows[2], windows[-1]
    assert last_memory <= memory + ALLOWED_GROWTH_KB, "memory grows"
    assert last_descriptors <= descriptors + 4, "descriptors leak"


def main():
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 600
    vector, listener = Vector("pylontech-hv"), socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=flapping_adapter, args=[listener, vector], daemon=True).start()
    adapter = f"slcan:tcp://127.0.0.1:{listener.getsockname()[1]}"
    buses = [vector.bus(adapter, poll_interval="50ms"), bus("sim", "jbd", [{"unit": 3}])]
    modbus = {"listen": "127.0.0.1:0", "allow_writes": ["127.0.0.1"]}
    with tempfile.TemporaryDirectory() as folder:
        site = config(buses, modbus=modbus | {"max_connections": MAX_CONNECTIONS})
        Path(folder, "site.yaml").write_text(site)
        with Gateway(["run", "site.yaml"], folder) as gateway:
            soak(gateway, seconds)
    print("flat")


if __name__ == "__main__":
    main()
