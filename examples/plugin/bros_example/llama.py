"""A Hugging Face causal language model, unmodified, as a proxy for `data_mixture`."""

from typing import TYPE_CHECKING

from pydantic import BaseModel, Field

from bros_core import ModelPlugin

if TYPE_CHECKING:
    from torch import nn


class Sizes(BaseModel):
    """These come from requests, so each has a bound."""

    hidden_size: int = Field(96, ge=16, le=4096, multiple_of=16)
    intermediate_size: int = Field(256, ge=16, le=16384)
    num_hidden_layers: int = Field(2, ge=1, le=64)
    num_attention_heads: int = Field(2, ge=1, le=64)


def build(sizes: Sizes, shape: tuple[int, ...], vocabulary: int) -> "nn.Module":
    from transformers import LlamaConfig, LlamaForCausalLM

    config = LlamaConfig(vocab_size=vocabulary, max_position_embeddings=shape[0], **dict(sizes))
    return LlamaForCausalLM(config)


plugin = ModelPlugin(build=build, tasks=["data_mixture"], options=Sizes)
