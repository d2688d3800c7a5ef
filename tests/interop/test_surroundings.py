"""Nothing around the gateway can stop it: its log's reader, its files, its memory or its clock."""

import contextlib
import itertools
import json
import os
import re
import resource
import signal
import subprocess
import threading
import urllib.error
from http.client import HTTPConnection
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

from harness import BINARY, Gateway, bus, config, eventually

SITE = config([bus("sim", "jbd", [{"unit": 1}])])


@pytest.mark.parametrize("reads_again", [False, True])
def test_a_log_that_nobody_reads_stops_neither_modbus_nor_an_exit(tmp_path, reads_again):
    (tmp_path / "site.yaml").write_text(SITE)
    process = subprocess.Popen(
        [BINARY, "run", "site.yaml"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    )
    patience = threading.Timer(90, process.kill)
    patience.start()
    try:
        found = (re.search(r"serving .* address=\S+:(\d+)", line) for line in process.stderr)
        modbus, http = (int(it[1]) for it in itertools.islice(filter(None, found), 2))
        wrong = {f"wrong{number}": 1 for number in range(100)}
        (tmp_path / "site.yaml").write_text(json.dumps(json.loads(SITE) | wrong, indent=1))

        def overflows():
            process.send_signal(signal.SIGHUP)
            with contextlib.closing(HTTPConnection("127.0.0.1", http, timeout=10)) as page:
                page.request("GET", "/metrics")
                return b"log_lines_dropped_total 0" not in page.getresponse().read()

        eventually("a full log", overflows)
        with ModbusTcpClient("127.0.0.1", port=modbus, timeout=10, retries=0) as client:
            assert not client.read_input_registers(900, device_id=1).isError()
        if reads_again:
            assert any(re.search(r"dropped \d+ lines", line) for line in process.stderr)
        process.terminate()
        assert process.wait(20) == 0
    finally:
        patience.cancel()
        process.kill()
        process.stderr.close()


def test_the_next_reload_counts_after_one_that_hangs_on_its_file(start, tmp_path):
    gateway, path = start(SITE), tmp_path / "site.yaml"
    path.unlink()
    os.mkfifo(path)
    gateway.process.send_signal(signal.SIGHUP)
    gateway.await_log("still being read")
    assert not gateway.client.write_register(920, 1, device_id=1).isError()
    path.unlink()
    path.write_text(config([bus("sim", "jbd", [{"unit": 1}])], {"allow_writes": []}))
    gateway.process.send_signal(signal.SIGHUP)
    gateway.await_log("reloaded the config")
    assert gateway.client.write_register(920, 1, device_id=1).isError()


@pytest.mark.parametrize("messages, outcome", [(200_000, "over 4 MiB"), (50_000, "reloaded the")])
def test_no_dbc_file_ends_a_gateway_that_has_1_gb(start, tmp_path, messages, outcome):
    gateway = start(SITE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_AS, (10**9, 10**9))
    message = 'BO_ {} Message{}: 8 B\n SG_ Charge : 0|8@1+ (1,0) [0|0] "" B\n'
    (tmp_path / "a.dbc").write_text("".join(message.format(2**31 + n, n) for n in range(messages)))
    large = bus("sim", "dbc:a.dbc", [{"unit": 1}], fields={"soc": "Message0.Charge"})
    (tmp_path / "site.yaml").write_text(config([large]))
    gateway.process.send_signal(signal.SIGHUP)
    gateway.await_log(outcome)
    assert gateway.get("/healthz") == "ok\n"


def test_a_clock_past_the_year_9999_is_no_panic(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    late = ["env", f"LD_PRELOAD={library}", "FAKETIME=+8100y", "DONT_FAKE_MONOTONIC=1"]
    with Gateway(["run", "site.yaml"], tmp_path, late) as gateway:
        gateway.await_read(1, 900, [1])
        with pytest.raises(urllib.error.HTTPError) as refusal:
            gateway.get("/healthz")
        assert "clock" in refusal.value.read().decode()
    assert "panic" not in gateway.log
