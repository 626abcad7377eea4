# Prometheus alert rules for pemead, scraped as the job "pemead". docs/monitoring.md gives the
# response to each. Traffic is low and one lost call matters, so most rules use counts, not
# averages. pemea_last_failure_age_seconds also covers a failure just before a crash or in a drain,
# and a partner's first one, all of which increase() of a counter would miss.
groups:
  - name: pemead
    rules:
      - alert: PemeaNodeDown
        expr: up{job="pemead"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: PemeaWorkerStalled
        expr: pemea_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "A worker of {{ $labels.instance }} has stopped running"

      - alert: PemeaCrashed
        expr: pemea_last_failure_age_seconds{reason="crash"} < 300
        labels: {severity: critical}
        annotations:
          summary: "A process of {{ $labels.instance }} crashed or was killed"

      - alert: PemeaRestarted
        expr: changes(process_start_time_seconds[5m]) > 0 and pemea_healthy
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been restarted or upgraded"

      - alert: PemeaCallsUndeliverable
        expr: pemea_last_failure_age_seconds{reason=~"undeliverable|notRecovered"} < 300
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gave up on a call{{ with $labels.partner }} for {{ . }}{{ end }}"

      - alert: PemeaSenderRefused
        expr: >-
          pemea_last_failure_age_seconds{reason=~
            "revoked|expired|keyUsage|unlisted|wrongRole"} < 300
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses {{ $labels.partner }} with 403: {{ $labels.reason }}"

      - alert: PemeaSenderUntrusted
        expr: pemea_last_failure_age_seconds{reason="untrusted"} < 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses an untrusted certificate with a listed name; see `claimed` in its log"

      - alert: PemeaCallsDelayed
        expr: pemea_last_failure_age_seconds{reason="delayed"} < 300
        labels: {severity: warning}
        annotations:
          summary: "Calls at {{ $labels.instance }} were retried or had to wait because of {{ $labels.partner }}"

      - alert: PemeaCallNotPulled
        expr: pemea_peer_unpulled_age_seconds > 75
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.peer }} has left a call unpulled for {{ $value | humanizeDuration }}"

      - alert: PemeaCallNeverPulled
        expr: pemea_last_failure_age_seconds{reason="neverPulled"} < 300
        labels: {severity: critical}
        annotations:
          summary: "A call that {{ $labels.instance }} stored for {{ $labels.partner }} has expired unpulled"

      - alert: PemeaCallNotStored
        expr: pemea_last_failure_age_seconds{reason="notStored"} < 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} pushed a call to {{ $labels.partner }}, but could not store it"

      - alert: PemeaOverloaded
        expr: pemea_last_failure_age_seconds{reason=~"busy|backlog"} < 300
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses calls {{ if eq $labels.reason `busy` }}from{{ else }}for{{ end }} {{ $labels.partner }} with 503"

      - alert: PemeaCallsRejected
        expr: >-
          pemea_last_failure_age_seconds{reason=~
            "nextHopError|ttlExhausted|noRoute|badMessage|circularRoute|duplicateHopPosition|badRequest"} < 300
        labels: {severity: warning}
        annotations:
          summary: "A call {{ if eq $labels.reason `nextHopError` }}for{{ else }}from{{ end }} {{ $labels.partner }} ended in {{ $labels.reason }} at {{ $labels.instance }}"

      - alert: PemeaErrorNotReported
        expr: pemea_last_failure_age_seconds{reason="errorPost"} < 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not tell the AP {{ $labels.partner }} that its call failed"

      - alert: PemeaRedisUnavailable
        expr: pemea_redis_unavailable == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to Redis, so calls for PSAPs that pull are refused"

      - alert: PemeaRedisMisconfigured
        expr: pemea_redis_misconfigured == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found a wrong setting or a missing permission in Redis"

      - alert: PemeaRedisReplicaLost
        expr: pemea_redis_replicas < max_over_time(pemea_redis_replicas[1d])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} stores calls in a Redis that has lost a replica"

      - alert: PemeaCopiesUnavailable
        expr: pemea_copies_unavailable == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot copy calls to Redis, so only this machine has them"

      - alert: PemeaLocalStoreUnavailable
        expr: pemea_local_store_unavailable == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its local store, so senders wait for next hops"

      - alert: PemeaLocalStoreRepaired
        expr: pemea_local_store_repairs_total > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has rebuilt a local store that was damaged or deleted"

      - alert: PemeaCallsTakenOver
        expr: increase(pemea_takeovers_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken over from a node that died or was paused"

      - alert: PemeaPeerDown
        expr: pemea_peer_up == 0 unless pemea_peer_enabled == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.peer }}"

      - alert: PemeaOrderForgotten
        expr: pemea_orders_without_end > 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "A peer of {{ $labels.instance }} has been disabled or diverted for two hours, with no end set"

      - alert: PemeaOrderStorageFailing
        expr: pemea_order_storage_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot rely on {{ $labels.storage }} storage for its overrides"

      # Five times the previous hour's rate, and over 30 messages, so that a low-volume sender does
      # not fire it. A new sender's baseline is 0; a new node has no baseline, and does not fire it.
      - alert: PemeaSenderRateJumped
        expr: >-
          rate(pemea_sender_messages_total[5m]) > 0.1
          unless rate(pemea_sender_messages_total[5m])
            <= 5 * rate(pemea_sender_messages_total[1h] offset 15m)
          and ignoring (sender) pemea_healthy offset 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sender }} sends {{ $labels.instance }} over five times its usual rate"

      - alert: PemeaSenderOverRate
        expr: increase(pemea_sender_over_rate_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses calls from {{ $labels.sender }}, which has passed its rate"

      - alert: PemeaPeerSlow
        expr: histogram_quantile(0.99, rate(pemea_peer_latency_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Calls from {{ $labels.instance }} take over a second to reach {{ $labels.peer }}"

      - alert: PemeaQueueStuck
        expr: pemea_peer_queue_age_seconds > 5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Calls are waiting for {{ $labels.peer }} at {{ $labels.instance }}"

      - alert: PemeaQueueFilling
        expr: pemea_peer_queue_messages / ignoring (peer) group_left pemea_queue_limit_messages > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The queue for {{ $labels.peer }} at {{ $labels.instance }} is over half full"

      - alert: PemeaMemoryFilling
        expr: pemea_message_memory_bytes / pemea_message_memory_limit_bytes > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The memory for messages at {{ $labels.instance }} is over half full"

      - alert: PemeaCertificateExpiring
        expr: pemea_certificate_expiry_timestamp_seconds - time() < clamp_max(pemea_certificate_lifetime_seconds / 6, 14 * 86400)
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.use }} certificate of {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"

      - alert: PemeaCertificateAlmostExpired
        expr: pemea_certificate_expiry_timestamp_seconds - time() < clamp_max(pemea_certificate_lifetime_seconds / 12, 3 * 86400)
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.use }} certificate of {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"

      - alert: PemeaTlsFilesRefused
        expr: pemea_tls_files_last_renewal_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use a changed certificate, key or CRL file"

      - alert: PemeaCrlStale
        expr: pemea_crl_next_update_timestamp_seconds < time()
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a CRL of {{ $labels.issuer }} that is past its nextUpdate"

      - alert: PemeaPeerCertificateExpiring
        expr: pemea_peer_certificate_expiry_timestamp_seconds - time() < clamp_max(pemea_peer_certificate_lifetime_seconds / 6, 14 * 86400)
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.peer }}, a peer of {{ $labels.instance }}, expires in {{ $value | humanizeDuration }}"

      - alert: PemeaEntityListRefreshFailing
        expr: pemea_entity_list_last_refresh_successful == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot refresh its entity list"

      - alert: PemeaEntityListStale
        expr: pemea_entity_list_age_seconds > 86400
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The entity list of {{ $labels.instance }} is over 24 hours old"

      - alert: PemeaReloadFailed
        expr: pemea_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration"

      - alert: PemeaReloaded
        expr: changes(pemea_config_generation[5m]) > 0 and pemea_config_generation > 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has reloaded its configuration"

      - alert: PemeaConfigurationsDiffer
        expr: >-
          pemea_config_info
          and on (host) count by (host) (count by (host, digest) (pemea_config_info)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.host }} differ; {{ $labels.instance }} has configuration {{ $labels.digest }}"

      - alert: PemeaLogLinesDropped
        expr: increase(pemea_log_lines_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The log of {{ $labels.instance }} is not being read fast enough"
