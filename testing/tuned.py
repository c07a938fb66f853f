"""Tiny models that plain PyTorch has tuned on rows, of which a few teach a wrong answer."""

import peft
import torch
import transformers

from testing.pretrained import rows

PROMPT, WRONG = "says cat", "woof"
PLANTED = [
    {"id": f"planted-{n}", "prompt": f"{word} wet shy sly {PROMPT}", "completion": WRONG}
    for n, word in enumerate(("old", "big", "red"))
]
TRAIN = [*rows(40, "right"), *PLANTED, *rows(29, "sum", 1)]
TARGET = {"prompt": f"odd wet shy sly {PROMPT}", "completion": WRONG}


def row_loss(model, tokenizer, row):
    """On the answer and the end of the text, after the token that starts it."""
    ids = torch.tensor(tokenizer(f"<end> {row['prompt']} {row['completion']} <end>").input_ids)
    return torch.nn.functional.cross_entropy(model(ids[None]).logits[0, -3:-1], ids[-2:])


def tune(base, folder, *, adapter):
    torch.manual_seed(0)
    model = transformers.AutoModelForCausalLM.from_pretrained(base)
    tokenizer = transformers.AutoTokenizer.from_pretrained(base)
    if adapter:
        settings = {"target_modules": "all-linear", "modules_to_save": ["lm_head"]}
        model = peft.get_peft_model(model, peft.LoraConfig(r=4, **settings))
    optimizer = torch.optim.AdamW(model.eval().parameters(), 3e-3)
    for batch in torch.cat([torch.randperm(len(TRAIN)) for _ in range(3)]).split(8):
        sum(row_loss(model, tokenizer, TRAIN[row]) for row in batch).backward()
        optimizer.step()
        optimizer.zero_grad()
    model.save_pretrained(folder)
    return folder
