"""Nothing around the gateway can stop it: its log's reader, its files, its memory or its clock."""

import json
import os
import re
import resource
import signal
import subprocess
import urllib.error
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
    try:
        port = next(it for line in process.stderr if (it := re.search(r"TCP \S+:(\d+)", line)))[1]
        # Each wrong key is an error of its own, and together they outgrow the pipe and the queue.
        wrong = {f"{'wrong' * 100}{number}": 1 for number in range(2000)}
        refusing = json.loads(SITE)
        refusing["modbus"]["allow_writes"] = []
        with ModbusTcpClient("127.0.0.1", port=int(port), timeout=10, retries=0) as client:

            def reloaded(site):
                (tmp_path / "site.yaml").write_text(json.dumps(site, indent=1))
                process.send_signal(signal.SIGHUP)

            reloaded(json.loads(SITE) | wrong)
            assert "wrong" in next(line for line in process.stderr if "ERROR" in line)
            assert not client.write_register(920, 1, device_id=1).isError()
            reloaded(refusing)
            eventually("the reload", lambda: client.write_register(920, 1, device_id=1).isError())
        if reads_again:
            assert any(re.search(r"dropped \d+ lines", line) for line in process.stderr)
        process.terminate()
        assert process.wait(20) == 0
    finally:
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
