# Each gateway needs `http.listen` on an address that Prometheus reaches.
global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: bmsgate
    static_configs:
      - { targets: ["192.0.2.5:8080"], labels: { site: north } }
      - { targets: ["198.51.100.5:8080"], labels: { site: south } }
