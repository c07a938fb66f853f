"""Failures that a user can act on. Their messages are shown as they are."""

import errno
from collections.abc import Sequence


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


class BrosError(Exception):
    """Base class of the errors that BROS raises on purpose."""


class DataError(BrosError, ValueError):
    """A dataset or a file cannot be read."""


class UnlabelledError(DataError):
    """No row of a table has a label."""


class NoColumnError(DataError):
    """A table lacks a column that was looked for. `choices` are the columns that it has."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = list(choices)


class NoLabelColumnError(NoColumnError, UnlabelledError):
    """One of the others may hold the labels."""


class SpecError(BrosError, ValueError):
    """A well-formed spec cannot run on this dataset or machine."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"


class RankLostError(BrosError):
    """Another process of a job on several devices has died."""


class DivergenceError(BrosError, ArithmeticError):
    """An iterate blew up. `variable` is `upper`, `lower` or `auxiliary`."""

    def __init__(self, step: int, variable: str, symptom: str) -> None:
        super().__init__(step, variable, symptom)
        self.step = step
        self.variable = variable
        self.symptom = symptom

    def __str__(self) -> str:
        symbol = {"upper": "x", "lower": "Y", "auxiliary": "Z"}[self.variable]
        also = ", or raise damping" if self.variable == "auxiliary" else ""
        return (
            f"Diverged at step {self.step}: the {self.variable} variable ({symbol}) "
            f"{self.symptom}. Lower stepsizes.{self.variable}{also}."
        )
