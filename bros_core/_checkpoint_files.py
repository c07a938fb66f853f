"""Which checkpoints a job keeps. Needs no torch, so the service applies the same rule."""

from collections.abc import Iterable
from typing import TypeVar

from pydantic import BaseModel


class CheckpointInfo(BaseModel):
    phase: int
    """Which of the job's models was in training, from 0."""
    step: int
    """Of the whole job."""
    validation_loss: float | None
    """Null if it was not measured, or if the model does not learn the hyperparameters."""

    @property
    def file_name(self) -> str:
        return f"{self.phase}-{self.step}.safetensors"


Info = TypeVar("Info", bound=CheckpointInfo)


def latest(checkpoints: Iterable[Info]) -> dict[int, Info]:
    """Of each phase. A job needs them all to go on."""
    return {each.phase: each for each in sorted(checkpoints, key=lambda each: each.step)}


def best(checkpoints: Iterable[Info]) -> Info | None:
    measured = [each for each in checkpoints if each.validation_loss is not None]
    return min(measured, key=lambda each: (each.validation_loss, -each.step), default=None)


def outdated(checkpoints: list[Info]) -> list[Info]:
    kept = [*latest(checkpoints).values(), best(checkpoints)]
    return [each for each in checkpoints if each not in kept]
