"""Tune a language model on the `prompt` and `completion` rows that `bros select` chose."""

import argparse
import json
from pathlib import Path

import torch
import transformers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", type=Path)
parser.add_argument("--model", default="distilbert/distilgpt2")
parser.add_argument("--steps", type=int, default=100)
given = parser.parse_args()

tokenizer = transformers.AutoTokenizer.from_pretrained(given.model)
tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token


def encoded(row):
    prompt = tokenizer(row["prompt"] + "\n")["input_ids"]
    answer = tokenizer(row["completion"], add_special_tokens=False)["input_ids"]
    answer.append(tokenizer.eos_token_id)
    # A label of -100 keeps a token out of the loss.
    return {"input_ids": prompt + answer, "labels": [-100] * len(prompt) + answer}


with given.rows.open(encoding="utf-8") as file:
    rows = [encoded(json.loads(line)) for line in file]
trainer = transformers.Trainer(
    transformers.AutoModelForCausalLM.from_pretrained(given.model),
    transformers.TrainingArguments(
        "tuned", max_steps=given.steps, save_strategy="no", use_cpu=not torch.cuda.is_available()
    ),
    data_collator=transformers.DataCollatorForSeq2Seq(tokenizer),
    train_dataset=rows,
    processing_class=tokenizer,
)
print(f"Mean training loss: {trainer.train().training_loss:.3f}")
trainer.save_model()
