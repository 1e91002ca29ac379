# promtool test rules deploy/prometheus/alerts_test.yml
# In each case instance a is in trouble, and instance b, if there is one, must raise nothing.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon goes down, and another misses one scrape
    interval: 1m
    input_series:
      - {series: 'up{job="leadline", instance="a"}', values: 1 1 0 0 0}
      - {series: 'up{job="leadline", instance="b"}', values: 1 1 1 0 1}
    alert_rule_test:
      - alertname: LeadlineDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: leadline, instance: a}
            exp_annotations: {summary: a does not answer}

  - name: a stuck worker and an idle one
    interval: 1m
    input_series:
      - {series: 'leadline_worker_state{instance="a", state="stuck"}', values: 0 1}
      - {series: 'leadline_worker_state{instance="b", state="stuck"}', values: 0 0}
      - {series: 'leadline_worker_state{instance="b", state="idle"}', values: 1 1}
    alert_rule_test:
      - alertname: LeadlineWorkerStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, state: stuck}
            exp_annotations: {summary: a is stuck on one block}

  - name: a lost publisher and one that restarts
    interval: 1m
    input_series:
      - {series: 'leadline_source_connected{instance="a", source="tcp://array:5550"}', values: 1 0 0 0}
      - {series: 'leadline_source_connected{instance="b", source="tcp://array:5550"}', values: 1 1 1 0}
    alert_rule_test:
      - alertname: LeadlineSourceDisconnected
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, source: "tcp://array:5550"}
            exp_annotations: {summary: "a cannot reach tcp://array:5550"}

  - name: blocks stop after ten minutes, beside a shard that never had any
    interval: 1m
    input_series:
      - {series: 'leadline_last_block_timestamp_seconds{job="leadline", instance="a"}', values: 0+60x10 600x10}
      - {series: 'leadline_last_block_timestamp_seconds{job="leadline", instance="b"}', values: 0x20}
    alert_rule_test:
      - {alertname: LeadlineSourceSilent, eval_time: 14m}
      - alertname: LeadlineSourceSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: leadline}
            exp_annotations: {summary: No block has arrived for five minutes}

  - name: one stream falls silent and is then forgotten
    interval: 1m
    input_series:
      - {series: 'leadline_stream_last_block_timestamp_seconds{stream="a"}', values: 0+60x10 600x14 stale}
      - {series: 'leadline_stream_last_block_timestamp_seconds{stream="b"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: LeadlineStreamSilent, eval_time: 14m}
      - alertname: LeadlineStreamSilent
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, stream: a}
            exp_annotations: {summary: a has sent nothing for five minutes}

  - name: six channels of twenty fail, and two of twenty
    interval: 1m
    input_series:
      - {series: 'leadline_failed_channels{stream="a"}', values: 0 6x10}
      - {series: 'leadline_failed_channels{stream="b"}', values: 0 2x10}
      - {series: 'leadline_channels{stream="a"}', values: 20x11}
      - {series: 'leadline_channels{stream="b"}', values: 20x11}
    alert_rule_test:
      - {alertname: LeadlineChannelsFailing, eval_time: 4m}
      - alertname: LeadlineChannelsFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, stream: a}
            exp_annotations: {summary: 30% of the channels of a have failed}

  - name: steady losses, and one burst
    interval: 1m
    input_series:
      - {series: 'leadline_stream_blocks_dropped_total{instance="a", stream="s"}', values: 0+50x10}
      - {series: 'leadline_stream_blocks_dropped_total{instance="b", stream="s"}', values: 0x6 900x4}
      - {series: 'leadline_blocks_rejected_total{instance="a", reason="malformed"}', values: 0+50x10}
      - {series: 'leadline_blocks_rejected_total{instance="b", reason="malformed"}', values: 0x6 900x4}
    alert_rule_test:
      - alertname: LeadlineBlocksDropped
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, stream: s}
            exp_annotations: {summary: a keeps dropping blocks of s}
      - alertname: LeadlineBlocksRejected
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: malformed}
            exp_annotations: {summary: "a keeps rejecting blocks: malformed"}

  - name: one block in ten is slow, and one in a thousand
    interval: 1m
    input_series:
      - {series: 'leadline_latency_seconds_bucket{instance="a", le="0.5"}', values: 0+900x10}
      - {series: 'leadline_latency_seconds_bucket{instance="a", le="1.0"}', values: 0+1000x10}
      - {series: 'leadline_latency_seconds_bucket{instance="a", le="+Inf"}', values: 0+1000x10}
      - {series: 'leadline_latency_seconds_bucket{instance="b", le="0.5"}', values: 0+999x10}
      - {series: 'leadline_latency_seconds_bucket{instance="b", le="1.0"}', values: 0+1000x10}
      - {series: 'leadline_latency_seconds_bucket{instance="b", le="+Inf"}', values: 0+1000x10}
    alert_rule_test:
      - alertname: LeadlineLatencyHigh
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a takes over half a second to answer one block in a hundred}

  - name: wide phase errors and ordinary ones, a reset, and a key that keeps trying
    interval: 1m
    input_series:
      - {series: 'leadline_gain_error_decibels{instance="a", stream="s"}', values: 1x12}
      - {series: 'leadline_phase_error_degrees{instance="a", stream="s"}', values: 40x12}
      - {series: 'leadline_gain_error_decibels{instance="b", stream="t"}', values: 1x12}
      - {series: 'leadline_phase_error_degrees{instance="b", stream="t"}', values: 10x12}
      - {series: 'leadline_stream_resets_total{instance="a"}', values: 0x6 1x6}
      - {series: 'leadline_stream_resets_total{instance="b"}', values: 1x12}
      - {series: 'leadline_keys_refused_total{instance="a"}', values: 0+60x12}
      - {series: 'leadline_keys_refused_total{instance="b"}', values: 0 1x11}
    alert_rule_test:
      - alertname: LeadlineArrayMiscalibrated
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, stream: s}
            exp_annotations: {summary: The hydrophones of s differ widely in gain or phase}
      - alertname: LeadlineStreamsReset
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a has started streams afresh for lack of memory}
      - alertname: LeadlineKeysRefused
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a keeps turning a key away}
