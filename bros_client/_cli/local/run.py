"""`bros run`: one job in this process, with no server."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import bros_core
from bros_client import _options as options
from bros_client._cli.data_options import DataOptions, with_data_options
from bros_client._cli.specs import read_with_data
from bros_client._output import note, print_json, warn
from bros_client._progress import progress_bar
from bros_client._writing import write_table
from bros_core.internal import JobResult


@with_data_options
def run(
    spec: options.SpecFile,
    train: options.Train = None,
    *,
    data: DataOptions,
    table: Annotated[Path | None, options.table_file("Write the learned table here.")] = None,
    artifacts: Annotated[
        Path | None, typer.Option(file_okay=False, help="Write the model's files in this folder.")
    ] = None,
    checkpoints: Annotated[
        Path | None, typer.Option(file_okay=False, help="Save the state here, and resume from it.")
    ] = None,
    checkpoint_seconds: Annotated[
        float, typer.Option(min=0, envvar="BROS_CHECKPOINT_SECONDS", help="Time between them.")
    ] = 300,
    report_to: options.ReportTo = None,
    _json: options.AlwaysJson = False,
) -> None:
    """Run a job here, with no server, and print its result."""
    job, dataset = read_with_data(spec, train, data)
    warn(told := dataset.notes if dataset else ())
    if table is None:
        note("The learned table is kept only with --table FILE.")
    with _staged(artifacts) as folder, progress_bar("Training") as show:
        result = bros_core.run(
            job,
            dataset,
            on_progress=lambda at: show(at.step, at.total_steps, at.phase),
            report_to=report_to or (),
            artifacts=folder,
            checkpoints=checkpoints,
            checkpoint_seconds=checkpoint_seconds,
        )
        described = JobResult.describe(result, folder)
    warn(text for text in described.warnings if text not in told)
    print_json({**described.model_dump(mode="json"), "spec": job.model_dump(mode="json")})
    if table is not None:
        rows = zip(*result.hyperparameters.values(), strict=True)
        write_table(described.hyperparameter_columns, rows, table)


@contextmanager
def _staged(folder: Path | None) -> Iterator[Path | None]:
    """An empty folder for the run, so that a failed run leaves earlier files as they were."""
    if folder is None:
        yield None
        return
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as staged:
        yield Path(staged)
        for path in Path(staged).iterdir():
            path.replace(folder / path.name)
