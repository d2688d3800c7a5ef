# The standard map: the same addresses for every protocol, in input and holding registers alike.
# To change it, write a map with `extends: standard`, or copy this file.
# An entry that `yields` stands where a map written for 0.1.0 may have one of its own.
version: 1
word_order: big
when_stale: exception
gaps: zero

registers:
  # What a controller needs, in one read. An unknown limit or permission reads 0, the safe side.
  - { address: 0, field: voltage, type: u16, scale: 0.1 }
  - { address: 1, field: current, type: i16, scale: 0.1 }
  - { address: 2, field: power, type: i32 }
  - { address: 4, field: soc, type: u16, scale: 0.1 }
  - { address: 5, field: soh, type: u16, scale: 0.1 }
  - { address: 6, field: state, type: u16 }
  - { address: 7, field: cycles, type: u16 }
  - { address: 8, field: charge_voltage_limit, type: u16, scale: 0.1, unavailable: 0 }
  - { address: 9, field: discharge_voltage_limit, type: u16, scale: 0.1 }
  - { address: 10, field: charge_current_limit, type: u16, scale: 0.1, unavailable: 0 }
  - { address: 11, field: discharge_current_limit, type: u16, scale: 0.1, unavailable: 0 }
  - { address: 12, field: charge_allowed, type: u16, unavailable: 0 }
  - { address: 13, field: discharge_allowed, type: u16, unavailable: 0 }
  - { address: 14, field: alarms, type: u16 }
  - { address: 15, field: protections, type: u16 }
  - { address: 16, field: faults, type: u16 }
  - { address: 17, field: cell_voltage_max, type: u16, scale: 0.001 }
  - { address: 18, field: cell_voltage_min, type: u16, scale: 0.001 }
  - { address: 19, field: cell_temperature_max, type: i16, scale: 0.1 }
  - { address: 20, field: cell_temperature_min, type: i16, scale: 0.1 }
  - { address: 21, field: heartbeat, type: u16 }

  # Pack and state
  - { address: 22, field: capacity_remaining, type: u32, scale: 0.01 }
  - { address: 24, field: capacity_full, type: u32, scale: 0.01 }
  - { address: 26, field: bms_temperature, type: i16, scale: 0.1 }
  - { address: 27, field: pack_temperature, type: i16, scale: 0.1 }
  - { address: 28, field: charge_switch, type: u16 }
  - { address: 29, field: discharge_switch, type: u16 }
  - { address: 30, field: force_charge_request, type: u16 }
  - { address: 31, field: balance_charge_request, type: u16 }
  - { address: 32, field: energy_charged, type: u32, scale: 0.01, yields: true }
  - { address: 34, field: energy_discharged, type: u32, scale: 0.01, yields: true }

  # Latched until `acknowledge`. These answer while the battery is stale.
  - { address: 36, field: alarms_latched, type: u16, yields: true }
  - { address: 37, field: protections_latched, type: u16, yields: true }
  - { address: 38, field: faults_latched, type: u16, yields: true }

  # Extremes
  - { address: 40, field: cell_voltage_max_index, type: u16 }
  - { address: 41, field: cell_voltage_min_index, type: u16 }
  - { address: 42, field: cell_temperature_max_index, type: u16 }
  - { address: 43, field: cell_temperature_min_index, type: u16 }
  - { address: 44, field: module_voltage_max, type: u32, scale: 0.001 }
  - { address: 46, field: module_voltage_min, type: u32, scale: 0.001 }
  - { address: 48, field: module_voltage_max_index, type: u16 }
  - { address: 49, field: module_voltage_min_index, type: u16 }
  - { address: 50, field: module_temperature_max, type: i16, scale: 0.1 }
  - { address: 51, field: module_temperature_min, type: i16, scale: 0.1 }
  - { address: 52, field: module_temperature_max_index, type: u16 }
  - { address: 53, field: module_temperature_min_index, type: u16 }

  # Modules in trouble
  - { address: 54, field: modules_offline, type: u16, yields: true }
  - { address: 55, field: modules_blocking_charge, type: u16, yields: true }
  - { address: 56, field: modules_blocking_discharge, type: u16, yields: true }

  # Why a current limit is what it is
  - { address: 57, field: charge_limit_reason, type: u16, yields: true }
  - { address: 58, field: discharge_limit_reason, type: u16, yields: true }

  # Alarm levels
  - { address: 60, field: alarm_level.cell_overvoltage, type: u16 }
  - { address: 61, field: alarm_level.cell_undervoltage, type: u16 }
  - { address: 62, field: alarm_level.overtemperature, type: u16 }
  - { address: 63, field: alarm_level.undertemperature, type: u16 }
  - { address: 64, field: alarm_level.charge_overcurrent, type: u16 }
  - { address: 65, field: alarm_level.discharge_overcurrent, type: u16 }

  # The current limits as the battery sent them. A controller obeys registers 10 and 11.
  - { address: 66, field: battery_charge_current_limit, type: u16, scale: 0.1, yields: true }
  - { address: 67, field: battery_discharge_current_limit, type: u16, scale: 0.1, yields: true }

  # Nameplate
  - { address: 70, field: capacity_rated, type: u32, scale: 0.01 }
  - { address: 72, field: voltage_rated, type: u16, scale: 0.1 }
  - { address: 73, field: cell_count, type: u16 }
  - { address: 74, field: module_count, type: u16 }
  - { address: 75, field: cells_per_module, type: u16 }
  - { address: 76, field: cells_parallel, type: u16 }
  - { address: 77, field: temperature_count, type: u16 }
  - { address: 78, field: cell_voltage_rated, type: u16, scale: 0.001 }
  - { address: 79, field: cell_capacity_rated, type: u16 }
  - { address: 80, field: cell_chemistry, type: u16 }
  - { address: 81, field: cell_case, type: u16 }
  - { address: 82, field: production_year, type: u16 }
  - { address: 83, field: production_month, type: u16 }
  - { address: 84, field: production_day, type: u16 }

  # The limits in watts, of a battery that states them so. They follow registers 10 and 11.
  - { address: 86, field: charge_power_limit, type: u32, unavailable: 0, yields: true }
  - { address: 88, field: discharge_power_limit, type: u32, unavailable: 0, yields: true }

  # Versions
  - { address: 90, field: hardware_variant, type: u16 }
  - { address: 91, field: hardware_major, type: u16 }
  - { address: 92, field: hardware_minor, type: u16 }
  - { address: 93, field: software_major, type: u16 }
  - { address: 94, field: software_minor, type: u16 }
  - { address: 95, field: software_build, type: u16 }
  - { address: 96, field: software_version, type: u16 }
  - { address: 97, field: development_major, type: u16 }
  - { address: 98, field: development_minor, type: u16 }

  # Derived from other fields
  - { address: 100, field: energy_remaining, type: u32, scale: 0.01, yields: true }
  - { address: 102, field: energy_to_full, type: u32, scale: 0.01, yields: true }
  - { address: 104, field: cell_voltage_spread, type: u16, scale: 0.001, yields: true }
  - { address: 105, field: may_join, type: u16, yields: true }
  - { address: 106, field: insulation_resistance, type: u32, yields: true }
  - { address: 108, field: charge_limit_member, type: u16, yields: true }
  - { address: 109, field: discharge_limit_member, type: u16, yields: true }

  # Series
  - { address: 200, field: cell_voltage, count: 400, type: u16, scale: 0.001 }
  - { address: 600, field: temperature, count: 200, type: i16, scale: 0.1 }

  # Texts
  - { address: 800, field: manufacturer, type: text, length: 8 }
  - { address: 808, field: software_name, type: text, length: 8 }
  - { address: 816, field: model, type: text, length: 8, yields: true }
  - { address: 824, field: serial_number, type: text, length: 8, yields: true }
  - { address: 832, field: charge_limited_by, type: text, length: 16, yields: true }
  - { address: 848, field: discharge_limited_by, type: text, length: 16, yields: true }

  # The link. These answer while the battery is stale.
  - { address: 900, field: online, type: u16 }
  - { address: 901, field: age, type: u16 }
  - { address: 902, field: heartbeat, type: u16 }
  - { address: 903, field: command_count, type: u16 }
  - { address: 904, field: frames_received, type: u32 }
  - { address: 906, field: frames_rejected, type: u32 }
  - { address: 908, field: timeouts, type: u32 }
  - { address: 910, field: values_rejected, type: u32 }
  - { address: 912, field: command_result, type: u16 }
  - { address: 913, field: members_total, type: u16 }
  - { address: 914, field: members_online, type: u16 }
  - { address: 915, field: seconds, type: u16 }
  - { address: 916, field: unit, type: u16 }
  - { address: 917, field: members_in_service, type: u16, yields: true }
  # Registers 10 to 13 again, for clients that ignore exceptions. They read 0 while the battery is stale.
  - { address: 922, field: charge_current_limit, type: u16, scale: 0.1, when_stale: unavailable, yields: true }
  - { address: 923, field: discharge_current_limit, type: u16, scale: 0.1, when_stale: unavailable, yields: true }
  - { address: 924, field: charge_allowed, type: u16, when_stale: unavailable, yields: true }
  - { address: 925, field: discharge_allowed, type: u16, when_stale: unavailable, yields: true }
  - { address: 930, field: name, type: text, length: 16 }
  - { address: 946, field: protocol, type: text, length: 8 }

  # Measurements at full resolution
  - { address: 1000, field: voltage, type: f32 }
  - { address: 1002, field: current, type: f32 }
  - { address: 1004, field: power, type: f32 }
  - { address: 1006, field: soc, type: f32 }
  - { address: 1008, field: soh, type: f32 }
  - { address: 1010, field: charge_voltage_limit, type: f32, unavailable: 0 }
  - { address: 1012, field: discharge_voltage_limit, type: f32 }
  - { address: 1014, field: charge_current_limit, type: f32, unavailable: 0 }
  - { address: 1016, field: discharge_current_limit, type: f32, unavailable: 0 }
  - { address: 1018, field: cell_voltage_max, type: f32 }
  - { address: 1020, field: cell_voltage_min, type: f32 }
  - { address: 1022, field: cell_temperature_max, type: f32 }
  - { address: 1024, field: cell_temperature_min, type: f32 }
  - { address: 1026, field: capacity_remaining, type: f32 }
  - { address: 1028, field: capacity_full, type: f32 }
  - { address: 1030, field: bms_temperature, type: f32 }
  - { address: 1032, field: pack_temperature, type: f32 }
  - { address: 1034, field: module_voltage_max, type: f32 }
  - { address: 1036, field: module_voltage_min, type: f32 }
  - { address: 1038, field: module_temperature_max, type: f32 }
  - { address: 1040, field: module_temperature_min, type: f32 }
  - { address: 1042, field: voltage_rated, type: f32 }
  - { address: 1044, field: capacity_rated, type: f32 }
  - { address: 1046, field: cell_voltage_rated, type: f32 }
  - { address: 1048, field: cell_capacity_rated, type: f32 }
  - { address: 1050, field: energy_charged, type: f32, yields: true }
  - { address: 1052, field: energy_discharged, type: f32, yields: true }
  - { address: 1054, field: battery_charge_current_limit, type: f32, yields: true }
  - { address: 1056, field: battery_discharge_current_limit, type: f32, yields: true }
  - { address: 1058, field: charge_power_limit, type: f32, unavailable: 0, yields: true }
  - { address: 1060, field: discharge_power_limit, type: f32, unavailable: 0, yields: true }
  - { address: 1062, field: energy_remaining, type: f32, yields: true }
  - { address: 1064, field: energy_to_full, type: f32, yields: true }

  # Balancing
  - { address: 1200, field: cell_balancing, count: 400, type: u16 }

