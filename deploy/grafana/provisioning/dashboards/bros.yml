apiVersion: 1
providers:
  - name: BROS
    folder: BROS
    type: file
    options:
      path: /etc/grafana/dashboards
