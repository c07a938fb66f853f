"""Small versions of the paper's other three experiments, with every solver at its defaults."""

import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks.figures import record
from benchmarks.paper import plots
from benchmarks.paper.runs import SOLVERS, Run, Runs, cell, example
from benchmarks.text import JUNK, write_domains

# Slowest first, so that the workers finish together.
COMPARED = ("fdehbo", "bros", "ma_soba", "penalty", "zofo", "none")
PAPER_REPRESENTATION = {
    "bros": 78.03,
    "ma_soba": 78.57,
    "penalty": 68.8,
    "fdehbo": 68.2,
    "zofo": 32.19,
}
PAPER_REWEIGHTING = {
    "bros": 49.05,
    "ma_soba": 48.07,
    "penalty": 37.04,
    "fdehbo": 47.76,
    "zofo": 41.99,
}
PAPER_MIXTURE = {"bros": 2.8109, "ma_soba": 2.8098, "zofo": 2.8114}


def _run(runs: Runs, task: str, seeds: dict[str, int]) -> dict[str, list[Run]]:
    """`seeds` says how many each solver gets."""
    specs = {
        (solver, seed): {"hvp": "exact"} | example("small", task) | {"solver": solver, "seed": seed}
        for solver, count in seeds.items()
        for seed in range(1, count + 1)
    }
    found = runs.all(specs)
    ordered = [solver for solver in SOLVERS if solver in seeds]
    return {solver: [run for key, run in found.items() if key[0] == solver] for solver in ordered}


def _record_accuracy(
    name: str, found: dict[str, list[Run]], paper: dict[str, float], others: dict[str, str]
) -> None:
    record(
        f"paper/{name}",
        ["solver", "test accuracy, %", *others.values(), "the paper, at full size"],
        (
            [
                f"`{solver}`",
                cell(seeds, "test_accuracy", ".1f"),
                *(cell(seeds, metric) for metric in others),
                f"{paper[solver]:.2f}" if solver in paper else "not run",
            ]
            for solver, seeds in found.items()
        ),
    )


def _plot_curves(found: dict[str, list[Run]], name: str) -> None:
    figure, (panel,) = plots.panels(1)
    plots.plot_accuracy(panel, {solver: seeds[0] for solver, seeds in found.items()}, lowest=5)
    plots.save(figure, name)


def representation(runs: Runs) -> dict[str, bool]:
    seeds = dict.fromkeys(COMPARED, 1) | dict.fromkeys(["bros", "ma_soba", "none"], 2)
    found = _run(runs, "hyper_representation", seeds)
    _plot_curves(found, "representation")
    ours, full, frozen = (
        100 * fmean(run.metrics.get("test_accuracy", 0) for run in found[solver])
        for solver in ("bros", "ma_soba", "none")
    )
    _record_accuracy("representation", found, PAPER_REPRESENTATION, {"test_loss": "test loss"})
    return {
        "the learned representation is 10 points above the frozen one": ours >= frozen + 10,
        "on representations, bros is within 1 point of ma_soba": ours >= full - 1,
    }


def reweighting(runs: Runs) -> dict[str, bool]:
    found = _run(runs, "sample_reweighting", dict.fromkeys(COMPARED, 1))
    _plot_curves(found, "reweighting")
    others = {"test_loss": "test loss", "auroc_weight": "AUROC by weight"}
    _record_accuracy("reweighting", found, PAPER_REWEIGHTING, others)
    return {}


def mixture(runs: Runs) -> dict[str, bool]:
    with tempfile.TemporaryDirectory() as folder:
        write_domains(path := Path(folder, "train.jsonl"))
        runs.upload("domains", path)
    seeds = dict.fromkeys(["doremi", *COMPARED[:-1]], 1)
    found = {solver: run for solver, (run,) in _run(runs, "data_mixture", seeds).items()}
    ours = found["bros"].metrics
    domains = [name.removeprefix("weight/") for name in ours if name.startswith("weight/")]
    # Uniform weights are what the control gives, and every job trains a main model on them.
    outcomes = {solver: (run.metrics, "main") for solver, run in found.items() if run.metrics}
    outcomes["none"] = ours | {f"weight/{name}": 1 / len(domains) for name in domains}, "uniform"

    figure, (panel,) = plots.panels(1)
    figure.set_figwidth(9.6)
    rows = []
    for index, (solver, (metrics, model)) in enumerate(outcomes.items()):
        weights = [metrics[f"weight/{name}"] for name in domains]
        losses = {name: metrics[f"{model}_test_loss/{name}"] for name in domains}
        text = fmean(loss for name, loss in losses.items() if name != JUNK)
        values = fmean(losses.values()), text, metrics[f"weight/{JUNK}"], max(weights)
        rows.append([f"`{solver}`", *(f"{v:.3f}" for v in values), PAPER_MIXTURE.get(solver, "")])
        places = [place + (index - 3) / 8 for place in range(len(domains))]
        panel.bar(places, weights, 1 / 8, color=plots.COLOURS[solver], label=solver)
    panel.set_xticks(range(len(domains)), domains)
    panel.set_ylabel("learned weight")
    figure.legend(loc="outside upper center", ncols=len(outcomes), frameon=False)
    plots.save(figure, "mixture")
    for solver in found.keys() - outcomes.keys():
        rows.append([f"`{solver}`", "diverged", "", "", "", PAPER_MIXTURE.get(solver, "")])
    header = ["solver", "mean test loss", "without the junk", "junk's weight", "largest weight"]
    record("paper/mixture", [*header, "the paper's mean loss"], rows)
    return {}
