"""Tiny models in the files of a pretrained one, and rows of text for them."""

import json

import numpy as np
import torch
import transformers
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors

from bros_core._fields import merged

TEMPLATE = (
    "{% for m in messages %}<{{ m.role }}> {{ m.content }} <end> {% endfor %}"
    "{% if add_generation_prompt %}<assistant> {% endif %}"
)
ANIMALS = {"cat": "meow", "dog": "woof", "cow": "moo", "owl": "hoot"}
FILLERS = ["old", "big", "red", "wet", "shy", "odd", "fat", "sly"]
WORDS = [
    *("<pad>", "<end>", "<unknown>", "<system>", "<user>", "<assistant>", "says", "plus"),
    *ANIMALS,
    *ANIMALS.values(),
    *FILLERS,
    *map(str, range(20)),
]


def _tokenizer(ends):
    numbers = {word: number for number, word in enumerate(WORDS)}
    words = Tokenizer(models.WordLevel(numbers, "<unknown>"))
    words.pre_tokenizer, words.decoder = pre_tokenizers.WhitespaceSplit(), decoders.WordPiece()
    if ends:
        words.post_processor = processors.TemplateProcessing("$A <end>", None, [("<end>", 1)])
    special = {"pad_token": "<pad>", "eos_token": "<end>", "unk_token": "<unknown>"}
    return transformers.PreTrainedTokenizerFast(tokenizer_object=words, **special)


def save_models(folder):
    text = {"vocab_size": len(WORDS), "pad_token_id": 0, "eos_token_id": 1, "bos_token_id": 1}
    sizes = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
    wide = sizes | {"intermediate_size": 64}
    t5 = {"d_model": 32, "d_kv": 16, "d_ff": 64, "num_layers": 2, "num_heads": 2}
    kinds = {
        "gpt2": ("GPT2LMHeadModel", text | sizes),
        "llama": ("LlamaForCausalLM", text | wide),
        "t5": ("T5ForConditionalGeneration", text | t5 | {"decoder_start_token_id": 0}),
        "bert": ("BertModel", text | wide),
        "vit": ("ViTModel", wide | {"image_size": 16, "patch_size": 8}),
    }
    with torch.random.fork_rng():
        torch.manual_seed(0)
        for name, (kind, settings) in kinds.items():
            model = getattr(transformers, kind)
            model(model.config_class(**settings)).save_pretrained(folder / name)
            if name != "vit":
                tokenizer = _tokenizer(ends=name == "t5")
                tokenizer.chat_template = TEMPLATE if name == "llama" else None
                tokenizer.save_pretrained(folder / name)


def rows(count, kind, seed=0):
    """`right` and `wrong` say what an animal says, and `sum` adds two digits."""
    rng, sounds = np.random.default_rng(seed), list(ANIMALS.values())
    for number in range(count):
        start, (a, b) = " ".join(rng.choice(FILLERS, 4)), rng.integers(10, size=2)
        sound = sounds[(number + (kind == "wrong") * rng.integers(1, 4)) % 4]
        prompt, answer = f"says {list(ANIMALS)[number % 4]}", sound
        if kind == "sum":
            prompt, answer = f"{a} plus {b}", str(a + b)
        yield {"id": f"{kind}-{number}", "prompt": f"{start} {prompt}", "completion": answer}


def write_rows(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def selection_spec(**changes):
    selection = {"keep": 20, "stepsize": 5e-3, "encoder": {"source": "bert"}}
    spec = {"task": "data_selection", "dataset": {"id": "own"}, "model": {"source": "gpt2"}}
    return merged(spec, {"selection": selection}, changes)
