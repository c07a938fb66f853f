"""What follows about a job's memory from its spec alone, with no dry run and no torch."""

from bros_core._memory.advice import memory_advice
from bros_core._memory.bound import least_memory, memory_bound
