"""`bros audit`."""

import json
from itertools import islice
from typing import Annotated

import typer

from bros_client._http import Client
from bros_client._options import AsJson, Url
from bros_client._output import print_json, print_table
from bros_client._transport import DEFAULT_URL, Json


def audit(
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most records to list.")] = 50,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """List who cancelled, deleted or changed what. It takes an admin key."""
    with Client(url) as client:
        records = list(islice(client.audit(), limit))
    if as_json:
        print_json(records)
    else:
        print_table(["time (UTC)", "action", "target", "key", "detail"], map(_row, records))


def _row(record: Json) -> list[object]:
    detail = record.get("detail") or ""
    return [
        record["time"][:19],
        record["action"],
        record["target"],
        record.get("key_name") or record.get("key_id"),
        detail if isinstance(detail, str) else json.dumps(detail, ensure_ascii=False),
    ]
