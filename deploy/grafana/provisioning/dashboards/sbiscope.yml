apiVersion: 1
providers:
  - name: sbiscope
    type: file
    options:
      path: /etc/grafana/dashboards
