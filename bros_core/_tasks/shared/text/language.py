"""A language model with its losses, as both stages of `data_mixture` use it."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data import DomainTokens
from bros_core._engine import Loss, evaluating
from bros_core._spec import Job, ModelSpec
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.text.corpus import even_windows
from bros_core._training import build_model


class LanguageModel:
    def __init__(self, spec: Job, sizes: ModelSpec, vocabulary: int, device: torch.device) -> None:
        length = sizes.size("sequence_length")
        self.window = length + 1
        self.model = build_model(sizes, (length,), vocabulary, spec.seed, device)
        self._spec, self._device = spec, device

    def loss(self, windows: Tensor, weights: Callable[[], Tensor] | None = None) -> Loss:
        """The sum of each window's mean token loss times its weight. By default, their mean."""
        windows = windows.to(self._device)

        def share(logits: Tensor, part: slice) -> Tensor:
            losses = _token_losses(logits, windows[part]).mean(1)
            return (weights()[part] * losses).sum() if weights else losses.sum() / len(windows)

        return batch_loss(self.model, windows[:, :-1], share, self._spec)

    def domain_losses(
        self, text: DomainTokens, names: Iterable[str], most_tokens: int
    ) -> dict[str, float]:
        """Nats per token, on up to `most_tokens` of each named domain."""
        return {
            name: float(
                self.token_losses(even_windows(text, name, self.window, most_tokens)).mean()
            )
            for name in names
        }

    @torch.no_grad()
    def token_losses(self, windows: Tensor) -> Tensor:
        size = self._spec.micro_batch_size or self.model.micro_batch_size(self._spec.batch_size)
        with evaluating(self.model):
            parts = windows.to(self._device).split(size)
            return torch.cat([_token_losses(self.model(part[:, :-1]), part) for part in parts])


def _token_losses(logits: Tensor, windows: Tensor) -> Tensor:
    losses = functional.cross_entropy(
        logits.flatten(0, 1), windows[:, 1:].flatten(), reduction="none"
    )
    return losses.view(len(windows), -1)
