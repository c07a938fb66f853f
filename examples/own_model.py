"""Learn which examples to trust, for your own model and losses."""

import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.nn.functional import cross_entropy

import bros_core

torch.manual_seed(0)
pixels, labels = map(torch.tensor, load_digits(return_X_y=True))
pixels = (pixels.float() - 5) / 16
labels[:400] = (labels[:400] + torch.randint(1, 10, (400,))) % 10  # 400 of 1,200 labels go wrong.

model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
trust = torch.zeros(1200, requires_grad=True)  # A logit for each training row.


def train_loss(rows: torch.Tensor) -> torch.Tensor:
    losses = cross_entropy(model(pixels[rows]), labels[rows], reduction="none")
    return (trust[rows].sigmoid() * losses).mean()


bros_core.solve(
    model,
    trust,
    train_loss=train_loss,
    validation_loss=lambda rows: cross_entropy(model(pixels[rows]), labels[rows]),
    train_batches=torch.randperm(1200).split(100),
    validation_batches=(1200 + torch.randperm(597)).split(100),
    steps=1500,
)
weights = trust.detach().sigmoid()
print(f"Mean weight of wrong rows: {weights[:400].mean():.2f}")
print(f"Mean weight of right rows: {weights[400:].mean():.2f}")
