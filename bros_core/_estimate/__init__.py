"""Predicts a job's peak memory from its spec, by counting. Nothing here imports torch."""
