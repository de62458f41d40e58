apiVersion: 1
datasources:
  - name: sbiscope
    uid: sbiscope
    type: grafana-clickhouse-datasource
    isDefault: true
    jsonData:
      host: clickhouse
      port: 9000
      protocol: native
      username: grafana
      defaultDatabase: sbiscope
    secureJsonData:
      password: $GRAFANA_STORE_PASSWORD
