"""Sweeps: jobs that differ in a few fields, ranked by validation loss."""

from service._sweeps.scheduler import SweepScheduler
from service._sweeps.spec import SweepSpec
