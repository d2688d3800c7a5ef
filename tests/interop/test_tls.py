"""Modbus/TCP Security, with certificates from the manual's own commands."""

import json
import re
import socket
import ssl
import time

import pytest
from pymodbus.client import ModbusTlsClient

from harness import ROOT, bmsgate, bus, config, run

(COMMANDS,) = re.findall(
    r"```sh\n(.*?)```", (ROOT / "docs/reference/security.md").read_text(), re.S
)
SLEEP = bytes.fromhex("0001 0000 0006 01 05 0001 FF00")
RACK = bus("sim", "pylontech-hv", [{"unit": 1, "address": 1}], poll_interval="1min")
TLS = {
    "listen": "127.0.0.1:0",
    "certificate": "server.pem",
    "key": "server.key",
    "client_ca": "ca.pem",
    "write_roles": ["operator"],
}


@pytest.fixture(autouse=True)
def certificates(tmp_path):
    (tmp_path / "foreign").mkdir()
    run("sh", "-ec", COMMANDS, cwd=tmp_path / "foreign")
    client = COMMANDS[COMMANDS.index("$new $signed -keyout plc") :]
    reader = client.replace("plc", "scada").replace("operator", "viewer")
    run("sh", "-ec", COMMANDS + reader, cwd=tmp_path)
    for holder in ["plc", "server"]:
        sign_again(tmp_path, holder, -1, f"{holder}-expired.pem")


def sign_again(folder, holder, days, file):
    x509 = "openssl x509 -copy_extensions copy".split()
    request = run(*x509, "-x509toreq", "-in", f"{holder}.pem", "-key", f"{holder}.key", cwd=folder)
    options = f"-req -CA ca.pem -CAkey ca.key -days {days} -out {file}".split()
    run(*x509, *options, input=request.stdout, cwd=folder)


@pytest.fixture
def gateway(serve):
    gateway = serve(RACK, modbus={"tls": TLS})
    gateway.tls_port = int(gateway.await_log(r"over TLS address=\S+:(\d+)")[1])
    gateway.await_read(1, 900, [1])
    return gateway


def context(folder, holder, version=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    context.maximum_version = version
    if holder:
        key = holder.removesuffix("-expired")
        context.load_cert_chain(folder / f"{holder}.pem", folder / f"{key}.key")
    return context


def connect(gateway, context):
    plain = socket.create_connection(("127.0.0.1", gateway.tls_port), 10)
    return context.wrap_socket(plain, server_hostname="gateway.example")


def test_pymodbus_reads_and_commands_through_a_renewal(gateway, tmp_path):
    options = {"port": gateway.tls_port, "retries": 0}
    plc = context(tmp_path, "plc")
    # pymodbus passes no host name on.
    plc.check_hostname = False
    with ModbusTlsClient("127.0.0.1", sslctx=plc, **options) as client:
        assert client.read_input_registers(0, device_id=1).registers == gateway.read(1, 0)
        sign_again(tmp_path, "server", 10, "server.pem")
        connection = client.socket
        gateway.reload()
        assert not client.write_coil(1, True, device_id=1).isError()
        assert client.socket is connection
    assert gateway.commands_sent() == ["00008201#5500000000000000"]
    (command,) = json.loads(gateway.get("/api/v1/diagnostics"))["commands"]
    assert command["client"] == "127.0.0.1 (CN=plc-1, role operator)"
    gateway.await_log("CN=plc-1, role operator")
    metric = r'bmsgate_tls_certificate_expiry_timestamp_seconds{file="certificate"} (\d+)'
    expiry = int(re.search(metric, gateway.get("/metrics"))[1])
    assert expiry == pytest.approx(time.time() + 10 * 86400, abs=600)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_nobody_else_gets_anything_and_no_frame_is_sent(gateway, tmp_path, version):
    for holder in [None, "foreign/plc", "plc-expired", "server"]:
        try:
            with connect(gateway, context(tmp_path, holder, version)) as connection:
                connection.sendall(SLEEP)
                assert connection.recv(100) == b""
        except (ssl.SSLError, ConnectionError) as error:
            assert not isinstance(error, ssl.SSLCertVerificationError)
    with connect(gateway, context(tmp_path, "scada", version)) as connection:
        connection.sendall(SLEEP)
        assert connection.recv(100) == bytes.fromhex("0001 0000 0003 01 85 01")
        connection.sendall(bytes.fromhex("0002 0000 0006 01 04 0384 0001"))
        assert connection.recv(100) == bytes.fromhex("0002 0000 0005 01 04 02 0001")
    assert gateway.commands_sent() == []
    gateway.await_log("CN=scada-1, role viewer.*not in write_roles")


@pytest.mark.parametrize(
    "keys, mode, status, cause",
    [
        ({"certificate": "server-expired.pem"}, 0o600, 0, "server-expired.pem has expired"),
        ({"key": "plc.key"}, 0o600, 2, "plc.key: the key does not match"),
        ({}, 0o644, 0, "others can read the key"),
        ({"client_ca": "server.key"}, 0o600, 2, "holds no certificate"),
        ({"key": "nothing.key"}, 0o600, 2, "nothing.key"),
    ],
)
def test_check_names_what_is_wrong(keys, mode, status, cause, tmp_path):
    (tmp_path / "site.yaml").write_text(config([RACK], {"tls": TLS | keys}))
    (tmp_path / "server.key").chmod(mode)
    result = bmsgate("check", tmp_path / "site.yaml", check=False)
    assert (result.returncode, cause in result.stderr) == (status, True), result.stderr
