# For `promtool test rules`. After an hour, a pipeline fails and a step stops matching.
rule_files: [../../examples/sidecar/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'sidejoin_pipeline_up{pipeline="p"}', values: 1x60 0x30 }
      - { series: 'sidejoin_lookups_total{pipeline="p",step="0",status="found"}', values: 0+99x60 5940x30 }
      - { series: 'sidejoin_lookups_total{pipeline="p",step="0",status="missing"}', values: 0+1x60 60+100x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 59m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - { labels: '{alertname="SidejoinPipelineFailed"}', value: 1 }
          - { labels: '{alertname="SidejoinMatchRateFell"}', value: 1 }
