"""The database, which is the only truth about datasets and jobs. SQLite or PostgreSQL.

Held by constraints (`schema`):

- A job has a lease if and only if it is running, a result if and only if it succeeded, an error
  if and only if it failed, and a finishing time if and only if it ended.
- An idempotency key belongs to one job, a step of a job has one evaluation, and a dataset that
  a job uses exists.

Held by conditional updates (`jobs`, `attempts`):

- Only a claim makes a job run. It raises `attempt`, and clears the evaluations and the table
  of earlier attempts in the same transaction.
- A worker's transaction starts by updating the job where it is running under that worker's
  attempt. If no row matches, nothing is written.
- A job that has ended never changes, and only a succeeded one keeps its hyperparameter table.
- Times come from the database's clock, so the machines' clocks need not agree.
"""
