"""What a user should know of how a run went: how much was saved, and what may be wrong."""

from collections.abc import Iterator, Sequence

import torch

from bros_core._engine import (
    TOLERABLE,
    Block,
    FiniteDifferences,
    MicroBatch,
    SecondDerivativeCheck,
    Trace,
    has_fast_bf16,
    has_post_accumulate_hooks,
)
from bros_core._recursion.problem import Problem
from bros_core._spec import SOLVERS, Options

# Below this many weights, projection would save nothing worth a warning.
_LARGE = 10**6
_WORTH_SAYING = 0.1
# bf16 has eight binary digits.
_MOST_SUMMED = 64
_FEW_STEPS, _FEW_JUMPS = 5, 2

UNCORRECTED_BUFFER = (
    "A buffer changed for the first time in the middle of the run, and may have moved several "
    "times in that one step, so the result may be slightly off."
)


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
    if hooked := [block.name for block in blocks if has_post_accumulate_hooks(block.parameter)]:
        yield (
            f"'{hooked[0]}' has a post-accumulate hook, which is never called, since no .grad is "
            "formed. To change a gradient, use register_hook."
        )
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
    found = {"difference_step": differences.step, "difference_error": differences.error}
    exact = differences.abandoned_uses + differences.jumps * differences.has_exact
    return found | ({"exact_share": exact / differences.uses} if exact else {})


def difference_warnings(differences: FiniteDifferences | None) -> Iterator[str]:
    if not differences:
        return
    error, jumps, uses = differences.error or 0, differences.jumps, differences.uses
    off = f"Finite differences were {error:.0%} off on this model at their best step."
    no_exact = "It has no exact products to use instead, so the hypergradient may be wrong."
    if exact := differences.abandoned_uses:
        yield (
            f"{off if error > TOLERABLE else 'Finite differences were off in part of the run.'} "
            f"Exact Hessian-vector products were used in {exact:,} of {uses:,} steps, which is "
            "right but slower."
        )
    elif error > TOLERABLE and not differences.abandoned:
        yield f"{off} {no_exact}"
    if jumps > (max(_FEW_JUMPS, _WORTH_SAYING * uses) if differences.has_exact else 0):
        slower = "Those steps were taken again with exact products. hvp: exact may be faster."
        yield (
            f"Finite differences seemed to cross a jump, such as a router's change of expert, in "
            f"{jumps:,} of {uses:,} steps. {slower if differences.has_exact else no_exact}"
        )


def mismatch_warning(*, corrected: bool) -> str:
    return (
        "A layer gave another output when it was recomputed. It may keep state outside its "
        "buffers, or draw from another generator than torch's global one. "
    ) + (
        "Training went on with exact products and no activation checkpointing, which is right, "
        "but most of the memory saving is lost."
        if corrected
        else "The result may be wrong, as each batch has to go through the model more than once."
    )


def custom_function_warnings(names: Sequence[str], check: SecondDerivativeCheck) -> Iterator[str]:
    which = f"the custom autograd function {' or '.join(names)}"
    if check.prefers_differences:
        yield (
            f"Double backward through {which} does not match the differences of its gradients, "
            "so finite differences were used throughout. They are wrong if the loss also uses "
            "the trainable weights without a gradient, as with detach or no_grad."
        )
    elif check.error > TOLERABLE:
        yield (
            f"Double backward through {which} could not be confirmed by finite differences. "
            "Unless its backward can be differentiated, the hypergradient is wrong."
        )
