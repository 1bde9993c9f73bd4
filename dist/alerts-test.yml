# promtool test rules dist/alerts-test.yml
rule_files: [examples/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'shinglecast_receive_last_packet_timestamp_seconds{path="/well"}', values: 0+60x90}
      - {series: 'shinglecast_receive_last_packet_timestamp_seconds{path="/deaf"}', values: 0+60x30 1800x60}
      - {series: 'shinglecast_receive_last_packet_timestamp_seconds{path="/gone"}', values: 0+60x30 stale}
      - {series: 'shinglecast_receive_behind{path="/late"}', values: 0x30 1x60}
      - {series: 'shinglecast_receive_last_success_timestamp_seconds{path="/late"}', values: 0x90}
      - {series: 'shinglecast_receive_refusing{path="/shut"}', values: 0x30 1x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}
      - expr: count by (alertname, path) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="ShinglecastLinkSilent", path="/deaf"}', value: 1}
          - {labels: '{alertname="ShinglecastReceiverVanished", path="/gone"}', value: 1}
          - {labels: '{alertname="ShinglecastReceiverBehind", path="/late"}', value: 1}
          - {labels: '{alertname="ShinglecastStreamRefused", path="/shut"}', value: 1}
