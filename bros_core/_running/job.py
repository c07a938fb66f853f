"""Runs a job spec in this process."""

import logging
import os
import platform
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch

from bros_core import _training as training
from bros_core._catalog import JobSpec, as_spec
from bros_core._data import (
    Dataset,
    Form,
    LabelledData,
    ModelRecord,
    content_digest,
    load_builtin,
    summarize,
)
from bros_core._errors import SpecError
from bros_core._result import Progress, Result
from bros_core._reviews import with_reviewed_rows
from bros_core._running.launcher import launch_ranks
from bros_core._running.trackers import Trackers
from bros_core._spec import MODELS, Job, check_fit, models_of, require_builtin

logger = logging.getLogger(__name__)


def run(
    spec: JobSpec | Mapping[str, Any],
    dataset: Dataset | None = None,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    artifacts: str | os.PathLike[str] | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 300,
    report_to: str | Sequence[str] = (),
) -> Result:
    """Run a job in this process.

    Args:
        spec: A `JobSpec` or a dictionary. An invalid one raises Pydantic's `ValidationError`.
        dataset: From `read_dataset` or `from_arrays`. By default, the spec's built-in one.
        on_progress: Gets a `Progress` at each evaluation, and about twice a second in between.
        artifacts: A folder for the trained models.
        checkpoints: A folder in which to save the state, and from which to resume.
        checkpoint_seconds: The time between checkpoints.
        report_to: `tensorboard`, `mlflow` or `wandb`, or several, to send the metrics to.
    """
    return execute(
        as_spec(spec),
        dataset,
        on_progress,
        None if artifacts is None else Path(artifacts),
        None
        if checkpoints is None
        else training.Checkpoints(Path(checkpoints), checkpoint_seconds),
        [report_to] if isinstance(report_to, str) else report_to,
    )


def execute(
    spec: Job,
    dataset: Dataset | None,
    on_progress: Callable[[Progress], None] | None,
    artifacts: Path | None,
    checkpoints: training.Checkpoints | None,
    report_to: Sequence[str] = (),
    run_id: str | None = None,
) -> Result:
    trackers, reached = Trackers(report_to, spec, run_id), 0

    def report(progress: Progress) -> None:
        nonlocal reached
        trackers.log(progress.metrics, reached := progress.step)
        if on_progress:
            on_progress(progress)

    try:
        result = _execute(spec, dataset, report, artifacts, checkpoints)
        trackers.log(result.metrics, reached, "result/")
    finally:
        trackers.finish()
    result.warnings += trackers.warnings
    return result


def _execute(
    spec: Job,
    dataset: Dataset | None,
    on_progress: Callable[[Progress], None],
    artifacts: Path | None,
    checkpoints: training.Checkpoints | None,
) -> Result:
    started = time.perf_counter()
    device, warnings = training.usable_device(spec.device)
    memory = training.PeakMemory(device)
    if artifacts:
        artifacts.mkdir(parents=True, exist_ok=True)
    if dataset is None:
        dataset = load_builtin(require_builtin(spec))
    summary = summarize(dataset)
    earlier = checkpoints.earlier_spec(spec) if checkpoints else None
    asked, spec = spec, training.as_it_began(spec, earlier) if earlier else spec
    check_fit(spec, summary)
    spec = _pinned(spec, earlier)
    if earlier and (kept := training.changed_fields(_pinned(asked, earlier), spec)):
        warnings = [
            *warnings,
            f"The job resumed with its checkpoint's {', '.join(kept)}, and not with the defaults. "
            "For those, use another folder of checkpoints.",
        ]
    if checkpoints:
        checkpoints.open(spec, summary, content_digest(dataset))
    logger.info("Running %s with %s on %s", spec.task, spec.solver, memory.device)

    with launch_ranks(spec, dataset, memory.device, checkpoints) as group:
        task = training.build_task(spec, dataset, memory.device)
        trainer = training.Trainer(
            memory, task.total_steps, on_progress, checkpoints, group, started
        )
        trainer.warn(*warnings, *([] if isinstance(dataset, LabelledData) else dataset.notes))
        outcome = task.run(trainer)
    if artifacts:
        training.write_artifacts(outcome.files, spec, artifacts, _record(dataset, outcome))
    return Result(
        metrics=training.finite(outcome.metrics),
        hyperparameters=with_reviewed_rows(outcome.hyperparameters, dataset),
        peak_memory_bytes=memory.read(),
        peak_memory_source=memory.source,
        device=str(memory.device),
        seconds=trainer.seconds(),
        warnings=trainer.warnings,
        versions={**outcome.versions, **_versions(spec)},
    )


def _record(dataset: Dataset, outcome: training.Outcome) -> ModelRecord | None:
    """So that the model can read new rows when the dataset is long gone."""
    if not isinstance(dataset, LabelledData):
        return None
    files, versions = list(outcome.files), dict(outcome.versions)
    return ModelRecord(form=Form.of(dataset), files=files, versions=versions)


def _pinned(spec: Job, earlier: Job | None) -> Job:
    """With the exact revision of each model that is fetched: on a resume, the one it began with."""
    spec, before = spec.model_copy(deep=True), models_of(earlier) if earlier else {}
    for path, model in models_of(spec).items():
        if pin := MODELS[model.name].pin:
            began = (
                before[path] if path in before and before[path].source == model.source else model
            )
            try:
                object.__setattr__(model, "revision", resolve_name(pin)(began))
            except SpecError as error:
                raise SpecError(f"{path}.{error.field}", error.reason) from error
    return spec


def _versions(spec: Job) -> dict[str, str]:
    try:
        ours = version("bros")
    except PackageNotFoundError:
        ours = "not installed"
    return {
        "bros": ours,
        "python": platform.python_version(),
        "torch": str(torch.__version__),
        "numpy": np.__version__,
        **{
            path: f"{model.source}@{model.revision or 'local'}"
            for path, model in models_of(spec).items()
            if model.source
        },
    }
