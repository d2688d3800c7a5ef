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
  hosts: [localhost]              # the names that it answers to; IP addresses always pass

buses:
  - name: hall-a
    interface: can0               # or slcan:PORT, usbcan-a:PORT, canet:tcp://HOST:PORT; sim to try it
    protocol: pylontech-hv        # see /usr/share/doc/bmsgate/docs/reference/protocols.md
    mode: poll                    # listen, if an inverter polls this bus already
    poll_interval: 1s
    stale_after: 5s
    batteries:
      - address: 1                # on the CAN bus; leave it out where the protocol has none
        unit: 1                   # the Modbus unit id
        name: rack-1
        map: standard             # or another of /usr/share/bmsgate/maps, or a file
        # limits: { charge_current: 50, discharge_current: 50 }
        # derate: lfp             # or nmc: tapers the limits near full and empty

# Parallel batteries as one more unit.
# banks:
#   - { name: plant, unit: 100, members: [rack-1], map: sunspec }
