"""Rows of MNIST, with an MLP. Each target is one test image."""

from pathlib import Path

import torch
from torch import Tensor, nn

from benchmarks.lds.case import Batch, Case
from bros_core._data.builtin.idx import read_idx


class MnistRows(Case):
    title = "MNIST rows"
    weights, pairs, batch_size, steps, learning_rate = 2000, 60, 50, 800, 1e-3

    def __init__(self, folder: Path) -> None:
        def read(split: str, count: int) -> Batch:
            paths = (next((folder / "mnist").glob(f"{split}-{k}*")) for k in ("images", "labels"))
            images, labels = (torch.tensor(a[:count]) for a in map(read_idx, paths, [(28, 28), ()]))
            return Batch(
                (images.flatten(1) / 255 - 0.13) / 0.31, labels.long(), torch.arange(count)
            )

        self.train_set, test = read("train", self.weights), read("t10k", 16)
        self.targets = [test.take(slice(row, row + 1)) for row in range(16)]

    def build(self) -> nn.Module:
        return nn.Sequential(
            nn.Linear(784, 128), nn.ReLU(), nn.Linear(128, 64), nn.ReLU(), nn.Linear(64, 10)
        )

    def logits(self, model: nn.Module, batch: Batch) -> Tensor:
        return model(batch.inputs)
