"""distilgpt2, tuned on 96 short rows. Each target is one row that it did not see."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import torch
import transformers
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from benchmarks.lds.case import IGNORED, Batch, Case
from benchmarks.pretrained.pools import pairs
from bros_core._data import read_sample
from bros_core._models.pretrained.chat_formatter import tokenized
from bros_core._training import Tokens

MODEL = "distilbert/distilgpt2"
_TARGETS, _LONGEST_ANSWER = 16, 150
transformers.logging.disable_progress_bar()


Row = dict[str, str]


@cache
def _tokenizer() -> transformers.PreTrainedTokenizerBase:
    return transformers.AutoTokenizer.from_pretrained(MODEL)


def _tokens(row: Row) -> Tokens:
    return tokenized(read_sample(row), _tokenizer(), 512, two_sided=False)


def short_rows(given: Iterable[tuple[str, str]], longest: int) -> list[Row]:
    """Those of at most so many tokens, shuffled."""
    rows = ({"prompt": p, "completion": a} for p, a in dict(given).items() if a.strip())
    brief = (row for row in rows if len(row["completion"]) < _LONGEST_ANSWER)
    short = [row for row in brief if len(_tokens(row).inputs) <= longest]
    return [
        short[n] for n in torch.randperm(len(short), generator=torch.Generator().manual_seed(0))
    ]


class FineTuning(Case):
    weights, pairs, batch_size, learning_rate = 96, 16, 8, 1e-4

    def __init__(self, rows: list[Row], epochs: int) -> None:
        """`rows` are those to train on, and then the targets."""
        self.rows, self.steps = rows, epochs * self.weights // self.batch_size
        encoded = list(map(_tokens, rows))
        every = Batch(
            pad_sequence([torch.tensor(row.inputs) for row in encoded], True, 0),
            pad_sequence([torch.tensor(row.targets) for row in encoded], True, IGNORED),
            torch.arange(len(rows)),
        )
        self.train_set = every.take(slice(self.weights))
        self.targets = every.take(slice(self.weights, None)).split(1)

    def build(self) -> nn.Module:
        return transformers.AutoModelForCausalLM.from_pretrained(MODEL)

    def save(self, model: nn.Module, folder: Path) -> None:
        model.save_pretrained(folder)
        _tokenizer().save_pretrained(folder)

    def load(self, folder: Path) -> nn.Module:
        return transformers.AutoModelForCausalLM.from_pretrained(folder)

    def logits(self, model: nn.Module, batch: Batch) -> Tensor:
        hidden = model.transformer(batch.inputs, use_cache=False).last_hidden_state
        return model.lm_head(hidden[batch.labels != IGNORED])


class TwoEpochs(FineTuning):
    title = "distilgpt2, 2 epochs"

    def __init__(self, folder: Path) -> None:
        rows = [(p + "\nAnswer:", " " + a) for p, a in pairs(folder / "text", "alpaca")]
        super().__init__(short_rows(rows, 20)[: self.weights + _TARGETS], epochs=2)


class SixEpochs(FineTuning):
    title, pairs = "distilgpt2, 6 epochs", 12

    def __init__(self, folder: Path) -> None:
        rows = short_rows(pairs(folder / "text", "banking77"), 13)
        super().__init__(rows[: self.weights + _TARGETS], epochs=6)
