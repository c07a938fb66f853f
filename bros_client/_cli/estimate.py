"""`bros estimate`: a job's peak memory and time, before it runs."""

import json
from datetime import timedelta
from math import ceil
from typing import Annotated

import typer
from pydantic import ByteSize, TypeAdapter, ValidationError

from bros_client import _options as options
from bros_client._cli.data_options import DataOptions, with_data_options
from bros_client._cli.install import IS_FULL, needs_full
from bros_client._cli.specs import read_with_data
from bros_client._http import Client
from bros_client._output import print_json, print_table
from bros_client._transport import DEFAULT_URL
from bros_core import MemoryEstimate, estimate_memory
from bros_core.internal import BUILTIN_NAMES

_LOCAL = "An estimate for data that has not been uploaded"


def _parse_size(text: str) -> int:
    try:
        size = int(TypeAdapter(ByteSize).validate_python(text))
    except (ValidationError, OverflowError):
        size = 0
    # The parser stops at the first thing it cannot read, and would take 1,5GiB as one byte.
    if size < 1 or not text.replace(".", "").replace(" ", "").isalnum():
        raise typer.BadParameter("give a size such as 800MB or 1.5GiB.")
    return size


@with_data_options
def estimate(
    spec: options.SpecFile,
    budget: Annotated[
        int | None,
        typer.Option(
            parser=_parse_size, metavar="SIZE", help="Find the settings that fit, say, 24GiB."
        ),
    ] = None,
    train: options.Train = None,
    *,
    data: DataOptions,
    url: options.Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Estimate a job's peak memory and time. Only an uploaded dataset needs a server."""
    if train and not IS_FULL:
        raise needs_full(_LOCAL)
    job, dataset = read_with_data(spec, train, data)
    if dataset is not None or job.dataset.id in BUILTIN_NAMES:
        if not IS_FULL:
            raise needs_full(_LOCAL)
        found = estimate_memory(job, dataset, budget_bytes=budget)
    else:
        with Client(url) as client:
            found = MemoryEstimate.model_validate(
                client.estimate(job.model_dump(mode="json"), budget)
            )
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        print_table(["", "estimate"], _rows(found))


def _rows(found: MemoryEstimate) -> list[tuple[str, object]]:
    def mib(size: int) -> str:
        return f"{size / 2**20:,.0f} MiB"

    place = "a GPU" if found.peak_memory_source == "cuda_allocator" else "a CPU"
    rows: list[tuple[str, object]] = [(f"peak on {place}", mib(found.peak_memory_bytes))]
    rows += [(f"  {name}", mib(size)) for name, size in found.parts if size]
    time = timedelta(seconds=ceil(found.seconds)) if found.seconds else None
    rows.append(
        ("time on the estimating CPU", f"about {time}")
        if time
        else ("time", "not known for this job")
    )
    rows += [("parameters", f"{found.parameters:,}"), ("micro-batch size", found.micro_batch_size)]
    if budget := found.budget:
        rows += [
            (f"fits {mib(budget.bytes)}", "yes" if budget.fits else "no"),
            ("largest rank_ratio that fits", budget.largest_rank_ratio or "none"),
            ("largest micro_batch_size that fits", budget.largest_micro_batch_size or "none"),
        ]
        if not budget.fits:
            changes = [f"{name}: {json.dumps(v)}" for name, v in (budget.changes or {}).items()]
            rows.append(("it fits with", ", ".join(changes) or "nothing but a smaller model"))
    if proxy := found.paper_proxy:
        rows.append(("the paper's proxy: bros beside ma_soba", f"{proxy.bros / proxy.ma_soba:.1%}"))
    return rows
