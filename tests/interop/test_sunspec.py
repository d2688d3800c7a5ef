"""pysunspec2 discovers each device, and applies the scale factors itself."""

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from harness import bus, eventually
from vectors import POLL, PROTOCOLS, Vector


@pytest.fixture
def discover(cleanup):
    def scan(gateway, unit):
        device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", gateway.port, timeout=10)
        cleanup.callback(device.close)
        device.scan()
        assert [model.model_id for model in device.model_list] == [1, 802]
        return device.common[0], device.battery[0]

    return scan


def assert_reads(point, expected):
    """To within half a step of the point's scale factor."""
    value = point.cvalue
    assert value == pytest.approx(expected, abs=0.5001 * 10**point.sf_value), point.pdef["name"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_battery_of_each_protocol_reads_its_engineering_values(protocol, serve, discover):
    vector = Vector(protocol)
    gateway = serve(vector.replayed({"map": "sunspec"}))
    gateway.await_log("the recording has ended")
    for unit, fields in vector.units():
        last = {name: fields[name] for name in ["soc", "current"] if name in fields}.items()
        eventually("the last poll", lambda u=unit, last=last: last <= gateway.fields(u).items())
        common, battery = discover(gateway, unit)
        assert (common.Md.value, common.DA.value) == (protocol, unit)
        assert common.Mn.value == (gateway.fields(unit) | fields).get("manufacturer", "unknown")
        assert_reads(battery.V, fields["voltage"])
        assert_reads(battery.A, -fields["current"])
        assert_reads(battery.W, -fields["voltage"] * fields["current"])
        for point, field in [
            (battery.SoC, "soc"),
            (battery.SoH, "soh"),
            (battery.VMax, "charge_voltage_limit"),
            (battery.VMin, "discharge_voltage_limit"),
            (battery.CellVMax, "cell_voltage_max"),
            (battery.CellVMin, "cell_voltage_min"),
            (battery.AHRtg, "capacity_rated"),
        ]:
            if field in fields:
                assert_reads(point, fields[field])
        if "charge_current_limit" in fields:
            is_tripped = "protection.cell_overvoltage" in fields
            may_charge = fields.get("charge_allowed", True) and not is_tripped
            assert_reads(battery.AChaMax, fields["charge_current_limit"] * may_charge)
        assert battery.WarrDt.value is None


def test_a_bank_of_fifteen_racks_reads_as_one(serve, discover, tmp_path):
    vector = Vector("pylontech-hv")
    rack = vector.units()[0][1]
    own = [frame for frames in vector.answers().values() for frame in frames if frame[7] == "1"]
    frames = [POLL] + [f"{frame[:7]}{at:X}{frame[8:]}" for at in range(1, 16) for frame in own]
    (tmp_path / "hall.log").write_text("".join(f"(1.0) can0 {frame}\n" for frame in frames))
    racks = [{"address": at, "unit": at, "name": f"rack-{at}"} for at in range(1, 16)]
    bank = {"unit": 100, "members": [rack["name"] for rack in racks], "map": "sunspec"}
    gateway = serve(bus("replay:hall.log", "pylontech-hv", racks, stale_after="5min"), banks=[bank])
    eventually("all racks", lambda: gateway.fields(100)["members_online"] == 15)
    _, battery = discover(gateway, 100)
    assert_reads(battery.V, 290.3)
    assert_reads(battery.A, 15 * 26.4)
    assert_reads(battery.W, 15 * 26.4 * 290.3)
    assert_reads(battery.SoC, 62)
    assert_reads(battery.AHRtg, 15 * rack["capacity_rated"])
    assert_reads(battery.WHRtg, 15 * rack["capacity_rated"] * rack["voltage_rated"])
    assert_reads(battery.AChaMax, 15 * rack["charge_current_limit"])
    assert_reads(battery.ADisChaMax, 15 * rack["discharge_current_limit"])
    assert (battery.State.value, battery.ChaSt.value, battery.Evt1.value) == (3, 3, 0)


def test_setop_disconnects_and_connects_and_the_heartbeat_counts(serve, discover):
    gateway = serve(bus("sim", "pylontech-hv", [{"address": 1, "unit": 1, "map": "sunspec"}]))
    eventually("an answer", lambda: gateway.fields(1)["online"])
    _, battery = discover(gateway, 1)
    first_beat = battery.Hb.value
    for operation, state in [(2, 1), (1, 3)]:
        battery.SetOp.value = operation
        battery.SetOp.write()
        eventually("the state", lambda state=state: battery.read() or battery.State.value == state)
    assert battery.Hb.value > first_beat


def test_a_stale_battery_is_discovered_with_no_values_and_no_current(serve, discover, tmp_path):
    (tmp_path / "empty.log").write_text("")
    _, battery = discover(serve(bus("replay:empty.log", "jbd", [{"unit": 1, "map": "sunspec"}])), 1)
    assert battery.V_SF.value == -2
    assert [point.value for point in [battery.V, battery.A, battery.SoC, battery.Hb]] == [None] * 4
    assert (battery.AChaMax.value, battery.ADisChaMax.value, battery.Evt1.value) == (0, 0, 1)


def test_every_mandatory_point_that_can_be_read_is_filled_with_a_rating(serve, discover):
    rating = {"voltage": 56, "current": 80, "capacity": 100}
    gateway = serve(bus("sim", "jbd", [{"unit": 1, "map": "sunspec", "rating": rating}]))
    eventually("an answer", lambda: gateway.fields(1)["online"])
    _, battery = discover(gateway, 1)
    mandatory = [own for own in battery.points.values() if own.pdef.get("mandatory") == "M"]
    assert [own.pdef["name"] for own in mandatory if own.value is None] == ["SetInvState"]
    assert_reads(battery.WHRtg, 5600)
