"""LDS, peak memory and time of each method, on the same trained model and the same truth."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures import record
from benchmarks.harness import conclude
from benchmarks.lds.case import Case
from benchmarks.lds.measure import Measured
from benchmarks.lds.retraining import interval, resampled_lds, truth
from benchmarks.lds.running import (
    CASES,
    DOT,
    EKFAC,
    FULL,
    OURS,
    SCALED,
    SOLVE,
    SOLVED_TARGETS,
    measure,
)


def report(name: str, case: Case, found: dict[str, Measured]) -> dict[str, bool]:
    real = truth(name, case, case.pairs)
    lds = {title: resampled_lds(real, each.gradients[0]) for title, each in found.items()}
    dampings = (resampled_lds(real, each) for each in found[EKFAC].gradients)
    lds[EKFAC] = max(dampings, key=lambda values: values[0])
    scaled = found[SCALED].gradients[0] if SCALED in found else found[OURS].gradients[1]
    lds[SCALED] = resampled_lds(real, scaled)
    lead = {title: lds[OURS] - values for title, values in lds.items() if title != OURS}
    if SOLVE in found:
        lead[SOLVE] = resampled_lds(real, found[OURS].gradients[0, :SOLVED_TARGETS]) - lds[SOLVE]
        adds = lds[SOLVE] - resampled_lds(real, scaled[:SOLVED_TARGETS])
        record("lds/solve", ["Case", f"What {SOLVE} add"], [[case.title, interval(adds)]])

    def costs(each: Measured) -> list[str]:
        seconds = (f"{value:,.0f}" if value >= 10 else f"{value:.1f}" for value in each.seconds)
        return [f"{each.peak_bytes >> 20:,}", *seconds]

    rows = [
        [
            title,
            interval(lds[title]),
            interval(lead[title]) if title in lead else "",
            *(costs(found[title]) if title in found else [""] * 3),
        ]
        for title in dict.fromkeys([DOT, SCALED, *found])
    ]
    header = [case.title, "LDS", "Default's lead", "MiB", "Seconds, one", "Seconds, all"]
    record(f"lds/{name}", header, rows)
    least = {"rows": {EKFAC: np.nextafter(0, 1), FULL: -0.05}, "sources": {DOT: 0.15, FULL: -0.05}}
    targets = {
        f"{name}: {lead[title][0]:.2f} above {title}, at least {bar:.2f}": lead[title][0] >= bar
        for title, bar in least.get(name, {DOT: 0.1, SCALED: 0, EKFAC: 0}).items()
    }
    if name not in least:
        ours, theirs = found[OURS], found[EKFAC]
        shares = ours.peak_bytes / theirs.peak_bytes, ours.seconds[0] / theirs.seconds[0]
        for what, share in zip(("memory", "time"), shares, strict=True):
            targets[f"{name}: {share:.2f} of EK-FAC's {what}, at most 0.5"] = share <= 0.5
    return targets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds mnist/ and text/")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--work", type=Path, help="keep models and results here, to go on later")
    parser.add_argument("--only", nargs="+", help="measure only these methods, and report nothing")
    given, targets = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        (work := given.work or Path(scratch)).mkdir(exist_ok=True)
        for name in given.cases:
            found = measure(name, given.data, work, given.only)
            if not given.only:
                targets |= report(name, CASES[name](given.data), found)
    conclude(targets)


if __name__ == "__main__":
    main()
