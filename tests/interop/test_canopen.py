"""The manual's CANopen example, against a node of the canopen package."""

import can
import canopen
from canopen import objectdictionary as od

from cable import Cable
from harness import eventually, example

# Each with its index and type, in the order of its PDO.
SENT = {"Voltage": (0x6060, od.UNSIGNED32), "Current": (0x2000, od.INTEGER16)}
SENT |= {"Soc": (0x6081, od.UNSIGNED8)}
RECEIVED = {"Contactor": (0x2001, od.UNSIGNED8)}


def dictionary():
    objects = canopen.ObjectDictionary()
    for name, (index, kind) in (SENT | RECEIVED | {"Heartbeat": (0x1017, od.UNSIGNED16)}).items():
        variable = od.ODVariable(name, index)
        variable.data_type, variable.default = kind, 0
        objects.add_object(variable)
    for index in [0x1400, 0x1600, 0x1800, 0x1A00]:
        objects.add_object(od.ODRecord(f"PDO {index:X}", index))
    return objects


def mapped(pdo, cob_id, variables):
    pdo.cob_id, pdo.enabled = cob_id, True
    for name in variables:
        pdo.add_variable(name)
    return pdo


def test_the_node_is_started_read_and_told_to_close(start, cleanup, tmp_path):
    cable = cleanup.enter_context(Cable()).ports
    network = cleanup.enter_context(canopen.Network(can.Bus(cable[1], "seeedstudio")).connect())
    node = network.create_node(canopen.LocalNode(5, dictionary()))
    node.nmt.state = "PRE-OPERATIONAL"
    sent, received = mapped(node.tpdo[1], 0x185, SENT), mapped(node.rpdo[1], 0x205, RECEIVED)
    sent["Voltage"].raw, sent["Current"].raw, sent["Soc"].raw = 52_429, -125, 60
    received.subscribe()
    network.subscribe(0x80, lambda *_: node.nmt.state == "OPERATIONAL" and sent.transmit())

    gateway = start(example("reference/dbc.md", "canopen.yaml", f"usbcan-a:{cable[0]}", tmp_path))
    gateway.await_read(1, 0, [512, -125 & 0xFFFF])
    assert (node.nmt.state, gateway.read(1, 4)) == ("OPERATIONAL", [600])
    assert received["Contactor"].raw == 0
    assert gateway.coil(1, 0) == 0
    eventually("the contactor", lambda: received["Contactor"].raw == 1)
    gateway.stop()
    eventually("the request's own value", lambda: received["Contactor"].raw == 0)
