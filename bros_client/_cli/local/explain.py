"""`bros explain`: from a tuned model's answer to the training rows behind it, in this process."""

import json
import logging
import re
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

import bros_core
from bros_client import _options as options
from bros_client._cli.specs import validate
from bros_client._output import note, print_json, print_table, warn
from bros_client._progress import progress_bar
from bros_client._writing import write_table
from bros_core import BrosError
from bros_core.internal import RANKING_COLUMNS, JobResult, merged, ranked_rows, read_spec_file

_SHOWN, _SHOWN_LENGTH = 10, 50
_FLAGS = {"model.source": "--model", "model.base": "--base", "train": "--train"}


def explain(
    model: Annotated[str, typer.Option(help="The tuned model or LoRA adapter: a name or folder.")],
    train: Annotated[Path, typer.Option(exists=True, help="The rows that it was tuned on.")],
    output: Annotated[
        Path | None,
        options.table_file("The ranked rows. By default NAME-explained.csv.", "--output", "-o"),
    ] = None,
    target: Annotated[Path | None, options.input_path("Rows with the answers to explain.")] = None,
    prompt: Annotated[str | None, typer.Option(help="Or one prompt, with --answer.")] = None,
    answer: Annotated[str | None, typer.Option(help="The answer to explain.")] = None,
    base: Annotated[
        str | None, typer.Option(help="The model that training began from. An adapter knows it.")
    ] = None,
    spec: Annotated[Path | None, options.input_path("Further fields of the job's spec.")] = None,
    checkpoints: Annotated[
        Path | None, typer.Option(file_okay=False, help="Save the state here, and resume from it.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the training rows that are behind a model's answer. No server is needed.

    \b
    A high score means that training on the row made the answer more likely:
        bros explain --model my-adapter --train rows.jsonl --target wrong.jsonl -o why.csv
    """
    _check_target(target, prompt, answer)
    output = output or Path(f"{train.resolve().stem}-explained.csv")
    options.check_writable(output)
    if output.resolve() in [path.resolve() for path in (train, target, spec) if path]:
        raise typer.BadParameter("it would replace another of the files.", param_hint="--output")
    fields = merged(
        read_spec_file(spec) if spec else {},
        {"task": "data_attribution", "dataset": {"id": "local"}},
        {"model": {"source": model} | ({"base": base} if base else {})},
    )
    # The result's warnings are printed below. With no handler they would be logged as well.
    logging.getLogger("bros_core").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory(prefix="bros-") as scratch:
        folder, typed = Path(scratch, "files"), Path(scratch, "target.jsonl")
        typed.write_text(json.dumps({"prompt": prompt, "completion": answer}))
        try:
            job = validate(fields)
            dataset = bros_core.read_dataset(train, target or typed, rows=True)
            warn(dataset.notes)
            with progress_bar("Scoring") as show:
                result = bros_core.run(
                    job,
                    dataset,
                    on_progress=lambda at: show(at.step, at.total_steps, at.phase),
                    artifacts=folder,
                    checkpoints=checkpoints,
                )
        except BrosError as error:
            flags = _FLAGS | {"validation": "--target" if target else "--answer"}
            raise BrosError(_in_flags(str(error), flags)) from error
        write_table(RANKING_COLUMNS, ranked_rows(dataset, result.hyperparameters), output)
        best = json.loads((folder / "examples.json").read_bytes())["best"]
    warn(text for text in result.warnings if text not in dataset.notes)
    if as_json:
        described = JobResult.describe(result, None).model_dump(mode="json")
        print_json(described | {"output": str(output), "spec": job.model_dump(mode="json")})
    else:
        _print(best[:_SHOWN])
    note(f"Wrote {len(result.hyperparameters['score']):,} rows to {output}, highest score first.")


def _check_target(target: Path | None, prompt: str | None, answer: str | None) -> None:
    if target and (prompt is not None or answer is not None):
        raise typer.BadParameter("it cannot go with --prompt or --answer.", param_hint="--target")
    if not target and not (prompt and prompt.strip() and answer and answer.strip()):
        raise typer.BadParameter("say what to explain: --target, or --prompt with --answer.")


def _in_flags(message: str, flags: dict[str, str]) -> str:
    """A message begins with the field or the split that it is about."""
    return re.sub(r"^[\w.]+", lambda first: flags.get(first[0], first[0]), message)


def _print(rows: list[dict[str, Any]]) -> None:
    def brief(text: str) -> str:
        line = " ".join(text.split())
        return line if len(line) <= _SHOWN_LENGTH else line[: _SHOWN_LENGTH - 1] + "…"

    print_table(
        ["index", "score", "prompt", "answer"],
        ([r["index"], f"{r['score']:.3g}", brief(r["prompt"]), brief(r["answer"])] for r in rows),
    )
