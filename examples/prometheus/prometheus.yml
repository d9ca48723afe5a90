# Scrapes the page of `distimator run --monitor --port 5006`, on the same computer:
#   prometheus --config.file=prometheus.yml --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: distimator  # alerts.yml knows the job by this name
    static_configs:
      - targets: ["127.0.0.1:5006"]

# Prometheus only lists the alerts on its own page. An Alertmanager passes them on to people:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
