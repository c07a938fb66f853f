"""`bros clean`: from a labelled file to its doubtful rows, in this process."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import bros_core
from bros_client._cli import options
from bros_client._cli.data_options import DataOptions, with_data_options
from bros_client._cli.specs import validate
from bros_client._output import note, print_json, print_table, progress_bar, warn, write_bytes
from bros_core.internal import TASKS, DatasetSummary, counted, listed, recommended, summarize
from service.internal import JobResult, Suspects, rank_rows, render_csv

_NO_VALIDATION = "There is no validation set"
_ENTRANTS = {
    "": "cleaned",
    "without_bilevel_": "simple models together",
    "trusted_only_": "trusted rows alone",
    "uncleaned_": "no cleaning",
}
_JUDGES = [task for task in TASKS.builtin.values() if task.answer == "suspects"]
Model = StrEnum("Model", [name for task in _JUDGES for name in task.models])  # type: ignore[misc]


@with_data_options
def clean(
    train: options.TrainArgument,
    *,
    data: DataOptions,
    output: Annotated[
        Path | None,
        options.output_file("The table. By default NAME-checked.csv, here.", "--output", "-o"),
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
    as_json: options.AsJson = False,
) -> None:
    """Find the mislabelled rows of a table, texts or images. No server is needed.

    \b
    Give it a few rows whose labels you have checked, if you can:
        bros clean train.csv --validation clean.csv --label species
    """
    if encoder and model:
        raise typer.BadParameter("it cannot go with --model.", param_hint="--encoder")
    output = output or Path(f"{train.resolve().stem}-checked.csv")
    options.check_writable(output)
    if output.exists() and any(
        p and output.samefile(p) for p in (train, data.validation, data.test)
    ):
        raise typer.BadParameter("it would replace the data.", param_hint="--output")
    summary = summarize(dataset := data.read(train))
    if summary.kind != "labelled":
        raise bros_core.DataError("This is text with no labels. See `bros run` and `bros select`.")
    note(_describe(summary))
    warn(
        text.replace("dataset.validation_size", "--validation-size")
        for text in summary.warnings
        if not ((validation_size or not model) and text.startswith(_NO_VALIDATION))
    )
    spec = validate(
        recommended(summary, model and model.value, steps)
        | {"dataset": {"id": "local", "validation_size": validation_size}, "seed": seed}
        | ({"blend": {"encoder": {"source": encoder}}} if encoder else {})
    )
    # The result's warnings are printed below. With no handler they would be logged as well.
    logging.getLogger("bros_core").addHandler(logging.NullHandler())
    with progress_bar("Training") as show:
        result = bros_core.run(spec, dataset, on_progress=lambda at: show(at.step, at.total_steps))
    columns, table = list(result.hyperparameters), result.hyperparameters.values()
    write_bytes(render_csv(columns, zip(*table, strict=True)), output)
    suspects = rank_rows(columns, zip(*table, strict=True), max(top, 1))
    described = JobResult.describe(result, None)
    warn(t for t in described.warnings if spec.blend or not t.startswith(_NO_VALIDATION))
    if as_json:
        ranked = suspects.model_dump(exclude={"items": {"__all__": {"values", "image"}}})
        ranked["items"] = ranked["items"][:top]
        found = {"table": str(output), "suspects": ranked, "dataset": summary.model_dump()}
        print_json(
            described.model_dump(mode="json") | found | {"spec": spec.model_dump(mode="json")}
        )
    else:
        _print(suspects, top, result.metrics, validation_size or summary.rows.get("validation"))
        note(f"Wrote every row's weight, suspicion and suggested label to {output}.")


def _describe(summary: DatasetSummary) -> str:
    rows = ", ".join(f"{count:,} {split}" for split, count in summary.rows.items())
    lines = [f"Read {rows} rows, in {len(summary.classes)} classes: {listed(summary.classes, 8)}."]
    for kind in ("id", "number", "category", "date", "text", "vector", "ignored"):
        if names := [column.name for column in summary.columns if column.kind == kind]:
            lines.append(f"  {kind}: {listed(names, 8)}")
    return "\n".join(lines)


def _print_estimates(metrics: dict[str, float], held: int | None) -> None:
    alarms = f", and {metrics['false_alarm_share']:.0%} of the disputes are false alarms"
    wrong = counted(round(metrics["estimated_wrong_rows"]), "wrong label")
    print(f"By its estimate the data has {wrong}{alarms * bool(metrics['flagged_rows'])}.\n")
    lines, tested = [], "test_accuracy" in metrics
    for prefix, name in _ENTRANTS.items() if held else [("", "cleaned")]:
        own = f"{prefix}validation_accuracy"
        interval = f"{metrics[f'{own}_low']:.1%} to {metrics[f'{own}_high']:.1%}"
        test = [f"{metrics[f'{prefix}test_accuracy']:.1%}"] if tested else []
        lines.append([name, f"{metrics[own]:.1%}", interval, *test])
    measure = f"accuracy on {held:,} trusted rows" if held else "agreement with the labels"
    print_table(["model", measure, "95% interval", *["test accuracy"] * tested], lines)


def _print(suspects: Suspects, top: int, metrics: dict[str, float], held: int | None) -> None:
    print(f"The model disputes {suspects.disputed:,} of {counted(suspects.total, 'label')}.")
    if "estimated_wrong_rows" in metrics:
        _print_estimates(metrics, held)
    elif (accuracy := metrics.get("refit_test_accuracy", metrics.get("test_accuracy"))) is not None:
        print(f"Its test accuracy is {accuracy:.1%}.")
    elif held:
        # The first model's, since the refit has trained on these rows.
        accuracy = metrics["validation_accuracy"]
        print(f"Its accuracy is {accuracy:.1%} on the {held:,} validation rows that guided it.")
    if top:
        print()
        print_table(
            ["index", "id", "given label", "suggested label", "suspicion"],
            (
                [row.index, row.id, row.label, row.suggested_label, f"{row.suspicion:.3f}"]
                for row in suspects.items
            ),
        )
