"""What a user should know of how a run went: how much was saved, and what may be wrong."""

from collections.abc import Iterator, Sequence

import torch

from bros_core._engine import TOLERABLE, Block, FiniteDifferences, MicroBatch, Trace, has_fast_bf16
from bros_core._recursion.problem import Problem
from bros_core._spec import SOLVERS, Options

# Below this many weights, projection would save nothing worth a warning.
_LARGE = 10**6
_WORTH_SAYING = 0.1
# bf16 has eight binary digits.
_MOST_SUMMED = 64
_FEW_STEPS = 5


def _share(blocks: Sequence[Block], chosen: Sequence[object]) -> float:
    sizes = [block.parameter.numel() for block in blocks]
    return sum(size for size, taken in zip(sizes, chosen, strict=True) if taken) / sum(sizes)


def saving_metrics(blocks: Sequence[Block], ranks: Sequence[int | None]) -> dict[str, float]:
    recomputed = _share(blocks, [block.recomputed for block in blocks])
    return {"projected_share": _share(blocks, ranks), "recomputed_share": recomputed}


def first_warnings(
    problem: Problem, options: Options, found: Trace, micro_batches: Sequence[MicroBatch]
) -> list[str]:
    solver = SOLVERS[options.solver]
    warnings = list(
        _model_warnings(found, micro_batches, solver.projects and options.rank_ratio < 1)
    )
    if found.unreached and solver.bilevel and solver.differentiates_upper:
        warnings.append(
            f"In the first step, no loss had a gradient for {found.unreached} of the "
            f"{len(problem.upper)} tensors of hyperparameters. They stay put until one has."
        )
    full_steps = -(-options.steps // options.lower_steps)
    if solver.bilevel and options.lower_steps > 1 and full_steps < _FEW_STEPS:
        warnings.append(
            f"Z and x move in only {full_steps} of the {options.steps} steps, so little can be "
            "learned of x. Raise steps, or lower lower_steps."
        )
    device = found.blocks[0].parameter.device
    return [*warnings, *precision_warnings(options.precision == "bf16", device)]


def storage_warnings(problem: Problem, options: Options, micro_batches: int) -> Iterator[str]:
    if options.storage != "bf16":
        return
    weights = [parameter.detach() for parameter in problem.model.parameters()]
    total = sum(weight.numel() for weight in weights)
    wide = sum(weight.numel() for weight in weights if weight.element_size() > 2)
    if total > _LARGE and wide > _WORTH_SAYING * total:
        yield (
            f"{wide / total:.0%} of the weights are not stored in bf16, because they are "
            "hyperparameters or not in plain layers, so the job saves less memory than it could."
        )
    spec = options.optimizer
    if spec.state == "full" and {spec.lower, spec.auxiliary} & {"momentum", "adamw"}:
        yield (
            "The optimizer keeps moments of the model's size in float32, which takes back what "
            "bf16 storage saves. Use rmsprop, or set optimizer.state to subspace."
        )
    if micro_batches > _MOST_SUMMED:
        yield (
            f"Gradients are summed in bf16 over {micro_batches} micro-batches. Past {_MOST_SUMMED} "
            "the last ones count for too little. Lower batch_size, or raise micro_batch_size."
        )


def _model_warnings(
    found: Trace, micro_batches: Sequence[MicroBatch], projects: bool
) -> Iterator[str]:
    blocks = found.blocks
    whole = [block.parameter.ndim > 1 and not block.projectable for block in blocks]
    large = sum(block.parameter.numel() for block in blocks) > _LARGE
    if projects and large and (share := _share(blocks, whole)) > _WORTH_SAYING:
        name = next(block.name for block, is_whole in zip(blocks, whole, strict=True) if is_whole)
        yield (
            f"{share:.0%} of the weights cannot be projected, such as '{name}', so the job saves "
            "less memory than it could. Only plain linear, convolution and embedding layers can."
        )
    for reason in dict.fromkeys(
        segment.whole_because for c in micro_batches for segment in c.segments
    ):
        if reason:
            yield f"{reason}. The result is right, but most of the memory saving is lost."
    if any(block.parameter.dtype == torch.float16 for block in blocks):
        yield (
            "Trainable weights are in float16, which rounds small steps away. Keep them in "
            "float32, and set precision to bf16 for speed, or storage to bf16 for memory."
        )


def precision_warnings(bf16: bool, device: torch.device) -> Iterator[str]:
    if bf16 and device.type == "cpu" and not has_fast_bf16():
        yield "This CPU emulates bf16, which can be 70 times slower. Set precision to full."


def difference_metrics(differences: FiniteDifferences | None) -> dict[str, float]:
    if differences is None or differences.error is None:
        return {}
    return {"difference_step": differences.step, "difference_error": differences.error}


def difference_warnings(differences: FiniteDifferences | None) -> Iterator[str]:
    if differences and (error := differences.error or 0) > TOLERABLE:
        yield f"Finite differences were {error:.0%} off on this model at their best step. " + (
            "Exact Hessian-vector products were used from then on, which is right but slower."
            if differences.abandoned
            else "It has no exact products to use instead, so the hypergradient may be wrong."
        )
