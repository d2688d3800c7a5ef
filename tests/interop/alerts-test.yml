rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 15s
    input_series:
      - { series: 'bmsgate_battery_online{battery="a"}', values: "1 0x20" }
      - { series: 'bmsgate_battery_online{battery="b"}', values: "1x21" }
      - { series: 'bmsgate_battery_protection{battery="b",condition="cell_overvoltage"}', values: "0 1x20" }
      - { series: 'bmsgate_battery_protection{battery="b",condition="other"}', values: "0x21" }
      - { series: 'bmsgate_battery_members{battery="plant"}', values: "2x21" }
      - { series: 'bmsgate_battery_members_online{battery="plant"}', values: "2 1x20" }
    promql_expr_test:
      - expr: count by (alertname, battery) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="BatteryStale",battery="a"}', value: 1 }
          - { labels: '{alertname="BatteryTripped",battery="b"}', value: 1 }
          - { labels: '{alertname="BankDegraded",battery="plant"}', value: 1 }
