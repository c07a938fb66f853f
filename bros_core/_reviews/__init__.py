"""Which rows a person should check, and what follows from their decisions. No torch."""

from bros_core._reviews.changes import CHANGE_COLUMNS, Change, list_changes
from bros_core._reviews.proposals import propose
from bros_core._reviews.sheets import review_sheet
from bros_core._reviews.table import CONFIDENT, Decisions, Verdict, read_verdicts
from bros_core._reviews.table import with_reviewed_rows
from bros_core._reviews.trust import trusting
