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
from bros_core._models.pretrained.chat_formatter import leading_token, tokenized
from bros_core._models.pretrained.definition import FULL_STEP_WIDTH
from bros_core._models.pretrained.logits import Adjustment, find_adjustment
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
        self.require_weights(self.fresh)
        self.tokenizer = self.load_tokenizer(config)
        self._additive, self._bos = (
            False,
            leading_token(self.tokenizer) if self.version > 1 else None,
        )
        self.find_head()
        if self._two_sided and not SHAPES_ONLY.get():
            self._try_additive_mask()
        return self.module  # type: ignore[no-any-return]

    def find_head(self) -> None:
        head, batch = self.module.get_output_embeddings(), self._batch([Tokens([1, 2], [2, 3])])
        self._head: list[Any] = [head]
        self._vocabulary, self._width = head.weight.shape
        if SHAPES_ONLY.get():
            config = self.module.config.get_text_config()
            self._adjust = Adjustment(cap=getattr(config, "final_logit_softcapping", None))
        elif adjustment := find_adjustment(self.module, head, partial(self._run, batch)):
            self._adjust = adjustment
        else:
            self._head, self._adjust, self._width = [], Adjustment(), self._vocabulary
            self.warnings.append(
                f"'{self.spec.source}' changes its logits in a way of its own, so all of a "
                "micro-batch's are held at once. That can take far more memory than the estimate."
            )

    def rewind(self, share: float) -> None:
        raise TypeError("Its start is not known")

    @torch.no_grad()
    def _try_additive_mask(self) -> None:
        """transformers reads a plain mask back from the device, and each segment would wait."""
        batch = self._batch([Tokens([1, 2, 3], [2]), Tokens([2], [3])])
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
        return tokenized(sample, self.tokenizer, self.longest, self._two_sided, self.version)

    def window(self, ids: list[int]) -> Tokens:
        middle = len(ids) // 2
        if self._two_sided:
            return Tokens(ids[:middle], ids[middle:])
        return (
            Tokens(ids[:-1], ids[1:])
            if self._bos is None
            else Tokens([self._bos, *ids[1:-1]], ids[1:])
        )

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
            shifted = self._shifted(batch.targets)
            mask = batch.mask.long()
            if self._additive:
                mask = (1 - mask[:, None, None]).to(self.module.dtype) * _MASKED
            more = {"attention_mask": mask, "decoder_input_ids": shifted}
        logits: Tensor = self.module(input_ids=batch.inputs, use_cache=False, **more).logits
        return logits

    def _shifted(self, targets: Tensor) -> Tensor:
        """The decoder's inputs. M2M and NLLB have no method for them."""
        if shift := getattr(self.module, "prepare_decoder_input_ids_from_labels", None):
            return shift(targets)  # type: ignore[no-any-return]
        config = self.module.config
        if config.decoder_start_token_id is None:
            raise ValueError(f"{type(self.module).__name__} has no decoder_start_token_id")
        known = targets[:, :-1].masked_fill(targets[:, :-1] == IGNORED, config.pad_token_id or 0)
        return functional.pad(known, (1, 0), value=config.decoder_start_token_id)

    def _logits(self, hidden: Tensor) -> Tensor:
        return self._adjust.of(self._head[0], hidden) if self._head else hidden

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
