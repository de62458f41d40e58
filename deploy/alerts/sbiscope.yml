# Prometheus alert rules for sbiscope taps. They expect the scrape job to be named "sbiscope".
groups:
  - name: sbiscope-core
    rules:
      - alert: SBIRoutingLoop
        expr: increase(sbiscope_tap_loops_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests circle between relays, seen by {{ $labels.instance }}"
          description: "The tap's log names the ring and the node that closes it."
      - alert: SBIRoutingError
        expr: sum by (job, instance, kind) (increase(sbiscope_tap_findings_total{severity="error", kind!="loop"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests fail with {{ $labels.kind }}, seen by {{ $labels.instance }}"
          description: "The incident in the web UI names the node at fault."
      - alert: SBIRuleBroken
        expr: sum by (job, instance, kind) (increase(sbiscope_tap_findings_total{severity="warning"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A node keeps causing {{ $labels.kind }}, seen by {{ $labels.instance }}"
          description: "The incident in the web UI names the node and the clause."

  - name: sbiscope-tap
    rules:
      - alert: TapDown
        expr: up{job="sbiscope"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The tap {{ $labels.instance }} does not answer"
          description: "Loops go unseen until it runs again."
      - alert: TapLinkDown
        expr: sbiscope_tap_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} has no link"
          description: "Check the cable and the mirror session. The tap resumes by itself."
      - alert: TapSeesNoSBI
        expr: increase(sbiscope_tap_exchanges_total[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} decodes no HTTP/2 exchanges"
          description: "Check the mirror session, --port and --net, and the key log if the traffic is encrypted."
      - alert: TapDropsPackets
        expr: increase(sbiscope_tap_kernel_drops_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't keep up with its link"
          description: "Filter with --port or --net, raise --buffer, or give the tap more CPU."
      - alert: MirrorLosesPackets
        expr: >
          increase(sbiscope_tap_holes_total[10m]) > 0.001 * increase(sbiscope_tap_exchanges_total[10m])
          unless increase(sbiscope_tap_kernel_drops_total[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Packets go missing before they reach {{ $labels.instance }}"
          description: "The mirror port is probably oversubscribed. Mirror less, or use a faster port."
      - alert: TapStoreBehind
        expr: sbiscope_tap_store_lag_seconds > 120
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Traces from {{ $labels.instance }} wait for the store"
          description: "The store is away or too slow. The spool keeps the traces until it is full."
      - alert: TapSpoolFilling
        expr: sbiscope_tap_spool_bytes / sbiscope_tap_spool_limit_bytes > 0.7
        labels: {severity: warning}
        annotations:
          summary: "The spool of {{ $labels.instance }} is nearly full"
          description: "Bring the store back, or raise --spool-size. Healthy traces will be shed first."
      - alert: TapLosesTraces
        expr: sum by (job, instance, reason) (increase(sbiscope_tap_traces_lost_total{class!="faulty"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sheds traces ({{ $labels.reason }})"
          description: "Counts on the dashboards are too low for this time."
      - alert: TapLosesFindings
        expr: sum by (job, instance, reason) (increase(sbiscope_tap_traces_lost_total{class="faulty"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} loses traces with findings ({{ $labels.reason }})"
          description: "Incidents in the store are incomplete. The metrics still count every finding."
