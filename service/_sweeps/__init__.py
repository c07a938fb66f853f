"""Sweeps: jobs that differ in a few fields, ranked by validation loss."""

from service._sweeps.conductor import Conductor
from service._sweeps.spec import SweepSpec
