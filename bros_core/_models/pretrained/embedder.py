"""A text encoder as a measure of how alike two texts are."""

from typing import Any

import torch
import transformers
from torch import Tensor, nn
from torch.nn import functional

from bros_core._models.pretrained.base import Pretrained

_TEXTS_AT_ONCE = 8


class Embedder(Pretrained):
    tokenizer: Any

    def load(self, outputs: int) -> nn.Module:
        self.tokenizer = self.load_tokenizer(config := self.config())
        self.tokenizer.pad_token = self.tokenizer.pad_token or self.tokenizer.eos_token
        module: nn.Module = self.load_weights(transformers.AutoModel, config)
        return module

    @torch.no_grad()
    def body(self, inputs: list[str]) -> Tensor:
        """For each text, the mean of its tokens' last states, at length 1."""
        encoder = (
            self.module.get_encoder() if self.module.config.is_encoder_decoder else self.module
        )
        order = torch.tensor([len(text) for text in inputs]).argsort(stable=True)
        means = []
        for part in order.split(_TEXTS_AT_ONCE):
            texts = [inputs[row] or "." for row in part]
            limits = {"padding": True, "truncation": True, "max_length": self.longest}
            tokens = self.tokenizer(texts, return_tensors="pt", **limits).to(self.module.device)
            means.append((encoder(**tokens)[0] * tokens["attention_mask"][..., None]).sum(1))
        return functional.normalize(torch.cat(means).float()[order.argsort()])
