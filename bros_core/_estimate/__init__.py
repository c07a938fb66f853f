"""Predicts a job's peak memory. Only the process that rehearses its steps imports torch."""

from bros_core._estimate.proxy import paper_proxy
from bros_core._estimate.report import MemoryEstimate, estimate_from_summary, estimate_memory
