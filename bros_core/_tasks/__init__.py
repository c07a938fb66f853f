"""The built-in tasks, a folder each. A definition needs no torch, and names the code that does."""

from bros_core._tasks.attribution.definition import ATTRIBUTION
from bros_core._tasks.cleaning.definition import CLEANING
from bros_core._tasks.mixture.definition import MIXTURE
from bros_core._tasks.representation.definition import REPRESENTATION
from bros_core._tasks.reweighting.definition import REWEIGHTING
from bros_core._tasks.selection.definition import LEAST_TARGETS, SELECTION

BUILTIN_TASKS = (CLEANING, REWEIGHTING, MIXTURE, REPRESENTATION, SELECTION, ATTRIBUTION)
"""Of those that suggest a job for a dataset, the last has its way."""