discrete_inputs:
  - { address: 0, field: online }
  - { address: 1, field: charge_allowed }
  - { address: 2, field: discharge_allowed }
  - { address: 3, field: charge_switch }
  - { address: 4, field: discharge_switch }
  - { address: 5, field: force_charge_request }
  - { address: 6, field: balance_charge_request }
  - { address: 7, field: may_join, yields: true }

  # Each word of conditions, bit for bit. An unknown condition reads 1, as it does in its word.
  - { address: 16, field: alarm.cell_undervoltage, unavailable: 1 }
  - { address: 17, field: alarm.cell_overvoltage, unavailable: 1 }
  - { address: 18, field: alarm.pack_undervoltage, unavailable: 1 }
  - { address: 19, field: alarm.pack_overvoltage, unavailable: 1 }
  - { address: 20, field: alarm.charge_undertemperature, unavailable: 1 }
  - { address: 21, field: alarm.charge_overtemperature, unavailable: 1 }
  - { address: 22, field: alarm.discharge_undertemperature, unavailable: 1 }
  - { address: 23, field: alarm.discharge_overtemperature, unavailable: 1 }
  - { address: 24, field: alarm.charge_overcurrent, unavailable: 1 }
  - { address: 25, field: alarm.discharge_overcurrent, unavailable: 1 }
  - { address: 26, field: alarm.module_undervoltage, unavailable: 1 }
  - { address: 27, field: alarm.module_overvoltage, unavailable: 1 }
  - { address: 28, field: alarm.short_circuit, unavailable: 1 }
  - { address: 29, field: alarm.cell_imbalance, unavailable: 1 }
  - { address: 31, field: alarm.other, unavailable: 1 }
  - { address: 32, field: protection.cell_undervoltage, unavailable: 1 }
  - { address: 33, field: protection.cell_overvoltage, unavailable: 1 }
  - { address: 34, field: protection.pack_undervoltage, unavailable: 1 }
  - { address: 35, field: protection.pack_overvoltage, unavailable: 1 }
  - { address: 36, field: protection.charge_undertemperature, unavailable: 1 }
  - { address: 37, field: protection.charge_overtemperature, unavailable: 1 }
  - { address: 38, field: protection.discharge_undertemperature, unavailable: 1 }
  - { address: 39, field: protection.discharge_overtemperature, unavailable: 1 }
  - { address: 40, field: protection.charge_overcurrent, unavailable: 1 }
  - { address: 41, field: protection.discharge_overcurrent, unavailable: 1 }
  - { address: 42, field: protection.module_undervoltage, unavailable: 1 }
  - { address: 43, field: protection.module_overvoltage, unavailable: 1 }
  - { address: 44, field: protection.short_circuit, unavailable: 1 }
  - { address: 45, field: protection.cell_imbalance, unavailable: 1 }
  - { address: 47, field: protection.other, unavailable: 1 }
  - { address: 48, field: fault.voltage_sensor, unavailable: 1 }
  - { address: 49, field: fault.temperature_sensor, unavailable: 1 }
  - { address: 50, field: fault.internal_communication, unavailable: 1 }
  - { address: 51, field: fault.input_overvoltage, unavailable: 1 }
  - { address: 52, field: fault.reverse_polarity, unavailable: 1 }
  - { address: 53, field: fault.relay, unavailable: 1 }
  - { address: 54, field: fault.cell_damaged, unavailable: 1 }
  - { address: 55, field: fault.other, unavailable: 1 }
  - { address: 56, field: fault.shutdown_circuit, unavailable: 1 }
  - { address: 57, field: fault.front_end, unavailable: 1 }
  - { address: 58, field: fault.internal_bus, unavailable: 1 }
  - { address: 59, field: fault.self_test, unavailable: 1 }
  - { address: 60, field: fault.safety_function, unavailable: 1 }
  - { address: 61, field: fault.switch_locked, unavailable: 1 }
  - { address: 62, field: fault.insulation, unavailable: 1, yields: true }

  - { address: 200, field: cell_balancing, count: 400 }

holding_registers:
  - { address: 920, setpoint: controller_heartbeat, unavailable: 0, yields: true }

coils:
  - { address: 0, command: wake }
  - { address: 1, command: sleep }
  - { address: 2, command: charge }
  - { address: 3, command: discharge }
  - { address: 4, command: mask_comm_fault }
  - { address: 5, command: sync_time }
  - { address: 6, command: acknowledge, yields: true }
