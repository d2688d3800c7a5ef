# SunSpec models 1 (common) and 802 (battery base), for a battery or a bank.
version: 1
# SunSpec clients read whole models to discover a device, so a stale battery must still answer.
when_stale: unavailable

registers:
  - { address: 40000, name: SunS, value: SunS, type: text, length: 2 }

  # Model 1
  - { address: 40002, name: common.ID, value: 1 }
  - { address: 40003, name: common.L, value: 66 }
  - { address: 40004, name: Mn, field: manufacturer, type: text, length: 16, unavailable: unknown }
  - { address: 40020, name: Md, field: protocol, type: text, length: 16 }
  - { address: 40036, name: Opt, field: software_name, type: text, length: 8 }
  - { address: 40044, name: Vr, format: ["{software_major}.{software_minor}", "{software_version}"], length: 8 }
  - { address: 40052, name: SN, field: name, type: text, length: 16 }
  - { address: 40068, name: DA, field: unit }
  - { address: 40069, name: Pad, value: 0x8000, type: i16 }

  # Model 802
  - { address: 40070, name: battery.ID, value: 802 }
  - { address: 40071, name: battery.L, value: 62 }
  - { address: 40072, name: AHRtg, field: [capacity_rated, capacity_full], or_rating: true, type: u16, scale_factor: AHRtg_SF }
  - { address: 40073, name: WHRtg, field: [capacity_rated, capacity_full], times: voltage_rated, or_rating: true, type: u16, scale_factor: WHRtg_SF }
  - { address: 40074, name: WChaRteMax, field: charge_current_limit, times: voltage, or_rating: true, type: u16, scale_factor: WChaDisChaMax_SF }
  - { address: 40075, name: WDisChaRteMax, field: discharge_current_limit, times: voltage, or_rating: true, type: u16, scale_factor: WChaDisChaMax_SF }
  - { address: 40076, name: DisChaRte, value: 0xFFFF, type: u16 }
  - { address: 40077, name: SoCMax, value: 0xFFFF, type: u16 }
  - { address: 40078, name: SoCMin, value: 0xFFFF, type: u16 }
  - { address: 40079, name: SocRsvMax, value: 0xFFFF, type: u16 }
  - { address: 40080, name: SoCRsvMin, value: 0xFFFF, type: u16 }
  - { address: 40081, name: SoC, field: soc, type: u16, scale: 0.1 }
  - { address: 40082, name: DoD, formula: 100 - soc, type: u16, scale: 0.1 }
  - { address: 40083, name: SoH, field: soh, type: u16, scale: 0.1 }
  - { address: 40084, name: NCyc, field: cycles, type: u32 }
  - address: 40086
    name: ChaSt
    field: state
    values: { sleep: 1, starting: 1, fault: 1, discharging: 3, charging: 4, idle: 6 }
    values_while_open: &disconnected { charging: 1, discharging: 1, idle: 1 }
  - { address: 40087, name: LocRemCtl, value: 0 }
  - { address: 40088, name: Hb, field: seconds, only_while: online }
  - { address: 40089, name: CtrlHb, setpoint: controller_heartbeat }
  - { address: 40090, name: AlmRst, value: 0, commands: { 1: acknowledge_latches } }
  - { address: 40091, name: Typ, value: 4 }
  - address: 40092
    name: State
    field: state
    values: { sleep: 1, starting: 2, charging: 3, discharging: 3, idle: 3, fault: 99 }
    values_while_open: *disconnected
  - { address: 40093, name: StateVnd, field: state }
  - { address: 40094, name: WarrDt, value: 0xFFFFFFFF, type: u32 }
  - address: 40096
    name: Evt1
    type: u32
    unavailable: 1 # COMMUNICATION_ERROR
    bits:
      0: [fault.internal_communication, fault.internal_bus]
      1: [protection.charge_overtemperature, protection.discharge_overtemperature]
      2: [alarm.charge_overtemperature, alarm.discharge_overtemperature]
      3: [protection.charge_undertemperature, protection.discharge_undertemperature]
      4: [alarm.charge_undertemperature, alarm.discharge_undertemperature]
      5: protection.charge_overcurrent
      6: alarm.charge_overcurrent
      7: [protection.discharge_overcurrent, protection.short_circuit]
      8: alarm.discharge_overcurrent
      9: [protection.cell_overvoltage, protection.module_overvoltage, protection.pack_overvoltage, fault.input_overvoltage]
      10: [alarm.cell_overvoltage, alarm.module_overvoltage, alarm.pack_overvoltage]
      11: [protection.cell_undervoltage, protection.module_undervoltage, protection.pack_undervoltage]
      12: [alarm.cell_undervoltage, alarm.module_undervoltage, alarm.pack_undervoltage]
      17: [alarm.cell_imbalance, protection.cell_imbalance]
      20: fault.relay
      22: fault.insulation
      25:
        - protection.other
        - fault.voltage_sensor
        - fault.temperature_sensor
        - fault.reverse_polarity
        - fault.cell_damaged
        - fault.other
        - fault.shutdown_circuit
        - fault.front_end
        - fault.self_test
        - fault.safety_function
        - fault.switch_locked
      26: [alarm.other, alarm.short_circuit]
  - { address: 40098, name: Evt2, value: 0, type: u32 }
  - { address: 40100, name: EvtVnd1, field: protections, type: u32 }
  - { address: 40102, name: EvtVnd2, field: faults, type: u32 }
  - { address: 40104, name: V, field: voltage, type: u16, scale_factor: V_SF }
  - { address: 40105, name: VMax, field: charge_voltage_limit, type: u16, scale_factor: V_SF }
  - { address: 40106, name: VMin, field: discharge_voltage_limit, type: u16, scale_factor: V_SF }
  - { address: 40107, name: CellVMax, field: cell_voltage_max, type: u16, scale: 0.001 }
  - { address: 40108, name: CellVMaxStr, field: cell_voltage_max_index, only_while: members_total }
  - { address: 40109, name: CellVMaxMod, value: 0xFFFF, type: u16 }
  - { address: 40110, name: CellVMin, field: cell_voltage_min, type: u16, scale: 0.001 }
  - { address: 40111, name: CellVMinStr, field: cell_voltage_min_index, only_while: members_total }
  - { address: 40112, name: CellVMinMod, value: 0xFFFF, type: u16 }
  - { address: 40113, name: CellVAvg, formula: voltage / cell_count, type: u16, scale: 0.001 }
  # SunSpec counts current and power positive while discharging.
  - { address: 40114, name: A, formula: -current, type: i16, scale_factor: A_SF }
  # The model has no permission flags, so these read 0 while the permission is unknown or stale.
  - { address: 40115, name: AChaMax, field: charge_current_limit, zero_unless: charge_allowed, type: u16, scale_factor: AMax_SF }
  - { address: 40116, name: ADisChaMax, field: discharge_current_limit, zero_unless: discharge_allowed, type: u16, scale_factor: AMax_SF }
  - { address: 40117, name: W, formula: -power, type: i16, scale_factor: W_SF }
  - { address: 40118, name: ReqInvState, value: 0xFFFF, type: u16 }
  - { address: 40119, name: ReqW, value: 0x8000, type: i16 }
  - address: 40120
    name: SetOp
    field: state
    values: { starting: 1, charging: 1, discharging: 1, idle: 1, sleep: 2 }
    commands: { 1: wake, 2: sleep }
  # No protocol tells a battery the inverter's state, but controllers write it along with SetOp.
  - { address: 40121, name: SetInvState, value: 0xFFFF, ignore_writes: true }
  - { address: 40122, exponent: AHRtg_SF }
  - { address: 40123, exponent: WHRtg_SF }
  - { address: 40124, exponent: WChaDisChaMax_SF }
  - { address: 40125, name: DisChaRte_SF, value: 0x8000, type: i16 }
  - { address: 40126, name: SoC_SF, value: -1, type: i16 }
  - { address: 40127, name: DoD_SF, value: -1, type: i16 }
  - { address: 40128, name: SoH_SF, value: -1, type: i16 }
  - { address: 40129, exponent: V_SF }
  - { address: 40130, name: CellV_SF, value: -3, type: i16 }
  - { address: 40131, exponent: A_SF }
  - { address: 40132, exponent: AMax_SF }
  - { address: 40133, exponent: W_SF }

  # The end marker
  - { address: 40134, name: end.ID, value: 0xFFFF }
  - { address: 40135, name: end.L, value: 0 }
