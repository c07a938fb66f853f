"""Every solver on MNIST with half its labels wrong, and the rank ablation."""

from math import inf

from benchmarks.figures import record
from benchmarks.paper import plots
from benchmarks.paper.runs import SOLVERS, Run, Runs, cell, example
from bros_client._transport import Json
from bros_core import JobSpec

COMPARED = [solver for solver in SOLVERS if solver != "doremi"]
FACTORS = (1 / 3, 1, 3)
RATIOS = (0.01, 0.05, 0.1, 0.25, 0.33, 0.5)
PAPER = {"bros": "84.30", "ma_soba": "84.46", "none": "not run"}


def _tuned_size(solver: str) -> str:
    return "lower" if solver == "none" else "upper"


def _candidate(solver: str, factor: float) -> Json:
    spec = example("small", "data_cleaning") | {"solver": solver, "refit": None, "seed": 1}
    name = _tuned_size(solver)
    default = getattr(JobSpec.model_validate(spec).stepsizes, name)
    return spec | {"stepsizes": {name: float(f"{factor * default:.2g}")}}


def cleaning(runs: Runs) -> dict[str, bool]:
    tried = runs.all({(s, factor): _candidate(s, factor) for s in COMPARED for factor in FACTORS})
    best = {
        solver: min(
            (tried[solver, factor] for factor in FACTORS),
            key=lambda run: run.metrics.get("validation_loss", inf),
        )
        for solver in COMPARED
    }
    ablation = runs.all({ratio: best["bros"].spec | {"rank_ratio": ratio} for ratio in RATIOS})
    paper = example("paper", "data_cleaning")
    sizes = {"ma_soba": {"stepsizes": paper["stepsizes"] | {"upper": 3.0}}}
    replayed = runs.all({s: paper | {"solver": s} | sizes.get(s, {}) for s in PAPER})
    _plot(best, ablation)

    def row(solver: str) -> list[str]:
        run, name = best[solver], _tuned_size(solver)
        return [
            f"`{solver}`",
            f"{name} {run.spec['stepsizes'][name]:g}",
            cell([run], "test_accuracy", ".2f"),
            cell([run], "auroc_weight"),
            cell([replayed[solver]], "test_accuracy", ".2f") if solver in PAPER else "",
            PAPER.get(solver, ""),
        ]

    header = ["solver", "step size chosen", "test accuracy, %", "AUROC by weight"]
    record("paper/mnist", [*header, "at the paper's settings", "the paper"], map(row, COMPARED))
    accuracies = (cell([run], "test_accuracy", ".2f") for run in ablation.values())
    record("paper/ranks", ["rank ratio", *map(str, RATIOS)], [["test accuracy, %", *accuracies]])
    return {}


def _plot(best: dict[str, Run], ablation: dict[float, Run]) -> None:
    figure, (curves, ranks) = plots.panels(2)
    plots.plot_accuracy(curves, best, lowest=72)
    found = {r: 100 * run.metrics["test_accuracy"] for r, run in ablation.items() if run.metrics}
    ranks.plot(list(found), list(found.values()), "o-", color=plots.COLOURS["bros"], label="bros")
    for solver in ("ma_soba", "none"):
        accuracy = 100 * best[solver].metrics["test_accuracy"]
        ranks.axhline(accuracy, color=plots.COLOURS[solver], label=solver)
    ranks.plot(0.25, float(PAPER["bros"]), "*", color="grey", label="the paper's BROS")
    ranks.set(xlabel="rank ratio", ylabel="test accuracy, %")
    ranks.legend(fontsize="small")
    plots.save(figure, "mnist")
