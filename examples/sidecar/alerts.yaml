# Prometheus rules for sidejoin. The thresholds are starting points. Add your own rule for a target that is down.
groups:
  - name: sidejoin
    rules:
      - record: job:sidejoin_matches:ratio_rate5m
        expr: |
          sum by (job, pipeline, step) (rate(sidejoin_lookups_total{status=~"found|stale|fallback"}[5m]))
            / (sum by (job, pipeline, step) (rate(sidejoin_lookups_total{status!="skipped"}[5m])) > 0)
      - alert: SidejoinPipelineFailed
        expr: sidejoin_pipeline_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Pipeline {{ $labels.pipeline }} has failed, and reads nothing until a reload or a restart."
      - alert: SidejoinPipelinePaused
        expr: sidejoin_kafka_paused == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Pipeline {{ $labels.pipeline }} is paused until an outage ends."
      - alert: SidejoinTableDown
        expr: sidejoin_table_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Table {{ $labels.table }} cannot be read from its source."
      - alert: SidejoinTableStale
        expr: sidejoin_table_stale == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Table {{ $labels.table }} serves old rows, since its source is down."
      - alert: SidejoinFeedDown
        expr: sidejoin_table_feed_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Table {{ $labels.table }} gets no changes or invalidations."
      - alert: SidejoinMatchRateFell
        expr: |
          job:sidejoin_matches:ratio_rate5m < 0.5 * avg_over_time(job:sidejoin_matches:ratio_rate5m[6h] offset 15m)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Step {{ $labels.step }} of {{ $labels.pipeline }} matches less than half as often as usual."
      - alert: SidejoinEventsRejected
        expr: |
          sum by (job, pipeline) (rate(sidejoin_events_total{outcome="rejected"}[5m]))
            > 0.01 * sum by (job, pipeline) (rate(sidejoin_events_total[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Pipeline {{ $labels.pipeline }} rejects more than 1% of its events."
      - alert: SidejoinKafkaLagGrowing
        expr: |
          sum by (job, pipeline) (sidejoin_kafka_lag) > 10000
            and sum by (job, pipeline) (deriv(sidejoin_kafka_lag[15m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Pipeline {{ $labels.pipeline }} is falling behind its topic."
      - alert: SidejoinOverloaded
        expr: sum by (job, instance) (rate(sidejoin_responses_total{code=~"429|RESOURCE_EXHAUSTED"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The sidecar is refusing requests."
      - alert: SidejoinReloadRefused
        expr: sidejoin_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The config file was refused, so an older one is serving, and a restart may fail."
