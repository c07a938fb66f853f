"""The ways to run: a job's spec, on one device or several, or a user's own losses."""

from bros_core._running.trained_model import Hypergradient, hypergradient
from bros_core._running.job import execute, run
from bros_core._running.user_losses import solve
from bros_core._running.inspection import inspect_rows
