"""Changing the labels of JSON and JSON Lines."""

import json
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bros_core._data.rewrite.table_file import Mark, TableFile, spelled_like
from bros_core._data.rewrite.text import Patch, Text, dropped, open_text
from bros_core._data.rewrite.writers.json_nodes import Node
from bros_core._data.rewrite.writers.json_tables import Shape, find_shape
from bros_core._data.tables.labels import cell_class
from bros_core._data.tables.readers.objects import cell_text, column_paths
from bros_core._data.text.records import read_records

_LINE_BREAK = re.compile(r"\s*[\r\n]\s*")


def spellings(file: TableFile) -> Iterator[tuple[int, str]]:
    with open_text(file.source) as text:
        whole = _whole(file, text)
        for line, mark in file.examples.items():
            if whole:
                fields = whole[1].fields(whole[1].keys[line - 1])
            else:
                deque(text.until(line), 0)
                fields = Node.root(text.decoded(text.take(1))).children
            yield line, _labels(file, fields, line, mark)[0].written


def write(file: TableFile, known: Mapping[str, str], target: Path) -> None:
    with open_text(file.source) as text, text.output(target) as out:

        def patch(fields: dict[str, Node], line: int, name: str) -> list[Patch]:
            olds = _labels(file, fields, line, file.changes[line])
            return [Patch(o.start, o.end, _written(text, o, name, known.get(name))) for o in olds]

        if whole := _whole(file, text):
            (raw, shape), patches, gone = whole, [], set()
            for line, (_, name) in file.changes.items():
                if name is None:
                    _labels(file, shape.fields(shape.keys[line - 1]), line, file.changes[line])
                    gone.add(shape.keys[line - 1])
                else:
                    patches += patch(shape.fields(shape.keys[line - 1]), line, name)
            patches += [each for holder in shape.holders for each in holder.without(gone)]
            out.write(text.patched(raw, sorted(patches)))
            return
        for line, (_, name) in file.changes.items():
            out.writelines(text.until(line))
            raw = text.take(1)
            if name is None:
                out.write(dropped(text, raw, line))
            else:
                fields = Node.root(text.decoded(raw)).children
                out.write(text.patched(raw, patch(fields, line, name)))
        out.writelines(text.until(None))


def _whole(file: TableFile, text: Text) -> tuple[str, Shape] | None:
    """The raw text and its table, unless each line is a record."""
    records = read_records(file.source, file.kind)
    if (first := next(records)).place.startswith("line"):
        return None
    rows, raw = 1 + sum(1 for _ in records), "".join(text.until(None))
    if not (shape := find_shape(Node.root(text.decoded(raw)), rows, first.fields)):
        raise file.misplaced(1)
    return raw, shape


def _labels(file: TableFile, fields: dict[str, Node], line: int, mark: Mark) -> list[Node]:
    """Annotators who agree have each written it."""
    values, nodes = {name: node.value for name, node in fields.items()}, []
    for path in column_paths(values, file.sheet.part or None, file.label_name):
        children = dict[Any, Node](fields)
        for key in path:
            children = (node := children[key]).children
        nodes.append(node)
    if {cell_text(node.value).strip() for node in nodes} != {mark.cell}:
        raise file.misplaced(line)
    return nodes


def _written(text: Text, old: Node, name: str, example: str | None) -> str:
    if example is None:
        example = _like(old, name)
    if not _LINE_BREAK.search(old.written):
        example = _LINE_BREAK.sub(" ", example)
    return example if text.can_write(example) else json.dumps(json.loads(example))


def _like(old: Node, name: str) -> str:
    """For a class that the file lacks: a value of the old one's type, if one has that name."""
    if old.is_list:
        return json.dumps(name.split(";"), ensure_ascii=False)
    cell = spelled_like(cell_text(old.value), name)
    if isinstance(old.value, int | float):
        with suppress(ValueError):
            value = json.loads(cell.lower())
            if isinstance(value, int | float) and cell_class(cell_text(value), "") == name:
                return cell.lower()
    return json.dumps(cell, ensure_ascii=False)
