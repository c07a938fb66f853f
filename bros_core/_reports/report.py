"""A result in words and tables, which the page, the command line and an HTML file all show."""

from pathlib import Path

from bros_core._reports.record import Record


class Bar(Record):
    share: float
    text: str


class ReportTable(Record):
    title: str
    note: str
    columns: list[str]
    """The first holds names, and the others figures."""
    rows: list[list[str | Bar]]


class Report(Record):
    format_version: int = 1
    title: str
    summary: list[str]
    warnings: list[str]
    tables: list[ReportTable]

    def html(self) -> str:
        """One file, with no script and nothing to fetch."""
        from jinja2 import Template

        template = Path(__file__).with_suffix(".html").read_text("utf-8")
        return str(Template(template, autoescape=True, trim_blocks=True).render(report=self))
