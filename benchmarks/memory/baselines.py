"""Steps on the same model and losses that do not go through our engine."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._engine.micro_batches import Loss
from bros_core._recursion.problem import Problem

Step = Callable[[], object]


def _value(loss: Loss) -> Tensor:
    (micro_batch,) = loss
    return micro_batch.run(micro_batch.start)


def plain_ma_soba(problem: Problem) -> Step:
    """A check on `recompute: false`: PyTorch's own double backward, with SGD."""
    ys, (x,) = list(problem.model.parameters()), problem.upper
    zs = [torch.zeros_like(y) for y in ys]

    def step() -> None:
        with sdpa_kernel(SDPBackend.MATH):
            grads = torch.autograd.grad(_value(problem.lower_loss()), ys, create_graph=True)
        *hvps, mixed = torch.autograd.grad(grads, [*ys, x], zs)
        grads = tuple(grad.detach() for grad in grads)
        targets = torch.autograd.grad(_value(problem.upper_loss()), ys)
        with torch.no_grad():
            x.add_(mixed, alpha=0.01)
            for y, z, grad, hvp, target in zip(ys, zs, grads, hvps, targets, strict=True):
                y.sub_(grad, alpha=0.01)
                z.sub_(hvp.sub_(target), alpha=0.01)

    return step


def adamw_step(problem: Problem) -> Step:
    """Ordinary training, with no bilevel step."""
    optimizer = torch.optim.AdamW(problem.model.parameters())

    def step() -> None:
        _value(problem.lower_loss()).backward()
        optimizer.step()
        optimizer.zero_grad()

    return step


def betty_step(method: str, problem: Problem) -> Step:
    """One lower and one upper update, with Betty's defaults: one term for `neumann`."""
    from betty.configs import Config
    from betty.engine import Engine
    from betty.problems import ImplicitProblem

    def level(name: str, module: nn.Module, draw: Callable[[], Loss], twice: bool) -> object:
        class Level(ImplicitProblem):  # type: ignore[misc]
            def get_batch(self) -> Loss:
                return draw()

            def training_step(self, batch: Loss) -> Tensor:
                with sdpa_kernel(SDPBackend.MATH) if twice else nullcontext():
                    return _value(batch)

        optimizer = torch.optim.SGD(module.parameters(), lr=0.01)
        return Level(name, Config(type=method), module, optimizer, train_data_loader=[()])

    holder = nn.Module()
    holder.parameters = lambda recurse=True: iter(problem.upper)  # type: ignore[method-assign]
    upper = level("upper", holder, problem.upper_loss, twice=False)
    lower = level("lower", problem.model, problem.lower_loss, twice=method == "neumann")
    engine = Engine([upper, lower], dependencies={"u2l": {upper: [lower]}, "l2u": {lower: [upper]}})
    engine.train()
    step: Step = engine.train_step
    return step


STEPS: dict[str, Callable[[Problem], Step]] = {
    "plain": plain_ma_soba,
    "adamw": adamw_step,
    "neumann": partial(betty_step, "neumann"),
    "darts": partial(betty_step, "darts"),
}
