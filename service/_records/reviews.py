"""A review: the rows proposed, a reviewer's decisions, and the changes that follow."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from bros_core.internal import Integer, Record, Suspect, invalid

Action = Literal["accept", "keep", "relabel", "drop"]
OnConflict = Literal["replace", "refuse"]
"""What to do where someone else has decided otherwise."""
MAX_CHOICES = 500


class Choice(Record):
    model_config = ConfigDict(extra="forbid")

    index: Integer = Field(ge=0, lt=2**62)
    """As in the job's table."""
    action: Action
    """Take the job's suggestion, keep the given label, give `label`, or leave the row out."""
    label: str | None = None
    """For relabel: one of the dataset's classes."""

    @model_validator(mode="after")
    def _check_label(self) -> Self:
        if (self.action == "relabel") != (self.label is not None):
            raise invalid("label", "Give a label with relabel, and with no other action")
        return self


Choices = Annotated[list[Choice], Field(min_length=1, max_length=MAX_CHOICES)]


class Decided(Record):
    index: int
    id: str | None
    action: Action
    given_label: str
    label: str | None
    """Null for a row that is dropped."""
    job_id: str
    """The job whose suggestion the reviewer saw."""


class Decision(Decided):
    reviewer: str | None
    """The name of their key."""
    decided_at: datetime
    ended: bool = False
    """It has been replaced or undone. Earlier releases did not record by whom, or when."""
    ended_by: str | None = None
    ended_at: datetime | None = None


class Proposal(Suspect):
    reason: Literal["doubtful", "random"]
    """Its verdict is among the least sure, or it was drawn to keep the estimates honest."""


class Review(Record):
    items: list[Proposal]
    classes: list[str]
    dataset_id: str
    total: int
    """Rows in the job's table."""
    reviewed: int
    changed: int
    dropped: int
    random_reviewed: int
    """Reviewed rows that are a random sample."""
    random_wrong: int
    """Those of them that were changed or dropped."""
    reserved: int = 0
    """Undecided rows that other reviewers have been given."""
    decided: list[Suspect] = Field(default=[])
    """The rows of the latest decisions, as many as were asked for."""


class Change(Record):
    index: int
    id: str | None
    label: str
    new_label: str | None
    """Null for a row that is dropped."""
    source: Literal["review", "suggestion"]
    suspicion: float | None
    """Of a suggestion."""
