"""pymodbus_server.py PORT: pymodbus, serving a static table on every unit id."""

import sys

from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def main(port: int) -> None:
    table = SimData(0, count=125, values=0, datatype=DataType.REGISTERS)
    StartTcpServer(SimDevice(0, simdata=[table]), address=("127.0.0.1", port))


if __name__ == "__main__":
    main(int(sys.argv[1]))
