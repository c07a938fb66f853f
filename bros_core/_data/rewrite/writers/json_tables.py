"""The ways in which one JSON value can hold a table."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from bros_core._data.rewrite.writers.json_nodes import Node


class Shape(NamedTuple):
    keys: Sequence[Any]
    """Each row's key or position in the holders."""
    holders: Sequence[Node]
    """The lists or objects that have an item for each row."""
    fields: Callable[[Any], dict[str, Node]]
    """Of the row with this key."""


def find_shape(root: Node, rows: int, first: dict[str, Any]) -> Shape | None:
    """The one that gives what the reader found: this many rows, and this first record."""

    def filled(fields: dict[str, Any]) -> str:
        return json.dumps({name: value for name, value in fields.items() if value is not None})

    for shape in _shapes(root):
        if len(shape.keys) == rows:
            found = {name: node.value for name, node in shape.fields(shape.keys[0]).items()}
            if filled(found) == filled(first):
                return shape
    return None


def _shapes(root: Node) -> Iterator[Shape]:
    if root.is_list:
        yield _records(root)
        return
    top = root.children
    if "columns" in top and "data" in top:
        names, data = [str(name.value) for name in top["columns"].children.values()], top["data"]
        index = [top["index"]] if "index" in top else []
        yield Shape(
            list(data.children),
            [data, *(each for each in index if len(each.children) == len(data.children))],
            lambda key: dict(zip(names, (n for _, n in data.children[key].items()), strict=False)),
        )
    yield from (_records(node) for node in top.values() if node.is_list)
    yield _records(root)
    yield Shape(
        list(next(iter(top.values())).children),
        list(top.values()),
        lambda key: {name: own.children[key] for name, own in top.items() if key in own.children},
    )


def _records(holder: Node) -> Shape:
    return Shape(list(holder.children), [holder], lambda key: dict(holder.children[key].items()))
