"""Every variant on one model, with the targets."""

import tempfile
from collections.abc import Mapping
from importlib.util import find_spec

from benchmarks.harness import print_table
from benchmarks.memory.measure import memory_and_seconds, peak_memory, step_seconds
from benchmarks.memory.workloads import BETTY, LEANEST, MODELS, PLAIN, TEXTBOOK, VARIANTS, Spec
from bros_core import JobSpec

# Of textbook MA-SOBA's memory and time.
TARGETS = {
    "bros, exact": (0.28, 1.5),
    "bros, finite differences": (0.24, 1.1),
    "one_sided, finite differences": (0.22, 0.9),
}
LIKE_FOR_LIKE = 0.75
_EXACT = {name: VARIANTS[name] for name in (TEXTBOOK, "ma_soba, exact", "bros, exact")}

Ratios = dict[str, tuple[float, float]]


def headline(model: str) -> dict[str, bool]:
    variants = VARIANTS | PLAIN
    if model == "gpt" and find_spec("betty"):
        variants |= LEANEST | BETTY
    elif model == "gpt":
        print("Betty is not installed, so its rows are left out.")
        variants |= LEANEST
    textbook, alike = _compare(model, variants, rounds=3 if model == "gpt" else 2)
    targets = {}
    for name, limits in TARGETS.items():
        for measure, found, limit in zip(("memory", "time"), textbook[name], limits, strict=True):
            targets[f"{model}, {name}: {measure} {found:.3f}, at most {limit}"] = found <= limit
        if model == "gpt":
            found = alike[name][0]
            target = f"gpt, {name}: like for like {found:.3f}, at most {LIKE_FOR_LIKE}"
            targets[target] = found <= LIKE_FOR_LIKE
    return targets


def pace() -> dict[str, bool]:
    """The GPT's three main paths, over ten steps."""
    limits = {"bros, exact": 1.4, "bros, finite differences": 1.1}
    limits["one_sided, finite differences"] = 0.7
    variants = PLAIN | {name: VARIANTS[name] for name in (TEXTBOOK, *limits, "ordinary training")}
    found = _compare("gpt", variants, rounds=10)[0]
    return {
        f"{name}: time {found[name][1]:.2f}, at most {limit}": found[name][1] <= limit
        for name, limit in limits.items()
    }


def paper_size() -> dict[str, bool]:
    _compare("280m", _EXACT, rounds=0)
    return {}


def hugging_face() -> dict[str, bool]:
    from benchmarks.memory.hugging_face import save_llama

    variants = {name: VARIANTS[name] for name in (TEXTBOOK, "bros, exact")} | PLAIN
    targets = {}
    with tempfile.TemporaryDirectory() as folder:
        save_llama(JobSpec(**MODELS["gpt"]), folder)
        jobs = {"llama, as a job": folder, "gpt2": "openai-community/gpt2"}
        for model, limit in {"llama": 0.28, "llama, as a job": 0.28, "gpt2": 0.33}.items():
            if model in jobs:
                MODELS[model] = MODELS["gpt"] | {"model": {"source": jobs[model]}}
            found = _compare(model, variants, rounds=0)[0]["bros, exact"][0]
            targets[f"{model}: memory {found:.3f}, at most {limit}"] = found <= limit
    return targets


def _compare(model: str, variants: Mapping[str, Spec], rounds: int) -> tuple[Ratios, Ratios]:
    """Each variant's ratios to the textbook, and to `ma_soba` on the same path.

    `rounds` are the timed steps that follow the run that measures memory.
    """
    specs = {name: MODELS[model] | variant for name, variant in variants.items()}
    if rounds:
        memory, seconds = peak_memory(specs), step_seconds(specs, rounds)
    else:
        memory, seconds = memory_and_seconds(specs)

    def ratios(name: str, *baselines: str) -> tuple[float, float]:
        least, fastest = (min(figures[b] for b in baselines) for figures in (memory, seconds))
        return memory[name] / least, seconds[name] / fastest

    # Whichever double backward does better, so that our engine's overhead never flatters us.
    textbook = {name: ratios(name, TEXTBOOK, *PLAIN.keys() & specs.keys()) for name in specs}
    alike = {
        name: ratios(name, _twin(name))
        for name in specs
        if name.startswith(("bros", "one_sided")) and _twin(name) in specs
    }
    print_table(
        [model, "MiB", "seconds", "memory ratio", "time ratio", "like for like: memory", "time"],
        (
            [name, f"{memory[name]:.0f}", f"{seconds[name]:.1f}"]
            + [cell for table in (textbook, alike) for cell in _cells(table.get(name))]
            for name in specs
        ),
    )
    return textbook, alike


def _twin(name: str) -> str:
    return f"ma_soba, {name.partition(', ')[2]}"


def _cells(ratios: tuple[float, float] | None) -> tuple[str, str]:
    return (f"{ratios[0]:.3f}", f"{ratios[1]:.2f}") if ratios else ("", "")
