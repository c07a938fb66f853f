"""Every variant on one model, with the targets."""

import re
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from typing import NamedTuple

from benchmarks.figures import print_table, record
from benchmarks.memory.measure import memory_and_seconds, peak_memory, step_operations, step_seconds
from benchmarks.memory.workloads import (
    BETTY,
    BROS,
    BROS_DIFFERENCES,
    IN_BACKWARD,
    LEANEST,
    MA_SOBA,
    MODELS,
    ONE_SIDED_DIFFERENCES,
    ORDINARY,
    PLAIN,
    TEXTBOOK,
    VARIANTS,
    WITH_WHOLE_GRADIENT,
    Spec,
)
from bros_core import JobSpec

# Of textbook MA-SOBA's memory and time.
TARGETS = {
    BROS: (0.28, 1.5),
    BROS_DIFFERENCES: (0.24, 1.1),
    ONE_SIDED_DIFFERENCES: (0.22, 0.9),
}
LIKE_FOR_LIKE = 0.75
_EXACT = {name: VARIANTS[name] for name in (TEXTBOOK, MA_SOBA, BROS)}

Ratios = dict[str, tuple[float, float]]
"""By variant, of memory and of time."""


class Comparison(NamedTuple):
    memory: dict[str, float]
    seconds: dict[str, float]
    textbook: Ratios
    alike: Ratios
    """To `ma_soba` with the same kind of Hessian-vector product."""


def headline(model: str) -> dict[str, bool]:
    variants = PLAIN | VARIANTS
    if model == "gpt" and find_spec("betty"):
        variants |= LEANEST | BETTY
    elif model == "gpt":
        print("Betty is not installed, so its rows are left out.")
        variants |= LEANEST
    memory, seconds, textbook, alike = _compare(model, variants, rounds=3 if model == "gpt" else 2)
    # The GPT's recorded times are those of `step_time`, which takes more steps.
    _record_steps({"gpt": "GPT", "vit": "ViT"}[model], memory, None if model == "gpt" else seconds)
    targets = {}
    for name, limits in TARGETS.items():
        for measure, found, limit in zip(("memory", "time"), textbook[name], limits, strict=True):
            targets[f"{model}, {name}: {measure} {found:.3f}, at most {limit}"] = found <= limit
        if model == "gpt":
            found = alike[name][0]
            target = f"gpt, {name}: like for like {found:.3f}, at most {LIKE_FOR_LIKE}"
            targets[target] = found <= LIKE_FOR_LIKE
    return targets


def step_time() -> dict[str, bool]:
    """The GPT's three main paths, over ten steps."""
    limits = {BROS: 1.4, BROS_DIFFERENCES: 1.1}
    limits[ONE_SIDED_DIFFERENCES] = 0.7
    variants = PLAIN | {name: VARIANTS[name] for name in (TEXTBOOK, *limits, ORDINARY)}
    memory, seconds, found, _ = _compare("gpt", variants, rounds=10)
    _record_steps("GPT", memory, seconds)
    return {
        f"{name}: time {found[name][1]:.2f}, at most {limit}": found[name][1] <= limit
        for name, limit in limits.items()
    }


def in_backward() -> dict[str, bool]:
    """The GPT's default paths, with Y's whole gradient, and the probe on part of the batch."""
    limits = {f"{BROS}, in backward": 1.3, f"{BROS_DIFFERENCES}, in backward": 0.9}
    variants = PLAIN | {TEXTBOOK: VARIANTS[TEXTBOOK]} | WITH_WHOLE_GRADIENT
    memory, seconds, found, _ = _compare("gpt", variants, rounds=7)
    counts = {name: step_operations(MODELS["gpt"] | own) / 1e9 for name, own in variants.items()}
    rows = ([n, f"{memory[n]:.0f}", f"{seconds[n]:.1f}", f"{counts[n]:.0f}"] for n in variants)
    record("memory/in_backward", ["Variant", "MiB", "Seconds", "GFLOP"], rows)
    return {
        f"{name}: time {found[name][1]:.2f}, at most {limit}": found[name][1] <= limit
        for name, limit in limits.items()
    }


def paper_size() -> dict[str, bool]:
    _record_model("280M GPT", _compare("280m", _EXACT, rounds=0))
    return {}


def hugging_face() -> dict[str, bool]:
    from benchmarks.memory.hugging_face import save_llama

    variants = PLAIN | {name: VARIANTS[name] for name in (TEXTBOOK, BROS)}
    variants[BROS] = variants[BROS] | IN_BACKWARD
    targets = {}
    with tempfile.TemporaryDirectory() as folder:
        save_llama(JobSpec(**MODELS["gpt"]), folder)
        jobs = {"llama, as a job": folder, "gpt2": "openai-community/gpt2"}
        for model, title, limit in [
            ("llama, as a job", "Llama, as a job", 0.28),
            ("llama", "Llama, in `solve`", 0.3),
            ("gpt2", "GPT-2, as a job", 0.33),
        ]:
            if model in jobs:
                MODELS[model] = MODELS["gpt"] | {"model": {"source": jobs[model]}}
            _record_model(title, compared := _compare(model, variants, rounds=0))
            found = compared.textbook[BROS][0]
            if model not in jobs:
                # The target for `solve` is a share of plain PyTorch's memory.
                found = compared.memory[BROS] / compared.memory[next(iter(PLAIN))]
            targets[f"{model}: memory {found:.3f}, at most {limit}"] = found <= limit
    return targets


def _record_steps(title: str, memory: dict[str, float], seconds: dict[str, float] | None) -> None:
    header = ["Variant", f"{title}, MiB"]
    rows = [[name, f"{mib:.0f}"] for name, mib in memory.items()]
    if seconds:
        header.append(f"{title}, seconds")
        rows = [[name, mib, f"{seconds[name]:.1f}"] for name, mib in rows]
    record("memory/steps", header, rows)


def _record_model(title: str, found: Comparison) -> None:
    rows = (
        [name, f"{found.memory[name]:.0f}, {seconds:.{1 if seconds < 20 else 0}f}"]
        for name, seconds in found.seconds.items()
    )
    record("memory/models", ["Variant", title], rows)


def _compare(model: str, variants: Mapping[str, Spec], rounds: int) -> Comparison:
    """`rounds` are the timed steps that follow the run that measures memory."""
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
        name: ratios(name, _with_ma_soba(name))
        for name in specs
        if name.startswith(("`bros`", "`one_sided`")) and _with_ma_soba(name) in specs
    }
    print_table(
        [model, "memory ratio", "time ratio", "like for like: memory", "time"],
        ([name, *_cells(textbook[name]), *_cells(alike.get(name))] for name in specs),
    )
    return Comparison(memory, seconds, textbook, alike)


def _with_ma_soba(name: str) -> str:
    return re.sub(r"^`\w+`", MA_SOBA, name)


def _cells(ratios: tuple[float, float] | None) -> tuple[str, str]:
    return (f"{ratios[0]:.3f}", f"{ratios[1]:.2f}") if ratios else ("", "")
