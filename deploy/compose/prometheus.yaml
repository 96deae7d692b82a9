global:
  scrape_interval: 15s
rule_files: [/etc/prometheus/alerts.yaml]
scrape_configs:
  - job_name: matsketch
    static_configs:
      - targets: ["matsketch:9464"]
