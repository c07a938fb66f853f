"""How memory and time grow with the rank ratio, the batch and the depth. Writes the docs' plot."""

import json

from matplotlib.figure import Figure

from benchmarks.figures import ROOT, record
from benchmarks.memory.measure import peak_memory, step_seconds
from benchmarks.memory.workloads import (
    BROS,
    MA_SOBA,
    MODELS,
    ONE_SIDED_DIFFERENCES,
    TEXTBOOK,
    VARIANTS,
    Spec,
)

PLOT = ROOT / "docs/images/scaling.png"
BASE = {"rank ratio": 0.25, "batch": 4, "depth": 4}
AXES = {"rank ratio": (0.05, 0.25, 0.75), "batch": (2, 4, 8), "depth": (2, 4, 8)}
SHOWN = (TEXTBOOK, MA_SOBA, BROS, ONE_SIDED_DIFFERENCES)


def _spec(variant: str, point: dict[str, float]) -> Spec:
    model = {"width": 256, "depth": point["depth"], "heads": 4, "sequence_length": 256}
    spec = MODELS["gpt"] | VARIANTS[variant] | {"model": model, "batch_size": point["batch"]}
    return spec if spec["solver"] == "ma_soba" else spec | {"rank_ratio": point["rank ratio"]}


def scaling() -> dict[str, bool]:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    # The axes share their middle point, and ma_soba has no ratio, so a spec is its own key.
    lines = {
        (axis, name): [json.dumps(_spec(name, BASE | {axis: value})) for value in values]
        for axis, values in AXES.items()
        for name in SHOWN
    }
    specs = {key: json.loads(key) for line in lines.values() for key in line}
    memory, seconds = peak_memory(specs), step_seconds(specs, rounds=3)
    grid = figure.subplots(2, len(AXES), sharex="col")
    for (upper, lower), (axis, values) in zip(grid.T, AXES.items(), strict=True):
        keys = {name: lines[axis, name] for name in SHOWN}
        for name, row in keys.items():
            upper.plot(values, [memory[key] for key in row], "o-", label=name.replace("`", ""))
            lower.plot(values, [seconds[key] for key in row], "o-")
        lower.set(xlabel=axis, xticks=values)
        record(
            "memory/scaling",
            ["Variant", *(f"{axis} {value}" for value in values)],
            (
                [name, *(f"{memory[key]:.0f} MiB, {seconds[key]:.2f} s" for key in row)]
                for name, row in keys.items()
            ),
        )
    for panel in grid.flat:
        panel.set_ylim(bottom=0)
        panel.grid(alpha=0.3)
    grid[0, 0].set_ylabel("peak memory, MiB")
    grid[1, 0].set_ylabel("seconds per step")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(SHOWN), frameon=False)
    figure.savefig(PLOT, dpi=100)
    return {}
