"""The `bros jobs` commands that lead from a job's suspects to a corrected file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._cli.datasets import print_decisions
from bros_client._cli.jobs import print_submitted
from bros_client._cli.review_prompt import review_rows
from bros_client._http import Client
from bros_client._options import AlwaysJson, AsJson, JobId, Url
from bros_client._output import note, print_json, warn, write_bytes
from bros_client._transport import DEFAULT_URL, given
from bros_core.internal import CONFIDENT, counted


class Action(StrEnum):
    ACCEPT = "accept"
    KEEP = "keep"
    RELABEL = "relabel"
    DROP = "drop"
    UNDO = "undo"


def review(
    job_id: JobId,
    limit: Annotated[int, typer.Option(min=1, max=200, help="How many rows to go through.")] = 20,
    as_json: Annotated[bool, typer.Option("--json", help="Only list them, as JSON.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Check the rows that are most worth it, one by one."""
    with Client(url) as client:
        proposed = client.review(job_id, limit)
        if as_json:
            print_json(proposed)
            return
        if proposed["items"]:
            review_rows(client, job_id, proposed)
        counts = client.review(job_id, 1)
    print(
        f"\nReviewed {counts['reviewed']:,} of {counted(counts['total'], 'row')}: "
        f"{counts['changed']:,} changed and {counts['dropped']:,} dropped."
    )
    note(f"Next: `bros jobs rerun {job_id} --wait`, or `bros jobs corrected {job_id} -o FILE`.")


def decide(
    job_id: JobId,
    action: Annotated[Action, typer.Argument(help="accept takes the suggested label.")],
    rows: Annotated[list[int], typer.Argument(min=0, help="Each row's index in the job's table.")],
    label: Annotated[str | None, typer.Option(help="The class, for relabel.")] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Decide on rows without a prompt, or undo their decisions."""
    if (label is None) == (action == Action.RELABEL):
        raise typer.BadParameter("relabel needs it, and no other takes it.", param_hint="--label")
    rows = list(dict.fromkeys(rows))
    with Client(url) as client:
        if action != Action.UNDO:
            decisions = [given({"index": row, "action": action, "label": label}) for row in rows]
            print_decisions(client.decide(job_id, decisions), as_json)
            return
        dataset_id = client.job(job_id)["spec"]["dataset"]["id"]
        for row in rows:
            client.undo(dataset_id, row)
    note(f"Left {counted(len(rows), 'row')} undecided.")
    if as_json:
        print_json({"undone": rows})


def rerun(
    job_id: JobId,
    wait: options.Wait = False,
    idempotency_key: options.IdempotencyKey = None,
    url: Url = DEFAULT_URL,
    _json: AlwaysJson = False,
) -> None:
    """Submit a job again, with the reviewed rows as trusted rows, and print the new one."""
    with Client(url) as client:
        print_submitted(client, client.rerun(job_id, idempotency_key), wait)


def corrected(
    job_id: JobId,
    output: Annotated[Path, options.output_file("The corrected file.", "--output", "-o")],
    confidence: Annotated[
        float,
        typer.Option(min=0, max=1, help="Apply suggestions surer than this. 1 applies none."),
    ] = CONFIDENT,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Download the training file with its labels mended, and NAME-changes.csv beside it."""
    changes = output.with_name(f"{output.stem}-changes.csv")
    for path in (output, changes):
        if path.exists() and not force:
            reason = f"{str(path)!r} exists. Give another name, or add --force to replace it."
            raise typer.BadParameter(reason, param_hint="--output")
    with Client(url) as client:
        warnings = client.save_corrected(job_id, confidence, output)
        write_bytes(client.changes_csv(job_id, confidence), changes)
    warn(warnings)
    note(f"Wrote {output}, and the list of changes to {changes}.")
    if as_json:
        print_json({"corrected": str(output), "changes": str(changes), "warnings": warnings})
