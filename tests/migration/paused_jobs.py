"""A small job for each task and each solver, paused halfway.

`python tests/migration/paused_jobs.py COMMIT` freezes this release's in paused/COMMIT. It uses only
public names, so it also runs with an earlier release on PYTHONPATH.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

import bros_core

PAUSED = Path(__file__).with_name("paused")
MODELS = PAUSED / "models"
"""A decoder and an encoder of width 8 with random weights, which know the words below."""
_WORDS = ["cat", "dog", "cow", "owl", "old", "big", "red", "wet"]
_SOUNDS = ["meow", "woof", "moo", "hoot"]

_COMMON = {"dataset": {"id": "own"}, "device": "cpu", "steps": 8, "eval_every": 2, "batch_size": 5}
_TRANSFORMER = {"width": 8, "depth": 1, "heads": 2, "dropout": 0.1}
_ADAMW = {"lower": "adamw", "auxiliary": "momentum"}
TASKS = {
    "cleaning": {"task": "data_cleaning", "model": {"name": "mlp", "width": 8}},
    "reweighting": {"task": "sample_reweighting", "model": _TRANSFORMER | {"patch_size": 2}},
    "mixture": {"task": "data_mixture", "model": _TRANSFORMER | {"sequence_length": 8}},
    "representation": {
        "task": "hyper_representation",
        "model": {"width": 2, "stem_stride": 1},
        "representation": {"stages": 2},
    },
    "selection": {
        "task": "data_selection",
        "model": {"source": "decoder"},
        "selection": {"keep": 5, "warmup_steps": 2, "encoder": {"source": "encoder"}},
    },
}
_CLEANING, _MIXTURE = TASKS["cleaning"], TASKS["mixture"]
_SOLVERS = ["one_sided", "ma_soba", "penalty", "fdehbo", "zofo", "none"]
# Each with the step after which it is paused.
JOBS = {
    **{name: (spec, 4) for name, spec in TASKS.items()},
    **{solver: (_CLEANING | {"solver": solver}, 4) for solver in _SOLVERS},
    "selection": (TASKS["selection"], 8),
    "selection-scoring": (TASKS["selection"], 13),
    "doremi": (_MIXTURE | {"solver": "doremi"}, 12),
    # Not frozen for 82d8270, whose weights were wrong when a batch lacked a domain.
    "doremi-small-batches": (_MIXTURE | {"solver": "doremi", "batch_size": 2}, 12),
    "main-model": (_MIXTURE | {"mixture": {"main_steps": 4}}, 14),
    "lora": (_MIXTURE | {"model": {"source": "decoder", "lora": {"rank": 2}}}, 4),
    "bf16": (_MIXTURE | {"storage": "bf16", "lower_steps": 2, "auxiliary_bound": 1e-3}, 4),
    "adamw": (_CLEANING | {"optimizer": _ADAMW, "upper_step": "adam"}, 4),
    "subspace": (_CLEANING | {"optimizer": _ADAMW | {"state": "subspace", "refresh_every": 3}}, 4),
    "refit": (_CLEANING | {"refit": {"steps": 8}}, 12),
    "ensemble": ({"task": "data_cleaning", "blend": {"members": ["corrector"], "trees": 0}}, 36),
}


def _scrambled(count, modulus, start):
    """The same with any release of NumPy, which its generators are not."""
    return (np.arange(start, start + count) ** 2 * 7919 % 10_007) % modulus


def _images(start):
    labels = np.arange(18) % 3
    noise = _scrambled(18 * 48, 150, start).reshape(18, 4, 4, 3)
    return (noise + 100 * np.eye(3)[labels, None, None]).astype(np.uint8), labels


def _words(count, start, choices=_WORDS):
    return " ".join(choices[number] for number in _scrambled(count, len(choices), start))


def _written(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def dataset(spec, folder):
    if spec["task"] == "data_mixture":
        domains = {"animals": _WORDS[:4], "sizes": _WORDS[4:], "sounds": _SOUNDS}
        texts = [{"domain": name, "text": _words(4000, 1, own)} for name, own in domains.items()]
        return bros_core.read_dataset(_written(folder / "text.jsonl", texts))
    if spec["task"] == "data_selection":
        rows = [{"prompt": _words(4, 4 * n), "completion": _SOUNDS[n % 4]} for n in range(38)]
        pool, target = folder / "pool.jsonl", folder / "target.jsonl"
        return bros_core.read_dataset(_written(pool, rows[:20]), _written(target, rows[20:]))
    return bros_core.from_arrays(_images(0), _images(1000), _images(2000))


class _PausedError(Exception):
    pass


def pause(spec, after, checkpoints, folder):
    def stop(progress):
        written = [int(path.stem.split("-")[1]) for path in checkpoints.glob("*.safetensors")]
        if max(written, default=0) >= after:
            raise _PausedError

    try:
        options = {"checkpoints": checkpoints, "checkpoint_seconds": 0, "on_progress": stop}
        bros_core.run(_COMMON | spec, dataset(spec, folder), **options)
    except _PausedError:
        return
    raise AssertionError("The job ended before it was paused")


def finish(spec, folder, checkpoints=None):
    """What the job ends with, and the first step that it reports."""
    history = []
    options = {"checkpoints": checkpoints, "on_progress": history.append}
    result = bros_core.run(_COMMON | spec, dataset(spec, folder), **options)
    metrics = {name: value for name, value in result.metrics.items() if "memory" not in name}
    return {"step": history[0].step, "metrics": metrics, "table": result.hyperparameters}


def main():
    os.environ["BROS_MODEL_DIR"] = str(MODELS)
    torch.set_num_threads(1)
    for name, (spec, after) in JOBS.items():
        try:
            bros_core.JobSpec.model_validate(_COMMON | spec)
        except ValueError:
            print(f"This release has no job like {name}")
            continue
        frozen = PAUSED / sys.argv[1] / name
        with tempfile.TemporaryDirectory() as scratch:
            pause(spec, after, frozen, Path(scratch))
            ended = finish(spec, Path(scratch), shutil.copytree(frozen, Path(scratch, "copy")))
        (frozen / "job.json").write_text(json.dumps({"spec": _COMMON | spec, "ended": ended}))


if __name__ == "__main__":
    main()
