"""CAN FD, from the interface's set-up to a register."""

from adapters import CandleLightFd
from harness import bus, eventually, run
from wire import WITHOUT_NET_ADMIN, ip

REQUEST = "01" * 12
ANSWER = ["100##1" + "00" * 30 + "0FA0"]
VOLTS = {"id": 0x100, "byte": 30, "type": "u16", "order": "big", "scale": 0.1}


def fd_bus(interface, **keys):
    table = {"signals": {"volts": VOLTS}, "fields": {"voltage": "volts"}}
    requests = [{"id": 0x200, "data": REQUEST}]
    return bus(interface, "custom", [{"unit": 1}], requests=requests, **table, **keys)


def test_the_interface_gets_its_data_rate_and_never_comes_up_as_classic_can(cleanup, serve):
    answers = {f"200##{flags}{REQUEST}": ANSWER for flags in "01"}
    adapter = cleanup.enter_context(CandleLightFd(answers))
    gateway = serve(fd_bus(adapter.interface))
    gateway.await_log("is set up as classic CAN; give the battery's data rate")
    assert adapter.mode == "closed"
    gateway.stop()

    gateway = serve(fd_bus(adapter.interface, data_bitrate=2_000_000))
    gateway.await_read(1, 0, [4000])
    assert (adapter.data_rate, set(adapter.wire)) == (2_000_000, {f"200##1{REQUEST}"})
    gateway.stop()

    gateway = serve(fd_bus(adapter.interface, data_bitrate=1_000_000), prefix=WITHOUT_NET_ADMIN)
    advice = gateway.await_log("has the data rate 2000000.*to change that: (.*) bus=")[1]
    run("sh", "-c", advice.replace("sudo ", ""))
    gateway.await_read(1, 0, [4000])
    gateway.stop()

    serve(fd_bus(adapter.interface))
    eventually("a frame without the rate switch", lambda: f"200##0{REQUEST}" in adapter.wire)
    assert adapter.data_rate == 1_000_000


def test_a_controller_without_fd_is_named_and_stays_down(serve):
    serve(fd_bus("can0", data_bitrate=2_000_000)).await_log("the adapter of can0 has no CAN FD")
    assert "state DOWN" in ip("link show can0")
