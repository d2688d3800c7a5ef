# The registers that OpenEMS reads from a Pylontech Powercube. One that is not listed reads 0.
version: 1
# Its driver takes a pile's SOC in 0.1 % and the system's in 1 %, and the states 4 and 5 as undefined.
# Its bits for a fan, insulation and the like stay 0: no condition of ours is exactly one of them.
# OpenEMS knows no markers. It would take 0xFFFF for a cell at 65.535 V, and force a discharge.
needs: [voltage, current, soc, cell_voltage_max, cell_voltage_min, charge_voltage_limit, discharge_voltage_limit]

holding_registers:
  - { address: 0x1090, commands: { 0x55: wake, 0xAA: sleep } }

registers:
  - { address: 0x100A, name: version, value: 0 }
  - { address: 0x100C, name: piles_designed, value: 1 }

  # The system
  - address: 0x1100
    name: status
    bits: &status
      0: [state.charging, state.idle, state.fault]
      1: [state.discharging, state.idle]
      2: [state.starting, state.fault]
      3: [faults, protection.other]
      4:
        - protection.charge_overcurrent
        - protection.discharge_overcurrent
        - protection.short_circuit
      5:
        - protection.cell_undervoltage
        - protection.cell_overvoltage
        - protection.pack_undervoltage
        - protection.pack_overvoltage
        - protection.module_undervoltage
        - protection.module_overvoltage
        - protection.cell_imbalance
      6:
        - protection.charge_undertemperature
        - protection.charge_overtemperature
        - protection.discharge_undertemperature
        - protection.discharge_overtemperature
      7:
        - alarm.cell_undervoltage
        - alarm.cell_overvoltage
        - alarm.pack_undervoltage
        - alarm.pack_overvoltage
        - alarm.module_undervoltage
        - alarm.module_overvoltage
        - alarm.cell_imbalance
      8:
        - alarm.charge_overcurrent
        - alarm.discharge_overcurrent
        - alarm.short_circuit
      9:
        - alarm.charge_undertemperature
        - alarm.charge_overtemperature
        - alarm.discharge_undertemperature
        - alarm.discharge_overtemperature
      10: state.idle
      11: state.charging
      12: state.discharging
      13: state.sleep
  - address: 0x1101
    name: protections
    bits: &protections
      0: protection.cell_undervoltage
      1: protection.cell_overvoltage
      2: protection.pack_undervoltage
      3: protection.pack_overvoltage
      4: protection.charge_undertemperature
      5: protection.charge_overtemperature
      6: protection.discharge_undertemperature
      7: protection.discharge_overtemperature
      8: protection.charge_overcurrent
      9: protection.discharge_overcurrent
      10: protection.short_circuit
      13: protection.module_undervoltage
      14: protection.module_overvoltage
  - address: 0x1102
    name: alarms
    bits: &alarms
      0: alarm.cell_undervoltage
      1: alarm.cell_overvoltage
      2: alarm.pack_undervoltage
      3: alarm.pack_overvoltage
      4: alarm.charge_undertemperature
      5: alarm.charge_overtemperature
      6: alarm.discharge_undertemperature
      7: alarm.discharge_overtemperature
      8: alarm.charge_overcurrent
      9: alarm.discharge_overcurrent
      13: alarm.module_undervoltage
      14: alarm.module_overvoltage
  - address: 0x1132
    name: faults
    bits: &faults
      0: fault.voltage_sensor
      1: fault.temperature_sensor
      2: fault.internal_communication
      3: fault.input_overvoltage
      4: fault.reverse_polarity
      5: fault.relay
      6: fault.cell_damaged
      7: fault.shutdown_circuit
      8: fault.front_end
      9: fault.internal_bus
      10: fault.self_test
      11: fault.safety_function
  - { address: 0x110F, name: switches, bits: &switches { 0: discharge_switch, 1: charge_switch } }
  - { address: 0x1103, field: voltage, type: u16, scale: 0.1 }
  - { address: 0x1104, field: current, type: i32, scale: 0.01 }
  - { address: 0x1106, field: [bms_temperature, pack_temperature, cell_temperature_max], type: i16, scale: 0.1 }
  - { address: 0x1107, field: soc, type: u16 }
  - { address: 0x1108, field: cycles }
  - { address: 0x1109, field: charge_voltage_limit, type: u16, scale: 0.1, unavailable: 0 }
  - { address: 0x110A, field: charge_current_limit, type: i32, scale: 0.01, unavailable: 0 }
  - { address: 0x110C, field: discharge_voltage_limit, type: u16, scale: 0.1 }
  - { address: 0x110D, field: discharge_current_limit, type: i32, scale: -0.01, unavailable: 0 }
  - { address: 0x1110, field: cell_voltage_max, type: u16, scale: 0.001 }
  - { address: 0x1111, field: cell_voltage_min, type: u16, scale: 0.001 }
  - { address: 0x1112, field: cell_voltage_max_index }
  - { address: 0x1113, field: cell_voltage_min_index }
  - { address: 0x1114, field: cell_temperature_max, type: i16, scale: 0.1 }
  - { address: 0x1115, field: cell_temperature_min, type: i16, scale: 0.1 }
  - { address: 0x1116, field: cell_temperature_max_index }
  - { address: 0x1117, field: cell_temperature_min_index }
  - { address: 0x1118, field: module_voltage_max, type: u16, scale: 0.01 }
  - { address: 0x1119, field: module_voltage_min, type: u16, scale: 0.01 }
  - { address: 0x111A, field: module_voltage_max_index }
  - { address: 0x111B, field: module_voltage_min_index }
  - { address: 0x111C, field: module_temperature_max, type: i16, scale: 0.1 }
  - { address: 0x111D, field: module_temperature_min, type: i16, scale: 0.1 }
  - { address: 0x111E, field: module_temperature_max_index }
  - { address: 0x111F, field: module_temperature_min_index }
  - { address: 0x1120, field: soh, type: u16 }
  - { address: 0x1121, field: capacity_remaining, times: [voltage_rated, voltage], type: u32, unavailable: 0 }
  - { address: 0x112B, field: energy_charged, type: u32, scale: 0.001, unavailable: 0 }
  - { address: 0x112D, field: energy_discharged, type: u32, scale: 0.001, unavailable: 0 }
  - { address: 0x112F, field: force_charge_request, unavailable: 0 }
  - { address: 0x1130, field: balance_charge_request, unavailable: 0 }
  - { address: 0x1131, name: piles, value: 1 }
  - { address: 0x1136, field: module_count }
  - { address: 0x1137, field: cell_count }
  - { address: 0x1138, name: charge_forbidden, formula: not charge_allowed }
  - { address: 0x1139, name: discharge_forbidden, formula: not discharge_allowed }
  - { address: 0x1148, name: insulation, value: 0xFFFF }

  # Its one pile, with the same values. OpenEMS takes this SOC in 0.1 %.
  - { address: 0x1400, name: pile_status, bits: *status }
  - { address: 0x1401, name: pile_protections, bits: *protections }
  - { address: 0x1402, name: pile_alarms, bits: *alarms }
  - { address: 0x1432, name: pile_faults, bits: *faults }
  - { address: 0x140F, name: pile_switches, bits: *switches }
  - { address: 0x1403, name: pile_voltage, field: voltage, type: u16, scale: 0.1 }
  - { address: 0x1404, name: pile_current, field: current, type: i32, scale: 0.01 }
  - { address: 0x1406, name: pile_bms_temperature, field: [bms_temperature, pack_temperature, cell_temperature_max], type: i16, scale: 0.1 }
  - { address: 0x1407, name: pile_soc, field: soc, type: u16, scale: 0.1 }
  - { address: 0x1408, name: pile_cycles, field: cycles }
  - { address: 0x1409, name: pile_charge_voltage_limit, field: charge_voltage_limit, type: u16, scale: 0.1, unavailable: 0 }
  - { address: 0x140A, name: pile_charge_current_limit, field: charge_current_limit, type: i32, scale: 0.01, unavailable: 0 }
  - { address: 0x140C, name: pile_discharge_voltage_limit, field: discharge_voltage_limit, type: u16, scale: 0.1 }
  - { address: 0x140D, name: pile_discharge_current_limit, field: discharge_current_limit, type: i32, scale: -0.01, unavailable: 0 }
  - { address: 0x1410, name: pile_cell_voltage_max, field: cell_voltage_max, type: u16, scale: 0.001 }
  - { address: 0x1411, name: pile_cell_voltage_min, field: cell_voltage_min, type: u16, scale: 0.001 }
  - { address: 0x1412, name: pile_cell_voltage_max_index, field: cell_voltage_max_index }
  - { address: 0x1413, name: pile_cell_voltage_min_index, field: cell_voltage_min_index }
  - { address: 0x1414, name: pile_cell_temperature_max, field: cell_temperature_max, type: i16, scale: 0.1 }
  - { address: 0x1415, name: pile_cell_temperature_min, field: cell_temperature_min, type: i16, scale: 0.1 }
  - { address: 0x1416, name: pile_cell_temperature_max_index, field: cell_temperature_max_index }
  - { address: 0x1417, name: pile_cell_temperature_min_index, field: cell_temperature_min_index }
  - { address: 0x1418, name: pile_module_voltage_max, field: module_voltage_max, type: u16, scale: 0.01 }
  - { address: 0x1419, name: pile_module_voltage_min, field: module_voltage_min, type: u16, scale: 0.01 }
  - { address: 0x141A, name: pile_module_voltage_max_index, field: module_voltage_max_index }
  - { address: 0x141B, name: pile_module_voltage_min_index, field: module_voltage_min_index }
  - { address: 0x141C, name: pile_module_temperature_max, field: module_temperature_max, type: i16, scale: 0.1 }
  - { address: 0x141D, name: pile_module_temperature_min, field: module_temperature_min, type: i16, scale: 0.1 }
  - { address: 0x141E, name: pile_module_temperature_max_index, field: module_temperature_max_index }
  - { address: 0x141F, name: pile_module_temperature_min_index, field: module_temperature_min_index }
  - { address: 0x1420, name: pile_soh, field: soh, type: u16 }
  - { address: 0x1421, name: pile_capacity_remaining, field: capacity_remaining, times: [voltage_rated, voltage], type: u32, unavailable: 0 }
  - { address: 0x142B, name: pile_energy_charged, field: energy_charged, type: u32, scale: 0.001, unavailable: 0 }
  - { address: 0x142D, name: pile_energy_discharged, field: energy_discharged, type: u32, scale: 0.001, unavailable: 0 }
  - { address: 0x142F, name: pile_force_charge_request, field: force_charge_request, unavailable: 0 }
  - { address: 0x1430, name: pile_balance_charge_request, field: balance_charge_request, unavailable: 0 }
