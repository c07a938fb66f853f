"""`bros clean`: from a labelled file to its doubtful rows, in this process."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import bros_core
from bros_client import _options as options
from bros_client._cli.data_options import DataOptions, with_data_options
from bros_client._cli.local.clean_files import Files, write_corrected, write_review
from bros_client._cli.local.clean_report import describe, print_findings
from bros_client._cli.specs import validate
from bros_client._output import note, print_json, warn
from bros_client._progress import progress_bar
from bros_client._writing import write_table
from bros_core import internal as core
from bros_core.internal import JobResult

_NO_VALIDATION = "There is no validation set"
_JUDGES = [task for task in core.TASKS.builtin.values() if task.answer == "suspects"]
Model = StrEnum("Model", [name for task in _JUDGES for name in task.models])  # type: ignore[misc]


@with_data_options
def clean(
    train: options.TrainArgument,
    *,
    data: DataOptions,
    output: Annotated[
        Path | None,
        options.table_file("The table. By default NAME-checked.csv, here.", "--output", "-o"),
    ] = None,
    validation_size: Annotated[
        int | None, typer.Option(min=1, help="With no --validation, hold out this many rows.")
    ] = None,
    model: Annotated[Model | None, typer.Option(help="By default it suits the data.")] = None,
    encoder: Annotated[
        str | None, typer.Option(help="A Hugging Face name or folder, to embed texts or images.")
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Fewer give a quicker look.")] = None,
    seed: Annotated[int, typer.Option(help="One seed gives one result.")] = 42,
    top: Annotated[int, typer.Option(min=0, help="How many rows to show.")] = 10,
    report_to: options.ReportTo = None,
    as_json: options.AsJson = False,
    corrected: Annotated[
        Path | None,
        typer.Option(help="Write the data here with its labels mended, and NAME-changes.csv too."),
    ] = None,
    confidence: Annotated[
        float,
        typer.Option(min=0, max=1, help="Apply suggestions likelier than this. 1 applies none."),
    ] = core.CONFIDENT,
    to_review: Annotated[
        Path | None, options.table_file("Write the rows most worth checking here, to fill in.")
    ] = None,
    review_size: Annotated[int, typer.Option(min=1, max=10_000, help="How many of those.")] = 50,
    reviewed: Annotated[
        list[Path] | None,
        typer.Option(exists=True, help="Such a table, filled in. Give it once for each round."),
    ] = None,
    save_model: Annotated[
        Path | None, typer.Option(file_okay=False, help="A folder, for `bros predict`.")
    ] = None,
) -> None:
    """Find the mislabelled rows of a table, texts or images. No server is needed.

    \b
    Give it a few rows whose labels you have checked, if you can:
        bros clean train.csv --validation clean.csv --label species
    """
    if encoder and model:
        raise typer.BadParameter("it cannot go with --model.", param_hint="--encoder")
    if reviewed and validation_size:
        raise typer.BadParameter("it cannot go with --reviewed.", param_hint="--validation-size")
    output = output or Path(f"{train.resolve().stem}-checked.csv")
    files = Files(train, output, to_review, corrected, save_model)
    files.check([data.validation, data.test, *(reviewed or [])])
    summary = core.summarize(dataset := data.read(train))
    if not isinstance(dataset, core.LabelledData):
        warn(text.replace("label_column", "--label") for text in summary.warnings)
        raise bros_core.DataError(
            "This is text with no labels. If a field holds them, name it with --label. For rows "
            "without labels, see `bros select` and `bros mix`."
        )
    note(describe(summary))
    warn(
        text.replace("dataset.validation_size", "--validation-size")
        for text in summary.warnings
        if not ((validation_size or reviewed or not model) and text.startswith(_NO_VALIDATION))
    )
    decisions: dict[int, str | None] = {}
    for path in reviewed or []:
        decisions |= core.read_decisions(path, dataset)
    spec = validate(
        core.recommended(summary, model and model.value, steps)
        | {"dataset": {"id": "local", "validation_size": validation_size}, "seed": seed}
        | ({"blend": {"encoder": {"source": encoder}}} if encoder else {})
    )
    # The result's warnings are printed below. With no handler they would be logged as well.
    logging.getLogger("bros_core").addHandler(logging.NullHandler())
    with progress_bar("Training") as show:
        result = bros_core.run(
            spec,
            trusted := core.trusting(dataset, decisions),
            on_progress=lambda at: show(at.step, at.total_steps, at.phase),
            report_to=report_to or (),
            artifacts=save_model,
        )
    columns, table = list(result.hyperparameters), result.hyperparameters.values()
    write_table(columns, zip(*table, strict=True), output)
    verdicts = core.VerdictTable(columns, lambda: zip(*table, strict=True))
    suspects = verdicts.suspects(max(top, 1))
    described = JobResult.describe(result, save_model)
    warn(t for t in described.warnings if spec.blend or not t.startswith(_NO_VALIDATION))
    if not as_json:
        usual = validation_size or len(trusted.validation.y if trusted.validation else ())
        held = int(result.metrics.get("estimated_from_rows", usual))
        print_findings(suspects, top, result.metrics, held)
        note(f"Wrote every row's weight, suspicion and suggested label to {output}.")

    found: dict[str, object] = {"table": str(output)}
    if to_review:
        write_review(to_review, *verdicts.review_sheet(dataset, decisions, review_size))
        found["to_review"] = str(to_review)
    if corrected:
        rows = {row.position: (row.id, dataset.classes[row.given]) for row in trusted.reviewed}
        changes = verdicts.corrections(decisions, confidence, rows)
        given = {k: v for k, v in data.given().items() if k in core.ReadOptions.model_fields}
        reading = core.ReadOptions.checked(**given)
        warnings = described.warnings + write_corrected(files, reading, summary, changes)
        found |= {"corrected": str(corrected), "changes": str(files.changes), "warnings": warnings}
    if as_json:
        ranked = suspects.model_dump(exclude={"items": {"__all__": {"values", "image"}}})
        ranked["items"] = ranked["items"][:top]
        found |= {"suspects": ranked, "dataset": summary.model_dump()}
        print_json(
            described.model_dump(mode="json") | found | {"spec": spec.model_dump(mode="json")}
        )
