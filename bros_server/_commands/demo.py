"""`bros demo`: the main job from end to end, on data that is already installed."""

from typing import Annotated

import typer

from bros_client.internal import AsJson, Json, await_result, note, print_json, print_table
from bros_core.internal import CONTROL
from bros_server._temporary import temporary_server

_NOISE = 0.4
_SPEC = {"task": "data_cleaning", "dataset": {"id": "digits", "label_noise": _NOISE}}
_ROWS_SHOWN = 10


def demo(
    steps: Annotated[int | None, typer.Option(min=1, help="Fewer give a quicker look.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find wrong labels in noisy digits, on a temporary server."""
    spec: Json = _SPEC if steps is None else {**_SPEC, "steps": steps}
    note(f"Handwritten digits, with {_NOISE:.0%} of the training labels made wrong.")
    with temporary_server(workers=2) as client:
        note(f"A temporary server is running at {client.url}")
        job = client.submit(spec)
        control = client.submit({**spec, "solver": CONTROL})
        result = await_result(client, job["id"], "BROS   ")
        control_result = await_result(client, control["id"], "Control")
        rows = list(client.hyperparameters(job["id"]))
    ranked = sorted(rows, key=lambda row: row["suspicion"], reverse=True)
    if as_json:
        print_json({"bros": result, "control": control_result, "suspects": ranked[:_ROWS_SHOWN]})
        return
    print()
    print_table(
        ["", "test accuracy", "peak memory", "time"],
        [
            _summary("BROS: learned example weights", result),
            _summary("Control: equal weights", control_result),
        ],
    )
    where = "the training process" if result["device"] == "cpu" else "CUDA's allocator"
    print(f"\nPeak memory is that of {where}, on {result['device']}.")
    _print_suspects(ranked, result["metrics"]["auroc_suspicion"])


def _summary(name: str, result: Json) -> list[str]:
    return [
        name,
        f"{result['metrics']['test_accuracy']:.1%}",
        f"{result['peak_memory_bytes'] / 2**20:.0f} MiB",
        f"{result['seconds']:.1f} s",
    ]


def _print_suspects(ranked: list[Json], auroc: float) -> None:
    print(f"\nThe most suspicious of {len(ranked):,} training rows:\n")
    print_table(
        ["row", "given label", "suggested", "true label", "weight", "suspicion"],
        (
            [
                *(row[name] for name in ("index", "label", "suggested_label", "original_label")),
                *(f"{row[name]:.3f}" for name in ("weight", "suspicion")),
            ]
            for row in ranked[:_ROWS_SHOWN]
        ),
    )
    print(f"\nSuspicion separates wrong labels from right ones with an AUROC of {auroc:.3f}.")
    print("For your own data, see `bros clean --help`, or start a server with `bros serve`.")
