"""The values that one step holds at its fullest, by what they are for."""

from collections.abc import Sequence
from typing import NamedTuple

from bros_core._estimate.footprints import Footprint, StageSize, Weight
from bros_core._spec.job import JobSpec
from bros_core._spec.sizing import block_rank, device_share, kept_stages, transformer_micro_batch

_MOMENTS = {"sgd": 0, "rmsprop": 0, "momentum": 1, "adamw": 2}
# Norms, residuals and losses stay in float32.
_BF16_SHARE = 0.65


class Values(NamedTuple):
    state: float
    """Y, Z, x and the optimizers' moments."""
    directions: float
    activations: float


class Step:
    """Counts for `spec`'s solver on a model whose first `fixed` stages are x."""

    def __init__(self, spec: JobSpec, model: Footprint, batch: int, fixed: int = 0) -> None:
        self._spec, self._model, self._fixed = spec, model, fixed
        self._weights = [weight for stage in model.stages[fixed:] for weight in stage.weights]
        self.lower = sum(weight.size for weight in self._weights)
        self.upper = sum(weight.size for stage in model.stages[:fixed] for weight in stage.weights)
        self._sketch = sum(weight.size * self._share(weight) for weight in self._weights)
        self._largest = max(weight.size for weight in self._weights)
        self._bilevel = spec.solver not in ("none", "doremi")
        self.micro_batch = min(batch, spec.micro_batch_size or batch)
        if model.width and spec.recompute and not spec.micro_batch_size:
            self.micro_batch = transformer_micro_batch(batch, model.tokens * model.width)
        self.micro_batch = min(self.micro_batch, device_share(spec, batch))

    def peak(self) -> Values:
        spec, state = self._spec, self._state()
        examples = self.micro_batch * (_BF16_SHARE if spec.precision == "bf16" else 1)
        directions = (1 + self._bilevel) * self._sketch + 3 * self._bilevel * self.upper
        exact = spec.hvp == "exact" and spec.solver in ("bros", "one_sided", "ma_soba")
        # The sketch of Z is a tensor of its own, and a full-size shift needs a moved weight.
        shift = (
            self._sketch if spec.solver == "bros" else self._bilevel * (not exact) * self._largest
        )
        first = examples * self._first_order(self._model.stages)
        # FdeHBO's passes add to its momenta, which it copies for the update.
        summed = 0 if spec.solver == "fdehbo" else directions
        phases = [
            Values(state, summed + shift, examples * self._second_order() if exact else first),
            Values(state, summed, first),
            Values(state, directions + self._update(), 0),
        ]
        return max(phases, key=sum)

    def _share(self, weight: Weight) -> float:
        """Of the weight's size, and of its features', that projection leaves."""
        projects = weight.inputs and self._spec.solver in ("bros", "one_sided")
        rank = block_rank(self._spec, weight.inputs, self._model.width) if projects else None
        return rank / weight.inputs if rank else 1

    def _state(self) -> float:
        spec, optimizer = self._spec, self._spec.optimizer
        moments = [_MOMENTS[optimizer.lower], self._bilevel * _MOMENTS[optimizer.auxiliary]]
        total: float = (1 + self._bilevel) * self.lower + self.upper
        total += self._bilevel * (1 + (spec.upper_step == "adam")) * self.upper
        if optimizer.state == "full":
            total += sum(moments) * self.lower
        else:
            total += sum(map(bool, moments)) * self._sketch
        if spec.solver == "fdehbo":
            total += 2 * (2 * self.lower + self.upper)
        if spec.projector == "haar":
            total += sum(w.inputs**2 * s for w in self._weights if (s := self._share(w)) < 1)
        return total

    def _update(self) -> float:
        spec = self._spec
        methods = [spec.optimizer.lower, spec.optimizer.auxiliary][: 1 + self._bilevel]
        lifted = spec.optimizer.state == "full" and any(_MOMENTS[method] for method in methods)
        if lifted:
            return 2 * self._largest
        return 0 if set(methods) == {"sgd"} else self._largest * self._sketch / self.lower

    def _first_order(self, stages: Sequence[StageSize]) -> float:
        def saved(stage: StageSize) -> float:
            return stage.saved + sum(w.features * self._share(w) for w in stage.weights)

        spec = self._spec
        count = kept_stages(spec, len(stages)) if spec.recompute else len(stages)
        before, kept = stages[:-count], stages[-count:]
        if self._fixed and spec.recompute and spec.solver in ("none", "zofo"):
            # Nothing is differentiated for x, so its stages keep no graph.
            outside, inside = stages[: self._fixed], stages[self._fixed :]
            passing = max(stage.output + stage.working for stage in outside)
            return max(passing, sum(map(saved, inside)) + max(stage.working for stage in inside))
        held = peak = float(sum(stage.output for stage in before))
        for stage in kept:
            held += saved(stage)
            peak = max(peak, held + stage.working)
        held = 0
        for stage in before:
            peak = max(peak, held + saved(stage) + stage.working)
            held += stage.output
        return peak

    def _second_order(self) -> float:
        spec, stages = self._spec, self._model.stages
        two = spec.solver == "bros" and self._sketch < self.lower
        first, rest = stages[: self._fixed], stages[self._fixed :]
        if not spec.recompute:
            graph = sum(s.saved for s in first) + sum(s.graph[two] for s in rest)
            return graph + max(s.peak[two] - s.graph[two] for s in rest)
        count = max(1, kept_stages(spec, len(stages)) - len(rest))
        held = peak = sum(s.output for s in first[:-count]) + sum(s.saved for s in first[-count:])
        for stage in rest:
            peak = max(peak, held + stage.peak[two])
            held += (2 + two) * stage.output
        return peak
