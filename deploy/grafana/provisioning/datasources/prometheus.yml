apiVersion: 1
datasources:
  - name: Prometheus
    # The dashboards name it, because provisioning does not fill in ${DS_PROMETHEUS}.
    uid: bros-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s
