# An alert is held back while a part that it depends on is down, so that only that part is named.
groups:
  - name: bros
    rules:
      - alert: BrosApiDown
        expr: up{job="bros"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The API does not answer, so no lost job is recovered."
      - alert: BrosDatabaseDown
        expr: bros_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The database does not answer the API. Running jobs go on, and none can start."
      - alert: BrosBrokerDown
        expr: bros_broker_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Redis does not answer. Jobs are accepted, but idle workers are not woken."
      - alert: BrosStorageDown
        expr: bros_storage_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The API cannot list the storage."
      - alert: BrosStorageFull
        expr: bros_storage_free_bytes / bros_storage_size_bytes < 0.05
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The storage's disk has {{ $value | humanizePercentage }} free."
      - alert: BrosNoWorkers
        expr: max(bros_workers) == 0 and max(bros_jobs{state="queued"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Jobs are queued and no worker is alive."
      - alert: BrosQueueStuck
        expr: >-
          max(bros_oldest_queued_job_age_seconds) > 600
          and max(bros_worker_slots - bros_worker_busy_slots) > 0
          unless min(bros_broker_up) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A job waits although a worker is idle. Read its waiting_reason."
      - alert: BrosQueueSlow
        expr: max(bros_oldest_queued_job_age_seconds) > 6 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A job has been queued for six hours."
      - alert: BrosJobStalled
        expr: max by (job_id) (bros_job_stalled) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.job_id }} makes no progress. Its log says why."
      - alert: BrosWorkerCutOff
        expr: max(bros_workers_cut_off) > 0 unless min(bros_broker_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A worker and the server cannot hear each other. See its fault in /v1/workers."
      - alert: BrosJobsFailing
        expr: >-
          max by (error_kind) (
          increase(bros_jobs_ended_total{error_kind=~"storage|killed|worker_lost|internal"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A job failed for a cause outside its spec: {{ $labels.error_kind }}."
      - alert: BrosApiErrors
        expr: >-
          sum(rate(bros_http_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum(rate(bros_http_request_duration_seconds_count[5m])) > 0.05
          unless min(min_over_time(bros_database_up[5m])) == 0
          unless min(min_over_time(bros_storage_up[5m])) == 0
          unless min(min_over_time(bros_storage_free_bytes[5m])) < 2^20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of requests get a server error."
