"""Work that shows progress and can be paused, but is cheaper to do again than to checkpoint."""

from collections.abc import Callable
from typing import TypeVar

from bros_core._training import Trainer

T = TypeVar("T")


def run_pieces(
    trainer: Trainer,
    pieces: int,
    steps_each: int,
    do: Callable[[int], T],
    state: dict[str, object] | None = None,
) -> list[T]:
    """Each piece counts as several steps, so that a progress bar moves about evenly."""
    done: dict[int, T] = {}

    def step(number: int) -> None:
        if number % steps_each == steps_each - 1:
            done[number // steps_each] = do(number // steps_each)

    if pieces:
        trainer.work(pieces * steps_each, step, state or {})
    return [done[piece] if piece in done else do(piece) for piece in range(pieces)]
