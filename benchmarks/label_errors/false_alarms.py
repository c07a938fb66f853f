"""Whether the stated bound on false alarms holds."""

from pathlib import Path

import numpy as np

from benchmarks.figures import record
from benchmarks.label_errors.cases import CASES, DEVELOPMENT, RARE_AND_CLEAN, draw
from benchmarks.label_errors.files import as_dataset
from benchmarks.label_errors.quality import suggested


def false_alarms(folder: Path, seeds: range | None, development: bool) -> dict[str, bool]:
    targets = {}
    for name, case in (DEVELOPMENT if development else CASES | RARE_AND_CLEAN).items():
        runs = []
        for seed in seeds or [1]:
            result = suggested(
                as_dataset(drawn := draw(folder, case, seed, development)), seed=seed
            )
            flags = np.array(result.hyperparameters["kept"]) == 0
            real = (flags & ~drawn.wrong).sum() / max(1, flags.sum())
            stated, most = (result.metrics[f"false_alarm_share{end}"] for end in ("", "_high"))
            runs.append((real, stated, most))
            targets[f"{name}, seed {seed}: {real:.1%} false alarms, at most {most:.1%}"] = (
                real <= most
            )
        record(
            "label_errors/false_alarms",
            ["Case", "False alarms, %", "Stated, %", "At most, %"],
            [[name, *(f"{100 * share:.0f}" for share in np.mean(runs, 0))]],
            save=not (seeds or development),
        )
    return targets
