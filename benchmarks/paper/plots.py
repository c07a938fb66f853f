"""What the experiments' plots share."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.figures import ROOT
from benchmarks.paper.runs import SOLVERS, Run

COLOURS = {solver: f"C{index}" for index, solver in enumerate(SOLVERS)} | {"none": "black"}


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
    (folder := ROOT / "docs/images").mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=100)
