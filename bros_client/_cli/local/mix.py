"""`bros mix`: from sources, a target and a budget to a file to train on, in this process."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import bros_core
from bros_client import _options as options
from bros_client._cli.specs import validate
from bros_client._output import note, print_json, print_table, warn, write_bytes
from bros_client._progress import progress_bar
from bros_client._writing import write_rows, write_table
from bros_core import BrosError
from bros_core import internal as core

_Paths = list[Path] | None


def mix(
    source: Annotated[
        list[Path], typer.Argument(exists=True, help="Each a file or a folder, named after it.")
    ],
    tokens: Annotated[str, typer.Option(help="The budget, such as 512000, 50M or 2B.")],
    output: Annotated[Path, options.table_file("The rows to train on.", "--output", "-o")],
    target: Annotated[
        _Paths, options.input_path("Text to do well on. By default, some of every source.")
    ] = None,
    target_weight: Annotated[list[float] | None, typer.Option(help="One for each target.")] = None,
    model: Annotated[
        str | None, typer.Option(help="A Hugging Face name or a folder. By default a small GPT.")
    ] = None,
    max_epochs: Annotated[float | None, typer.Option(help="Repeat no source more often.")] = None,
    table: Annotated[Path | None, options.table_file("Write each source's share here.")] = None,
    report: Annotated[Path | None, options.output_file("Write a report in HTML here.")] = None,
    convert: Annotated[
        bool, typer.Option("--convert", help="Write all rows as text, or all as messages.")
    ] = False,
    rows: Annotated[
        bool, typer.Option(" /--no-rows", show_default=False, help="Write only the manifest.")
    ] = True,
    proxy_tokens: Annotated[str | None, typer.Option(help="Search on only so many.")] = None,
    test: Annotated[Path | None, options.input_path("Target text that decides nothing.")] = None,
    tokenizer: Annotated[Path | None, options.input_path("A tokenizer.json, for the GPT.")] = None,
    domain_column: Annotated[
        str | None, typer.Option(help="The field that names each row's source.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1250.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same one gives the same file.")] = None,
    spec: Annotated[Path | None, options.input_path("Further fields of the job's spec.")] = None,
    checkpoints: Annotated[
        Path | None, typer.Option(file_okay=False, help="Save the state here, and resume from it.")
    ] = None,
    report_to: options.ReportTo = None,
    as_json: options.AsJson = False,
) -> None:
    """Find how much of each source to train on, check it, and write the rows. No server is needed.

    \b
    NAME-manifest.json, beside the rows, says how they were chosen:
        bros mix web/ books/ notes.jsonl --target good.jsonl --tokens 50M -o train.jsonl
    """
    manifest = output.with_name(f"{output.name.partition('.')[0]}-manifest.json")
    outputs = {"--output": output, "--table": table, "--report": report, "the manifest": manifest}
    _check_outputs(outputs, [*source, *(target or []), test, tokenizer, spec])
    given = {"tokens": tokens, "max_epochs": max_epochs, "proxy_tokens": proxy_tokens}
    fields = core.merged(
        {"mixture": {"most_bytes": 2**50 if rows else 0}},
        core.read_spec_file(spec) if spec else {},
        {"task": "data_mixture", "dataset": {"id": "local"}},
        {"mixture": {name: value for name, value in given.items() if value is not None}},
        {"mixture": {"convert": True}} if convert else {},
        {"model": {"source": model}} if model else {},
        {} if seed is None else {"seed": seed},
    )
    job = validate(fields)
    paths: dict[str, Any] = {
        "train": source,
        "validation": target,
        "test": test,
        "tokenizer": tokenizer,
    }
    paths = {n: p[0] if isinstance(p, list) and not p[1:] else p for n, p in paths.items() if p}
    reading = core.ReadOptions.checked(domain_column=domain_column, encoding=encoding)
    summary = core.summarize(dataset := core.read_files(paths, reading))
    if summary.kind != "text":
        raise BrosError(
            f"{source[0]} is one source, and a mixture needs two. Give several, or a folder of "
            "them, or name the field that tells them apart with --domain-column."
        )
    if target_weight:
        aimed = {
            "target": list(summary.tokens.get("validation", ())),
            "target_weights": target_weight,
        }
        job = validate(core.merged(fields, {"mixture": aimed}))
    note(f"Read {summary.rows['train']:,} rows from {len(summary.domains):,} sources.")
    if not (job.model.source or tokenizer):
        note("With no --model or --tokenizer, a token is a byte.")
    warn(dataset.notes)
    # The result's warnings are printed below. With no handler they would be logged as well.
    logging.getLogger("bros_core").addHandler(logging.NullHandler())
    is_plain = not output.exists() or output.is_file()
    with tempfile.TemporaryDirectory(
        prefix=".bros-", dir=output.parent if is_plain else None
    ) as files:
        with progress_bar("Mixing") as show:
            result = bros_core.run(
                job,
                dataset,
                on_progress=lambda at: show(at.step, at.total_steps, at.phase),
                report_to=report_to or (),
                artifacts=files,
                checkpoints=checkpoints,
            )
        if table:
            columns = result.hyperparameters
            write_table(list(columns), zip(*columns.values(), strict=True), table)
        for name, path in (
            ("report.html", report),
            ("mixture.json", manifest if is_plain else None),
        ):
            if path:
                write_bytes([Path(files, name).read_bytes()], path)
        shown = core.Report.model_validate_json(Path(files, "report.json").read_bytes())
        warn(text for text in result.warnings if text not in dataset.notes)
        if written := (lines := Path(files, "mixture.jsonl")).exists():
            write_rows(lines, output, move=True)
    if as_json:
        described = core.JobResult.describe(result, None).model_dump(mode="json")
        print_json(described | {"output": str(output), "spec": job.model_dump(mode="json")})
    else:
        _print(shown)
    what = f"{result.metrics['tokens']:,.0f} tokens"
    note(
        f"Wrote {what} to {output}." if written else f"Wrote the settings for {what} to {manifest}."
    )


def _check_outputs(outputs: dict[str, Path | None], inputs: Sequence[Path | None]) -> None:
    taken = [path.resolve() for path in inputs if path]
    for flag, path in outputs.items():
        if path and any(map(path.resolve().is_relative_to, taken)):
            reason = f"{path} is another of the files, or lies in a source."
            raise typer.BadParameter(reason, param_hint=flag)
        taken += [path.resolve()] if path else []


def _print(report: core.Report) -> None:
    for table in report.tables:
        print_table(table.columns, ([getattr(c, "text", c) for c in row] for row in table.rows))
        print()
    print(*report.summary, sep="\n")
