"""`bros select`: from a pool of rows to those worth tuning on, in this process."""

import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer

import bros_core
from bros_client import _options as options
from bros_client._cli.specs import validate
from bros_client._output import note, print_json, print_table, warn
from bros_client._progress import progress_bar
from bros_client._writing import write_rows, write_table
from bros_core import BrosError
from bros_core.internal import (
    LEAST_TARGETS,
    JobResult,
    counted,
    merged,
    read_spec_file,
    recommended,
    summarize,
)


def select(
    pool: Annotated[Path, typer.Argument(exists=True, help="JSON Lines, JSON or Parquet.")],
    target: Annotated[Path, options.input_path("Rows that show what the model should learn.")],
    output: Annotated[
        Path | None,
        options.table_file("The chosen rows. By default NAME-selected.jsonl.", "--output", "-o"),
    ] = None,
    model: Annotated[str | None, typer.Option(help="A Hugging Face name, or a folder.")] = None,
    keep: Annotated[
        float | None, typer.Option(help="A number of rows, or a share below 1. By default 0.1.")
    ] = None,
    scores: Annotated[Path | None, options.table_file("Write every row's score here.")] = None,
    test: Annotated[Path | None, options.input_path("Further target rows, to compare on.")] = None,
    spec: Annotated[Path | None, options.input_path("Further fields of the job's spec.")] = None,
    checkpoints: Annotated[
        Path | None, typer.Option(file_okay=False, help="Save the state here, and resume from it.")
    ] = None,
    report_to: options.ReportTo = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the rows of a pool that do most for a target. No server is needed.

    \b
    The chosen rows are written as they came, with every field:
        bros select pool.jsonl --target good.jsonl --keep 1000 -o chosen.jsonl
    """
    output = output or Path(f"{pool.resolve().stem}-selected.jsonl")
    options.check_writable(output)
    taken = [path.resolve() for path in (pool, target, test, spec) if path]
    for flag, path in (("--output", output), ("--scores", scores)):
        if path and path.resolve() in taken:
            raise typer.BadParameter("it would replace another of the files.", param_hint=flag)
        taken += [path.resolve()] if path else []
    summary = summarize(dataset := bros_core.read_dataset(pool, target, test, rows=True))
    if (targets := summary.rows["validation"]) < LEAST_TARGETS:
        raise BrosError(
            f"--target has {counted(targets, 'row')}. Give at least {LEAST_TARGETS}, and better 30 "
            "or more. To find the rows behind one answer, use `bros explain`."
        )
    note(f"Read {summary.rows['train']:,} rows, and {summary.rows['validation']:,} target rows.")
    warn(summary.warnings)
    job = validate(
        merged(
            recommended(summary),
            read_spec_file(spec) if spec else {},
            {"dataset": {"id": "local"}},
            {"model": {"source": model}} if model else {},
            {} if keep is None else {"selection": {"keep": keep}},
        )
    )
    # The result's warnings are printed below. With no handler they would be logged as well.
    logging.getLogger("bros_core").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory(prefix="bros-") as folder, progress_bar("Selecting") as show:
        result = bros_core.run(
            job,
            dataset,
            on_progress=lambda at: show(at.step, at.total_steps, at.phase),
            report_to=report_to or (),
            artifacts=folder,
            checkpoints=checkpoints,
        )
        write_rows(Path(folder, "selected.jsonl"), output)
    if scores:
        table = result.hyperparameters
        write_table(list(table), zip(*table.values(), strict=True), scores)
    warn(text for text in result.warnings if text not in summary.warnings)
    if as_json:
        described = JobResult.describe(result, None).model_dump(mode="json")
        print_json(described | {"output": str(output), "spec": job.model_dump(mode="json")})
    else:
        _print(result.metrics)
    note(f"Wrote {result.metrics['selected_rows']:,.0f} rows to {output}.")


def _print(metrics: dict[str, float]) -> None:
    columns = {
        "auroc_wrong": "above a swapped answer",
        "auroc_pool": "above a row of the pool",
        "blend_weight": "weight in the ensemble",
        "test_loss": "loss after tuning",
    }
    columns = {key: text for key, text in columns.items() if f"{key}/similarity" in metrics}
    names = dict.fromkeys(name.partition("/")[2] for name in metrics if "/" in name)
    print("How often each score puts a held-out target row...\n")
    print_table(
        ["score", *columns.values()],
        (
            [
                name,
                *(
                    f"{metrics[k]:.3f}" if (k := f"{key}/{name}") in metrics else ""
                    for key in columns
                ),
            ]
            for name in names
        ),
    )
