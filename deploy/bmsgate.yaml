# An example for /etc/bmsgate/bmsgate.yaml. `bmsgate scan can0` writes one that fits your bus.
# Check it with `bmsgate check FILE`, and apply it with `systemctl reload-or-restart bmsgate`.
version: 1

modbus:
  listen: 0.0.0.0:502
  # allow: [192.0.2.0/24]         # who may connect; without it, anyone
  # allow_writes: [192.0.2.10]    # who may command; without it, nobody

# The status page, the metrics and `bmsgate status`.
http:
  listen: 127.0.0.1:8080

buses:
  - name: hall-a
    interface: can0               # or slcan:/dev/ttyACM0, slcan:tcp://HOST:PORT, or sim to try it
    protocol: pylontech-hv        # or solis-hv, module-48v, jbd, pylontech-lv, sma-lv, dbc:FILE
    mode: poll                    # listen, if an inverter polls this bus already
    poll_interval: 1s
    stale_after: 5s
    batteries:
      - address: 1                # on the CAN bus; leave it out where the protocol has none
        unit: 1                   # the Modbus unit id
        name: rack-1
        map: standard             # or sunspec, or a file; see /usr/share/bmsgate/maps
        # limits: { charge_current: 50, discharge_current: 50 }

# Parallel batteries as one more unit.
# banks:
#   - { name: plant, unit: 100, members: [rack-1], map: sunspec }
