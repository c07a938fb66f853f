rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - name: an idle worker and a job that waits
    interval: 1m
    input_series:
      - {series: bros_oldest_queued_job_age_seconds, values: 0+60x40}
      - {series: bros_worker_slots, values: 2x40}
      - {series: bros_worker_busy_slots, values: 2x24 1x15}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 24m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 37m
        exp_samples: [{labels: '{alertname="BrosQueueStuck"}', value: 1}]
  - name: a stalled job, a long step, a short stall, a lost one and a diverged one
    interval: 1m
    input_series:
      - {series: 'bros_job_stalled{job_id="stalled"}', values: 0x29 1x10}
      - {series: 'bros_job_step{job_id="slow"}', values: 7x40}
      - {series: 'bros_job_stalled{job_id="slow"}', values: 0x40}
      - {series: 'bros_job_stalled{job_id="recovered"}', values: 0x17 1x2 0x19}
      - {series: 'bros_jobs_ended_total{error_kind="worker_lost"}', values: 0x35 1x4}
      - {series: 'bros_jobs_ended_total{error_kind="divergence"}', values: 0x35 1x4}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: []}
      - expr: count by (alertname, job_id, error_kind) (ALERTS{alertstate="firing"})
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="BrosJobStalled", job_id="stalled"}', value: 1}
          - {labels: '{alertname="BrosJobsFailing", error_kind="worker_lost"}', value: 1}
  - name: a worker that is cut off for a moment, and then for good
    interval: 1m
    input_series:
      - {series: bros_workers_cut_off, values: 0 1 0 0 1x5}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 5m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{alertname="BrosWorkerCutOff"}', value: 1}]
  - name: everything is down
    interval: 1m
    input_series:
      - {series: 'up{job="bros"}', values: 0x10}
      - {series: bros_database_up, values: 0x10}
      - {series: bros_broker_up, values: 0x10}
      - {series: bros_workers, values: 0x10}
      - {series: 'bros_jobs{state="queued"}', values: 1x10}
      - {series: bros_oldest_queued_job_age_seconds, values: 30000x10}
      - {series: 'bros_http_request_duration_seconds_count{status="503"}', values: 0+5x10}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 9m, exp_samples: [{value: 5}]}
