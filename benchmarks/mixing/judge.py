"""Ordinary training with AdamW. It shares no code with BROS."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_BATCH_SIZE = 8

Row = dict[str, str]
Example = tuple[list[int], int]
"""Its tokens, and how many of the first are not learned."""


class Block(nn.Module):
    def __init__(self, width: int, heads: int, depth: int) -> None:
        super().__init__()
        inner, self.heads = round(8 * width / 3), heads
        self.norms = nn.ModuleList(nn.LayerNorm(width, bias=False) for _ in range(2))
        shapes = (width, 3 * width), (width, width), (width, 2 * inner), (inner, width)
        self.layers = nn.ModuleList(nn.Linear(*shape, bias=False) for shape in shapes)
        for number, layer in enumerate(self.layers):
            nn.init.normal_(
                layer.weight, std=0.5 / (layer.in_features * (2 * depth) ** (number % 2)) ** 0.5
            )

    def forward(self, hidden: Tensor, turns: Tensor) -> Tensor:
        def rotated(part: Tensor) -> Tensor:
            pairs = torch.view_as_complex(part.unflatten(-1, (-1, 2)).contiguous())
            return torch.view_as_real(pairs * turns).flatten(-2)

        packed = self.layers[0](self.norms[0](hidden)).unflatten(-1, (3, self.heads, -1))
        query, key, value = packed.permute(2, 0, 3, 1, 4)
        mixed = functional.scaled_dot_product_attention(
            rotated(query), rotated(key), value, is_causal=True
        )
        hidden = hidden + self.layers[1](mixed.transpose(1, 2).flatten(2))
        gate, up = self.layers[2](self.norms[1](hidden)).chunk(2, -1)
        return hidden + self.layers[3](functional.silu(gate) * up)


class Decoder(nn.Module):
    def __init__(self, width: int, depth: int, heads: int, sequence_length: int) -> None:
        super().__init__()
        self.embedding, self.norm = nn.Embedding(256, width), nn.LayerNorm(width, bias=False)
        nn.init.normal_(self.embedding.weight, std=0.8 / width**0.5)
        self.blocks = nn.ModuleList(Block(width, heads, depth) for _ in range(depth))
        rates = 10_000 ** -torch.linspace(0, 1, width // heads // 2 + 1)[:-1]
        angles = torch.outer(torch.arange(sequence_length), rates)
        self.turns = torch.polar(torch.ones_like(angles), angles)

    def forward(self, tokens: Tensor) -> Tensor:
        hidden = self.embedding(tokens)
        for block in self.blocks:
            hidden = block(hidden, self.turns[: tokens.shape[1]])
        return self.norm(hidden)


class Judge:
    def __init__(self, model: dict[str, Any], stepsize: float) -> None:
        self._sizes, self._stepsize, self._tokenizer = model, stepsize, None
        if "source" in model:
            from transformers import AutoTokenizer

            self._tokenizer = AutoTokenizer.from_pretrained(model["source"])

    def size(self, rows: Sequence[Row]) -> int:
        return sum(len(self._encoded(row)[0]) for row in rows)

    def losses(
        self, sources: Sequence[list[Row]], tokens: Sequence[float], test: list[Row], seed: int
    ) -> np.ndarray:
        """Each test row's summed loss and its learned tokens, after training on so many of each."""
        torch.manual_seed(seed)
        model, body, head = self._built()
        examples, places = [], []
        for number, (rows, count) in enumerate(zip(sources, tokens, strict=True)):
            own = list(self._drawn(rows, count, np.random.default_rng([seed, number])))
            own = own if self._tokenizer else self._windows([t for row, _ in own for t in row])
            # With one seed, what two mixtures share comes in the same order.
            places += np.random.default_rng([seed, number, 1]).random(len(own)).tolist()
            examples += own
        examples = [examples[place] for place in np.argsort(places)]
        batches = range(0, len(examples), _BATCH_SIZE)
        optimizer = torch.optim.AdamW(model.parameters(), self._stepsize, (0.9, 0.95), fused=True)
        for step, start in enumerate(batches):
            warmup = min(1, (step + 1) / (0.05 * len(batches)))
            cosine = (1 + math.cos(math.pi * step / len(batches))) / 2
            optimizer.param_groups[0]["lr"] = self._stepsize * warmup * cosine
            sums, counts = _losses(body, head, examples[start : start + _BATCH_SIZE])
            (sums.sum() / counts.sum()).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
            optimizer.zero_grad()
        return self._tested(body, head, test)

    def _built(self) -> tuple[nn.Module, Any, Tensor]:
        if not self._tokenizer:
            return (own := Decoder(**self._sizes)), own, own.embedding.weight
        from transformers import AutoModel

        model = AutoModel.from_pretrained(self._sizes["source"]).eval()
        return model, lambda tokens: model(tokens, use_cache=False)[0], model.wte.weight

    def _encoded(self, row: Row) -> Example:
        if not (tokenizer := self._tokenizer):
            return list(row["text"].encode() + b"\n"), 1
        prompt, answer = (tokenizer(row[name])["input_ids"] for name in ("prompt", "completion"))
        return [tokenizer.eos_token_id, *prompt, *answer, tokenizer.eos_token_id], 1 + len(prompt)

    def _drawn(self, rows: list[Row], tokens: float, rng: np.random.Generator) -> Iterator[Example]:
        while True:
            for place in rng.permutation(len(rows)):
                if len((example := self._encoded(rows[place]))[0]) > 2 * tokens:
                    return
                tokens -= len(example[0])
                yield example

    def _windows(self, tokens: list[int]) -> list[Example]:
        length = self._sizes["sequence_length"]
        return [(tokens[at : at + length + 1], 1) for at in range(0, len(tokens) - 1, length)]

    @torch.no_grad()
    def _tested(self, body: Any, head: Tensor, test: list[Row]) -> np.ndarray:
        rows = list(map(self._encoded, test))
        parts = [[row] if self._tokenizer else self._windows([10, *row[0]]) for row in rows]
        flat, owners = (
            [e for own in parts for e in own],
            np.repeat(range(len(rows)), [*map(len, parts)]),
        )
        found = [
            torch.stack(_losses(body, head, flat[at : at + 16])) for at in range(0, len(flat), 16)
        ]
        return np.stack(
            [np.bincount(owners, each) for each in torch.cat(found, 1).double().numpy()]
        )


def _losses(body: Any, head: Tensor, examples: Sequence[Example]) -> tuple[Tensor, Tensor]:
    longest = max(len(tokens) for tokens, _ in examples)
    tokens = torch.tensor([own + [0] * (longest - len(own)) for own, _ in examples])
    firsts, ends = torch.tensor([(skipped, len(own)) for own, skipped in examples]).T[..., None]
    learned = (torch.arange(1, longest) >= firsts) & (torch.arange(1, longest) < ends)
    logits = body(tokens[:, :-1])[learned] @ head.T
    losses = functional.cross_entropy(logits, tokens[:, 1:][learned], reduction="none")
    sums = losses.new_zeros(len(examples)).index_add(0, learned.nonzero()[:, 0], losses)
    return sums, learned.sum(1).float()
