global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bros
    authorization:
      credentials_file: /run/bros/prometheus.key
    static_configs:
      - targets: ["api:8000"]
