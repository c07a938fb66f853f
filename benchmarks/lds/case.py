"""What a case is: a way to train with a weight on each row or source, and targets to judge by."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

IGNORED = -100


class Batch(NamedTuple):
    inputs: Tensor
    labels: Tensor
    owners: Tensor
    """For each example, which weight it has."""

    def take(self, rows: Tensor | slice) -> "Batch":
        return Batch(*(tensor[rows] for tensor in self))

    def split(self, size: int) -> "list[Batch]":
        return [self.take(rows) for rows in torch.arange(len(self.owners)).split(size)]


class Case(ABC):
    title: str
    weights: int
    """How many rows or sources there are."""
    pairs: int
    """How many reweightings are trained, each with its mirror image."""
    batch_size: int
    steps: int
    learning_rate: float
    warmup_steps = 0
    train_set: Batch
    """It holds every owner equally often."""
    targets: list[Batch]
    dampings: tuple[float | None, ...] = (None, 1e-8, 1e-4)
    """Those that kronfluence tries. None is its rule of a tenth of the mean eigenvalue."""

    @abstractmethod
    def build(self) -> nn.Module:
        """The model before training."""

    @abstractmethod
    def logits(self, model: nn.Module, batch: Batch) -> Tensor:
        """Of the labels that are not `IGNORED`, end to end."""

    def batches(self, generator: torch.Generator) -> Iterator[Batch]:
        while True:
            order = torch.randperm(len(self.train_set.owners), generator=generator)
            yield from map(self.train_set.take, order.split(self.batch_size))

    def given_batches(self) -> Iterable[Batch]:
        """What a user would pass as `train_batches`."""
        return self.train_set.split(self.batch_size)

    def losses(self, model: nn.Module, batch: Batch, *, sample: bool = False) -> Tensor:
        """Each example's mean. With `sample`, the labels are drawn from the model."""
        labels = batch.labels.view(len(batch.labels), -1)
        wanted, logits = labels != IGNORED, self.logits(model, batch)
        answers = logits.detach().softmax(1).multinomial(1)[:, 0] if sample else labels[wanted]
        each = functional.cross_entropy(logits, answers, reduction="none")
        sums = each.new_zeros(len(labels)).index_add(0, wanted.nonzero()[:, 0], each)
        return sums / wanted.sum(1)

    def save(self, model: nn.Module, folder: Path) -> None:
        folder.mkdir()
        torch.save(model.state_dict(), folder / "model.pt")

    def load(self, folder: Path) -> nn.Module:
        (model := self.build()).load_state_dict(torch.load(folder / "model.pt"))
        return model.eval()

    def train(self, weights: Tensor, seed: int) -> nn.Module:
        """With PyTorch's AdamW, and a rate that falls to zero."""
        torch.manual_seed(seed)
        model = self.build().eval()
        optimizer = torch.optim.AdamW(model.parameters(), self.learning_rate, fused=True)
        batches = self.batches(torch.Generator().manual_seed(seed))
        for step, batch in zip(range(self.steps), batches, strict=False):
            share = min(1, (step + 1) / (self.warmup_steps + 1)) * (1 - step / self.steps)
            optimizer.param_groups[0]["lr"] = self.learning_rate * share
            (weights[batch.owners] * self.losses(model, batch)).mean().backward()
            optimizer.step()
            optimizer.zero_grad()
        return model

    @torch.no_grad()
    def target_losses(self, model: nn.Module) -> list[float]:
        return [float(self.losses(model, target).mean()) for target in self.targets]


def joined(batches: Iterable[Batch]) -> Batch:
    return Batch(*map(torch.cat, zip(*batches, strict=True)))
