# Prometheus rules for hushcount; see "Monitoring" in docs/servers.md. They expect the job to be
# "hushcount". Every counter is served from the start, at 0.
groups:
  - name: hushcount
    rules:
      - alert: HushcountDown
        expr: up{job="hushcount"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The role does not answer."
          description: >-
            Prometheus cannot reach it. Look at its service and its log.
      - alert: HushcountDeliveryLate
        expr: hushcount_outbox_age_seconds > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A batch has waited an hour for the next role."
          description: >-
            The next role is down, its config differs, or a proxy refuses. The batch is kept.
      - alert: HushcountCheckInsLate
        expr: hushcount_check_in_totals_waiting > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A window's totals of check-ins have waited an hour for the analyzer."
          description: >-
            The analyzer does not take them. They are kept, and `hushcount status` says why.
      - alert: HushcountDeliveryRefused
        expr: hushcount_outbox_refused > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The next role, or a proxy, refuses a batch. `hushcount status` gives the likely fix."
          description: >-
            A token, path, certificate, task or size limit is wrong. The batch is kept.
      - alert: HushcountBatchFailed
        expr: hushcount_inbox_failed > 0
        labels: {severity: warning}
        annotations:
          summary: "A batch had no valid report. The log says why."
          description: >-
            The batch was not counted. It is kept for a time that retention_days sets.
      # Replace 86400 with the seconds in your window.
      - alert: HushcountNoBatches
        expr: time() - (hushcount_last_upload_timestamp_seconds > 0) > 2 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The analyzer has had no batch for two windows."
          description: >-
            No client reports, or an earlier role is stuck. The gauge is 0 until the first batch.
      - alert: HushcountServerInTrouble
        expr: increase(hushcount_refusals_total{problem=~"storage-full|internal|busy"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests are refused as {{ $labels.problem }}, and clients are retrying."
          description: >-
            The disk is full (see docs/recovery.md), a request failed, or too many are in progress.
      - alert: HushcountDatabaseUnavailable
        expr: >-
          hushcount_database_up == 0
          or increase(hushcount_refusals_total{problem=~"database-unavailable"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A replica cannot use PostgreSQL, and clients are retrying. The log says why."
          description: >-
            See docs/replicas.md for what happens when the database fails.
      - alert: HushcountReplicaDiffers
        expr: hushcount_replica_differs == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "A replica's files are not those of the others, and it could not start again."
          description: >-
            Its files lag behind those of the other replicas. See docs/replicas.md.
      - alert: HushcountOutOfOpenFiles
        expr: increase(hushcount_events_total{event=~"connection_refused"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Connections get 503. Raise LimitNOFILE."
          description: >-
            The limit on open files is too low for the number of connections.
      # A jump is ten more than three times the last day's rate.
      - alert: HushcountWrongTokenOrTask
        expr: >-
          increase(hushcount_refusals_total{problem=~"invalid-token|unknown-task"}[15m])
          > 10 + 3 * (increase(hushcount_refusals_total{problem=~"invalid-token|unknown-task"}[1d] offset 15m) / 96
          or 0 * hushcount_refusals_total{problem=~"invalid-token|unknown-task"})
        labels: {severity: warning}
        annotations:
          summary: "Refusals for {{ $labels.problem }} have jumped. Check the newest release of the app."
          description: >-
            A release may have the wrong secret or task. Reports for an unknown task are dropped.
      - alert: HushcountKeySetFails
        expr: increase(hushcount_events_total{event=~"jwks_failed"}[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The identity provider's keys cannot be read, so a new one would be refused."
          description: >-
            The last good set of keys stays in use.
      - alert: HushcountEnrolmentLimited
        expr: increase(hushcount_refusals_total{problem=~"enrolment-limit"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "New installs are being turned away."
          description: >-
            Someone makes fake clients, a limit is too low, or the proxy is not in trusted_proxies.
      - alert: HushcountAnonymousFlood
        expr: increase(hushcount_refusals_total{problem=~"anonymous-limit"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Anonymous uploads are being turned away. `hushcount status` names the limit."
          description: >-
            There is a flood, a limit is too low, or a proxy or relay is not listed in the config.
      - alert: HushcountAnonymousLimitNear
        expr: hushcount_anonymous_limit_used > 0.5
        labels: {severity: warning}
        annotations:
          summary: "Over half of a window's anonymous uploads are used: a flood, or the app has grown."
          description: >-
            Either a flood is being counted, or the app has far outgrown its `clients`.
      - alert: HushcountRelayForwardsAddresses
        expr: increase(hushcount_events_total{event=~"relay_forwarded_address"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A relay sends X-Forwarded-For. Run `hushcount check --relay`."
          description: >-
            The relay tells the shuffler its clients' addresses, which it exists to hide.
      - alert: HushcountPagesRefused
        expr: increase(hushcount_events_total{event=~"cors_headers_refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A web page adds headers, and cannot report. The log names them."
          description: >-
            A tracing library usually adds them. Exclude the shuffler's URL from the tracing.
      - alert: HushcountWorkFails
        expr: increase(hushcount_events_total{event=~"work_failed|processing_failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Background work is failing, and being retried."
          description: >-
            The log names the cause, and `hushcount status` and `check` show a step that still
            fails.
      - alert: HushcountOprfRefusals
        expr: >-
          increase(hushcount_refusals_total{problem=~"oprf-quota|invalid-element"}[15m])
          > 10 + 3 * (increase(hushcount_refusals_total{problem=~"oprf-quota|invalid-element"}[1d] offset 15m) / 96
          or 0 * hushcount_refusals_total{problem=~"oprf-quota|invalid-element"})
        labels: {severity: warning}
        annotations:
          summary: "Refusals for {{ $labels.problem }} have jumped."
          description: >-
            Clients lose answers, an app has a fault, or someone is guessing items. Compare
            oprf_evaluated with report_stored in events_total.
      # Replace 1e9 with the bytes in your largest batch.
      - alert: HushcountDiskLow
        expr: hushcount_disk_free_bytes < 5 * 1e9
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The disk has room for under five batches."
          description: >-
            A shuffler stops taking reports before its disk is full. See docs/recovery.md.
      - alert: HushcountClockWasAhead
        expr: hushcount_clock_behind_windows > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The shuffler's clock was once ahead, and it cuts no batch."
          description: >-
            It still stores reports. Run `hushcount recover-clock`, as docs/recovery.md describes.
      - alert: HushcountConfigNotInUse
        expr: hushcount_config_refused == 1 or hushcount_restart_needed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The config on disk is not the one in use. The log says why."
          description: >-
            The server refused the new config, or a changed setting needs a restart.
      - alert: HushcountCapReached
        expr: hushcount_cap_reached == 1
        labels: {severity: warning}
        annotations:
          summary: "The privacy cap is spent, and no further window opens."
          description: >-
            Collection stops. To go on, raise epsilon_cap and send SIGHUP to the shuffler.
