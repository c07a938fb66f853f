"""Causal and sequence-to-sequence language models.

Over a large vocabulary the logits outweigh all other activations. So the segments end before the
output layer, and further segments apply it to a few of the answers' tokens at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
import transformers
from torch import Tensor, nn
from torch.nn import functional

from bros_core._data import Sample
from bros_core._engine import Loss, MicroBatch, Segment, even_micro_batch
from bros_core._models.pretrained.base import Pretrained
from bros_core._models.pretrained.chat_formatter import tokenized
from bros_core._models.pretrained.definition import FULL_STEP_WIDTH
from bros_core._spec import Job, device_share, kept_segments
from bros_core._training import IGNORED, SHAPES_ONLY, Tokens

_LOGITS_AT_ONCE = 2**23
_MASKED = -1e30


@dataclass(frozen=True)
class _Batch:
    inputs: Tensor
    mask: Tensor
    targets: Tensor

    @property
    def shape(self) -> torch.Size:
        return self.inputs.shape

    def __getitem__(self, rows: slice) -> "_Batch":
        return _Batch(self.inputs[rows], self.mask[rows], self.targets[rows])


class _ReachedError(Exception):
    """Ends the model's run at its output layer, with that layer's inputs."""


class Language(Pretrained):
    tokenizer: Any
    can_rewind = False

    def load(self, outputs: int) -> nn.Module:
        config = self.config()
        self._two_sided = bool(getattr(config, "is_encoder_decoder", False))
        masked = type(config) in transformers.MODEL_FOR_MASKED_LM_MAPPING
        if masked and not (self._two_sided or getattr(config, "is_decoder", False)):
            raise ValueError("it is an encoder, and this task needs a model that writes text")
        kind = "AutoModelForSeq2SeqLM" if self._two_sided else "AutoModelForCausalLM"
        self.module = self.load_weights(getattr(transformers, kind), config).eval()
        self.tokenizer = self.load_tokenizer(config)
        self._additive = False
        self.find_head()
        if self._two_sided and not SHAPES_ONLY.get():
            self._try_additive_mask()
        return self.module  # type: ignore[no-any-return]

    def find_head(self) -> None:
        self._cap = getattr(self.module.config, "final_logit_softcapping", None)
        self._head: list[Any] = [self.module.get_output_embeddings()]
        self._vocabulary, self._width = self._head[0].weight.shape
        self._check_head()

    def rewind(self, share: float) -> None:
        raise TypeError("Its start is not known")

    def _check_head(self) -> None:
        """A model that does more after its output layer than we do keeps its own logits."""
        batch = self._batch([Tokens([1, 2], [2, 3], False)])
        with torch.no_grad():
            own, ours = self._run(batch)[0], self._logits(self.body(batch).view(2, -1))
        if not SHAPES_ONLY.get() and not torch.allclose(own, ours, rtol=1e-3, atol=1e-3):
            self._head, self._cap, self._width = [], None, self._vocabulary

    @torch.no_grad()
    def _try_additive_mask(self) -> None:
        """transformers reads a plain mask back from the device, and each segment would wait."""
        batch = self._batch([Tokens([1, 2, 3], [2], False), Tokens([2], [3], False)])
        expected, self._additive = self._run(batch), True
        try:
            self._additive = torch.allclose(self._run(batch), expected, rtol=1e-4, atol=1e-4)
        except Exception:
            # Some models shape their own masks, and take only the plain kind.
            self._additive = False

    def width_scale(self, parameter: Tensor) -> float:
        width = self.module.get_input_embeddings().embedding_dim
        return 1 if self.spec.lora else min(1, FULL_STEP_WIDTH / width)

    def tokens(self, sample: Sample) -> Tokens:
        return tokenized(sample, self.tokenizer, self.longest, self._two_sided)

    def window(self, ids: list[int]) -> Tokens:
        middle = len(ids) // 2
        sides = (ids[:middle], ids[middle:]) if self._two_sided else (ids[:-1], ids[1:])
        return Tokens(*sides, cut=False)

    def body(self, inputs: _Batch) -> Tensor:
        """The states from which the answers' tokens are predicted, end to end."""

        def stop(_: nn.Module, arguments: tuple[Tensor]) -> None:
            raise _ReachedError(arguments[0])

        hooks = [head.register_forward_pre_hook(stop) for head in self._head]
        try:
            hidden = self._run(inputs)
        except _ReachedError as reached:
            hidden = reached.args[0]
        finally:
            for hook in hooks:
                hook.remove()
        return hidden[inputs.targets != IGNORED].float().flatten()

    def loss(self, rows: Sequence[Tokens], weights: Callable[[], Tensor], spec: Job) -> Loss:
        micro_batches = []
        for chosen, batch in self._parts(rows, spec):
            self.prepare(batch)
            *early, last = self._readers(batch)
            finish = partial(_weighted, last, weights, chosen)
            segments = [*self.segments(), *map(Segment, early), Segment(finish)]
            # Kept together, the pieces would be all the logits again.
            micro_batches.append(
                MicroBatch(batch, segments, 1 if early else kept_segments(spec, len(segments)))
            )
        return micro_batches

    @torch.no_grad()
    def token_losses(self, rows: Sequence[Tokens], spec: Job) -> list[Tensor]:
        found: dict[int, Tensor] = {}
        for chosen, batch in self._parts(rows, spec):
            wanted, size = batch.targets != IGNORED, self._piece()
            hidden, targets = self.body(batch).view(-1, self._width), batch.targets[wanted]
            losses = torch.cat(list(map(self._losses, hidden.split(size), targets.split(size))))
            found.update(zip(chosen, losses.split(wanted.sum(1).tolist()), strict=True))
        return [found[row] for row in range(len(rows))]

    def _parts(self, rows: Sequence[Tokens], spec: Job) -> Iterator[tuple[list[int], _Batch]]:
        """Micro-batches of rows of like length, each with its rows' places."""
        order = sorted(range(len(rows)), key=lambda row: -len(rows[row].inputs))
        batch = min(len(rows), spec.batch_size)
        tokens = sum(len(row.inputs) for row in rows) // len(rows)
        width = self.module.get_input_embeddings().embedding_dim
        size = even_micro_batch(batch, tokens * width) if spec.recompute else batch
        size = min(spec.micro_batch_size or size, device_share(spec, batch))
        for start in range(0, len(rows), size):
            chosen = order[start : start + size]
            yield chosen, self._batch([rows[row] for row in chosen])

    def _batch(self, rows: Sequence[Tokens]) -> _Batch:
        def padded(lists: list[list[int]], filler: int) -> Tensor:
            longest = max(map(len, lists))
            full = [each + [filler] * (longest - len(each)) for each in lists]
            return torch.tensor(full, device=self.module.device)

        inputs = padded([row.inputs for row in rows], -1)
        return _Batch(inputs.clamp(min=0), inputs >= 0, padded([r.targets for r in rows], IGNORED))

    def _run(self, batch: _Batch) -> Tensor:
        # No causal model's token sees the padding after it, so it needs no mask.
        more = {}
        if self._two_sided:
            shifted = self.module.prepare_decoder_input_ids_from_labels(batch.targets)
            mask = batch.mask.long()
            if self._additive:
                mask = (1 - mask[:, None, None]).to(self.module.dtype) * _MASKED
            more = {"attention_mask": mask, "decoder_input_ids": shifted}
        logits: Tensor = self.module(input_ids=batch.inputs, use_cache=False, **more).logits
        return logits

    def _logits(self, hidden: Tensor) -> Tensor:
        logits: Tensor = self._head[0](hidden) if self._head else hidden
        return (logits / self._cap).tanh() * self._cap if self._cap else logits

    def _losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        return functional.cross_entropy(self._logits(hidden).float(), targets, reduction="none")

    def _piece(self) -> int:
        return max(16, _LOGITS_AT_ONCE // self._vocabulary)

    def _readers(self, batch: _Batch) -> list[Callable[[Tensor], Tensor]]:
        """Each uses up the states at the front, and adds to the rows' mean losses at the back."""
        wanted = batch.targets != IGNORED
        owners, counts = wanted.nonzero()[:, 0], wanted.sum(1)
        pieces = zip(
            *(x.split(self._piece()) for x in (batch.targets[wanted], owners)), strict=True
        )

        def read(first: bool, targets: Tensor, rows: Tensor, state: Tensor) -> Tensor:
            used = len(targets) * self._width
            losses = self._losses(state[:used].view(-1, self._width), targets) / counts[rows]
            sums = losses.new_zeros(len(counts)).index_add(0, rows, losses)
            end = len(state) - (0 if first else len(counts))
            return torch.cat([state[used:end], sums if first else sums + state[end:]])

        return [partial(read, number == 0, *piece) for number, piece in enumerate(pieces)]


def _weighted(
    read: Callable[[Tensor], Tensor], weights: Callable[[], Tensor], rows: list[int], state: Tensor
) -> Tensor:
    return (weights()[rows] * read(state)).sum()
