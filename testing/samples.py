"""Small specs, data and results."""

import json

import numpy as np

from bros_core import JobSpec, Progress
from bros_core.internal import JobResult

ENDLESS = 10_000_000


def spec(**changes):
    dataset = {"id": "digits", "label_noise": 0.4}
    return {"task": "data_cleaning", "dataset": dataset, "steps": 60, "device": "cpu", **changes}


def filled_spec(**changes):
    return JobSpec(**spec(**changes)).model_dump(mode="json")


def progress(step, **metrics):
    return Progress(step=step, total_steps=100, metrics=metrics, peak_memory_bytes=2**33)


def flowers(rows, seed=0):
    """A CSV file whose labels and ids would be formulas in a spreadsheet, or markup in a shell."""
    generator = np.random.default_rng(seed)
    lines = ["name,length,width,species"]
    for row in range(rows):
        length, width = generator.normal(3 * (row % 2), 1, size=2)
        lines.append(f"=row{seed}-{row},{length:.3f},{width:.3f},{['-1', '[/red]'][row % 2]}")
    return "\n".join(lines).encode()


def result(**changes):
    fields = {
        "metrics": {"test_accuracy": 0.9},
        "peak_memory_bytes": 5 * 2**30,
        "peak_memory_source": "process_rss",
        "device": "cpu",
        "seconds": 1.5,
        "warnings": [],
        "versions": {"torch": "2.13.0"},
        "hyperparameter_columns": ["index", "weight"],
        "hyperparameter_rows": 0,
        "artifacts": [],
    }
    return JobResult(**fields | changes)


def finish_judging(store, labels, suspicions, indexes=None):
    """Play the worker of the next queued job. Each doubted row is given the other label."""
    claim, classes = store.attempts.claim("test", lease_seconds=600), sorted(set(labels))
    rows = [
        [index, label, 0.5, suspicion, classes[classes.index(label) - (suspicion > 0.5)]]
        for index, label, suspicion in zip(
            indexes or range(len(labels)), labels, suspicions, strict=True
        )
    ]
    for first in range(0, len(rows), 7):
        store.attempts.add_rows(claim, first, rows[first : first + 7])
    columns = ["index", "label", "weight", "suspicion", "suggested_label"]
    store.attempts.succeed(
        claim, result(hyperparameter_columns=columns, hyperparameter_rows=len(rows))
    )
    return claim


def write_sources(folder):
    """Three sources of made-up words, and a target that is like the smallest."""
    generator = np.random.default_rng(0)

    def rows(letters, count, **fields):
        words = (generator.choice(list(letters), (12, 4)) for _ in range(count))
        return [json.dumps({"text": " ".join(map("".join, each)), **fields}) for each in words]

    sizes = {"abc": 30, "012": 200, "xyz": 200}
    train = [row for name, count in sizes.items() for row in rows(name, count, domain=name)]
    (sources := folder / "sources.jsonl").write_text("\n".join(train))
    (target := folder / "target.jsonl").write_text("\n".join(rows("abc", 40)))
    return sources, target


def mixture_spec(dataset_id, **changes):
    return {
        "task": "data_mixture",
        "dataset": {"id": dataset_id},
        "model": {"width": 32, "depth": 1, "heads": 2, "sequence_length": 16},
        "mixture": {"tokens": 3000, "rounds": 1, "check_seeds": 1},
        "steps": 3,
        "device": "cpu",
        **changes,
    }


def wide_table(rows=60, columns=20_000):
    values = np.random.default_rng(0).random((rows, columns)).round(4).tolist()
    lines = [[*map("g{}".format, range(columns)), "label"]]
    lines += [[*map(str, row), "ab"[number % 2]] for number, row in enumerate(values)]
    return "\n".join(map(",".join, lines)).encode()
