"""What each experiment hands to the page, and the tables and plots that they share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness import spread
from benchmarks.paper.runs import ROOT, Run

SOLVERS = ("bros", "one_sided", "ma_soba", "penalty", "fdehbo", "zofo", "doremi", "none")
COLOURS = {solver: f"C{index}" for index, solver in enumerate(SOLVERS)} | {"none": "black"}


class Report(NamedTuple):
    fields: dict[str, str]
    """Fills the page's template."""
    targets: dict[str, bool]


def figures(runs: Sequence[Run], metric: str, style: str = ".3f") -> str:
    """Accuracies are in percent."""
    if not all(run.metrics for run in runs):
        return "diverged"
    scale = 100 if metric.endswith("accuracy") else 1
    return spread([scale * run.metrics[metric] for run in runs], style)


def panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.8 * count, 3.4), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def plot_accuracy(panel: Axes, runs: Mapping[str, Run], lowest: float) -> None:
    for solver, run in runs.items():
        steps, values = run.curve("validation_accuracy")
        panel.plot(steps, [100 * value for value in values], color=COLOURS[solver], label=solver)
    panel.set(xlabel="step", ylabel="validation accuracy, %", ylim=(lowest, None))
    panel.legend(ncols=2, fontsize="small")


def save(figure: Figure, name: str) -> None:
    (folder := ROOT / "docs" / "results").mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=100)
