"""A language model with its losses, as `data_mixture` uses it for its proxy and its main models."""

from collections.abc import Callable, Iterable
from math import log

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data import TextData, summarize
from bros_core._engine import Loss, evaluating
from bros_core._spec import MODELS, Job, ModelSpec, check_text, step_counts, window_length
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.text.corpus import Text, even_windows, split_text
from bros_core._tasks.shared.text.retokenize import retokenized
from bros_core._training import PretrainedLM, build_model

_BYTES_A_TOKEN = 5


class LanguageModel:
    def __init__(self, spec: Job, sizes: ModelSpec, data: TextData, device: torch.device) -> None:
        length, own = sizes.size("sequence_length"), MODELS[sizes.name].own_inputs
        self.model = build_model(
            sizes,
            (length,),
            0 if own else data.vocabulary_size,
            spec.seed,
            device,
            spec.storage,
            spec.version,
        )
        self._spec, self._device = spec, device
        self._pretrained = self.model if isinstance(self.model, PretrainedLM) else None
        self.warnings = self._pretrained.warnings if self._pretrained else []
        self.sizes: dict[str, float] = {name: len(tokens) for name, tokens in data.train.items()}
        """Each training domain's tokens."""
        if self._pretrained:
            length = self._pretrained.longest
            needed = _BYTES_A_TOKEN * sum(step_counts(spec).values()) * spec.batch_size * length
            data, self.sizes = retokenized(data, self._pretrained.tokenizer, max(needed, 2**22))
            check_text(window_length(spec), summarize(data).tokens)
        self.window, self.uniform_loss = length + 1, None if own else log(data.vocabulary_size)
        self.text = split_text(data, window_length(spec), spec.version)

    def loss(self, windows: Tensor, weights: Callable[[], Tensor] | None = None) -> Loss:
        """The sum of each window's mean token loss times its weight. By default, their mean."""
        if self._pretrained:
            even = torch.full((len(windows),), 1 / len(windows), device=self._device)
            rows = list(map(self._pretrained.window, windows.tolist()))
            return self._pretrained.loss(rows, weights or (lambda: even), self._spec)
        windows = windows.to(self._device)

        def share(logits: Tensor, part: slice) -> Tensor:
            losses = _token_losses(logits, windows[part]).mean(1)
            return (weights()[part] * losses).sum() if weights else losses.sum() / len(windows)

        return batch_loss(self.model, windows[:, :-1], share, self._spec)

    def domain_losses(self, text: Text, names: Iterable[str], most_tokens: int) -> dict[str, float]:
        """Nats per token, on up to `most_tokens` of each named domain."""
        return {
            name: float(
                self.token_losses(even_windows(text, name, self.window, most_tokens)).mean()
            )
            for name in names
        }

    @torch.no_grad()
    def token_losses(self, windows: Tensor) -> Tensor:
        if self._pretrained:
            rows = list(map(self._pretrained.window, windows.tolist()))
            return torch.stack(self._pretrained.token_losses(rows, self._spec))
        size = self._spec.micro_batch_size or self.model.micro_batch_size(self._spec.batch_size)
        with evaluating(self.model):
            parts = windows.to(self._device).split(size)
            return torch.cat([_token_losses(self.model(part[:, :-1]), part) for part in parts])


def _token_losses(logits: Tensor, windows: Tensor) -> Tensor:
    losses = functional.cross_entropy(
        logits.flatten(0, 1), windows[:, 1:].flatten(), reduction="none"
    )
    return losses.view(len(windows), -1)
