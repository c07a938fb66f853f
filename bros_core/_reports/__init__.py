"""Results as people and programs get them: JSON, CSV, suspects and corrections. No torch."""

from bros_core._reports.content import add_content
from bros_core._reports.csv import render_csv
from bros_core._reports.record import Record, storable
from bros_core._reports.result import Artifact, JobResult
from bros_core._reports.suspects import Suspect, Suspects
from bros_core._reports.verdicts import Corrections, VerdictTable
from bros_core._reports.ranking import RANKING_COLUMNS, ranked_rows
from bros_core._reports.report import Bar, Report, ReportTable
