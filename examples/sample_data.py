"""Write small datasets to try BROS on, in the current folder.

train.csv and clean.csv are a made-up survey of trees. digits/ holds scikit-learn's copy of the UCI
digits. One training label in eight is wrong in each. texts/ has a folder for each of three domains.
pool.jsonl has right, wrong and unrelated answers to choose from, and target.jsonl has right ones.
"""

import argparse
import json
import pydoc_data.topics
from pathlib import Path

import numpy as np
import pandas
from PIL import Image
from sklearn.datasets import load_digits

rng = np.random.default_rng(0)

# Leaf length, leaf width and height, and the usual bark.
SPECIES = {
    "birch": ((5.0, 3.8, 15), "papery"),
    "maple": ((11.0, 11.5, 19), "smooth"),
    "oak": ((11.5, 6.0, 25), "ridged"),
    "willow": ((9.0, 1.6, 13), "ridged"),
}


def mislabelled(labels):
    classes, codes = np.unique(labels, return_inverse=True)
    shifts = (rng.random(len(codes)) < 1 / 8) * rng.integers(1, len(classes), len(codes))
    return classes[(codes + shifts) % len(classes)]


def trees(count, first):
    species = rng.choice(list(SPECIES), count)
    sizes = np.array([SPECIES[name][0] for name in species]) * rng.lognormal(0, 0.15, (count, 3))
    table = pandas.DataFrame(sizes.round(1), columns=["Leaf length", "Leaf width", "Height"])
    table.insert(0, "Tag", [f"T-{first + row:04}" for row in range(count)])
    table["Height"] = table["Height"].mask(rng.random(count) < 0.05)
    table["Bark"] = [SPECIES[name][1] if rng.random() < 0.8 else "smooth" for name in species]
    return table.assign(Species=species)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


train = trees(1200, 1)
train["Species"] = mislabelled(train["Species"])
# As a spreadsheet in much of Europe saves it.
write(Path("train.csv"), "Tree survey\n\n" + train.to_csv(sep=";", decimal=",", index=False))
trees(100, 2001).to_csv("clean.csv", index=False)

digits = load_digits()
for split, rows in {"train": range(1500), "clean": range(1500, len(digits.target))}.items():
    labels = mislabelled(digits.target[rows]) if split == "train" else digits.target[rows]
    for row, label in zip(rows, labels, strict=True):
        (folder := Path("digits", split, str(label))).mkdir(parents=True, exist_ok=True)
        pixels = (255 - 15 * digits.images[row]).astype(np.uint8)
        Image.fromarray(pixels).save(folder / f"{row}.png")

code = Path(argparse.__file__).read_text(encoding="utf-8").split("\n\n")
write(Path("texts/code/argparse.txt"), "\n\n".join(code[::32]))
write(Path("goal.txt"), "\n\n".join(code[1::4]))
write(Path("texts/prose/topics.txt"), "\n".join(pydoc_data.topics.topics.values())[:100_000])
write(Path("texts/numbers/random.txt"), json.dumps(rng.random(5000).tolist()))


def question(species, answer):
    return {"prompt": f"Describe the bark of {species} no. {next(tags)}.", "completion": answer}


def bark(species):
    return f"The {species} has {SPECIES[species][1]} bark."


names, tags = list(SPECIES), iter(rng.permutation(100))
sums = [{"prompt": f"{n} + {n + 3} =", "completion": str(2 * n + 3)} for n in range(16)]
right = [question(name, bark(name)) for name in names * 13]
wrong = [question(name, bark(names[names.index(name) - 1])) for name in names * 4]
for name, rows in {"pool": right[:16] + wrong + sums, "target": right[16:]}.items():
    write(Path(f"{name}.jsonl"), "".join(json.dumps(row) + "\n" for row in rows))
