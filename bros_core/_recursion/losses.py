"""The losses of one step, as one rank takes them."""

from typing import NamedTuple

from bros_core._engine import Loss
from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.problem import Problem
from bros_core._spec import SOLVERS, Options


class Losses(NamedTuple):
    lower: Loss
    upper: Loss
    check_loss: Loss


def draw_losses(problem: Problem, options: Options, group: ProcessGroup, step: int) -> Losses:
    lower = problem.lower_loss()
    validates = SOLVERS[options.solver].bilevel and step % options.lower_steps == 0
    upper = problem.upper_loss() if validates else []
    losses = Losses(group.shard(lower), group.shard(upper), lower[:1])
    return losses if options.recompute else unsegmented(losses)


def unsegmented(losses: Losses) -> Losses:
    """Without activation checkpointing."""
    return Losses(*([each.merged(len(each.segments)) for each in loss] for loss in losses))
