"""`bros report`: a finished job as one HTML file."""

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from bros_client import _options as options
from bros_client._http import Client
from bros_client._output import note, print_json, write_bytes
from bros_client._transport import DEFAULT_URL, Json
from bros_core.internal import Figures, Report, ReportTable

_ROWS, _OWN_REPORT = 50, "report.json"


def report(
    job_id: options.JobId,
    output: Annotated[
        Path | None, options.output_file("By default, ID.html.", "--output", "-o")
    ] = None,
    url: options.Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Write a finished job's report, as one HTML file that needs no server."""
    with Client(url) as client:
        job, result = client.job(job_id), client.result(job_id)
        if any(each["name"] == _OWN_REPORT for each in result["artifacts"]):
            found = Report.model_validate_json(b"".join(client.artifact(job_id, _OWN_REPORT)))
        else:
            found = _general(client, job, result)
    output = output or Path(f"{job['id'][:8]}.html")
    write_bytes([found.html().encode(errors="replace")], output)
    note(f"Wrote the report to {output}.")
    if as_json:
        print_json(found.model_dump(mode="json"))


def _general(client: Client, job: Json, result: Json) -> Report:
    spec, metrics = job["spec"], result["metrics"]
    task: Json = next(
        (each for each in client.catalog()["tasks"] if each["name"] == spec["task"]), {}
    )
    figures = Figures(**task.get("figures", {}))
    summary = [
        f"Job {job['id'][:8]} ran with the solver {spec['solver']} and the seed {spec['seed']}. It "
        f"took {result['seconds']:,.0f} seconds and {result['peak_memory_bytes'] / 2**20:,.0f} MiB."
    ]
    if headline := figures.of(metrics):
        name, value, control = headline
        beside = "It measured no control" if control is None else f"Its control has {control:.4g}"
        summary.append(f"Its {name.replace('_', ' ')} is {value:.4g}. {beside}.")
    lines = [[name, _cell(value)] for name, value in metrics.items()]
    return Report(
        title=": ".join(filter(None, [task.get("title", spec["task"]), job.get("name")])),
        summary=summary,
        warnings=result["warnings"],
        tables=[
            _learned(client.hyperparameters(job["id"]), result, figures),
            ReportTable(title="Metrics", note="", columns=["Name", "Value"], rows=lines),
        ],
    )


def _learned(rows: Iterator[Json], result: Json, figures: Figures) -> ReportTable:
    columns, total = result["hyperparameter_columns"], result["hyperparameter_rows"]
    by = next((name for name in ("suspicion", *figures.learned) if name in columns), None)
    shown = heapq.nlargest(_ROWS, rows, key=lambda row: (row[by] or 0) if by else 0)
    return ReportTable(
        title="What it learned",
        note=f"{len(shown):,} of {total:,} rows" + (f", with the highest {by}." if by else "."),
        columns=columns,
        rows=[[_cell(row[name]) for name in columns] for row in shown],
    )


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "" if value is None else str(value)
