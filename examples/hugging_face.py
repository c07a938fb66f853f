"""Learn which documents to trust for an unmodified Hugging Face language model."""

import torch
from torch.nn.functional import cross_entropy
from transformers import AutoModelForCausalLM, LlamaConfig

import bros_core

torch.manual_seed(0)
config = LlamaConfig(
    vocab_size=32, hidden_size=32, intermediate_size=64, num_hidden_layers=2, num_attention_heads=2
)
model = AutoModelForCausalLM.from_config(config)

documents = (torch.randint(32, (48, 1)) + torch.arange(17)) % 32  # They count upwards,
documents[:16] = 31 - documents[:16]  # but 16 of the 32 for training count down.
trust = torch.zeros(32, requires_grad=True)


def losses(rows: torch.Tensor) -> torch.Tensor:
    logits = model(documents[rows, :-1]).logits
    return cross_entropy(logits.mT, documents[rows, 1:], reduction="none").mean(1)


bros_core.solve(
    model,
    trust,
    train_loss=lambda rows: (trust[rows].sigmoid() * losses(rows)).mean(),
    validation_loss=lambda rows: losses(rows).mean(),
    train_batches=torch.randperm(32).split(16),
    validation_batches=[torch.arange(32, 48)],
    hvp="finite_difference",
    optimizer={"lower": "rmsprop"},
    stepsizes={"lower": 1e-3, "auxiliary": 0.005},
    damping=2,
    auxiliary_bound=10,
    steps=80,
)
weights = trust.detach().sigmoid()
print(f"Mean weight of wrong documents: {weights[:16].mean():.2f}")
print(f"Mean weight of right documents: {weights[16:].mean():.2f}")
