"""The single loop that every solver shares: its state, step sizes and optimizers."""

from bros_core._recursion.estimate import Direction, Estimate, Iterate, full_space, lifted, plain
from bros_core._recursion.estimate import copies_together, gradient_room, ordinary, zero_sketches
from bros_core._recursion.findings import has_fast_bf16
from bros_core._recursion.loop import Recursion
from bros_core._recursion.own import own_problem
from bros_core._recursion.problem import Problem
from bros_core._recursion.snapshot import capture, restore
from bros_core._recursion.streams import Stream, stream_rng, stream_seed
from bros_core._recursion.team import ALONE, Team
