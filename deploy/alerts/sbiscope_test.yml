# promtool test rules sbiscope_test.yml
rule_files: [sbiscope.yml]
tests:
  - name: a healthy tap raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="sbiscope"}', values: 1x30}
      - {series: sbiscope_tap_link_up, values: 1x30}
      - {series: sbiscope_tap_loops_total, values: 7x30}
      - {series: 'sbiscope_tap_findings_total{kind="malformed_header", severity="notice"}', values: 0+9x30}
      - {series: sbiscope_tap_exchanges_total, values: 0+60000x30}
      - {series: sbiscope_tap_holes_total, values: 0+1x30}
      - {series: sbiscope_tap_kernel_drops_total, values: 5x30}
      - {series: sbiscope_tap_store_lag_seconds, values: 1x30}
      - {series: sbiscope_tap_spool_bytes, values: 0x30}
      - {series: sbiscope_tap_spool_limit_bytes, values: 1000x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: every rule can fire
    interval: 1m
    input_series:
      - {series: 'up{job="sbiscope"}', values: 0x30}
      - {series: sbiscope_tap_link_up, values: 0x30}
      - {series: sbiscope_tap_loops_total, values: 0x28 1 1}
      - {series: 'sbiscope_tap_findings_total{kind="hop_exhaustion", severity="error"}', values: 0+1x30}
      - {series: 'sbiscope_tap_findings_total{kind="via_stripped", severity="warning"}', values: 0+1x30}
      - {series: 'sbiscope_tap_exchanges_total{instance="quiet"}', values: 9x30}
      - {series: 'sbiscope_tap_exchanges_total{instance="lossy"}', values: 0+1000x30}
      - {series: 'sbiscope_tap_holes_total{instance="lossy"}', values: 0+10x30}
      - {series: 'sbiscope_tap_kernel_drops_total{instance="slow"}', values: 0+10x30}
      - {series: sbiscope_tap_store_lag_seconds, values: 0+60x30}
      - {series: sbiscope_tap_spool_bytes, values: 800x30}
      - {series: sbiscope_tap_spool_limit_bytes, values: 1000x30}
      - {series: 'sbiscope_tap_traces_lost_total{reason="spool_full", class="healthy"}', values: 0+10x30}
      - {series: 'sbiscope_tap_traces_lost_total{reason="spool_full", class="faulty"}', values: 0+1x30}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 12}]
