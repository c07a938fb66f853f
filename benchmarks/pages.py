"""Write the docs' tables from benchmarks/results/. Usage: python -m benchmarks.pages

A table goes between `<!-- memory/sizes -->` and `<!-- end -->`, with its commits below it. The
commonest hardware stands once, after `<!-- hardware -->`, and any other beside its commit.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from benchmarks.figures import ROOT, Figure, Table, markdown, recorded

PAGES = [ROOT / "docs/reference" / name for name in ("benchmarks.md", "paper-results.md")]
BLOCK = re.compile(r"(?s)<!-- (\w+/\w+|hardware) -->\n.*?<!-- end -->")


def figures_of(table: Table) -> Iterator[Figure]:
    for row in table["rows"].values():
        yield from row.values()


def _block(table: Table, usual_hardware: str) -> str:
    rows = (
        [label, *(row[column]["value"] if column in row else "" for column in table["header"][1:])]
        for label, row in table["rows"].items()
    )
    sources = dict.fromkeys(
        each["commit"] + ("" if each["hardware"] == usual_hardware else f" ({each['hardware']})")
        for each in figures_of(table)
    )
    return f"{markdown(table['header'], rows)}\n<sub>{', '.join(sources)}</sub>\n"


def filled(page: str, tables: Mapping[str, Table]) -> str:
    machines = Counter(each["hardware"] for table in tables.values() for each in figures_of(table))
    usual = max(machines, key=machines.__getitem__, default="")
    blocks = {name: _block(table, usual) for name, table in tables.items()}
    blocks["hardware"] = f"Unless a table says otherwise, the machine had {usual}.\n"
    return BLOCK.sub(lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}<!-- end -->", page)


def main() -> None:
    for path in PAGES:
        path.write_text(filled(path.read_text("utf-8"), recorded()), "utf-8")


if __name__ == "__main__":
    main()
