"""What a user should know of how a run went: how much was saved, and what may be wrong."""

from collections.abc import Iterator, Sequence

import torch

from bros_core._engine import TOLERABLE, Block, Chain, Differences, Survey

# Below this many weights, projection would save nothing worth a warning.
_LARGE = 10**6
_WORTH_SAYING = 0.1


def _share(blocks: Sequence[Block], chosen: Sequence[object]) -> float:
    sizes = [block.parameter.numel() for block in blocks]
    return sum(size for size, taken in zip(sizes, chosen, strict=True) if taken) / sum(sizes)


def saving_metrics(blocks: Sequence[Block], ranks: Sequence[int | None]) -> dict[str, float]:
    recomputed = _share(blocks, [block.recomputed for block in blocks])
    return {"projected_share": _share(blocks, ranks), "recomputed_share": recomputed}


def first_warnings(found: Survey, chains: Sequence[Chain], projects: bool) -> Iterator[str]:
    blocks = found.blocks
    whole = [block.parameter.ndim > 1 and not block.projectable for block in blocks]
    large = sum(block.parameter.numel() for block in blocks) > _LARGE
    if projects and large and (share := _share(blocks, whole)) > _WORTH_SAYING:
        name = next(block.name for block, is_whole in zip(blocks, whole, strict=True) if is_whole)
        yield (
            f"{share:.0%} of the weights cannot be projected, such as '{name}', so the job saves "
            "less memory than it could. Only plain linear, convolution and embedding layers can."
        )
    for reason in dict.fromkeys(stage.whole_because for c in chains for stage in c.stages):
        if reason:
            yield f"{reason}. The result is right, but most of the memory saving is lost."
    if half := {b.parameter.dtype for b in blocks} & {torch.float16, torch.bfloat16}:
        yield (
            f"Trainable weights are in {str(half.pop()).removeprefix('torch.')}, which rounds "
            "small steps away. Keep them in float32, and set precision to bf16 for speed."
        )


def has_fast_bf16() -> bool:
    """Whether this CPU has kernels for it."""
    return torch.backends.mkldnn.is_available() and bool(
        torch.ops.mkldnn._is_mkldnn_bf16_supported()
    )


def precision_warnings(bf16: bool, device: torch.device) -> Iterator[str]:
    if bf16 and device.type == "cpu" and not has_fast_bf16():
        yield "This CPU emulates bf16, which can be 70 times slower. Set precision to full."


def difference_metrics(differences: Differences | None) -> dict[str, float]:
    if differences is None or differences.error is None:
        return {}
    return {"difference_step": differences.step, "difference_error": differences.error}


def difference_warnings(differences: Differences | None) -> Iterator[str]:
    if differences and (error := differences.error or 0) > TOLERABLE:
        yield f"Finite differences were {error:.0%} off on this model at their best step. " + (
            "Exact products were used from then on, which is right but slower."
            if differences.abandoned
            else "It has no exact products to use instead, so the hypergradient may be wrong."
        )
