"""An unmodified Hugging Face Llama of the benchmark GPT's size, for `solve` and as a folder."""

import torch
from tokenizers import Tokenizer, models, pre_tokenizers
from torch import Tensor
from torch.nn.functional import cross_entropy
from transformers import LlamaConfig, LlamaForCausalLM, PreTrainedTokenizerFast

from bros_core import JobSpec
from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.problem import Problem
from bros_core._recursion.user_problem import problem_from_losses


def _llama(spec: JobSpec) -> LlamaForCausalLM:
    size = spec.model.size
    config = LlamaConfig(
        vocab_size=256,
        hidden_size=size("width"),
        intermediate_size=size("mlp_width"),
        num_hidden_layers=size("depth"),
        num_attention_heads=size("heads"),
    )
    return LlamaForCausalLM(config)


def save_llama(spec: JobSpec, folder: str) -> None:
    """With a token for each byte."""
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    tokenizer = Tokenizer(models.BPE({byte: number for number, byte in enumerate(alphabet)}, []))
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel()
    PreTrainedTokenizerFast(tokenizer_object=tokenizer).save_pretrained(folder)
    _llama(spec).save_pretrained(folder)


def llama_problem(spec: JobSpec) -> Problem:
    model, size = _llama(spec), spec.model.size
    logits = torch.zeros(spec.batch_size, requires_grad=True)
    batches = torch.randint(256, (4, spec.batch_size, size("sequence_length") + 1))

    def losses(tokens: Tensor) -> Tensor:
        outputs = model(tokens[:, :-1]).logits
        return cross_entropy(outputs.mT, tokens[:, 1:], reduction="none").mean(1)

    train = lambda tokens: logits.softmax(0) @ losses(tokens), batches
    validation = lambda tokens: losses(tokens).mean(), batches
    return problem_from_losses(model, logits, train, validation, Options(recompute=spec.recompute))
