"""The register list of docs/reference/maps.md, as mbpoll reads and writes it."""

from hall import Racks
from harness import eventually, example

SLEEP, WAKE = "00008201#5500000000000000", "00008201#AA00000000000000"


def test_the_old_gateways_list(start, tmp_path):
    racks = Racks()
    gateway = start(example("reference/maps.md", "retrofit.yaml", racks.interface, tmp_path))

    def read(address, count=1):
        return gateway.mbpoll(1, 4, address, "-c", str(count), "127.0.0.1")

    live = [2903, 264, 0x3E62, 0xE210, 0xFFFF, 0x4702, 49, 20, 0x211E, 4, 4]
    eventually("the rack", lambda: read(0, 11) == live)
    assert read(12) == [258]
    for life in [0, 0x8000, 0]:
        eventually("the life bit", lambda life=life: read(11) == [life])

    for address, value in [(20, 1), (20, 1), (20, 2), (21, 1)]:
        gateway.mbpoll(1, 4, address, "127.0.0.1", str(value))
        assert read(address) == [value]
    assert racks.commands == [WAKE, SLEEP, WAKE]

    racks.plugged = False
    stale = [0xFFFF, 0x8000, 0xFFFF, 0, 0x8000, 0, 0, 0xFFFF, 0xFFFF, 0xFFFB, 1, 0]
    eventually("a stale rack", lambda: read(0, 12) == stale)
