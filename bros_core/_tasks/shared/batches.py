"""Turns a batch into the micro-batches that the engine differentiates."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from bros_core._engine import Loss, MicroBatch, SegmentedModel
from bros_core._spec import Job, device_share, kept_segments
from bros_core._tasks.shared.sampling import micro_batches

Share = Callable[[Tensor, slice], Tensor]
"""From the logits of some of a batch's examples, their part of its loss."""


def batch_loss(model: SegmentedModel, inputs: Tensor, share: Share, spec: Job) -> Loss:
    model.prepare(inputs := model.encode(inputs))
    *body, head = model.segments()
    size = model.micro_batch_size(len(inputs)) if spec.recompute else len(inputs)
    size = min(spec.micro_batch_size or size, device_share(spec, len(inputs)))
    kept = kept_segments(spec, len(body) + 1)

    def finish(part: slice, hidden: Tensor) -> Tensor:
        return share(head.run(hidden), part)

    return [
        MicroBatch(inputs[part], [*body, head._replace(run=partial(finish, part))], kept)
        for part in micro_batches(len(inputs), size)
    ]
