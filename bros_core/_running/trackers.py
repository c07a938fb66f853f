"""A run's metrics in TensorBoard, MLflow or Weights & Biases, through accelerate's trackers."""

import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from bros_core._definitions import SERVED
from bros_core._errors import SpecError
from bros_core._spec import Job

TRACKERS = ("tensorboard", "mlflow", "wandb")


class Trackers:
    """One that fails is dropped with a warning, since the run is worth more than its charts."""

    def __init__(self, names: Sequence[str], spec: Job, run_id: str | None) -> None:
        self.warnings: list[str] = []
        self._trackers: dict[str, Any] = {}
        for name in dict.fromkeys(names):
            if name not in TRACKERS:
                raise SpecError("report_to", f"{name[:80]!r} is not one of {', '.join(TRACKERS)}")
            if not find_spec(name):
                raise SpecError("report_to", f"{name} is not installed. Run: pip install {name}")
        # It becomes a folder's name.
        title = re.sub(r"[^\w-]+", "_", spec.name or spec.task)[:50]
        run_name = f"{title}-{run_id or time.strftime('%Y%m%d-%H%M%S')}"
        for name in dict.fromkeys(names):
            self._trackers[name] = _tracker(name, run_name)
        self._each(lambda tracker: tracker.start())
        settings = dict(_flattened(spec.model_dump(mode="json", exclude_none=True)))
        self._each(lambda tracker: tracker.store_init_configuration(settings))

    def log(self, metrics: Mapping[str, float], step: int, prefix: str = "") -> None:
        # MLflow refuses other characters, and a source may be called anything.
        values = {prefix + re.sub(r"[^\w /-]|^/|/$|(?<=/)/", "_", n): v for n, v in metrics.items()}
        if values:
            self._each(lambda tracker: tracker.log(values, step=step))

    def finish(self) -> None:
        self._each(lambda tracker: tracker.finish())

    def _each(self, call: Callable[[Any], object]) -> None:
        for name, tracker in list(self._trackers.items()):
            try:
                call(tracker)
            except Exception as error:
                del self._trackers[name]
                # On a server, its message could show users the operator's address or password.
                cause = type(error).__name__ if SERVED in os.environ else repr(error)
                self.warnings.append(f"Not all metrics reached {name}: {cause}")


def _tracker(name: str, run_name: str) -> Any:
    """Each library's own variables say where to, as with `transformers`."""
    from accelerate import PartialState, tracking

    PartialState()
    if name == "tensorboard":
        folder = os.environ.get("TENSORBOARD_LOGGING_DIR", "runs")
        return tracking.TensorBoardTracker(run_name, folder)
    if name == "mlflow":
        return tracking.MLflowTracker("bros", run_name=run_name)
    return tracking.WandBTracker(os.environ.get("WANDB_PROJECT", "bros"), name=run_name)


def _flattened(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in section.items():
        key = prefix + re.sub(r"[^\w-]", "_", name)
        if isinstance(value, dict):
            yield from _flattened(value, f"{key}.")
        else:
            yield key, str(value) if isinstance(value, list) else value
