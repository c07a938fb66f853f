"""`bros inspect`: a few rows as a model will see them, and what each source holds."""

from pathlib import Path
from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._output import plain, print_json, print_table, warn
from bros_core.internal import ReadOptions, read_files


def inspect(
    file: Annotated[list[Path], typer.Argument(exists=True, help="Rows, or several sources.")],
    model: Annotated[str, typer.Option(help="A Hugging Face name, or a folder.")],
    show: Annotated[int, typer.Option(min=0, max=1000, help="Rows to show of each source.")] = 2,
    sequence_length: Annotated[
        int | None, typer.Option(min=2, max=65536, help="As in the job. By default 256.")
    ] = None,
    rows: Annotated[bool, typer.Option("--rows", help="Pass over a label or a domain.")] = False,
    domain_column: Annotated[str | None, typer.Option(help="The field with the source.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1250.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show rows as a language model will see them. Tokens between ⟦ and ⟧ carry loss.

    \b
    Only the model's tokenizer and settings are fetched:
        bros inspect chats.jsonl --model HuggingFaceTB/SmolLM2-135M-Instruct
    """
    reading = ReadOptions.checked(rows=rows or None, domain_column=domain_column, encoding=encoding)
    dataset = read_files({"train": file if file[1:] else file[0]}, reading, least_domains=1)
    from bros_core.internal import training

    sources, warnings = training.inspect_rows(dataset, model, sequence_length, show)
    warn(warnings := [*dataset.notes, *warnings])
    if as_json:
        print_json({"sources": [each._asdict() for each in sources], "warnings": warnings})
        return
    for source in sources:
        for number, stretches in enumerate(source.shown, 1):
            text = "".join(f"⟦{text}⟧" if learned else text for text, learned in stretches)
            print(plain(f"--- {source.name}, row {number}\n{text}\n"))
    print_table(
        ["source", "rows", "tokens", "with loss", "rows cut"],
        (
            [name, f"{count:,}", *(f"{'about ' * estimated}{each:,}" for each in counts)]
            for name, count, *counts, estimated, _ in sources
        ),
    )
