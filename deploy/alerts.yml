# Prometheus rules for the table in docs/production.md. They expect the job to be "hushcount".
groups:
  - name: hushcount
    rules:
      - alert: HushcountDown
        expr: up{job="hushcount"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The role does not answer."
      - alert: HushcountDeliveryLate
        expr: hushcount_outbox_age_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A batch has waited an hour for the next role."
      - alert: HushcountCheckInsLate
        expr: hushcount_check_in_totals_waiting > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A window's totals of check-ins have waited an hour for the analyzer."
      - alert: HushcountDeliveryRefused
        expr: hushcount_outbox_refused > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The next role, or a proxy, refuses a batch. `hushcount status` gives the likely fix."
      - alert: HushcountBatchFailed
        expr: hushcount_inbox_failed > 0
        labels: {severity: warning}
        annotations:
          summary: "A batch had no valid report. The log says why."
      # Replace 86400 with the seconds in your window.
      - alert: HushcountNoBatches
        expr: time() - (hushcount_last_upload_timestamp_seconds > 0) > 2 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The analyzer has had no batch for two windows."
      - alert: HushcountServerInTrouble
        expr: increase(hushcount_refusals_total{problem=~"storage-full|internal|busy"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests are refused as {{ $labels.problem }}, and clients are retrying."
      - alert: HushcountDatabaseUnavailable
        expr: >-
          hushcount_database_up == 0
          or increase(hushcount_refusals_total{problem=~"database-unavailable"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A replica cannot use PostgreSQL, and clients are retrying. The log says why."
      - alert: HushcountReplicaDiffers
        expr: hushcount_replica_differs == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A replica's files are not those of the others, and it could not start again."
      - alert: HushcountOutOfOpenFiles
        expr: increase(hushcount_events_total{event=~"connection_refused"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Connections get 503. Raise LimitNOFILE."
      # A jump is ten more than three times the last day's rate.
      - alert: HushcountWrongTokenOrTask
        expr: >-
          increase(hushcount_refusals_total{problem=~"invalid-token|unknown-task"}[15m])
          > 10 + 3 * (increase(hushcount_refusals_total{problem=~"invalid-token|unknown-task"}[1d] offset 15m) / 96
          or 0 * hushcount_refusals_total{problem=~"invalid-token|unknown-task"})
        labels: {severity: warning}
        annotations:
          summary: "Refusals for {{ $labels.problem }} have jumped. Check the newest release of the app."
      - alert: HushcountKeySetFails
        expr: increase(hushcount_events_total{event=~"jwks_failed"}[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The identity provider's keys cannot be read, so a new one would be refused."
      - alert: HushcountEnrolmentLimited
        expr: increase(hushcount_refusals_total{problem=~"enrolment-limit"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "New installs are being turned away."
      - alert: HushcountAnonymousFlood
        expr: increase(hushcount_refusals_total{problem=~"anonymous-limit"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Anonymous uploads are being turned away. `hushcount status` names the limit."
      - alert: HushcountAnonymousLimitNear
        expr: hushcount_anonymous_limit_used > 0.5
        labels: {severity: warning}
        annotations:
          summary: "Over half of a window's anonymous uploads are used: a flood, or the app has grown."
      - alert: HushcountRelayForwardsAddresses
        expr: increase(hushcount_events_total{event=~"relay_forwarded_address"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A relay sends X-Forwarded-For. Run `hushcount check --relay`."
      - alert: HushcountPagesRefused
        expr: increase(hushcount_events_total{event=~"cors_headers_refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A web page adds headers, and cannot report. The log names them."
      - alert: HushcountWorkFails
        expr: increase(hushcount_events_total{event=~"work_failed|processing_failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Background work is failing, and being retried."
      - alert: HushcountOprfRefusals
        expr: >-
          increase(hushcount_refusals_total{problem=~"oprf-quota|invalid-element"}[15m])
          > 10 + 3 * (increase(hushcount_refusals_total{problem=~"oprf-quota|invalid-element"}[1d] offset 15m) / 96
          or 0 * hushcount_refusals_total{problem=~"oprf-quota|invalid-element"})
        labels: {severity: warning}
        annotations:
          summary: "Refusals for {{ $labels.problem }} have jumped."
      # Replace 1e9 with the bytes in your largest batch.
      - alert: HushcountDiskLow
        expr: hushcount_disk_free_bytes < 5 * 1e9
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The disk has room for under five batches."
      - alert: HushcountClockWasAhead
        expr: hushcount_clock_behind_windows > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The shuffler's clock was once ahead, and it cuts no batch."
      - alert: HushcountConfigNotInUse
        expr: hushcount_config_refused == 1 or hushcount_restart_needed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The config on disk is not the one in use. The log says why."
      - alert: HushcountCapReached
        expr: hushcount_cap_reached == 1
        labels: {severity: warning}
        annotations:
          summary: "The privacy cap is spent, and no further window opens."
