"""The proxy, built in or pretrained, and how it reads a row."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import Sample, TextData, encoder_of, has_sample, read_sample, value_of
from bros_core._engine import Loss, SegmentedModel, evaluating
from bros_core._spec import MODELS, Job
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.text.retokenize import decoder_of
from bros_core._training import IGNORED, PretrainedLM, RowModel, Tokens, build_model, fitted

Ids = NDArray[np.int32]
_LEAST_FILLED = 0.6


class Example(NamedTuple):
    """`Tokens` in less memory."""

    inputs: Ids
    targets: Ids
    length: int
    """What it counts for in the budget."""
    learned: int
    changes: int = 0

    @classmethod
    def of(cls, tokens: Tokens) -> "Example":
        inputs, targets = np.array(tokens.inputs, np.int32), np.array(tokens.targets, np.int32)
        length = tokens.length or len(inputs)
        return cls(inputs, targets, length, int((targets != IGNORED).sum()), tokens.changes)

    @property
    def tokens(self) -> Tokens:
        return Tokens(self.inputs.tolist(), self.targets.tolist())


def content_of(line: str) -> Sample | list[int]:
    record = json.loads(line)
    if has_sample(record) or (ids := value_of(record, "input_ids")) is None:
        return read_sample(record)
    ids, mask = json.loads(ids) if isinstance(ids, str) else ids, value_of(record, "attention_mask")
    if isinstance(mask, list) and len(mask) == len(ids):
        return [token for token, real in zip(ids, mask, strict=True) if real]
    return list(ids)


def is_running_text(content: Sample | list[int]) -> bool:
    return isinstance(content, list) or len(content.pieces) == 1


class ProxyModel:
    """Running text is packed into windows. A row with a prompt is an example of its own."""

    def __init__(self, spec: Job, row_length: int, data: TextData, device: torch.device) -> None:
        self._spec, self._device, self._row_length = spec, device, row_length
        self._vocabulary = 0 if MODELS[spec.model.name].own_inputs else data.vocabulary_size
        self.module = self._built(spec.seed)
        self.is_pretrained = isinstance(self.module, PretrainedLM)
        self._encoder, self._decode = encoder_of(data.tokenizer), decoder_of(data)
        self.separator = np.frombuffer(self._encoder.separator, self._encoder.dtype).tolist()
        pretrained = self._pretrained
        self.window = pretrained.longest if pretrained else spec.model.size("sequence_length")
        self.vocabulary = len(pretrained.tokenizer) if pretrained else self._vocabulary
        self.warnings = pretrained.warnings if pretrained else []

    @property
    def rows(self) -> RowModel:
        return self._pretrained or _Padded(self.module, self._device)

    def restart(self, seed: int) -> None:
        self.module.to("meta")
        self.module = self._built(seed)

    def read(self, content: Sample | list[int]) -> Ids | Example:
        """Running text as its tokens, with what ends a document."""
        if not isinstance(content, list) and not is_running_text(content):
            return Example.of(self._with_prompt(content))
        if model := self._pretrained:
            text = self._decode(np.array(content)) if isinstance(content, list) else content.text
            ids = model.tokenizer(text, add_special_tokens=False, verbose=False)["input_ids"]
            end = model.tokenizer.eos_token_id
            return np.array(ids + [end] * (end is not None), np.int32)
        if isinstance(content, list) and content[-len(self.separator) :] == self.separator:
            return np.array(content, np.int32)
        ids = content if isinstance(content, list) else self._ids(content.text)
        return np.concatenate([ids, self.separator]).astype(np.int32)

    def packed(self, rows: Sequence[Ids | Example]) -> list[Example]:
        running = [each for each in rows if not isinstance(each, Example)]
        whole = [each for each in rows if isinstance(each, Example) and each.learned]
        return [*whole, *(self.windows(np.concatenate(running)) if running else ())]

    def windows(self, ids: Ids) -> Iterator[Example]:
        for start in range(0, len(ids) - 1, self.window):
            own = ids[start : start + self.window + 1]
            if model := self._pretrained:
                yield Example.of(model.window(own.tolist()))._replace(length=len(own) - 1)
            else:
                yield Example(own[:-1], own[1:], len(own) - 1, len(own) - 1)

    @property
    def _pretrained(self) -> Any:
        return self.module if self.is_pretrained else None

    def _built(self, seed: int) -> SegmentedModel:
        spec, length = self._spec, self._spec.model.size("sequence_length")
        shape = (max(length, self._row_length) if self._vocabulary else length,)
        model = build_model(spec.model, shape, self._vocabulary, seed, self._device, spec.storage)
        model.scale_start()
        return model

    def _ids(self, text: str) -> NDArray[Any]:
        return np.frombuffer(self._encoder.encode(text), self._encoder.dtype)

    def _with_prompt(self, sample: Sample) -> Tokens:
        if self._pretrained:
            return self._pretrained.tokens(sample)  # type: ignore[no-any-return]
        ids, learned = self.separator[-1:], [False]
        for number, (text, is_learned) in enumerate(sample.pieces, 1):
            ends = number == len(sample.pieces)
            own = self._ids(text + "\n" * (not ends)).tolist() + self.separator * ends
            ids, learned = ids + own, learned + [is_learned] * len(own)
        tokens = fitted(ids, learned, self._row_length + 1)
        return tokens._replace(length=tokens.length - 1)


class _Padded:
    """A causal model never sees the padding after a row."""

    def __init__(self, model: SegmentedModel, device: torch.device) -> None:
        self._model, self._device = model, device

    def loss(self, rows: Sequence[Tokens], weights: Callable[[], Tensor], spec: Job) -> Loss:
        def group_loss(places: list[int], inputs: Tensor, targets: Tensor) -> Loss:
            counts = (targets != IGNORED).sum(1).clamp(min=1)

            def share(logits: Tensor, part: slice) -> Tensor:
                means = _losses(logits, targets[part]).sum(1) / counts[part]
                return (weights()[places[part]] * means).sum()

            return batch_loss(self._model, inputs, share, spec)

        return [each for group in self._groups(rows, len(rows)) for each in group_loss(*group)]

    @torch.no_grad()
    def token_losses(self, rows: Sequence[Tokens], spec: Job) -> list[Tensor]:
        found: dict[int, Tensor] = {}
        size = spec.micro_batch_size or self._model.micro_batch_size(spec.batch_size)
        with evaluating(self._model):
            for places, inputs, targets in self._groups(rows, size):
                losses, wanted = _losses(self._model(inputs), targets), targets != IGNORED
                found.update(zip(places, losses[wanted].split(wanted.sum(1).tolist()), strict=True))
        return [found[place] for place in range(len(rows))]

    def _groups(
        self, rows: Sequence[Tokens], most: int
    ) -> Iterator[tuple[list[int], Tensor, Tensor]]:
        """Rows of like length: their places, inputs and targets."""
        waiting = sorted(range(len(rows)), key=lambda place: -len(rows[place].inputs))
        while waiting:
            longest = len(rows[waiting[0]].inputs)
            places = [p for p in waiting[:most] if len(rows[p].inputs) >= _LEAST_FILLED * longest]
            del waiting[: len(places)]
            padded = np.zeros((2, len(places), longest), np.int64)
            padded[1] = IGNORED
            for line, place in enumerate(places):
                padded[:, line, : len(rows[place].inputs)] = rows[place][:2]
            inputs, targets = torch.from_numpy(padded).to(self._device)
            yield places, inputs, targets


def _losses(logits: Tensor, targets: Tensor) -> Tensor:
    flat = functional.cross_entropy(logits.flatten(0, 1), targets.flatten(), reduction="none")
    return flat.view(targets.shape)
