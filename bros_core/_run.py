"""Runs a job spec in this process."""

import logging
import os
import platform
import time
from collections.abc import Callable, Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import save_file

from bros_core._data import Dataset, load_builtin, summarize
from bros_core._memory import PeakMemory, choose_device
from bros_core._recursion.training import Trainer, finite
from bros_core._result import Progress, Result
from bros_core._spec.fit import check_fit, require_builtin
from bros_core._spec.job import JobSpec
from bros_core._tasks import build_task

logger = logging.getLogger(__name__)

MODEL_FORMAT_VERSION = 1


def run(
    spec: JobSpec | Mapping[str, Any],
    dataset: Dataset | None = None,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    artifacts: str | os.PathLike[str] | None = None,
) -> Result:
    """Run a job on `dataset`, or on the built-in set that the spec names.

    `on_progress` is called at each evaluation, and about twice a second in between. The trained
    models are written as safetensors files in the folder `artifacts`.
    """
    spec = spec if isinstance(spec, JobSpec) else JobSpec.model_validate(dict(spec))
    started = time.perf_counter()
    memory = PeakMemory(choose_device(spec.device))
    if artifacts is not None:
        Path(artifacts).mkdir(parents=True, exist_ok=True)
    if dataset is None:
        dataset = load_builtin(require_builtin(spec))
    summary = summarize(dataset)
    check_fit(spec, summary)
    logger.info("Running %s with %s on %s", spec.task, spec.solver, memory.device)

    task = build_task(spec, dataset, memory.device)
    trainer = Trainer(memory, task.total_steps, on_progress)
    outcome = task.run(trainer)
    if artifacts is not None:
        for stem, tensors in outcome.files.items():
            _save(tensors, spec, Path(artifacts) / f"{stem}.safetensors")
    return Result(
        metrics=finite(outcome.metrics),
        hyperparameters=outcome.hyperparameters,
        peak_memory_bytes=trainer.memory.read(),
        peak_memory_source=trainer.memory.source,
        device=str(trainer.device),
        seconds=time.perf_counter() - started,
        warnings=trainer.warnings,
        versions=_versions(),
    )


def _save(tensors: Mapping[str, torch.Tensor], spec: JobSpec, path: Path) -> None:
    separate, storages = {}, set()
    for name, tensor in tensors.items():
        # safetensors refuses tensors that share memory, as tied weights do.
        storage = tensor.untyped_storage().data_ptr()
        separate[name] = tensor.to("cpu", copy=storage in storages).contiguous()
        storages.add(storage)
    metadata = {"format_version": str(MODEL_FORMAT_VERSION), "spec": spec.model_dump_json()}
    path.touch()
    usual = path.stat().st_mode
    save_file(separate, path, metadata)
    # safetensors makes the file private, but the server may run as another user.
    path.chmod(usual)


def _versions() -> dict[str, str]:
    try:
        ours = version("bros")
    except PackageNotFoundError:
        ours = "not installed"
    return {
        "bros": ours,
        "python": platform.python_version(),
        "torch": str(torch.__version__),
        "numpy": np.__version__,
    }
