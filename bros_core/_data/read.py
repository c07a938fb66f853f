"""Reading a user's files into a dataset."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from bros_core._data.base.form import Form, NewRows
from bros_core._data.base.types import Dataset, RowsData, by_split
from bros_core._data.files.source import ReadOptions


def read_dataset(
    train: Path | str,
    validation: Path | str | None = None,
    test: Path | str | None = None,
    *,
    label_column: str | None = None,
    id_column: str | None = None,
    tokenizer: Path | str | None = None,
    ignore_columns: Sequence[str] = (),
    categorical_columns: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    image_size: int | None = None,
    rows: bool | None = None,
    text_columns: Sequence[str] = (),
    number_columns: Sequence[str] = (),
    header: bool | None = None,
    domain_column: str | None = None,
) -> Dataset:
    """Read tables, arrays, images or text, or raise `DataError`. Its `notes` say what was guessed.

    Args:
        train: A file, folder or archive.
        validation: The trusted split.
        test: The test split.
        label_column: The labels, if they are not in `label`.
        id_column: The ids, if they are not in `id` or a column of unique names. Only `train`
            needs them.
        tokenizer: A `tokenizer.json`, for text in domains.
        ignore_columns: Columns to leave out.
        categorical_columns: Numbers to read as categories.
        sheet: A workbook's sheet, if several visible ones have the label column.
        encoding: The code page of text, and of names in an archive, that is not Unicode.
        decimal: `point` or `comma`.
        image_size: Resize images to this side, of 2 to 512 pixels.
        rows: Read a pool to choose from, although its rows have a `label` or a `domain`.
        text_columns: Names or categories to read as free text.
        number_columns: Numbers to keep as features, although they look like ids.
        header: False for a table without one. Its columns are then named 1, 2 and so on, and the
            last is the label.
        domain_column: The field that names each row's source, such as `meta.set_name`.
    """
    given = locals()
    options = ReadOptions.checked(**{name: given[name] for name in ReadOptions.model_fields})
    files = by_split(train, validation, test) | ({"tokenizer": tokenizer} if tokenizer else {})
    return read_files({name: Path(path) for name, path in files.items()}, options)


def read_files(
    paths: Mapping[str, Path | Sequence[Path]], options: ReadOptions, least_domains: int = 2
) -> Dataset:
    """`paths` has train, and may have validation, test and tokenizer.

    Of a split's several paths, each is one domain, and is named after its file or folder.
    """
    # The readers load pyarrow, which would add to the memory of every job.
    from bros_core._data.dispatch import read_parts

    return read_parts(paths, options, least_domains)


def label_choices(dataset: Dataset) -> list[str]:
    from bros_core._data.text.rows import tags_of

    return tags_of(dataset.train)[:20] if isinstance(dataset, RowsData) else []


def read_new_rows(
    rows: Path | NDArray[Any], name: str, form: Form, options: ReadOptions, unused: Collection[str]
) -> NewRows:
    """As data of this form was read, but for the `unused` columns. Messages start with `name`."""
    from bros_core._data.inference.read import read_new

    return read_new(rows, name, form, options, unused)
