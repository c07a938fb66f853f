"""The small mixture example on three seeds, with each rule for Z, beside equal weights."""

import tempfile
from pathlib import Path
from statistics import fmean

import bros_core
from benchmarks.figures import record
from benchmarks.harness import conclude, spread
from benchmarks.paper.runs import example
from benchmarks.text import write_domains

SEEDS = (1, 2, 3)
TARGETS = {"All domains": [], "German": ["german"]}
DEFAULT = "`bros`, whitened"
VARIANTS = {
    "`bros`, plain rule": {"optimizer": {"auxiliary": "sgd"}},
    DEFAULT: {},
    "`ma_soba`, whitened": {"solver": "ma_soba"},
}


def mean_test_loss(metrics: dict[str, float], model: str, target: list[str]) -> float:
    losses = {
        name.partition("/")[2]: loss
        for name, loss in metrics.items()
        if name.startswith(f"{model}_test_loss/")
    }
    return fmean(losses[domain] for domain in target or losses)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_domains(path := Path(folder, "train.jsonl"))
        data = bros_core.read_dataset(path)
    base, targets = example("small", "data_mixture"), {}
    for title, target in TARGETS.items():
        aimed = base | {"mixture": base["mixture"] | {"target": target}}
        for name, changes in VARIANTS.items():
            runs = [bros_core.run(aimed | changes | {"seed": seed}, data).metrics for seed in SEEDS]
            ours, equal = (
                [mean_test_loss(m, model, target) for m in runs] for model in ("main", "uniform")
            )
            gaps = [a - b for a, b in zip(ours, equal, strict=True)]
            rows = [["Equal weights", spread(equal, ".3f")], [name, spread(gaps, "+.3f")]]
            record("paper/mixture_seeds", ["Target", title], rows)
            if name == DEFAULT:
                targets[f"{title}: ahead of equal weights"] = fmean(gaps) < 0
    conclude(targets)


if __name__ == "__main__":
    main()
