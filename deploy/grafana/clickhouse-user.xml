<!-- The account of Grafana, which lets its users write any SQL. It can only read the store. -->
<clickhouse>
  <profiles>
    <grafana>
      <!-- 2 still lets the plugin set its time-out. -->
      <readonly>2</readonly>
    </grafana>
  </profiles>
  <users>
    <grafana>
      <password_sha256_hex from_env="GRAFANA_STORE_PASSWORD_SHA256"/>
      <networks><ip>::/0</ip></networks>
      <profile>grafana</profile>
      <grants><query>GRANT SELECT ON sbiscope.*</query></grants>
    </grafana>
  </users>
</clickhouse>
