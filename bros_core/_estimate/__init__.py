"""Predicts a job's peak memory and time. Only the process that makes the dry run imports torch."""

from bros_core._estimate.proxy import paper_proxy
from bros_core._estimate.report import MemoryEstimate, estimate_from_summary, estimate_memory
