"""A text encoder as a measure of how alike two texts are."""

from typing import Any

import torch
import transformers
from torch import Tensor, nn
from torch.nn import functional

from bros_core._models.pretrained.base import Pretrained
from bros_core._models.pretrained.pooling import Usage, read_usage

_TOKENS_AT_ONCE = 2048
# A text that is shorter than this share of the batch's longest waits for the next batch.
_FILLED = 0.8


class Embedder(Pretrained):
    tokenizer: Any

    def load(self, outputs: int) -> nn.Module:
        self.tokenizer = self.load_tokenizer(config := self.config())
        self.tokenizer.pad_token = self.tokenizer.pad_token or self.tokenizer.eos_token
        module: nn.Module = self.load_weights(transformers.AutoModel, config)
        # A sentence encoder made of a T5 has no use for its decoder.
        self.fresh = {name for name in self.fresh if not name.startswith("decoder.")}
        self.require_body(module)
        self.usage = (
            read_usage(self.folder, self.spec.source or "") if self.version > 1 else Usage()
        )
        return module

    @torch.no_grad()
    def body(self, inputs: list[str]) -> Tensor:
        """For each text, its tokens' last states pooled, at length 1."""
        encoder = (
            self.module.get_encoder() if self.module.config.is_encoder_decoder else self.module
        )
        texts = [self.usage.prefix + (text or ".") for text in inputs]
        rows = self.tokenizer(texts, truncation=True, max_length=self.longest)["input_ids"]
        waiting = sorted(range(len(rows)), key=lambda row: -len(rows[row]))
        order, pooled = torch.tensor(waiting), []
        while waiting:
            longest = len(rows[waiting[0]]) or 1
            part = waiting[: max(1, _TOKENS_AT_ONCE // longest)]
            part = [row for row in part if len(rows[row]) >= _FILLED * longest] or part
            del waiting[: len(part)]
            tokens = torch.full((len(part), longest), self.tokenizer.pad_token_id)
            mask = torch.arange(longest) < torch.tensor([len(rows[row]) for row in part])[:, None]
            tokens[mask] = torch.tensor([token for row in part for token in rows[row]]).long()
            tokens, mask = tokens.to(self.module.device), mask.to(self.module.device).long()
            states = encoder(input_ids=tokens, attention_mask=mask)[0]
            pooled.append(self.usage.pooled(states, mask))
        return functional.normalize(torch.cat(pooled).float()[order.argsort()])
