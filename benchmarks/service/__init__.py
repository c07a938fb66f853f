"""The service under load and under faults, on real PostgreSQL, Redis and Celery."""
