"""Changing the labels of a workbook. Its XML is patched, since openpyxl would lose parts."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from openpyxl.utils import get_column_letter

from bros_core._data.rewrite.archives import copy_zip
from bros_core._data.rewrite.packing import Repacking, Scratch
from bros_core._data.rewrite.table_file import TableFile
from bros_core._data.rewrite.writers.sheet_cells import Value, cell_xml, value_of
from bros_core._data.rewrite.writers.sheet_formulas import Formulas, changed_parts, referring
from bros_core._data.rewrite.writers.sheet_xml import Element, Splicer, cells, elements, sheet_bytes


def spellings(file: TableFile) -> Iterator[tuple[int, Value]]:
    last = max(file.examples)
    with zipfile.ZipFile(file.source.path) as book, sheet_bytes(book, file.sheet.part) as data:
        for line, row in elements(data):
            if mark := file.examples.get(line):
                yield line, value_of(_label_cell(file, line, row), mark.cell, file.source.path)
            if line == last:
                return


def write(file: TableFile, known: Mapping[str, Value], target: Path) -> None:
    with ExitStack() as stack:
        book, scratch = stack.enter_context(zipfile.ZipFile(file.source.path)), Scratch(stack)
        entries = {name: entry for entry, name in enumerate(book.namelist())}
        references, plan = referring(book), Repacking()
        plan.contents[entries[file.sheet.part]] = path = scratch()
        with sheet_bytes(book, file.sheet.part) as data, path.open("wb") as out:
            editor = _Editor(file, known, Splicer(data, out), closes_gaps=not references)
            editor.run(elements(data))
        if "f" in references:
            file.warn(
                "The workbook's formulas keep their saved values, which may depend on the old "
                "labels, until a spreadsheet program calculates them again. In LibreOffice, press "
                "Ctrl+Shift+F9."
            )
            for name, content in changed_parts(book, lost=editor.formulas.lost):
                if content is None:
                    plan.removed.add(entries[name])
                else:
                    plan.contents.setdefault(entries[name], scratch()).write_bytes(content)
        copy_zip(file.source.path, target, plan)


def _label_cell(file: TableFile, line: int, row: Element) -> Element:
    cell = dict(cells(row)).get(file.sheet.layout.key + 1)
    if cell is None or not cell.children:
        raise file.misplaced(line)
    return cell


class _Editor:
    def __init__(
        self, file: TableFile, known: Mapping[str, Value], out: Splicer, *, closes_gaps: bool
    ) -> None:
        self._file, self._known, self._out, self._closes_gaps = file, known, out, closes_gaps
        self.formulas, self._gone = Formulas(), 0

    def run(self, parts: Iterator[tuple[int, Element]]) -> None:
        changes, seen = self._file.changes, set[int]()
        dropped = [line for line, mark in changes.items() if mark.name is None]
        for line, element in parts:
            if line in seen:
                raise self._file.misplaced(line)
            if line in changes:
                seen.add(line)
            if line:
                self._row(line, element)
            elif element.name in ("dimension", "autoFilter") and self._closes_gaps and dropped:
                self._shorten(element, dropped)
        if unseen := changes.keys() - seen:
            raise self._file.misplaced(min(unseen))
        self._out.finish()
        if dropped and not self._closes_gaps:
            self._file.warn(
                "Dropped rows were emptied and not removed, since formulas or other parts of the "
                "workbook refer to cells by their place. BROS skips empty rows."
            )

    def _row(self, line: int, row: Element) -> None:
        mark = self._file.changes.get(line)
        if mark is None and not self._gone and not any(c.child("f") for c in row.children):
            return
        label = _label_cell(self._file, line, row) if mark else None
        is_dropped = mark is not None and mark.name is None
        if self._gone and not is_dropped:
            self._out.set(row, "r", str(line - self._gone))
        for column, cell in cells(row):
            place = f"{get_column_letter(column)}{line - self._gone}"
            if formula := cell.child("f"):
                self.formulas.see(formula)
            if is_dropped or cell is label:
                self.formulas.check_free(line, None if is_dropped else column)
                if formula:
                    self.formulas.remove(formula, place)
                if mark and mark.name is not None:
                    self._relabel(cell, place, mark.cell, mark.name)
            elif self._gone:
                self._out.set(cell, "r", place)
            elif formula and (xml := self.formulas.written_out(formula, place)):
                self._out.replace(formula, xml)
        if is_dropped:
            self._gone += self._closes_gaps
            self._out.replace(row, "" if self._closes_gaps else f'<{row.prefix}row r="{line}"/>')

    def _relabel(self, cell: Element, place: str, text: str, name: str) -> None:
        if cell.child("f"):
            self._file.warn("Where a changed label was a formula, the new label replaces it.")
        old = value_of(cell, text, self._file.source.path)
        self._out.replace(cell, cell_xml(cell, place, old, name, self._known.get(name)))

    def _shorten(self, element: Element, dropped: list[int]) -> None:
        if span := re.fullmatch(r"([A-Z]+(\d+):[A-Z]+)(\d+)", element.attributes.get("ref", "")):
            last = int(span[3]) - sum(line <= int(span[3]) for line in dropped)
            self._out.set(element, "ref", f"{span[1]}{max(last, int(span[2]))}")
