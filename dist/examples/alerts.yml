# Prometheus rules for the figures that --metrics writes. Fit the times to your link.
groups:
  - name: shinglecast
    rules:
      - alert: ShinglecastLinkSilent
        expr: time() - shinglecast_receive_last_packet_timestamp_seconds > 60
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} hears nothing on {{ $labels.link }}"
      - alert: ShinglecastReceiverBehind
        expr: >-
          shinglecast_receive_behind == 1
          and time() - shinglecast_receive_last_success_timestamp_seconds > 900
        for: 15m
        annotations:
          summary: "{{ $labels.path }} on {{ $labels.instance }} is out of date"
      - alert: ShinglecastStreamRefused
        expr: shinglecast_receive_refusing == 1
        for: 15m
        annotations:
          summary: "{{ $labels.instance }} refuses what it hears for {{ $labels.path }}"
      - alert: ShinglecastReceiverVanished
        # A receiver that does not start writes no metrics, and so would raise no other alert.
        expr: >-
          last_over_time(shinglecast_receive_last_packet_timestamp_seconds[7d])
          unless shinglecast_receive_last_packet_timestamp_seconds
        for: 15m
        annotations:
          summary: "The receiver for {{ $labels.path }} on {{ $labels.instance }} has gone"
