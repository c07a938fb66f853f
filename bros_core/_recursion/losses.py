"""The losses of one step, as one rank takes them."""

from typing import NamedTuple

from bros_core._engine import Loss
from bros_core._recursion.problem import Problem
from bros_core._recursion.team import Team
from bros_core._spec import SOLVERS, Options


class Losses(NamedTuple):
    lower: Loss
    upper: Loss
    trial: Loss


def draw_losses(problem: Problem, options: Options, team: Team, step: int) -> Losses:
    lower = problem.lower_loss()
    validates = SOLVERS[options.solver].bilevel and step % options.lower_steps == 0
    upper = problem.upper_loss() if validates else []
    losses = [team.share(lower), team.share(upper), lower[:1]]
    if not options.recompute:
        losses = [[chain.merged(len(chain.stages)) for chain in loss] for loss in losses]
    return Losses(*losses)
