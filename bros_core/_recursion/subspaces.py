"""Each block's rank, and its projector at each step."""

import logging
from collections.abc import Sequence

import torch

from bros_core import _engine as engine
from bros_core._recursion.deferred_gradient import is_large
from bros_core._recursion.lower_step import steps_in_backward
from bros_core._recursion.streams import stream_seed
from bros_core._spec import SOLVERS, Options

logger = logging.getLogger(__name__)

_UNPROJECTABLE = "it is not only the weight of plain linear, convolution or embedding layers"


class Subspaces:
    def __init__(self, blocks: Sequence[engine.Block], options: Options, width: int | None) -> None:
        self._blocks, self._options, self._width = blocks, options, width
        self.ranks = [self._rank(block) for block in blocks]
        """None for a block that trains in full space."""
        large = is_large(blocks, self.ranks, options)
        # bf16 storage has halved the sketches already.
        self.defer_gradient = large and options.storage != "bf16"
        self.lean = large and steps_in_backward(options)
        """Blocks of one width then shuffle one Haar projector, and Z's sketch may be in bf16."""
        self.projectors: list[engine.Projector] = []
        self.lasting = options.optimizer.state == "subspace" and any(self.ranks)
        """Whether an optimizer keeps moments in them."""
        self._period = options.optimizer.refresh_every if self.lasting else 1
        self._drawn: int | None = None

    def advance(self, step: int) -> bool:
        """Bring the projectors to this step. Says whether they are new in it."""
        if (first := step - step % self._period) != self._drawn:
            self._drawn = first
            self._sample(stream_seed(self._options.seed, "projectors", first))
        return step == first

    def _rank(self, block: engine.Block) -> int | None:
        options = self._options
        if not SOLVERS[options.solver].projects or block.parameter.ndim < 2:
            return None
        if not block.projectable:
            logger.info("'%s' trains in full space: %s", block.name, _UNPROJECTABLE)
            return None
        inputs = block.parameter.shape[1]
        rank = max(options.min_rank, round(options.rank_ratio * (self._width or inputs)))
        return rank if rank < inputs and options.rank_ratio < 1 else None

    def _sample(self, seed: int) -> None:
        sample = engine.SAMPLERS[self._options.projector]
        generator = torch.Generator().manual_seed(seed)
        self.projectors.clear()
        shared: dict[object, engine.Dense] = {}
        for block, rank in zip(self._blocks, self.ranks, strict=True):
            y = block.parameter.detach()
            # Every use sees the same rounded P, and E[PPᵀ] moves by less than float32's last digit.
            dtype = torch.float16 if self.defer_gradient and y.dtype == torch.float32 else y.dtype
            if not rank:
                self.projectors.append(engine.IDENTITY)
                continue
            key = y.shape[1], rank, dtype
            drawn = shared.get(key) or sample(y.shape[1], rank, generator, dtype, y.device)
            if self.lean and isinstance(drawn, engine.Dense):
                drawn = engine.Shuffled(shared.setdefault(key, drawn), generator)
            self.projectors.append(drawn)
