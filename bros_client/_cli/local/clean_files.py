"""The files that `bros clean` writes. Their places are checked before the work that fills them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import typer

from bros_client._options import check_writable
from bros_client._output import note, warn, write_bytes
from bros_client._writing import write_table
from bros_core import DataError
from bros_core import internal as core


@dataclass(frozen=True)
class Files:
    train: Path
    table: Path
    to_review: Path | None
    corrected: Path | None
    model: Path | None

    @property
    def changes(self) -> Path | None:
        return self.corrected and self.corrected.with_name(f"{self.corrected.stem}-changes.csv")

    def check(self, other_inputs: Iterable[Path | None]) -> None:
        outputs = [
            ("--output", self.table),
            ("--to-review", self.to_review),
            ("--corrected", self.corrected),
            ("--corrected", self.changes),
            ("--save-model", self.model),
        ]
        inputs, taken = list(filter(None, [self.train, *other_inputs])), set()
        for option, path in outputs:
            if path is None:
                continue
            check_writable(path)
            if path.exists() and any(map(path.samefile, inputs)):
                raise typer.BadParameter("it would replace the data.", param_hint=option)
            if path.resolve() in taken:
                raise typer.BadParameter(f"{path} is another output too.", param_hint=option)
            taken.add(path.resolve())
        if self.to_review and self.to_review.exists():
            reason = f"{self.to_review} exists, and may hold decisions. Give another name."
            raise typer.BadParameter(reason, param_hint="--to-review")
        if self.model and self.model.exists() and any(self.model.iterdir()):
            reason = f"{self.model} is not empty. Give another folder."
            raise typer.BadParameter(reason, param_hint="--save-model")
        if self.corrected:
            try:
                core.check_target(self.train, self.corrected)
            except DataError as error:
                raise typer.BadParameter(str(error), param_hint="--corrected") from None


def write_review(path: Path, columns: list[str], lines: list[list[core.Cell]]) -> None:
    # Without the mark, Excel reads UTF-8 in the system's code page.
    write_table(columns, lines, path, mark=b"\xef\xbb\xbf")
    note(
        f"Wrote {core.counted(len(lines), 'row')} to check to {path}. For each, write accept, keep "
        f"or drop under 'action', or a label under 'new_label'. Then add --reviewed {path}."
    )


def write_corrected(
    files: Files,
    options: core.ReadOptions,
    summary: core.DatasetSummary,
    changes: core.Corrections,
) -> list[str]:
    """Returns the warnings that it has printed."""
    assert files.corrected
    # The list comes first, since it is of use even if the file cannot be written.
    write_bytes(changes.as_csv(), files.changes)
    warn(warnings := changes.apply(files.train, files.corrected, options, summary))
    dropped = sum(each.new_label is None for each in changes)
    made = f"{core.counted(len(changes) - dropped, 'label')} changed"
    made += f" and {core.counted(dropped, 'row')} dropped" * bool(dropped)
    note(f"Wrote {files.corrected} with {made}, and the list of them to {files.changes}.")
    return warnings
