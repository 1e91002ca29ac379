# docs/operations.md says what to do about each alert.
groups:
  - name: leadline
    rules:
      - alert: LeadlineDown
        expr: up{job="leadline"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: LeadlineWorkerStuck
        expr: leadline_worker_state{state="stuck"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is stuck on one block"

      - alert: LeadlineSourceDisconnected
        expr: leadline_source_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.source }}"

      # Over all shards, because one shard may rightly have no stream.
      - alert: LeadlineSourceSilent
        expr: time() - max by (job) (leadline_last_block_timestamp_seconds) > 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No block has arrived for five minutes

      # Looks back a day, because the daemon forgets a silent stream and its series.
      - alert: LeadlineStreamSilent
        expr: time() - max by (stream) (max_over_time(leadline_stream_last_block_timestamp_seconds[1d])) > 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has sent nothing for five minutes"

      - alert: LeadlineChannelsFailing
        expr: leadline_failed_channels / leadline_channels >= 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the channels of {{ $labels.stream }} have failed"

      # Twice and three times the errors of an ordinary array.
      - alert: LeadlineArrayMiscalibrated
        expr: leadline_gain_error_decibels > 2 or leadline_phase_error_degrees > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The hydrophones of {{ $labels.stream }} differ widely in gain or phase"

      - alert: LeadlineStreamsReset
        expr: increase(leadline_stream_resets_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started streams afresh for lack of memory"

      - alert: LeadlineKeysRefused
        expr: rate(leadline_keys_refused_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps turning a key away"

      - alert: LeadlineBlocksDropped
        expr: rate(leadline_stream_blocks_dropped_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping blocks of {{ $labels.stream }}"

      - alert: LeadlineBlocksRejected
        expr: rate(leadline_blocks_rejected_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting blocks: {{ $labels.reason }}"

      - alert: LeadlineLatencyHigh
        expr: histogram_quantile(0.99, rate(leadline_latency_seconds_bucket[2m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over half a second to answer one block in a hundred"
