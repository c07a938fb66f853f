"""The single loop that every solver shares, and the solve for Z at a fixed model."""

from bros_core._recursion.estimate import Direction, Estimate, Iterate, full_space, lifted, plain
from bros_core._recursion.estimate import flat_copies, gradient_buffers, ordinary, zero_sketches
from bros_core._recursion.loop import Recursion
from bros_core._recursion.fixed_model import FixedModel, fixed_model_stages, fixed_model_steps
from bros_core._recursion.constraints import Bounds, Constraints
from bros_core._recursion.state import BilevelState
from bros_core._recursion.user_problem import UserLoss, hyperparameter_list, problem_from_losses
from bros_core._recursion.problem import Problem
from bros_core._recursion.snapshot import StateMismatchError, capture, restore
from bros_core._recursion.streams import GlobalStream, Stream, stream_rng, stream_seed
from bros_core._recursion.data_parallel import SINGLE_PROCESS, ProcessGroup
from bros_core._recursion.whitening.optimizer import curvature_measurements
