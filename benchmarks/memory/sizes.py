"""Bytes for each parameter as the model grows, and the largest model that fits this machine."""

import json
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.figures import ROOT, record
from benchmarks.harness import PRECISION, finish
from benchmarks.memory.measure import peak_memory
from benchmarks.memory.workloads import (
    BETTY,
    BROS,
    BROS_DIFFERENCES,
    IN_BACKWARD,
    MODELS,
    NEUMANN,
    PLAIN,
    Spec,
    random_data,
)
from benchmarks.text import write_domains
from bros_core import JobSpec, estimate_memory
from bros_core._models.gpt.definition import GPT
from bros_server._temporary import temporary_server

PLOT = ROOT / "docs/images/sizes.png"
# Width and depth. Beside each other, the textbook and Betty need over 24 GiB for the last.
SIZES = ((512, 8), (1024, 8), (2048, 12))
_BF16 = {"storage": "bf16"}
_LARGEST = {"solver": "one_sided", "steps": 10, "eval_every": 10, "lower_steps": 5, "batch_size": 4}
_LARGEST |= {"precision": PRECISION}
_DOMAINS, _HELD_OUT_ROWS = ("bible", "python docs"), 4
_TOO_LARGE = PLAIN | {NEUMANN: BETTY[NEUMANN]}
VARIANTS: dict[str, Spec] = _TOO_LARGE | {
    "AdamW, with no bilevel step": {"baseline": "adamw", "recompute": False},
    BROS: {},
    BROS_DIFFERENCES: {"hvp": "finite_difference"},
    "`one_sided`": {"solver": "one_sided"},
    "`bros`, `storage: bf16`": _BF16,
    "`one_sided`, `storage: bf16`": {"solver": "one_sided"} | _BF16,
}


def _gpt(width: int, depth: int, tokens: int = 256) -> Spec:
    model = {"width": width, "depth": depth, "heads": width // 128, "sequence_length": tokens}
    return MODELS["gpt"] | IN_BACKWARD | {"model": model, "batch_size": 1}


def _parameters(spec: Spec) -> int:
    return GPT.parameters(JobSpec(**spec).model, 0, 256)


def sizes() -> dict[str, bool]:
    counts = {size: _parameters(_gpt(*size)) for size in SIZES}
    found: dict[str, dict[int, float]] = {name: {} for name in VARIANTS}
    for size, count in counts.items():
        names = [name for name in VARIANTS if size != SIZES[-1] or name not in _TOO_LARGE]
        specs = {name: _gpt(*size) | VARIANTS[name] for name in names}
        # Finite differences begin in the second step.
        peaks = peak_memory({BROS_DIFFERENCES: specs.pop(BROS_DIFFERENCES)})
        for name, mib in (peaks | peak_memory(specs, steps=1)).items():
            found[name][count] = mib * 2**20 / count
    titles = {count: f"{count / 1e6:.0f}M" for count in counts.values()}
    record(
        "memory/sizes",
        ["Variant", *titles.values()],
        ([n, *(f"{own[c]:.1f}" if c in own else "" for c in titles)] for n, own in found.items()),
    )
    axes = (figure := Figure(figsize=(8, 4.2), layout="constrained")).subplots()
    for name, own in found.items():
        axes.loglog(list(own), list(own.values()), "o-", label=name.replace("`", ""))
    axes.minorticks_off()
    axes.set_xticks(list(titles), titles.values())
    axes.set_yticks(ticks := [4, 6, 10, 16, 25, 40, 60], map(str, ticks))
    axes.set(xlabel="parameters", ylabel="peak bytes a parameter")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(PLOT, dpi=100)
    limits = {"`bros`, `storage: bf16`": 5, BROS: 9}
    last = {name: found[name][counts[SIZES[-1]]] for name in limits}
    return {
        f"{n}: {last[n]:.2f} bytes, at most {most}": last[n] <= most for n, most in limits.items()
    }


def _gib(size: int) -> str:
    return f"{size / 2**30:.1f}"


def _write_text(folder: Path) -> tuple[list[Path], float]:
    """Two real domains, some text held out of each, and the loss of byte frequencies on that."""
    write_domains(path := folder / "domains.jsonl")
    rows = list(map(json.loads, path.read_text().splitlines()))
    domains = [[row for row in rows if row["domain"] == name] for name in _DOMAINS]
    train = [row for own in domains for row in own[_HELD_OUT_ROWS:]]
    held = [r | {"text": r["text"][:128]} for own in domains for r in own[:_HELD_OUT_ROWS]]
    paths = [folder / "train.jsonl", folder / "validation.jsonl"]
    for path, own in zip(paths, (train, held), strict=True):
        path.write_text("\n".join(map(json.dumps, own)))
    seen, unseen = ("".join(row["text"] for row in own).encode() for own in (train, held))
    counts = 1 + np.bincount(np.frombuffer(seen, np.uint8), minlength=256)
    return paths, -np.log(counts / counts.sum())[list(unseen)].mean()


def largest() -> dict[str, bool]:
    """3B parameters through the service, on short sequences. For 7B there is only the estimate."""
    spec = _gpt(3072, 27, tokens=32) | _LARGEST | _BF16
    settings = {"BROS_CHECKPOINT_SECONDS": "3600"}
    with temporary_server(1, settings) as client, tempfile.TemporaryDirectory() as folder:
        paths, by_frequency = _write_text(Path(folder))
        spec |= {"dataset": {"id": client.upload(*paths)["id"]}}
        expected = client.estimate(spec)
        result = finish(client, client.submit(spec))
    count, loss = expected["parameters"], result["metrics"]["validation_loss"]
    measured = [_gib(result["peak_memory_bytes"]), f"{result['seconds']:.0f}", f"{loss:.2f}"]
    rows = [
        [f"{count / 1e9:.2f}B, `one_sided`", _gib(expected["peak_memory_bytes"]), *measured],
        ["Byte frequencies", "", "", "", f"{by_frequency:.2f}"],
    ]
    columns = ["GPT", "Estimate, GiB", "Measured, GiB", "Seconds", "Validation loss"]
    record("memory/largest", columns, rows)
    for solver in ("bros", "one_sided"):
        seven = _gpt(4096, 35, 1024) | {"solver": solver, "device": "cuda"} | _BF16
        found = estimate_memory(seven, random_data(JobSpec(**seven)))
        label = f"{found.parameters / 1e9:.2f}B, `{solver}`, on a GPU"
        rows.append([label, _gib(found.peak_memory_bytes), "not run", "", ""])
    record("memory/largest", columns, rows)
    return {f"{count / 1e9:.2f}B parameters: a loss of {loss:.2f}, below 4": loss < 4}
